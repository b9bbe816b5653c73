"""What the answers of the library share: their warnings, and their JSON."""

from dataclasses import dataclass, field, is_dataclass
from typing import Any, ClassVar

import numpy as np

from rismask.base.complex_arrays import encode_complex
from rismask.base.notes import Note
from rismask.base.printing import OneLine


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Answered(OneLine):
    warnings: list[str]
    notes: list[Note] = field(default_factory=list, repr=False)

    # The fields whose None is null in the JSON. Any other is left out then.
    _nullable: ClassVar[tuple[str, ...]] = ()

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        own = {name: value for name, value in vars(self).items() if name not in ("warnings", "notes")}
        return {**as_json(own, self._nullable), **warnings_json(self.warnings, self.notes)}


def warnings_json(warnings: list[str], notes: list[Note]) -> dict[str, Any]:
    return {"warnings": warnings, "notes": as_json(notes)} if notes else {"warnings": warnings}


def as_json(value: Any, nullable: tuple[str, ...] = ()) -> Any:
    """Bytes become hex, and an infinity in an array null. A mapping loses its None, but for `nullable`."""
    if isinstance(value, np.ndarray):
        if np.iscomplexobj(value):
            return encode_complex(value)
        return (
            np.where(infinite, np.array(None), value) if (infinite := np.isinf(value)).any() else value
        ).tolist()
    if isinstance(value, bytes):
        return value.hex().upper()
    if isinstance(value, dict):
        return {name: as_json(item) for name, item in value.items() if item is not None or name in nullable}
    if isinstance(value, list):
        return value if value and isinstance(value[0], int | float) else list(map(as_json, value))
    if hasattr(type(value), "raw"):
        return value.raw
    return as_json(vars(value), tuple(vars(value))) if is_dataclass(value) else value

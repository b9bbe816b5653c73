"""What a localization gives back."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from rismask.arrays import Reals

_SIMULATED = ("error_m", "total_power_db", "communication_power_db")


@dataclass(frozen=True, kw_only=True, eq=False)
class Location:
    """Where the target is, and how far to trust that. Lengths are in metres."""

    detected: bool
    position: Reals | None
    std_m: Reals | None
    ambiguous: bool
    """Do not rely on `position`: see `candidates` and `warnings`."""
    candidates: Reals
    model_fits: bool
    false_alarm_rate: float
    probes_used: int
    warnings: list[str]
    simulated: bool = False
    error_m: float | None = None
    total_power_db: float | None = None
    communication_power_db: float | None = None
    map: dict[str, Any] | None = None

    status = "succeeded"

    @property
    def result(self) -> Self:
        """With `status`, this lets code read a location as it reads the SDK's finished job."""
        return self

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form of a job's `result`."""
        left_out = {"warnings", "simulated", *(() if self.simulated else _SIMULATED)}
        if self.map is None:
            left_out.add("map")
        values = {item.name: getattr(self, item.name) for item in fields(self) if item.name not in left_out}
        return {
            name: item.tolist() if isinstance(item, np.ndarray) else item for name, item in values.items()
        }

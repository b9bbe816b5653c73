"""Python arguments as request bodies. The service checks their meaning; here they only change form."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._answers import Json
from rismask_client._complex import ComplexLike, decode_complex
from rismask_client._errors import InvalidRequest
from rismask_client._generated.limits import MAX_STATES
from rismask_client._generated.masks import MaskLike
from rismask_client._generated.routes import FORMS

MasksLike = Iterable[MaskLike]
Fields = Mapping[str, Any]
ListOfFields = Sequence[Fields | None]

ROLES = ("cascaded", "tx_ris", "ris_rx", "direct", "coupling")


def body(arguments: Mapping[str, Any]) -> Json:
    """Any request's body. The channel's arrays may stand at the top level."""
    content = {name: value for name, value in arguments.items() if value is not None}
    if arrays := {role: content.pop(role) for role in (*ROLES, "surfaces") if role in content}:
        if "channel" in content:
            raise InvalidRequest(
                "channel: was given as well as its arrays; expected one of the two", field="channel"
            )
        content["channel"] = arrays
    return dict(_encoded(content, FORMS, "", count_states(content.get("cells")) == 2))


def _encoded(value: Any, form: Any, name: str, one_bit: bool) -> Any:
    """`form` is a part of `FORMS`. A value that is not of that form is left for the service to name."""
    if value is None or form is None:
        return value
    match form:
        case "complex":
            return _complex(name, value)
        case "mask":
            return as_mask(value, one_bit, name, name)
        case "masks":
            return [as_mask(each, one_bit, f"masks[{place}]", "masks") for place, each in enumerate(value)]
        case "readings":
            return with_nulls(value)
        case "by cell":
            return (
                {str(cell): level for cell, level in value.items()} if isinstance(value, Mapping) else value
            )
    if isinstance(value, Mapping):
        return {
            key: _encoded(item, form.get(key), f"{name}.{key}".lstrip("."), one_bit)
            for key, item in value.items()
        }
    return (
        [_encoded(item, form, name, one_bit) for item in value] if isinstance(value, list | tuple) else value
    )


def _complex(name: str, value: ComplexLike) -> Any:
    if isinstance(value, Mapping):
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        raise InvalidRequest(f"{name}: is ragged; expected rows of equal length", field=name) from None
    if array.dtype.kind not in "iufc":
        raise InvalidRequest(f"{name}: holds {array.dtype.name}; expected numbers", field=name)
    single = array.dtype == np.complex64
    return {
        "base64": base64.b64encode(array.astype("<c8" if single else "<c16", copy=False).tobytes()).decode(),
        "dtype": "complex64" if single else "complex128",
        "shape": array.shape,
    }


def as_mask(value: MaskLike, one_bit: bool, name: str, field: str) -> Any:
    """Without `one_bit`, arrays go as levels: their hex would depend on the number of states."""
    if isinstance(value, Mapping):
        return value
    levels = np.asarray(value)
    if (
        levels.ndim != 1
        or levels.dtype.kind not in "biuf"
        or not np.isin(levels, range(2 if one_bit else MAX_STATES)).all()
    ):
        raise InvalidRequest(
            f"{name}: expected a Mask, a flat array of 0 and 1 (bit 1 is x = −1) or of the levels of "
            'cells.states, or {"hex": …} or {"bits": …}',
            field=field,
        )
    packed = {"hex": np.packbits(levels != 0).tobytes().hex()} if one_bit else {"levels": levels.astype(int)}
    return {"size": len(levels), **packed}


def with_nulls(readings: Any) -> Any:
    """JSON has no NaN, so a lost reading goes as null."""
    listed = readings.tolist() if isinstance(readings, np.ndarray) else readings
    if isinstance(listed, list | tuple):
        return list(map(with_nulls, listed))
    return None if isinstance(listed, float | np.floating) and np.isnan(listed) else listed


def count_states(cells: object) -> int:
    """Whatever is wrong with the states is left for the service to name."""
    try:
        shape = decode_complex(cells["states"]).shape  # type: ignore[index]
    except (KeyError, TypeError, ValueError):
        return 2
    return max(int(shape[min(len(shape), 2) - 1]), 2) if shape else 2


def levels_of(mask: MaskLike, num_cells: int, bits_per_cell: int = 1) -> NDArray[Any]:
    if not isinstance(mask, Mapping):
        return np.asarray(mask)
    if mask.get("levels") is not None:
        return np.array(mask["levels"], int)
    if mask.get("bits"):
        bits = np.array(list(mask["bits"]), np.uint8)
    else:
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(mask["hex"].lower().removeprefix("0x")), np.uint8))
    return np.asarray(
        bits[: num_cells * bits_per_cell].reshape(num_cells, -1) @ 2 ** np.arange(bits_per_cell)[::-1]
    )


def surfaces_of(scene: Mapping[str, Any]) -> list[Any]:
    """Its `ris` as a list."""
    return list(scene["ris"]) if isinstance(scene["ris"], list | tuple) else [scene["ris"]]


def serialize(content: Json) -> bytes:
    try:
        return json.dumps(content, separators=(",", ":"), default=_plain).encode()
    except TypeError as error:
        raise InvalidRequest(f"the request cannot be sent as JSON: {error}") from None


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    raise TypeError(f"it holds a {type(value).__name__}")

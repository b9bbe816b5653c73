"""Python arguments as request bodies. The service checks their meaning; here they only change form."""

import base64
import json
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from rismask_client._answers import Json, Mask
from rismask_client._errors import InvalidRequest

# An array, or a mapping in one of the API's three forms.
ComplexLike = ArrayLike | Mapping[str, Any]
# A `Mask`, an array of 0 and 1, or a mapping with `bits` or `hex`.
MaskLike = Mask | ArrayLike | Mapping[str, Any]

ROLES = ("cascaded", "tx_ris", "ris_rx", "direct")


class ProblemArguments(TypedDict, total=False):
    tx_ris: ComplexLike | None
    ris_rx: ComplexLike | None
    scene: Mapping[str, Any] | None
    channel: Mapping[str, ComplexLike] | None
    weights: ArrayLike | None
    cells: Mapping[str, Any] | None


class OptimizeArguments(ProblemArguments, total=False):
    method: Literal["auto", "exact", "informed", "refined", "random"]
    samples: int
    seed: int
    time_limit_ms: float | None
    certificate: Literal["none", "fast", "tight"]
    continuous: bool
    wiring: Mapping[str, Any] | None


class PlanArguments(TypedDict, total=False):
    communication_cells: ArrayLike
    probes: int
    seed: int
    cells: Mapping[str, Any] | None


class JobArguments(PlanArguments, total=False):
    method: Literal["joint", "scan"]
    map: bool
    simulation: Mapping[str, Any] | None
    measurements: Mapping[str, Any] | None
    live: Mapping[str, Any] | None


def complex_array(name: str, value: ComplexLike | None) -> Any:
    if value is None or isinstance(value, Mapping):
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


def masks(values: Iterable[MaskLike]) -> list[Any]:
    encoded: list[Any] = []
    for value in values:
        if isinstance(value, Mapping):
            encoded.append(value)
            continue
        bits = np.asarray(value)
        if bits.ndim != 1 or bits.dtype.kind not in "biuf" or not ((bits == 0) | (bits == 1)).all():
            raise InvalidRequest(
                f"masks[{len(encoded)}]: expected a Mask, a flat array of 0 and 1 (bit 1 is x = −1), or "
                '{"hex": …} or {"bits": …}',
                field="masks",
            )
        encoded.append({"size": len(bits), "hex": np.packbits(bits != 0).tobytes().hex()})
    return encoded


def body(arguments: Mapping[str, Any]) -> Json:
    """Any of the problem, plan and job bodies. The channel's arrays may stand at the top level."""
    content = {name: value for name, value in arguments.items() if value is not None}
    arrays = {role: content.pop(role) for role in ROLES if role in content}
    if arrays and "channel" in content:
        raise InvalidRequest(
            "channel: was given as well as its arrays; expected one of the two", field="channel"
        )
    if arrays:
        content["channel"] = arrays
    for name, members in (
        ("channel", ROLES),
        ("around", ROLES),
        ("cells", ("states",)),
        ("simulation", ("reflection",)),
        ("measurements", ("csi", "background")),
    ):
        part = content.get(name)
        if isinstance(part, Mapping):
            converted = {key: complex_array(f"{name}.{key}", part[key]) for key in members if key in part}
            if isinstance(part.get("fixed"), Mapping):
                converted["fixed"] = {str(cell): bit for cell, bit in part["fixed"].items()}
            if part.get("masks") is not None:
                converted["masks"] = masks(part["masks"])
            content[name] = {**part, **converted}
    return content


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

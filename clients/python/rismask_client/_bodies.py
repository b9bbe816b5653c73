"""Python arguments as request bodies. The service checks their meaning; here they only change form."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client._answers import Json, Mask
from rismask_client._errors import InvalidRequest

# An array, or a mapping in one of the API's three forms.
ComplexLike = ArrayLike | Mapping[str, Any]
# A `Mask`, an array of levels, or a mapping with `bits`, `hex` or `levels`.
MaskLike = Mask | ArrayLike | Mapping[str, Any]

ROLES = ("cascaded", "tx_ris", "ris_rx", "direct", "coupling")
MAX_CELLS, MAX_STATES = 2**20, 16
SPEED_OF_LIGHT = 299_792_458.0


class ProblemArguments(TypedDict, total=False):
    tx_ris: ComplexLike | None
    ris_rx: ComplexLike | None
    coupling: ComplexLike | None
    surfaces: ArrayLike | None
    goal: Mapping[str, Any] | None
    scene: Mapping[str, Any] | None
    channel: Mapping[str, ComplexLike] | None
    weights: ArrayLike | None
    cells: Mapping[str, Any] | None
    response: bool


class OptimizeArguments(ProblemArguments, total=False):
    method: Literal["auto", "exact", "informed", "refined", "random"]
    samples: int
    seed: int
    time_limit_ms: float | None
    certificate: Literal["none", "fast", "tight"]
    continuous: bool
    wiring: Mapping[str, Any] | Sequence[Mapping[str, Any] | None] | None
    start: MaskLike | None
    max_changes: int | None


class FollowArguments(TypedDict, total=False):
    count: int
    interval_s: float
    speed_m_s: float
    max_changes: int | None
    cells: Mapping[str, Any] | None
    wiring: Mapping[str, Any] | None
    seed: int


class PlanArguments(TypedDict, total=False):
    communication_cells: ArrayLike
    goal: Mapping[str, Any] | None
    probes: int
    seed: int
    cells: Mapping[str, Any] | None


class JobArguments(PlanArguments, total=False):
    method: Literal["joint", "scan"]
    tolerances: Mapping[str, float] | None
    max_targets: int | None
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


def decode_complex(value: Any) -> NDArray[Any]:
    """An array, or one of the API's three forms that the service has taken."""
    if not isinstance(value, Mapping):
        return np.asarray(value)
    if "base64" in value:
        dtype = {"complex64": "<c8", "complex128": "<c16"}[value["dtype"]]
        return np.frombuffer(base64.b64decode(value["base64"]), dtype).reshape(value["shape"])
    if "re" in value:
        return np.asarray(np.asarray(value["re"]) + 1j * np.asarray(value["im"]))
    return np.asarray(10 ** (np.asarray(value["db"]) / 20) * np.exp(1j * np.radians(value["deg"])))


def masks(values: Iterable[MaskLike], *, one_bit: bool = True, field: str | None = None) -> list[Any]:
    """Without `one_bit`, arrays go as levels: their hex would depend on the number of states.

    `field` is the name of a single mask.
    """
    encoded: list[Any] = []
    for value in values:
        if isinstance(value, Mapping):
            encoded.append(value)
            continue
        levels = np.asarray(value)
        if (
            levels.ndim != 1
            or levels.dtype.kind not in "biuf"
            or not np.isin(levels, range(2 if one_bit else MAX_STATES)).all()
        ):
            name = field or f"masks[{len(encoded)}]"
            raise InvalidRequest(
                f"{name}: expected a Mask, a flat array of 0 and 1 (bit 1 is x = −1) or of "
                "the levels of cells.states, or "
                '{"hex": …} or {"bits": …}',
                field=field or "masks",
            )
        packed = (
            {"hex": np.packbits(levels != 0).tobytes().hex()} if one_bit else {"levels": levels.astype(int)}
        )
        encoded.append({"size": len(levels), **packed})
    return encoded


def with_nulls(readings: Any) -> Any:
    """JSON has no NaN, so a lost reading goes as null."""
    listed = readings.tolist() if isinstance(readings, np.ndarray) else readings
    if not isinstance(listed, list | tuple):
        return readings
    return [None if isinstance(item, float | np.floating) and np.isnan(item) else item for item in listed]


def has_two_states(cells: object) -> bool:
    return count_states(cells) == 2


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


def body(arguments: Mapping[str, Any]) -> Json:
    """Any of the problem, plan and job bodies. The channel's arrays may stand at the top level."""
    content = {name: value for name, value in arguments.items() if value is not None}
    arrays = {role: content.pop(role) for role in (*ROLES, "surfaces") if role in content}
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
            if name == "simulation" and isinstance(part.get("targets"), list | tuple):
                converted["targets"] = [_target(target) for target in part["targets"]]
            content[name] = {**part, **converted}
    if "start" in content:
        (content["start"],) = masks(
            [content["start"]], one_bit=has_two_states(content.get("cells")), field="start"
        )
    scene = content.get("scene")
    if isinstance(scene, Mapping) and "ris" in scene:
        ris = scene["ris"]
        content["scene"] = {
            **scene,
            "ris": list(map(_surface, ris)) if isinstance(ris, list | tuple) else _surface(ris),
        }
    return content


def surfaces_of(scene: Mapping[str, Any]) -> list[Any]:
    """Its `ris` as a list."""
    return list(scene["ris"]) if isinstance(scene["ris"], list | tuple) else [scene["ris"]]


def _surface(ris: object) -> object:
    if not isinstance(ris, Mapping) or "coupling" not in ris:
        return ris
    return {**ris, "coupling": complex_array("scene.ris.coupling", ris["coupling"])}


def _target(target: object) -> object:
    if not isinstance(target, Mapping) or "reflection" not in target:
        return target
    return {**target, "reflection": complex_array("simulation.targets", target["reflection"])}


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

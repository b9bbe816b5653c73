"""A scene as callers describe it, checked. The library, the API and the SDK's tracer all check it here.

Each user then holds it to its own limits of size.
"""

import itertools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from rismask.base import checks, limits
from rismask.base.arrays import Complexes, Reals
from rismask.base.errors import InputError, brief
from rismask.channel.geometry import Antenna, Surface

# Takes a field's name and its value, in any form of a complex array.
ParseComplex = Callable[[str, Any], Complexes]

MAX_COORDINATE_M = 1e9
# The pattern G·cos^(G/2 − 1)ψ needs G ≥ 2.
MIN_GAIN_DBI, MAX_GAIN_DBI = 3.01, 60
STENCIL, BETWEEN = "scene.ris.coupling", "scene.between_surfaces"
ONE_SURFACE = "is a list, where one surface is expected; only optimize, evaluate and field take several"
# A cosine that lets through directions typed with three or four digits.
_PERPENDICULAR = 1e-3
# Cutting a stencil short never raises the power that one cell passes on. This much is a field solver's error.
_MOST_PASSED_ON = 1.02
_OPTIONAL = ("direct_path", "propagation", "tx_antenna", "rx_antenna", "between_surfaces", "fitted_to")


@dataclass(frozen=True)
class Description:
    frequencies_hz: Reals  # [F]
    tx: Reals  # [Nt, 3]
    rx: Reals  # [Nr, 3]
    surfaces: list[Surface]
    is_list: bool  # whether `ris` was one
    direct_path: bool
    propagation: str | None  # None where it was left unsaid, which is "normalized"
    between: bool  # whether waves pass from one surface to another
    tx_antenna: Antenna | None
    rx_antenna: Antenna | None


def describe(value: object, parse_complex: ParseComplex, *, rx_optional: bool = False) -> Description:
    """Nothing of the channel's size is allocated. Horns aim at the first surface by default.

    With `rx_optional`, a scene without `rx` has an empty one. That stands for one unplaced receiver.
    """
    given = checks.fields(
        "scene",
        value,
        required=("frequency_hz", "tx", "ris") if rx_optional else ("frequency_hz", "tx", "rx", "ris"),
        optional=("rx",) * rx_optional + _OPTIONAL,
    )
    frequencies_hz = _frequencies(given["frequency_hz"])
    tx = _positions("scene.tx", given["tx"])
    rx = _positions("scene.rx", given["rx"]) if "rx" in given else np.empty((0, 3))
    is_list = isinstance(given["ris"], list | tuple)
    surfaces = _surfaces(given["ris"], parse_complex) if is_list else [_surface(given["ris"], parse_complex)]
    propagation = given.get("propagation")
    if propagation is not None:
        checks.choice("scene.propagation", propagation, ("normalized", "friis"))
    between = "between_surfaces" in given and checks.flag(BETWEEN, given["between_surfaces"])
    if between and propagation != "friis":
        raise InputError(BETWEEN, 'needs propagation "friis", since only that gives a link its true size')
    return Description(
        frequencies_hz,
        tx,
        rx,
        surfaces,
        is_list,
        checks.flag("scene.direct_path", given.get("direct_path", True)),
        propagation,
        between and len(surfaces) > 1,
        _antenna(given, "tx", tx, surfaces[0].center),
        _antenna(given, "rx", rx, surfaces[0].center),
    )


def of_surface(error: InputError, number: int) -> InputError:
    """The error of one surface in a list."""
    return InputError(error.field.replace("scene.ris", f"scene.ris[{number}]"), error.reason)


def position(field: str, value: object) -> Reals:
    point = checks.reals(field, value)
    if point.shape != (3,) or checks.peak(point) > MAX_COORDINATE_M:
        raise InputError(field, f"got {brief(value)}; expected [x, y, z] within ±{MAX_COORDINATE_M:g} m")
    return point


def checked_stencil(stencil: Complexes, shape: tuple[int, int]) -> Complexes:
    """[R1, R2]. Entry [p, q] is S between two cells that are p rows and q columns apart."""
    if stencil.ndim != 2 or not stencil.size:
        raise InputError(
            STENCIL,
            f"has shape {list(stencil.shape)}; expected a stencil [R1, R2], by rows and columns apart",
        )
    if len(stencil) > shape[0] or stencil.shape[1] > shape[1]:
        is_matrix = stencil.shape == (math.prod(shape),) * 2
        raise InputError(
            STENCIL,
            f"has shape {list(stencil.shape)}, which is larger than the surface's {list(shape)}"
            + "; a matrix between all cells goes in channel.coupling" * is_matrix,
        )
    rows, columns = (
        np.minimum(1 + (2 * np.arange(size) < whole), 1 + np.arange(size))
        for size, whole in zip(stencil.shape, shape, strict=True)
    )
    passed_on = float(rows @ np.minimum(np.abs(stencil), 1e100) ** 2 @ columns)
    if passed_on > _MOST_PASSED_ON:
        raise not_passive(f"a cell passes on {passed_on:.3g} times the power that it gets")
    return stencil


def not_passive(cause: str) -> InputError:
    return InputError(
        STENCIL, f"is not passive: {cause}. Check that it holds S-parameters and not impedances or dB"
    )


def _frequencies(value: object) -> Reals:
    if type(value) is float and 1e-3 <= value <= 1e16:
        return np.array([value])
    given = checks.reals("scene.frequency_hz", value)
    if given.ndim > 1 or not given.size or not 1e-3 <= given.min() <= given.max() <= 1e16:
        raise InputError(
            "scene.frequency_hz",
            f"got {brief(value)}; expected a number from 0.001 to 1e+16, or a list of them",
        )
    return given.ravel()


def _surfaces(listed: list[Any], parse_complex: ParseComplex) -> list[Surface]:
    if not 1 <= len(listed) <= limits.MAX_SURFACES:
        raise InputError("scene.ris", f"has {len(listed):,} surfaces; expected 1 to {limits.MAX_SURFACES}")
    surfaces: list[Surface] = []
    try:
        for each in listed:
            surfaces.append(_surface(each, parse_complex))
    except InputError as error:
        raise of_surface(error, len(surfaces)) from None
    for (one, this), (other, that) in itertools.combinations(enumerate(surfaces), 2):
        if this.overlaps(that):
            raise InputError(
                f"scene.ris[{other}]", f"overlaps scene.ris[{one}]; check their centres and sizes"
            )
    return surfaces


def _surface(value: object, parse_complex: ParseComplex) -> Surface:
    try:
        text = json.dumps(value)
    except (TypeError, ValueError):
        return _checked_surface(value, parse_complex)
    return _remembered_surface(text, parse_complex)


@lru_cache(maxsize=1)
def _remembered_surface(text: str, parse_complex: ParseComplex) -> Surface:
    """The problems of a codebook have one surface, which is then checked and laid out only once."""
    return _checked_surface(json.loads(text), parse_complex)


def _checked_surface(value: object, parse_complex: ParseComplex) -> Surface:
    given = checks.fields(
        "scene.ris",
        value,
        required=("shape", "spacing_m", "center", "normal", "tangent"),
        optional=("pattern", "coupling"),
    )
    shape = checks.integers("scene.ris.shape", given["shape"]).tolist()
    if len(shape) != 2 or min(shape) < 1:
        raise InputError("scene.ris.shape", f"got {brief(shape)}; expected [N1, N2], each at least 1")
    limits.check_cells("scene.ris.shape", shape[0] * shape[1], limits.MAX_CELLS)
    spacing_m = checks.reals("scene.ris.spacing_m", given["spacing_m"])
    if spacing_m.shape not in ((), (2,)) or not 1e-12 <= spacing_m.min() <= spacing_m.max() <= 1e6:
        raise InputError(
            "scene.ris.spacing_m",
            f"got {brief(given['spacing_m'])}; expected one positive length or [s1, s2], 1e-12 to 1e6",
        )
    normal = _direction("scene.ris.normal", given["normal"])
    tangent = _direction("scene.ris.tangent", given["tangent"])
    cosine = float(normal @ tangent)
    if abs(cosine) > _PERPENDICULAR:
        angle = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        raise InputError("scene.ris.tangent", f"is at {angle:.2f}° to normal; it must be perpendicular")
    center = position("scene.ris.center", given["center"])
    pattern = checks.choice("scene.ris.pattern", given.get("pattern", "isotropic"), ("isotropic", "aperture"))
    size = (shape[0], shape[1])
    stencil = (
        checked_stencil(parse_complex(STENCIL, given["coupling"]), size) if "coupling" in given else None
    )
    return Surface(size, spacing_m * np.ones(2), center, normal, tangent, pattern, stencil)


def _antenna(scene: dict[str, Any], end: str, points: Reals, center: Reals) -> Antenna | None:
    if f"{end}_antenna" not in scene:
        return None
    field = f"scene.{end}_antenna"
    given = checks.fields(field, scene[f"{end}_antenna"], required=("gain_dbi",), optional=("aim",))
    gain_dbi = checks.number(f"{field}.gain_dbi", given["gain_dbi"], MIN_GAIN_DBI, MAX_GAIN_DBI)
    aim = position(f"{field}.aim", given["aim"]) if "aim" in given else center
    if (on_aim := (points == aim).all(axis=1)).any():
        raise InputError(
            f"{field}.aim", f"is the position of {end}[{on_aim.argmax()}], so it gives no direction"
        )
    return Antenna(max(10 ** (gain_dbi / 10), 2.0), aim)


def _positions(field: str, value: object) -> Reals:
    points = checks.reals(field, value)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise InputError(field, f"has shape {list(points.shape)}; expected a list of [x, y, z], at least one")
    if checks.peak(points) > MAX_COORDINATE_M:
        raise InputError(
            field, f"holds {checks.peak(points):g}; expected positions within ±{MAX_COORDINATE_M:g} m"
        )
    return points


def _direction(field: str, value: object) -> Reals:
    vector = checks.reals(field, value)
    if vector.shape != (3,) or not vector.any():
        raise InputError(field, f"got {brief(value)}; expected a direction [x, y, z] that is not zero")
    vector = vector / checks.peak(vector)
    unit: Reals = vector / np.sqrt(vector @ vector)
    return unit

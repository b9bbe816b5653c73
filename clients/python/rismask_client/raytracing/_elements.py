"""A scene's antennas and cells, checked. The service's rules hold, but no service is at hand here."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from rismask_client._bodies import MAX_CELLS, decode_complex
from rismask_client._errors import InvalidRequest

Reals = NDArray[np.float64]

_MOST_SURFACES = 64
_MOST_ENTRIES, _MOST_COUPLING_ENTRIES = 2**25, 2**22
# Sionna works in float32, which this far out still has a millimetre.
_FARTHEST_M = 1e4
# Cells are traced this far in front of themselves, so that a surface may lie right on its wall.
_LIFT_M = 1e-3
_SCENE = ("direct_path", "propagation", "tx_antenna", "rx_antenna", "between_surfaces")


@dataclass(frozen=True)
class Elements:
    """Antennas, or a surface's cells. Each multiplies a link by peak·cosᵉψ, with ψ off its axis."""

    positions: Reals  # [S, 3]
    axes: Reals | None = None  # [S, 3]; None is isotropic
    peak: float = 1.0
    exponent: float = 0.0
    is_aperture: bool = False  # the peak is then to be divided by the wavelength
    lift: Reals = field(default_factory=lambda: np.zeros(3))  # from each to where it is traced
    shape: tuple[int, int] | None = None  # of a surface

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def traced(self) -> Reals:
        return self.positions + self.lift

    def outline(self) -> NDArray[np.int64]:
        """The cells along a surface's edges and its diagonals, or all antennas.

        Shadows have straight edges, so a path that reaches only a strip of the cells reaches some of these.
        """
        rows, columns = self.shape or (len(self), 1)
        chosen = np.ones((rows, columns), bool)
        chosen[1:-1, 1:-1] = False
        down, across = np.linspace((0, 0), (rows - 1, columns - 1), max(rows, columns)).round().astype(int).T
        chosen[down, across] = chosen[down, columns - 1 - across] = True
        return np.flatnonzero(chosen)

    def pattern(self, chosen: NDArray[Any], directions: Reals) -> Reals | float:
        """The factor on links that leave the chosen elements in these directions [P, 3]."""
        if self.axes is None:
            return 1.0
        cosines = np.einsum("pa,pa->p", self.axes[chosen], directions)
        return np.asarray(self.peak * np.clip(cosines, 0, 1) ** self.exponent * (cosines > 0))

    def taking(self, chosen: Any) -> "Elements":
        return replace(
            self, positions=self.positions[chosen], axes=None if self.axes is None else self.axes[chosen]
        )


@dataclass(frozen=True)
class Surface:
    name: str
    shape: tuple[int, int]
    spacing_m: Reals  # [2]
    center: Reals
    frame: Reals  # the tangent, normal × tangent and the normal, as rows
    is_aperture: bool
    stencil: NDArray[Any] | None

    @property
    def num_cells(self) -> int:
        return self.shape[0] * self.shape[1]

    def cells(self) -> Elements:
        steps = (np.array(self.shape) - 1) / 2 - np.indices(self.shape).reshape(2, -1).T
        positions = self.center + (steps * self.spacing_m) @ self.frame[:2]
        cells = Elements(positions, lift=_LIFT_M * self.frame[2], shape=self.shape)
        if not self.is_aperture:
            return cells
        peak = float(np.sqrt(4 * np.pi * self.spacing_m.prod()))
        axes = np.broadcast_to(self.frame[2], positions.shape)
        return replace(cells, axes=axes, peak=peak, exponent=0.5, is_aperture=True)

    def corners(self) -> Reals:
        """[8, 3]: of a thin box, a little inside its outline."""
        half = np.append((np.array(self.shape) - 0.5) * self.spacing_m / 2, self.spacing_m.min() / 5)
        return np.asarray(
            self.center + (np.array([*itertools.product((-1, 1), repeat=3)]) * half) @ self.frame
        )


@dataclass(frozen=True)
class Setup:
    frequencies_hz: Reals
    tx: Elements
    rx: Elements
    surfaces: list[Surface]
    is_list: bool
    is_friis: bool
    direct_path: bool
    between: bool

    @classmethod
    def parse(cls, scene: object) -> "Setup":
        given = _fields("scene", scene, ("frequency_hz", "tx", "rx", "ris"), _SCENE)
        frequencies = _numbers(
            "scene.frequency_hz", given["frequency_hz"], 1e16, "a frequency in Hz, or a list"
        )
        if frequencies.ndim > 1 or frequencies.min() < 1e7:
            refuse("scene.frequency_hz", "expected a frequency in Hz of at least 1e7, or a flat list of them")
        is_list = isinstance(given["ris"], list | tuple)
        listed = given["ris"] if is_list else [given["ris"]]
        if not 1 <= len(listed) <= _MOST_SURFACES:
            refuse("scene.ris", f"has {len(listed)} surfaces; expected 1 to {_MOST_SURFACES}")
        surfaces = [_surface("scene.ris" + f"[{n}]" * is_list, each) for n, each in enumerate(listed)]
        for one, other in itertools.combinations(surfaces, 2):
            if _overlap(one, other):
                refuse(other.name, f"overlaps {one.name}; check their centres and sizes")
        tx, rx = (_antennas(given, end, surfaces[0].center) for end in ("tx", "rx"))
        is_friis = _choice("scene.propagation", given.get("propagation"), "normalized", "friis")
        direct_path, between = _flag(given, "direct_path", True), _flag(given, "between_surfaces", False)
        if between and not is_friis:
            refuse(
                "scene.between_surfaces",
                'needs propagation "friis", since only that gives a link its true size',
            )
        setup = cls(
            frequencies.ravel(), tx, rx, surfaces, is_list, is_friis, direct_path, between and len(listed) > 1
        )
        setup._check_size()
        return setup

    @property
    def num_cells(self) -> int:
        return sum(surface.num_cells for surface in self.surfaces)

    @property
    def spans(self) -> list[slice]:
        """The cells of each surface."""
        ends = itertools.accumulate((surface.num_cells for surface in self.surfaces), initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    @property
    def is_coupled(self) -> bool:
        return self.between or any(surface.stencil is not None for surface in self.surfaces)

    def _check_size(self) -> None:
        cells, subcarriers = self.num_cells, len(self.frequencies_hz)
        num_tx, num_rx = len(self.tx.positions), len(self.rx.positions)
        entries = (cells * (num_tx + num_rx) + num_tx * num_rx) * subcarriers
        if cells > MAX_CELLS or entries > _MOST_ENTRIES:
            refuse(
                "scene",
                f"has {cells:,} cells and {entries:,} links over its subcarriers; the limits are "
                f"{MAX_CELLS:,} and {_MOST_ENTRIES:,}",
            )
        if self.is_coupled and cells**2 * subcarriers > _MOST_COUPLING_ENTRIES:
            refuse(
                "scene.between_surfaces" if self.between else "scene.ris.coupling",
                f"is for {cells:,} cells; the limit on cells² × subcarriers is {_MOST_COUPLING_ENTRIES:,}",
            )


def refuse(where: str, reason: str) -> NoReturn:
    raise InvalidRequest(f"{where}: {reason}", field=where)


def _fields(
    where: str, value: object, required: tuple[str, ...], optional: tuple[str, ...]
) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        refuse(where, "expected a mapping")
    for name in value.keys() - {*required, *optional}:
        refuse(where, f"has the unknown field {str(name)[:40]!r}; expected {', '.join(required + optional)}")
    for name in required:
        if value.get(name) is None:
            refuse(f"{where}.{name}", "is required")
    return {name: item for name, item in value.items() if item is not None}


def _numbers(where: str, value: object, most: float, expected: str, *shapes: tuple[int, ...]) -> Reals:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "iuf" or not array.size or (shapes and array.shape not in shapes):
        refuse(where, f"expected {expected}")
    if not np.abs(array).max() <= most:
        refuse(where, f"holds {np.abs(array).max():g}; expected {expected}, within ±{most:g}")
    return array.astype(np.float64)


def _point(where: str, value: object) -> Reals:
    return _numbers(where, value, _FARTHEST_M, "[x, y, z] in metres", (3,))


def _direction(where: str, value: object) -> Reals:
    vector = _numbers(where, value, 1e150, "a direction [x, y, z]", (3,))
    if not (length := np.linalg.norm(vector)):
        refuse(where, "expected a direction that is not zero")
    return np.asarray(vector / length)


def _choice(where: str, value: object, default: str, other: str) -> bool:
    """Whether it is the other."""
    if value is not None and (not isinstance(value, str) or value not in (default, other)):
        refuse(where, f"expected {default} or {other}")
    return value == other


def _flag(given: Mapping[str, Any], name: str, default: bool) -> bool:
    if not isinstance(value := given.get(name, default), bool | np.bool_):
        refuse(f"scene.{name}", "expected true or false")
    return bool(value)


def _surface(name: str, value: object) -> Surface:
    given = _fields(
        name, value, ("shape", "spacing_m", "center", "normal", "tangent"), ("pattern", "coupling")
    )
    shape = _numbers(f"{name}.shape", given["shape"], MAX_CELLS, "[N1, N2]", (2,))
    if shape.min() < 1 or (shape % 1).any():
        refuse(f"{name}.shape", "expected two whole numbers of at least 1")
    spacing_m = _numbers(f"{name}.spacing_m", given["spacing_m"], 100, "one length or [s1, s2]", (), (2,))
    if spacing_m.min() <= 0:
        refuse(f"{name}.spacing_m", "expected positive lengths")
    normal, tangent = (_direction(f"{name}.{axis}", given[axis]) for axis in ("normal", "tangent"))
    if abs(normal @ tangent) > 1e-3:
        refuse(f"{name}.tangent", "must be perpendicular to normal")
    return Surface(
        name,
        (int(shape[0]), int(shape[1])),
        spacing_m * np.ones(2),
        _point(f"{name}.center", given["center"]),
        np.array([tangent, np.cross(normal, tangent), normal]),
        _choice(f"{name}.pattern", given.get("pattern"), "isotropic", "aperture"),
        _stencil(f"{name}.coupling", given["coupling"], shape) if "coupling" in given else None,
    )


def _stencil(where: str, value: object, shape: Reals) -> NDArray[Any]:
    try:
        stencil = np.asarray(decode_complex(value), complex)
    except (KeyError, TypeError, ValueError):
        stencil = np.empty(0)
    if stencil.ndim != 2 or (stencil.shape > shape).any() or not (np.abs(stencil) <= 1.02).all():
        refuse(where, "expected a stencil [R1, R2] of S-parameters that is no larger than the surface")
    return stencil


def _antennas(given: Mapping[str, Any], end: str, center: Reals) -> Elements:
    points = _numbers(f"scene.{end}", given[end], _FARTHEST_M, "a list of [x, y, z] in metres")
    if points.shape[1:] != (3,):
        refuse(f"scene.{end}", "expected a list of [x, y, z] in metres")
    if (where := f"{end}_antenna") not in given:
        return Elements(points)
    horn, where = _fields(f"scene.{where}", given[where], ("gain_dbi",), ("aim",)), f"scene.{where}"
    gain_dbi = float(_numbers(f"{where}.gain_dbi", horn["gain_dbi"], 60, "a number of dBi", ()))
    if gain_dbi < 3.01:
        refuse(f"{where}.gain_dbi", "expected at least 3.01")
    axes = _point(f"{where}.aim", horn.get("aim", center)) - points
    if not (lengths := np.linalg.norm(axes, axis=1, keepdims=True)).all():
        refuse(f"{where}.aim", f"is the position of {end}[{lengths.argmin()}], so it gives no direction")
    gain = max(10 ** (gain_dbi / 10), 2)
    return Elements(points, axes / lengths, gain**0.5, gain / 4 - 0.5)


def _overlap(one: Surface, other: Surface) -> bool:
    """Two boxes are apart if their shadows on one of these lines are."""
    lines = np.array(
        [*one.frame, *other.frame, *itertools.starmap(np.cross, itertools.product(one.frame, other.frame))]
    )
    first, second = one.corners() @ lines.T, other.corners() @ lines.T
    gaps = np.maximum(first.min(axis=0) - second.max(axis=0), second.min(axis=0) - first.max(axis=0))
    return bool(gaps.max() <= 1e-12)

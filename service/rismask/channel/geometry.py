"""Positions, the surface's grid of cells, and antennas that point somewhere."""

import json
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Complexes, Reals
from rismask.base.errors import InputError, brief
from rismask.channel.propagation import LinkEnds
from rismask.channel.stencil import parse_stencil

MAX_COORDINATE_M = 1e9
# A cosine that lets through directions typed with three or four digits.
_PERPENDICULAR = 1e-3
# The pattern G·cos^(G/2 − 1)ψ needs G ≥ 2.
MIN_GAIN_DBI, MAX_GAIN_DBI = 3.01, 60


@dataclass(frozen=True)
class Antenna:
    """The kind of all transmitters, or of all receivers."""

    gain: float  # linear, along the aim
    aim: Reals

    @classmethod
    def parse(cls, field: str, value: object, center: Reals) -> "Antenna":
        given = checks.fields(field, value, required=("gain_dbi",), optional=("aim",))
        gain_dbi = checks.number(f"{field}.gain_dbi", given["gain_dbi"], MIN_GAIN_DBI, MAX_GAIN_DBI)
        aim = position(f"{field}.aim", given["aim"]) if "aim" in given else center
        return cls(max(10 ** (gain_dbi / 10), 2.0), aim)

    def at(self, points: Reals) -> LinkEnds:
        towards = self.aim - points
        axes = towards / np.maximum(np.linalg.norm(towards, axis=1, keepdims=True), 1e-300)
        return LinkEnds(points, axes, self.gain**0.5, (self.gain / 2 - 1) / 2)


@dataclass(frozen=True)
class Surface:
    shape: tuple[int, int]
    spacing_m: Reals  # [2]
    center: Reals
    normal: Reals
    tangent: Reals
    pattern: str
    stencil: Complexes | None = None  # [R1, R2]

    @classmethod
    def parse(cls, value: object) -> "Surface":
        try:
            text = json.dumps(value)
        except (TypeError, ValueError):
            return cls._checked(value)
        return cls._remembered(text)

    @classmethod
    @lru_cache(maxsize=1)
    def _remembered(cls, text: str) -> "Surface":
        """The problems of a codebook have one surface, which is then checked and laid out only once."""
        return cls._checked(json.loads(text))

    @classmethod
    def _checked(cls, value: object) -> "Surface":
        given = checks.fields(
            "scene.ris",
            value,
            required=("shape", "spacing_m", "center", "normal", "tangent"),
            optional=("pattern", "coupling"),
        )
        shape = checks.integers("scene.ris.shape", given["shape"]).tolist()
        if len(shape) != 2 or min(shape) < 1:
            raise InputError("scene.ris.shape", f"got {brief(shape)}; expected [N1, N2], each at least 1")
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
        pattern = checks.choice(
            "scene.ris.pattern", given.get("pattern", "isotropic"), ("isotropic", "aperture")
        )
        size = (shape[0], shape[1])
        stencil = parse_stencil(given["coupling"], size) if "coupling" in given else None
        return cls(size, spacing_m * np.ones(2), center, normal, tangent, pattern, stencil)

    @property
    def num_cells(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def bitangent(self) -> Reals:
        """normal × tangent, written out because `numpy.cross` takes longer than a small solve."""
        (a, b, c), (x, y, z) = self.normal.tolist(), self.tangent.tolist()
        return np.array([b * z - c * y, c * x - a * z, a * y - b * x])

    @cached_property
    def axes(self) -> Reals:
        """The tangent, the bitangent and the normal, as rows."""
        return np.array([self.tangent, self.bitangent, self.normal])

    @cached_property
    def steps_m(self) -> tuple[Reals, Reals]:
        """How far each row is from the centre along the tangent, and each column along the bitangent."""
        first, second = (
            ((count - 1) / 2 - np.arange(count)) * step
            for count, step in zip(self.shape, self.spacing_m, strict=True)
        )
        return first, second

    @cached_property
    def cells(self) -> Reals:
        """Centres as [N, 3]: cell i·N2 + j is i steps against the tangent and j against the bitangent."""
        first, second = self.steps_m
        grid: Reals = self.center + first[:, None, None] * self.tangent + second[:, None] * self.bitangent
        return grid.reshape(-1, 3)

    def overlaps(self, other: "Surface") -> bool:
        """Whether no axis separates the two, as thin boxes. Those that touch at an edge do not overlap."""
        this, that = (
            each.axes
            * np.append(each.spacing_m * (np.array(each.shape) / 2 - 0.25), each.spacing_m.min() / 5)[:, None]
            for each in (self, other)
        )
        axes = np.vstack([self.axes, other.axes, np.cross(self.axes[:, None], other.axes).reshape(-1, 3)])
        widths = np.abs(axes @ np.vstack([this, that]).T).sum(axis=1)
        return not (np.abs(axes @ (self.center - other.center)) > widths * (1 + 1e-9)).any()

    def link_ends(self, wavelength_m: float) -> LinkEnds:
        """An aperture of area A has the gain 4π·A·cos θ/λ²."""
        if self.pattern == "isotropic":
            return LinkEnds(self.cells)
        peak = float(np.sqrt(4 * np.pi * self.spacing_m.prod())) / wavelength_m
        return LinkEnds(self.cells, np.broadcast_to(self.normal, self.cells.shape), peak, 0.5)


def position(field: str, value: object) -> Reals:
    point = checks.reals(field, value)
    if point.shape != (3,) or checks.peak(point) > MAX_COORDINATE_M:
        raise InputError(field, f"got {brief(value)}; expected [x, y, z] within ±{MAX_COORDINATE_M:g} m")
    return point


def positions(field: str, value: object) -> Reals:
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

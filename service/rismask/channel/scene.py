"""Antennas and a surface in free space."""

import json
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rismask import checks, limits
from rismask.arrays import Complexes, Reals
from rismask.channel.model import Channel, cascade
from rismask.channel.propagation import SPEED_OF_LIGHT, distances, link_gain
from rismask.errors import InputError, brief

MAX_COORDINATE_M = 1e9
# Points closer than this many wavelengths coincide.
_COINCIDENT = 1e-6
# A cosine that lets through directions typed with three or four digits.
_PERPENDICULAR = 1e-3


@dataclass(frozen=True)
class Surface:
    shape: tuple[int, int]
    spacing_m: Reals  # [2]
    center: Reals
    normal: Reals
    tangent: Reals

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
            "scene.ris", value, required=("shape", "spacing_m", "center", "normal", "tangent")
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
        return cls((shape[0], shape[1]), spacing_m * np.ones(2), center, normal, tangent)

    @property
    def num_cells(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def bitangent(self) -> Reals:
        """normal × tangent, written out because `numpy.cross` takes longer than a small solve."""
        (a, b, c), (x, y, z) = self.normal.tolist(), self.tangent.tolist()
        return np.array([b * z - c * y, c * x - a * z, a * y - b * x])

    @cached_property
    def cells(self) -> Reals:
        """Centres as [N, 3]: cell i·N2 + j is i steps against the tangent and j against the bitangent."""
        first, second = (
            ((count - 1) / 2 - np.arange(count)) * step
            for count, step in zip(self.shape, self.spacing_m, strict=True)
        )
        grid: Reals = self.center + first[:, None, None] * self.tangent + second[:, None] * self.bitangent
        return grid.reshape(-1, 3)


@dataclass(frozen=True)
class Scene:
    wavelength_m: float
    tx: Reals  # [Nt, 3]
    rx: Reals  # [Nr, 3]
    ris: Surface
    direct_path: bool
    link_scale: float

    cells_field = "scene.ris.shape"

    @classmethod
    def parse(cls, value: object) -> "Scene":
        """Check a scene in its JSON form. Nothing of the channel's size is allocated yet."""
        given = checks.fields(
            "scene",
            value,
            required=("frequency_hz", "tx", "rx", "ris"),
            optional=("direct_path", "propagation"),
        )
        wavelength_m = SPEED_OF_LIGHT / checks.number("scene.frequency_hz", given["frequency_hz"], 1e-3, 1e16)
        tx, rx = positions("scene.tx", given["tx"]), positions("scene.rx", given["rx"])
        ris = Surface.parse(given["ris"])
        limits.check_size("scene.ris.shape", ris.num_cells, 1)
        limits.check_size("scene", ris.num_cells, len(tx) * len(rx))
        model = checks.choice(
            "scene.propagation", given.get("propagation", "normalized"), ("normalized", "friis")
        )
        direct_path = checks.flag("scene.direct_path", given.get("direct_path", True))
        return cls(
            wavelength_m, tx, rx, ris, direct_path, wavelength_m / (4 * np.pi) if model == "friis" else 1
        )

    @property
    def num_cells(self) -> int:
        return self.ris.num_cells

    @property
    def num_columns(self) -> int:
        return len(self.tx) * len(self.rx)

    @property
    def num_receivers(self) -> int:
        return len(self.rx)

    def gain(self, distance_m: Reals) -> Complexes:
        return link_gain(distance_m, wavelength_m=self.wavelength_m, scale=self.link_scale)

    def links(self, sources: Reals, sinks: Reals, *, source: str, field: str) -> Complexes:
        """Gains as [num_sources, num_sinks]. `source` and `field` name the two ends if any coincide."""
        distance_m = distances(sources, sinks)
        if distance_m.min() < _COINCIDENT * min(self.wavelength_m, 1.0):
            row, column = np.unravel_index(distance_m.argmin(), distance_m.shape)
            name = f"{field}[{column}]" if field.startswith("scene") else field
            raise InputError(name, f"lies on {source} {row}, so the link between them has no finite gain")
        return self.gain(distance_m)

    @cached_property
    def tx_ris(self) -> Complexes:
        return self.links(self.ris.cells, self.tx, source="cell", field="scene.tx")

    @cached_property
    def channel(self) -> Channel:
        ris_rx = self.links(self.ris.cells, self.rx, source="cell", field="scene.rx")
        direct = np.zeros(self.num_columns, np.complex128)
        if self.direct_path:
            direct = self.links(self.tx, self.rx, source="transmitter", field="scene.rx").ravel()
        return Channel(cascade(self.tx_ris, ris_rx), direct)

    def notes(self) -> list[str]:
        """Warnings about legal values that are probably mistakes."""
        notes = []
        # In plain Python, because NumPy's calls on a few numbers would take longer than a small solve.
        center, normal = self.ris.center.tolist(), self.ris.normal.tolist()
        antennas = {"tx": self.tx.tolist(), "rx": self.rx.tolist()}
        for name, points in antennas.items():
            heights = (sum((p - c) * n for p, c, n in zip(at, center, normal, strict=True)) for at in points)
            behind = [index for index, height in enumerate(heights) if height < -1e-9]
            if behind:
                others = f" (and {len(behind) - 1} more)" if len(behind) > 1 else ""
                notes.append(
                    f"scene.{name}[{behind[0]}]{others} is behind the surface, where a real one reflects "
                    "nothing; check ris.normal."
                )
        frequency_hz = SPEED_OF_LIGHT / self.wavelength_m
        closest, widest = sorted(step / self.wavelength_m for step in self.ris.spacing_m.tolist())
        nearest_m = min(math.dist(at, center) for points in antennas.values() for at in points)
        if not 1e7 <= frequency_hz <= 1e13:
            notes.append(
                f"scene.frequency_hz is {frequency_hz:g} Hz; check that it is in Hz, not GHz or MHz."
            )
        elif widest > 4 or closest < 0.01:
            extreme = widest if widest > 4 else closest
            notes.append(
                f"scene.ris.spacing_m is {extreme:.3g} wavelengths; check that it is in metres and that "
                "frequency_hz is in Hz."
            )
        if nearest_m > 500:
            notes.append(
                f"The nearest antenna is {nearest_m:.0f} m from the surface; check that positions are "
                "in metres, not millimetres."
            )
        return notes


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

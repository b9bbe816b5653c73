"""The power that a mask sends to every point of a plane."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rismask import checks
from rismask.arrays import Complexes, Reals
from rismask.channel.radiation import radiate
from rismask.channel.scene import MAX_COORDINATE_M, Scene
from rismask.errors import InputError

MAX_RESOLUTION = 256
# Points × (cells + transmitters) × transmitters.
MAX_TERMS = 2**30
MAX_TRANSMITTERS = 64


@dataclass(frozen=True)
class Plane:
    """A grid across `axis`. u and v are the other two coordinates, in the order x, y, z."""

    axis: int
    at_m: float
    u_m: Reals
    v_m: Reals

    @classmethod
    def parse(
        cls, *, axis: str, at_m: float, min: list[float], max: list[float], resolution: list[int]
    ) -> "Plane":
        at_m, *corners = (
            checks.number(f"plane.{name}", value, -MAX_COORDINATE_M, MAX_COORDINATE_M)
            for name, value in zip(("at_m", "min", "min", "max", "max"), (at_m, *min, *max), strict=True)
        )
        if not (corners[0] < corners[2] and corners[1] < corners[3]):
            raise InputError("plane.max", f"got {max}; expected both to be above plane.min, {min}")
        u_m, v_m = (np.linspace(min[i], max[i], resolution[i]) for i in (0, 1))
        return cls("xyz".index(axis), at_m, u_m, v_m)

    def points(self) -> Reals:
        """[len(v)·len(u), 3], with u running fastest."""
        coordinates = [grid.ravel() for grid in np.meshgrid(self.u_m, self.v_m)]
        coordinates.insert(self.axis, np.full(len(coordinates[0]), self.at_m))
        return np.column_stack(coordinates)

    def axes(self) -> dict[str, Any]:
        names = [name for index, name in enumerate("xyz") if index != self.axis]
        return {"axes": names, "u_m": self.u_m.tolist(), "v_m": self.v_m.tolist()}

    def in_db(self, power: Reals) -> list[list[float | None]]:
        """Powers at `points` as [v][u], with None for 0."""
        levels = np.round(10 * np.log10(np.maximum(power, 1e-300)), 2).astype(object)
        levels[~(power > 0)] = None
        rows: list[list[float | None]] = levels.reshape(len(self.v_m), -1).tolist()
        return rows


def work_ns(plane: Plane, scene: Scene) -> float:
    """A rough cost of `power_over`. Sizes past the limits are refused here."""
    num_points, num_tx = len(plane.u_m) * len(plane.v_m), len(scene.tx)
    if num_tx > MAX_TRANSMITTERS:
        raise InputError("scene.tx", f"has {num_tx} transmitters; the limit for a map is {MAX_TRANSMITTERS}")
    per_point = (scene.num_cells + num_tx) * num_tx
    if num_points * per_point > MAX_TERMS:
        raise InputError(
            "plane.resolution",
            f"makes {num_points:,} points; the limit for this scene is {MAX_TERMS // per_point:,}",
        )
    return num_points * (200 + 3 * scene.num_cells + 0.1 * per_point) + 100 * per_point


def power_over(plane: Plane, scene: Scene, coefficients: Complexes) -> Reals:
    """The objective that a single receiver would have at each of the plane's points."""
    direct = np.eye(len(scene.tx)) * scene.direct_path
    excitations: Complexes = np.vstack([coefficients[:, None] * scene.tx_ris, direct])
    size = float(np.abs(excitations).max()) or 1.0
    excitations /= size
    sources = np.vstack([scene.ris.cells, scene.tx]) / scene.wavelength_m
    fields = radiate(sources, excitations, plane.points() / scene.wavelength_m).astype(np.complex128)
    power: Reals = (np.abs(fields * (size * scene.link_scale / scene.wavelength_m)) ** 2).sum(axis=1)
    return power

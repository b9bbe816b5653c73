"""The box in which a target is sought."""

from dataclasses import dataclass

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Integers, Reals
from rismask.base.errors import InputError
from rismask.channel.description import position


@dataclass(frozen=True)
class Region:
    """Equal bounds along an axis mean that this coordinate is known."""

    low: Reals
    high: Reals

    @classmethod
    def parse(cls, value: object) -> "Region":
        given = checks.fields("region", value, required=("min", "max"))
        low, high = position("region.min", given["min"]), position("region.max", given["max"])
        if (low > high).any():
            axis = int((low > high).argmax())
            raise InputError(
                "region", f"is inverted along {'xyz'[axis]}: min is {low[axis]:g} and max is {high[axis]:g}"
            )
        return cls(low, high)

    @property
    def extent(self) -> Reals:
        return self.high - self.low

    @property
    def covariance(self) -> Reals:
        """Of a position anywhere in it."""
        return np.diag(self.extent**2 / 12)

    def in_units_of(self, length: float) -> "Region":
        return Region(self.low / length, self.high / length)

    def clip(self, points: Reals) -> Reals:
        clipped: Reals = np.clip(points, self.low, self.high)
        return clipped

    def check_searchable(self, step_m: float, max_points: int, method: str) -> None:
        def size(scale: float) -> float:
            return float(_counts(scale * self.extent, step_m).prod())

        if size(1) <= max_points:
            return
        scale = 1.0
        while size(1.02 * scale) > max_points:
            scale *= 0.98
        fitting = " × ".join(f"{length:.3g}" for length in scale * self.extent)
        raise InputError(
            "region",
            f"is too large to search: {method} would need {size(1):.3g} grid points and the limit is "
            f"{max_points:.3g}; a box of {fitting} m would fit",
        )


@dataclass(frozen=True)
class Grid:
    """Points at most `step` apart, on and between the region's faces."""

    region: Region
    shape: Integers
    steps: Reals

    @classmethod
    def over(cls, region: Region, step: float) -> "Grid":
        shape = _counts(region.extent, step).astype(np.int64)
        return cls(region, shape, region.extent / np.maximum(shape - 1, 1))

    @property
    def size(self) -> int:
        return int(self.shape.prod())

    def indices(self) -> Integers:
        return np.indices(self.shape.tolist()).reshape(3, -1).T

    def at(self, indices: Integers | Reals) -> Reals:
        return self.region.low + indices * self.steps


def distinct(points: Reals, radius: float, most: int) -> list[int]:
    """Walk down a ranked list, and keep each point that is farther than `radius` from those kept."""
    kept: list[int] = []
    open_ = np.ones(len(points), bool)
    while len(kept) < most and open_.any():
        kept.append(int(open_.argmax()))
        open_ &= ((points - points[kept[-1]]) ** 2).sum(axis=1) > radius**2
    return kept


def _counts(extent: Reals, step: float) -> Reals:
    counts: Reals = np.ceil(extent / step * (1 - 1e-9)) + 1
    return counts

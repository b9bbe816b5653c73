"""Free-space links, and the patterns of their ends."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rismask.base.arrays import Complexes, Reals

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True)
class LinkEnds:
    """Cells or antennas. One with an axis multiplies a link by peak·cosᵉψ, ψ off the axis, or 0 behind it."""

    positions: Reals  # [S, 3]
    axes: Reals | None = None  # [S, 3] unit vectors; None is isotropic
    peak: float = 1.0
    exponent: float = 0.0

    def __len__(self) -> int:
        return len(self.positions)

    def in_units_of(self, length: float) -> "LinkEnds":
        return replace(self, positions=self.positions / length)

    def taking(self, chosen: Any) -> Self:
        return replace(
            self, positions=self.positions[chosen], axes=None if self.axes is None else self.axes[chosen]
        )

    def pattern(self, points: Reals, distance: Reals) -> Reals | float:
        """The factor on the links to some points, as [num_points, S]. `distance` has that shape."""
        if self.axes is None:
            return 1.0
        along = points @ self.axes.T - np.einsum("sa,sa->s", self.positions, self.axes)
        cosine = np.minimum(along / np.maximum(distance, 1e-300), 1)
        return np.where(cosine > 0, self.peak * np.maximum(cosine, 0) ** self.exponent, 0)


def distances(sources: Reals, sinks: Reals) -> Reals:
    """[num_sources, num_sinks], in the unit of the positions."""
    squares = np.zeros((len(sources), len(sinks)))
    for axis in range(3):
        squares += np.subtract.outer(sources[:, axis], sinks[:, axis]) ** 2
    return np.sqrt(squares)


def link_gain(distance_m: Reals, *, wavelength_m: float, scale: float) -> Complexes:
    """scale·exp(−j2πd/λ)/d."""
    gain: Complexes = np.exp(distance_m * (-2j * np.pi / wavelength_m)) * (scale / distance_m)
    return gain

"""The surface's grid of cells, and antennas that point somewhere."""

from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.base.caching import cached_property
from rismask.channel.propagation import LinkEnds


@dataclass(frozen=True)
class Antenna:
    """The kind of all transmitters, or of all receivers."""

    gain: float  # linear, along the aim
    aim: Reals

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
    def places_m(self) -> tuple[Reals, Reals]:
        """Those two steps for each cell."""
        first, second = self.steps_m
        return first.repeat(len(second)), np.tile(second, len(first))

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

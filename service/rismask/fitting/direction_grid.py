"""The directions in which a path is looked for: two for each width of the surface's beam."""

import math
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Reals, Waves
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.channel.geometry import Surface

SAME_BEAM = 0.6  # of a beam's width: paths that are closer count as one
_STEPS_A_BEAM = 2
# Two curvatures that differ by this phase at the surface's corner give much the same sum.
_BEND_RAD, _MOST_BENDS = 1.6, 5
# A beam misses a path at its aim one time in five, and its power is 0.4 at the next step of the grid.
_LEFT_BY_A_BEAM = 1 - 0.8 * np.outer([0.4, 1, 0.4], [0.4, 1, 0.4])


@dataclass(frozen=True)
class DirectionGrid:
    """Changes of a wave: of its two direction sines, and of its 1/range."""

    surface: Surface
    wavenumber: float
    sine: float = math.inf  # the deviation to cover, which is infinite for any direction
    bend: float = 0.0  # the same of 1/range
    most_steps: int = 96  # to either side

    @cached_property
    def periods(self) -> Reals:
        """[2]: direction sines that are so far apart give the same sums."""
        return np.asarray(2 * math.pi / (self.wavenumber * self.surface.spacing_m))

    @cached_property
    def beam_widths(self) -> Reals:
        """[2], as direction sines."""
        return np.asarray(self.periods / self.surface.shape)

    @cached_property
    def axes(self) -> list[Reals]:
        axes = []
        for count, period in zip(self.surface.shape, self.periods.tolist(), strict=True):
            reach = min(period / 2, 1 if self.sine == math.inf else min(3.5 * self.sine, 2))
            steps = math.ceil(reach / period * count * _STEPS_A_BEAM - 0.25) * (count > 1)
            kept = min(steps, self.most_steps)
            axes.append(np.arange(-kept, kept + 1) * reach / max(steps, 1))
        corner = sum(float(steps[0]) ** 2 for steps in self.surface.steps_m)
        count = min(1 + int(self.bend * self.wavenumber * corner / _BEND_RAD), _MOST_BENDS)
        return [*axes, self.bend * (2 * np.arange(count) - count + 1) / count]

    @cached_property
    def sines(self) -> Reals:
        """[G, 2]."""
        first, second, _ = self.axes
        return np.column_stack([first.repeat(len(second)), np.tile(second, len(first))])

    def beams_from(self, sines: Reals) -> Reals:
        """[G, K]: how many widths of a beam each direction is from each of these, [K, 2]."""
        apart = (self.sines[:, None] - sines) / self.periods
        return np.asarray((np.abs(apart - np.round(apart)) * self.surface.shape).max(axis=2))

    def likeliest(self, weights: Reals, count: int) -> Reals:
        """[count, 2]: each is where most of the `weights` [G] is left by beams at the ones before."""
        left = np.pad(weights.reshape(len(self.axes[0]), -1), 1)
        inside, chosen = left[1:-1, 1:-1], []
        for _ in range(count):
            checkpoint()
            chosen.append(place := int(inside.argmax()))
            row, column = divmod(place, inside.shape[1])
            left[row : row + 3, column : column + 3] *= _LEFT_BY_A_BEAM
        return self.sines[chosen]

    def all_ramps(self, bend: float) -> tuple[Waves, Waves]:
        """Of all its sines along each axis."""
        if bend not in self._ramps:
            self._ramps[bend] = self.ramps(0, self.axes[0], bend), self.ramps(1, self.axes[1], bend)
        return self._ramps[bend]

    @cached_property
    def _ramps(self) -> dict[float, tuple[Waves, Waves]]:
        return {}

    def ramps(self, axis: int, sines: Reals, bends: Reals | float) -> Waves:
        """[sines, cells] along one axis. A wave is nearly the product of two such factors."""
        steps = self.surface.steps_m[axis]
        phases = np.outer(sines, steps) - np.outer(bends, steps**2 / 2)
        return np.asarray(np.exp(1j * self.wavenumber * phases), np.complex64)

"""Where on the grid of directions to expect a path."""

from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Complexes, Reals, Singles, Waves
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.fitting.direction_grid import DirectionGrid
from rismask.following.panel import Panel

_MOST_STEPS = 64  # to either side
# Of the stand-ins for a blocked path: those that are the same path again, and those that are its reflections.
_NEAR, _IN_LINE = 0.1, 0.75


@dataclass(frozen=True)
class Directions:
    """The grid's G directions as aims, at one 1/range."""

    panel: Panel
    bend: float

    @cached_property
    def _grid(self) -> DirectionGrid:
        return DirectionGrid(self.panel.scene.ris, self.panel.scene.wavenumber, most_steps=_MOST_STEPS)

    @cached_property
    def axes(self) -> list[Reals]:
        return [sines / unit for sines, unit in zip(self._grid.axes[:2], self.panel.units, strict=False)]

    @cached_property
    def aims(self) -> Reals:
        """[G, 3]."""
        sines = self._grid.sines
        return np.column_stack([sines / self.panel.units[:2], np.full(len(sines), self.bend)])

    @cached_property
    def anywhere(self) -> Reals:
        """[G]: each direction's share. Few receivers stand right beside the surface's wall."""
        cosines = np.sqrt(np.maximum(1 - ((self.aims[:, :2] * self.panel.units[:2]) ** 2).sum(axis=1), 0))
        return shares_of(np.minimum(cosines, 0.4))

    def near(self, aim: Reals, deviations: Reals) -> Reals:
        """[G]: shares about an aim. A deviation may be infinite."""
        bells = [
            np.exp(-(((axis - centre + period / 2) % period - period / 2) ** 2) / (2 * deviation**2))
            for axis, centre, deviation, period in zip(
                self.axes, aim[:2], deviations, self._grid.periods / self.panel.units[:2], strict=True
            )
        ]
        return shares_of(np.outer(*bells).ravel() * self.anywhere)

    def instead_of(self, aim: Reals, rates: Reals) -> Reals:
        """[G]: where a blocked path's stand-in may be.

        A wall mirrors one direction sine. It leaves the other, but for the longer way, and so does a floor.
        Walls reflect most, and people walk along the floor, so the sine that has changed is the likelier.
        """
        level, spread = 0.7 * aim[:2], 0.3 * np.abs(aim[:2]) + 0.3
        lines = shares_of(rates**2 + 0.1 * (rates @ rates) + 1e-5) @ [
            self.near(level, np.where(each, np.inf, spread)) for each in np.eye(2, dtype=bool)
        ]
        return np.asarray(
            _NEAR * self.near(aim, np.ones(2)) + _IN_LINE * lines + (1 - _NEAR - _IN_LINE) * self.anywhere
        )

    def lobes(self, aim: Reals) -> Reals:
        """[G]: the power that a beam sends in each direction, over that at its aim."""
        wave = self.panel.waves(aim[None])[0]
        sent = self.panel.sent(self.panel.best_mask(wave, 0, None)[None])
        return np.asarray(self.powers(sent)[0] / (abs(complex(sent[0] @ wave)) ** 2 + 1e-30), np.float64)

    def behind(self, aim: Reals) -> Reals:
        """[G]: where a path may be that a beam meets only with another lobe, such as a 1-bit mask's twin."""
        lobes = self.lobes(aim)
        is_other = np.abs(self.aims[:, :2] - aim[:2]).max(axis=1) > 1
        return shares_of(np.where(is_other & (lobes < 0.7), lobes, 0) ** 2 * self.anywhere)

    @cached_property
    def _ramps(self) -> list[Waves]:
        bend = self.bend * self.panel.units[2]
        return [
            self._grid.ramps(axis, sines, bend * np.maximum(1 - sines**2, 0))
            for axis, sines in enumerate(self._grid.axes[:2])
        ]

    def powers(self, sent: Complexes | Waves) -> Singles:
        """[P, G]: what each of P masks sends in each direction."""
        checkpoint()
        (first, second), (rows, columns) = self._ramps, self.panel.scene.ris.shape
        beams = first @ (sent.astype(np.complex64).reshape(-1, columns) @ second.T).reshape(
            len(sent), rows, -1
        )
        return np.asarray((beams.real**2 + beams.imag**2).reshape(len(sent), -1))


def shares_of(weights: Reals) -> Reals:
    weights = weights + 1e-12 * weights.max() + 1e-300
    return np.asarray(weights / weights.sum())

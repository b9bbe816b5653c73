"""The grid of directions that a search weighs, and where on it to expect a path."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rismask.base.arrays import Complexes, Reals, Singles, Waves
from rismask.base.checkpoints import checkpoint
from rismask.following.panel import Panel

_STEPS_A_BEAM = 2
_MOST_STEPS = 64  # to either side
# Of the stand-ins for a blocked path: those that are the same path again, and those that are its reflections.
_NEAR, _IN_LINE = 0.1, 0.75


@dataclass(frozen=True)
class Sky:
    """G directions at one 1/range. Those a whole period farther give the same sums."""

    panel: Panel
    bend: float

    @cached_property
    def periods(self) -> Reals:
        scene = self.panel.scene
        return np.asarray(scene.wavelength_m / scene.ris.spacing_m / self.panel.units[:2])

    @cached_property
    def axes(self) -> list[Reals]:
        axes = []
        for count, period, unit in zip(
            self.panel.scene.ris.shape, self.periods, self.panel.units[:2], strict=True
        ):
            reach = min(period / 2, 1 / unit)
            steps = min(max(math.ceil(reach * _STEPS_A_BEAM - 0.01), 1), _MOST_STEPS)
            axes.append((np.arange(-steps, steps) + 0.5) * reach / steps if count > 1 else np.zeros(1))
        return axes

    @cached_property
    def aims(self) -> Reals:
        """[G, 3]."""
        first, second = self.axes
        return np.column_stack(
            [
                first.repeat(len(second)),
                np.tile(second, len(first)),
                np.full(len(first) * len(second), self.bend),
            ]
        )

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
                self.axes, aim[:2], deviations, self.periods, strict=True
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
        """[directions, cells] along each axis. A wave is nearly the product of two such factors."""
        panel, ramps = self.panel, []
        for aims, unit, steps in zip(self.axes, panel.units, panel.scene.ris.steps_m, strict=False):
            sines = aims[:, None] * unit
            bends = self.bend * panel.units[2] * np.maximum(1 - sines**2, 0)
            ramps.append(
                np.exp(1j * panel.scene.wavenumber * steps * (sines - bends * steps / 2)).astype(np.complex64)
            )
        return ramps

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

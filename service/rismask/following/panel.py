"""A lit surface as a follower sees it: what a mask sends along a path, and the best mask for one.

A path's *aim* is its bearing from the surface's centre, in units of the surface's resolution: two direction
sines in beam widths, and 1/range in radians of phase at a corner.
"""

import math
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import LEAST_NORM, Bits, Complexes, Integers, Reals, Waves
from rismask.base.caching import cached_property
from rismask.channel.cells import Cells
from rismask.channel.coupled_waves import leaving
from rismask.channel.scene import Scene
from rismask.channel.spherical import bearings_of, spherical_waves
from rismask.problem.changes import change_limit_of
from rismask.solvers.general.change_limit import ChangeLimit, farthest
from rismask.solvers.general.polygons import best_column

# A range to expect, over the surface's diagonal.
_USUAL_RANGE = 6
_MOST_SINE = 0.995
_COUPLED_ROUNDS = 12
# The shares of the promising changes that a round of the coupled search tries, one in each lane of a solve.
_SHARES = np.array([0, 0.02, 0.05, 0.1, 0.18, 0.3, 0.5, 0.8])


@dataclass(frozen=True)
class Panel:
    scene: Scene
    cells: Cells
    max_changes: int | None

    @cached_property
    def units(self) -> Reals:
        """[3]: the bearing of an aim of 1."""
        rows, columns = (self.scene.ris.spacing_m * self.scene.ris.shape).tolist()
        wavelength_m = self.scene.wavelength_m
        bend = 8 / (self.scene.wavenumber * (rows**2 + columns**2))
        return np.array([min(wavelength_m / rows, 1), min(wavelength_m / columns, 1), bend])

    @cached_property
    def usual_bend(self) -> float:
        """As an aim."""
        size_m = math.hypot(*self.scene.ris.spacing_m * self.scene.ris.shape)
        return float(1 / max(_USUAL_RANGE * size_m, 20 * self.scene.wavelength_m) / self.units[2])

    def aim_at(self, position: Reals) -> Reals:
        return self.possible(
            bearings_of(self.scene.ris, position[None], 1 / self.scene.wavenumber)[0][0] / self.units
        )

    def direction(self, aim: Reals) -> Reals:
        first, second, _ = (aim * self.units).tolist()
        return np.asarray((first, second, math.sqrt(max(1 - first**2 - second**2, 0))) @ self.scene.ris.axes)

    def possible(self, aim: Reals) -> Reals:
        """The nearest aim that is in front of the surface, and not closer than half its size."""
        first, second, bend = aim.tolist()
        shrink = _MOST_SINE / max(math.hypot(first * self.units[0], second * self.units[1]), _MOST_SINE)
        return np.array(
            [first * shrink, second * shrink, min(max(bend, 0), 2 * _USUAL_RANGE * self.usual_bend)]
        )

    def waves(self, aims: Reals) -> Complexes:
        """[K, N] for aims [K, 3]."""
        return spherical_waves(self.scene.ris, self.scene.wavenumber, aims * self.units)[0]

    @cached_property
    def lit(self) -> Complexes:
        """[N]: the transmitter's wave, scaled so that a beam of 1-bit cells sends about 1."""
        wave, states = self.scene.tx_ris[:, 0], self.cells.all_states[:, :, 0]
        swing = (
            float(np.abs(states - states.sum(axis=1, keepdims=True) / states.shape[1]).sum()) / states.size
        )
        swing = max(swing, 1e-3 * float(np.abs(states).max()), 1e-6)
        return np.asarray(wave / (2 / math.pi * swing * float(np.abs(wave).sum()) + LEAST_NORM))

    def sent(self, masks: Bits) -> Complexes | Waves:
        """[P, N]: the waves that leave the cells. A path takes the sum of these times its own wave."""
        if not self.scene.is_coupled:
            return self.cells.coefficients(masks) * self.lit
        return np.asarray(self._solved(masks, self.lit[None])[0])

    def best_mask(self, wave: Complexes, direct: complex, before: Bits | None) -> Bits:
        """For the most |direct + sent·wave|, within `max_changes` of the mask `before`."""
        change_limit = None if before is None else change_limit_of(self.cells, before, self.max_changes)
        mask = self._best_without_coupling(self.lit * wave, direct, change_limit)
        return (
            self._with_coupling(wave, direct, change_limit, [mask, before]) if self.scene.is_coupled else mask
        )

    @cached_property
    def _loaded(self) -> Cells:
        """With the states that a cell's coupling to itself makes of them."""
        cells, stencil = self.cells, self.scene.ris.stencil
        if stencil is None:
            return cells
        rest = 1 - stencil[0, 0] * cells.all_states
        states = cells.all_states / np.where(np.abs(rest) < 1e-6, 1e-6, rest)
        return Cells(
            cells.count, np.where(np.abs(states) < 1e-8, 1e-8, states), cells.line, cells.fixed_levels
        )

    def _best_without_coupling(
        self, paths: Complexes, direct: complex, change_limit: ChangeLimit | None
    ) -> Bits:
        cells = self._loaded
        if change_limit is None and cells.line is None:
            return best_column(paths, cells.all_states[:, :, 0], direct)[0]
        table, held = cells.tabulate(paths[:, None])
        terms, offset = table[:, :, 0], direct + complex(held[0])
        if change_limit is None:
            return cells.mask(best_column(np.ones(len(terms), np.complex128), terms, offset)[0])
        return cells.mask(farthest(terms, offset, change_limit)[0])

    def _with_coupling(
        self, wave: Complexes, direct: complex, change_limit: ChangeLimit | None, starts: list[Bits | None]
    ) -> Bits:
        """Each round takes the waves that reach the cells as fixed, and tries more or fewer of the changes
        that would then gain most."""
        cells, tried = self._loaded, np.array([mask for mask in starts if mask is not None])
        for number in range(_COUPLED_ROUNDS):
            sent, heard = self._solved(tried, np.array([self.lit, wave]))
            totals = direct + sent @ wave
            best = int(np.abs(totals).argmax())
            mask = tried[best]
            if number and not best:
                break
            table = cells.tabulate((sent[best] * heard[best] / cells.coefficients(mask) ** 2)[:, None])[0]
            along, levels = (table[:, :, 0] * totals[best].conjugate()).real, cells.line_levels(mask)
            wanted = (
                along.argmax(axis=1).astype(np.uint8) if change_limit is None else change_limit.aligned(along)
            )
            lines = np.flatnonzero(wanted != levels)
            lines = lines[np.argsort(along[lines, levels[lines]] - along[lines, wanted[lines]])]
            if change_limit is not None:
                lines = _paid_for(lines, wanted, change_limit)
            patterns = np.tile(levels, (len(_SHARES), 1))
            for pattern, count in zip(patterns, np.ceil(_SHARES * len(lines)).astype(int), strict=True):
                pattern[lines[:count]] = wanted[lines[:count]]
            tried = cells.mask(
                patterns
                if change_limit is None
                else patterns[change_limit.changes(patterns) <= change_limit.most]
            )
        return np.asarray(mask)

    def _solved(self, masks: Bits, sides: Complexes) -> Waves:
        ris = self.scene.ris
        return leaving(np.asarray(ris.stencil), ris.shape, self.cells.coefficients(masks), sides)


def _paid_for(lines: Integers, wanted: Bits, change_limit: ChangeLimit) -> Integers:
    """The same changes in turns: one back to the start, and then one away from it."""
    is_back = wanted[lines] == change_limit.start[lines]
    ranks = np.where(is_back, 2 * np.cumsum(is_back), 2 * np.cumsum(~is_back) + 1)
    return np.asarray(lines[np.argsort(ranks)])

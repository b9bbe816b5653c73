"""The terms bᵀ·(Γ⁻¹ − S)⁻¹·a of a reading one by one, for tasks that solve for their gains themselves.

a and b are the spherical waves of two sources. The first sources are the rig's antennas, and a is always an
antenna's.
"""

from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals, Waves
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.channel.coupled_waves import CoupledWaves, check_resonance
from rismask.channel.spherical import bearings_of, spherical_waves
from rismask.compute.stoppable import blocks
from rismask.fitting.world import Rig

_AT_ONCE = 2**20
_MOST_NEPERS = 5  # a source on the surface sees its cells at any angle
_ROWS = 11  # a term, and five derivatives for each of its sources
_SECOND = np.r_[0, 6:_ROWS]


def moving_cells(reflections: Complexes | Waves) -> Integers:
    """The cells that differ between the masks [P, N]."""
    return np.flatnonzero((reflections != reflections[0]).any(axis=0))


@dataclass(frozen=True)
class Probing:
    """A rig under P masks."""

    rig: Rig
    reflections: Waves  # [P, N]
    held: Waves | None = None  # what leaves coupled cells of the antennas' waves, where those count as known

    @cached_property
    def moving(self) -> Integers:
        return moving_cells(self.reflections)

    @property
    def repeats(self) -> float:
        """How many times over a fit counts the cells' errors, which are the same under every mask."""
        return 1 + len(self.reflections) / max(len(self.moving), 1)

    @cached_property
    def steps_m(self) -> Reals:
        """[2, N]: from the centre to each cell, along the tangent and across it."""
        return np.reshape(np.meshgrid(*self.rig.scene.ris.steps_m, indexing="ij"), (2, -1))

    @cached_property
    def varying(self) -> Waves:
        """[P, moving cells]: the reflections, less their mean."""
        moving = self.reflections[:, self.moving]
        return np.asarray(moving - moving.mean(axis=0))


class Terms:
    """For `pairs` [T, 2] of the sources at `positions`. A part that no mask changes may be left out of each.

    `tilts` [S, 2] are the slopes of each source's pattern over the surface, in nepers a radian, and stand for
    the cells' pattern too. `added` goes with the stated stencil. `errors` [G] are the logarithms of factors
    on the reflections, which the moving cells take in turn.
    """

    values: Waves  # [P, T]
    by_source: Waves  # [P, T, 2, 5]: the derivatives by the coordinates and the tilts of both sources
    by_stencil: Waves  # [P, T, entries added]

    def __init__(
        self,
        probing: Probing,
        positions: Reals,
        tilts: Reals,
        pairs: Integers,
        added: Complexes,
        errors: Complexes,
    ) -> None:
        rig, count = probing.rig, len(probing.reflections)
        self._probing, self._pairs, self._num_errors = probing, pairs, len(errors)
        bearings, moves = bearings_of(rig.scene.ris, positions, 1e-6 / rig.scene.wavenumber)
        waves, turning = spherical_waves(rig.scene.ris, rig.scene.wavenumber, bearings)
        waves[: len(rig.tapers)] *= rig.tapers
        angles = (bearings[:, 2, None, None] * probing.steps_m).astype(np.float32)
        waves *= np.exp(np.clip(np.einsum("sa,san->sn", tilts, angles), -_MOST_NEPERS, _MOST_NEPERS))
        moved = (moves @ turning.view(np.float64)).view(np.complex128)
        slopes = np.concatenate([moved, angles], axis=1, dtype=np.complex64)
        self.waves = waves.astype(np.complex64)
        self._factors = np.exp(np.resize(errors, len(probing.moving))).astype(np.complex64)
        entries = rig.entries(added)
        self._leaving: Waves | None = None
        if probing.held is not None:
            self._leaving = probing.held
            self.by_stencil = np.zeros((count, len(pairs), len(added)), np.complex64)
            rows = self._coupled_rows(probing.held, slopes)
        elif len(entries):
            self._reflections = probing.reflections.copy()
            self._reflections[:, probing.moving] *= self._factors
            self._leaving, sums = CoupledWaves(self._reflections, rig.scene.ris.shape).solve(
                rig.offsets[: len(entries)], entries, waves, pairs, len(added)
            )
            self.by_stencil, rows = sums.swapaxes(0, 1), self._coupled_rows(self._leaving, slopes)
        else:
            self.by_stencil, rows = np.zeros((count, len(pairs), 0), np.complex64), self._linear_rows(slopes)
        self.values, self.by_source = rows[..., 0], rows[..., 1:].reshape(count, len(pairs), 2, -1)

    def check(self) -> None:
        """That the stencil does not resonate."""
        if self._leaving is not None:
            check_resonance(self._leaving)

    def holding(self) -> Probing:
        """For terms that keep these antennas and this stencil, and so need no solves."""
        count = len(self._probing.rig.blank.antennas)
        return replace(self._probing, held=None if self._leaving is None else self._leaving[:count])

    def leaving(self, source: int) -> Waves:
        """[P, moving cells]: what leaves them of one source. A term is this times the other's wave."""
        moving = self._probing.moving
        if self._leaving is None:
            return np.asarray(self._probing.varying * (self._factors * self.waves[source, moving]))
        return np.asarray(self._leaving[source][:, moving] - self._leaving[source].mean(axis=0)[moving])

    def by_errors(self, chosen: Integers, gains: Waves) -> Waves:
        """[P, G]: the derivatives of the sum of some terms times their gains."""
        checkpoint()
        moving, (first, second) = self._probing.moving, self._pairs[chosen].T
        if self._leaving is None:
            paths = (gains @ (self.waves[first] * self.waves[second]))[moving]
            by_cell = self._probing.varying * (self._factors * paths)
        else:
            both = sum(
                gain * self._leaving[a] * self._leaving[b]
                for gain, a, b in zip(gains, first, second, strict=True)
            )
            by_cell = (both / (self._reflections + np.float32(1e-8)))[:, moving]
        summed = by_cell[:, : self._num_errors].copy()
        for start in range(self._num_errors, len(moving), self._num_errors):
            summed[:, : len(moving) - start] += by_cell[:, start : start + self._num_errors]
        return np.asarray(summed)

    def _linear_rows(self, slopes: Waves) -> Waves:
        moving, (count, size) = self._probing.moving, self._probing.varying.shape
        waves, slopes = self.waves[:, moving], slopes[..., moving]
        rows = np.empty((count, len(self._pairs), _ROWS), np.complex64)
        for block in blocks(len(self._pairs), _ROWS * size * (1 + count // 1024), _AT_ONCE):
            first, second = self._pairs[block].T
            paths = (waves[first] * waves[second] * self._factors)[:, None]
            sides = np.concatenate([paths, paths * slopes[first], paths * slopes[second]], axis=1)
            rows[:, block] = (self._probing.varying @ sides.reshape(len(first) * _ROWS, size).T).reshape(
                count, -1, _ROWS
            )
        return rows

    def _coupled_rows(self, leaving: Waves, slopes: Waves) -> Waves:
        sides = np.concatenate([self.waves[:, None], self.waves[:, None] * slopes], axis=1)
        rows = np.zeros((leaving.shape[1], len(self._pairs), _ROWS), np.complex64)
        for term, (first, second) in enumerate(self._pairs):
            checkpoint()
            rows[:, term, _SECOND] = leaving[first] @ sides[second].T
            if self._probing.held is None:
                rows[:, term, 1:6] = leaving[second] @ sides[first, 1:].T
        return rows

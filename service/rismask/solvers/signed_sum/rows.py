"""The one problem that every solver sees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rismask.arrays import Reals
from rismask.checkpoints import checkpoint
from rismask.jit import summing_kernel
from rismask.stoppable import factorised, gram

Signs = NDArray[np.int8]

# `optimal` means that no mask has more power than this fraction above the answer's.
OPTIMALITY_TOLERANCE = 1e-11
# The allowance for the rounding of a power, some thousands of times float64's.
ROUNDING = 2e-12
# Directions with less than this share of the strongest one's energy are left out of the search.
_NEGLIGIBLE_ENERGY = 1e-10
# Rows are spread if their energy fills more dimensions than this, and most of those that they have.
_SPREAD_RANK = 12.5


@dataclass(frozen=True)
class Axes:
    """The principal directions of the free rows, strongest first."""

    energies: Reals  # [d]
    directions: Reals  # [d, d], one a column

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.energies > _NEGLIGIBLE_ENERGY * self.energies[0]))


@dataclass(frozen=True)
class Subspace:
    """Rows in a few dimensions. What lies outside adds `constant` to every power, give or take `slack`."""

    rows: Reals
    constant: float = 0.0
    slack: float = 0.0

    def is_all_that_counts(self, power: float) -> bool:
        """Whether the best signs here, of about this power, are also the best of the whole."""
        return 2 * self.slack <= OPTIMALITY_TOLERANCE / 2 * (power + self.constant)

    def whole_bound(self, bound: float) -> float:
        return (bound + self.constant + self.slack) * (1 + OPTIMALITY_TOLERANCE)


@dataclass(frozen=True)
class SignedSum:
    """Maximise ‖Σ xₖ·rows[k]‖² over x ∈ {±1}ᴷ⁺¹.

    `rows` is [K + 1, d] with entries of at most about 1. The last row is the offset c, which may be zero;
    no other row is. x and −x have the same power, so the offset's sign is as free as the rest.
    """

    rows: Reals

    @property
    def num_free(self) -> int:
        return len(self.rows) - 1

    @cached_property
    def compact(self) -> Reals:
        """Rows with the same inner products, and no more columns than rows."""
        if self.rows.shape[1] <= max(len(self.rows), 2):
            return self.rows
        triangle = factorised(
            "numpy.linalg.qr", 0.06 * self.rows.size * len(self.rows), self.rows.T, mode="r"
        )
        return np.ascontiguousarray(triangle.T)

    @cached_property
    def axes(self) -> Axes:
        """Axes of `compact`. What the offset has outside their span only adds a constant."""
        energies, directions = factorised("numpy.linalg.eigh", 0.2 * len(self._gram) ** 3, self._gram)
        return Axes(energies[::-1], np.ascontiguousarray(directions[:, ::-1]))

    @cached_property
    def is_spread(self) -> bool:
        """(Σ energies)²/Σ energies² is at most the rank, and needs no axes."""
        if self.compact.shape[1] < _SPREAD_RANK:
            return False
        filled = float(self._gram.trace()) ** 2 / max(float(np.vdot(self._gram, self._gram)), 1e-300)
        return filled > max(_SPREAD_RANK, len(self._gram) / 2)

    def within(self, most: int) -> Subspace | None:
        """The rows in the span of the free ones, if that has at most so many dimensions."""
        if self.compact.shape[1] < 2 or self.is_spread or self.axes.rank > most:
            return None
        width = self.compact.shape[1]
        if self.axes.rank == width:
            return Subspace(self.compact)
        basis = self.axes.directions[:, : max(self.axes.rank, 2)]
        inside = self.compact @ basis
        # Outside the span a mask has ‖c + Σ xₖrₖ‖², which is near ‖c‖² whatever its signs.
        outside = self.compact - inside @ basis.T
        rest, offset = outside[:-1], outside[-1]
        slack = 2 * np.abs(rest @ offset).sum() + row_norms(rest).sum() ** 2
        space = Subspace(inside, float(offset @ offset), float(slack))
        if width <= most and not space.is_all_that_counts(float(np.vdot(inside, inside))):
            return Subspace(self.compact)
        return space

    def power(self, signs: Signs) -> float:
        total = signed_total(self.rows, signs)
        return float(total @ total)

    @cached_property
    def _gram(self) -> Reals:
        checkpoint()
        return gram(self.compact[:-1])


@summing_kernel
def signed_total(rows: Reals, signs: Signs) -> Reals:
    """Σ signs[k]·rows[k]. NumPy would first copy the signs as floats."""
    total, flat = np.zeros(rows.shape[1]), rows.reshape(-1)
    if len(total) == 2:
        re = im = 0.0
        for k in range(len(signs)):
            re, im = re + signs[k] * flat[2 * k], im + signs[k] * flat[2 * k + 1]
        total[0], total[1] = re, im
        return total
    for k in range(len(signs)):
        sign = np.float64(signs[k])
        for j in range(len(total)):
            total[j] += sign * rows[k, j]
    return total


def row_norms(rows: Reals) -> Reals:
    norms: Reals = np.sqrt(np.einsum("kj,kj->k", rows, rows))
    return norms


def signs_of(projections: NDArray[np.floating]) -> Signs:
    """sgn, with sgn(0) = +1."""
    signs: Signs = np.int8(1) - np.int8(2) * (projections < 0).view(np.int8)
    return signs

"""The one problem that every solver sees."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Reals, Singles
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.base.records import record
from rismask.compute.jit import summing_kernel
from rismask.compute.stoppable import factorised, gram
from rismask.solvers.signed_sum.steering import SPREAD_RANK, least_spread, steering_of

Signs = NDArray[np.int8]

# `optimal` means that no mask has more power than this fraction above the answer's.
OPTIMALITY_TOLERANCE = 1e-11
# The allowance for the rounding of a power, some thousands of times float64's.
ROUNDING = 2e-12
# Directions with less than this share of the strongest one's energy are left out of the search.
_NEGLIGIBLE_ENERGY = 1e-10
# Up to so many rows in the plane, NumPy is quick enough, and a first mask then waits for no compiler.
PLAIN_ROWS = 2**13
_ONE = np.array(1, np.int8)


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


@record
class SignedSum:
    """Maximise ‖Σ xₖ·rows[k]‖² over x ∈ {±1}ᴷ⁺¹.

    `rows` is [K + 1, d] with entries of at most about 1. The last row is the offset c, which may be zero;
    no other row is. x and −x have the same power, so the offset's sign is as free as the rest.
    """

    rows: Reals

    @property
    def num_free(self) -> int:
        return len(self.rows) - 1

    @property
    def compact(self) -> Reals:
        """Rows with the same inner products, and no more columns than rows."""
        count, width = self.rows.shape
        return self.rows if width <= count or width <= 2 else self._triangle

    @cached_property
    def _triangle(self) -> Reals:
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
    def steering(self) -> Singles | None:
        return steering_of(self.compact)

    @property
    def is_spread(self) -> bool:
        """Whether no few axes stand out, by the rows' lengths or by their energy. It needs no axes."""
        return self.steering is not None or self._has_spread_energy

    def within(self, most: int) -> Subspace | None:
        """The rows in the span of the free ones, if that has at most so many dimensions."""
        # A steering is the quicker sign of a high rank, but uneven rows of a middling one can have it too.
        is_spread = self.is_spread if most < SPREAD_RANK else self._has_spread_energy
        if is_spread or self.compact.shape[1] < 2 or self.axes.rank > most:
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
        return float(total.dot(total))

    @cached_property
    def _has_spread_energy(self) -> bool:
        squares = max(float(np.vdot(self._gram, self._gram)), 1e-300)
        return bool(self._gram.trace() ** 2 > least_spread(len(self._gram)) * squares)

    @cached_property
    def _gram(self) -> Reals:
        checkpoint()
        return gram(self.compact[:-1])


def signed_total(rows: Reals, signs: Signs) -> Reals:
    """Σ signs[k]·rows[k]."""
    if rows.shape[1] == 2 and len(rows) <= PLAIN_ROWS:
        return np.asarray(signs.astype(np.float64).dot(rows))
    total = np.zeros(rows.shape[1])
    _add_signed(rows.ravel(), signs, total)
    return total


@summing_kernel
def _add_signed(rows: Reals, signs: Signs, total: Reals) -> None:
    """The rows lie end to end."""
    width, whole = np.uint64(len(total)), len(signs) // 4 * 4
    if width == 2:
        re = im = 0.0
        for k in range(len(signs)):
            re, im = re + signs[k] * rows[2 * k], im + signs[k] * rows[2 * k + 1]
        total[0], total[1] = re, im
        return
    for k in range(0, whole, 4):
        w, x, y, z = float(signs[k]), float(signs[k + 1]), float(signs[k + 2]), float(signs[k + 3])
        for j in range(width):
            at = np.uint64(k) * width + j
            total[j] += (
                w * rows[at]
                + x * rows[at + width]
                + y * rows[at + width + width]
                + z * rows[at + width + width + width]
            )
    for k in range(whole, len(signs)):
        for j in range(width):
            total[j] += signs[k] * rows[np.uint64(k) * width + j]


def row_norms(rows: Reals) -> Reals:
    norms: Reals = np.sqrt(np.vecdot(rows, rows))
    return norms


def signs_of(projections: NDArray[np.floating]) -> Signs:
    """sgn, with sgn(0) = +1."""
    return signs_of_bits(projections < 0)


def signs_of_bits(bits: NDArray[np.bool_ | np.uint8]) -> Signs:
    """+1 for 0, and −1 for 1."""
    return -bits.view(np.int8) | _ONE

"""The one problem that every solver sees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rismask.arrays import Reals

Signs = NDArray[np.int8]

# `optimal` means that no mask has more power than this fraction above the answer's.
OPTIMALITY_TOLERANCE = 1e-11
# Directions with less than this share of the strongest one's energy are left out of the search.
_NEGLIGIBLE_ENERGY = 1e-10


@dataclass(frozen=True)
class Axes:
    """The principal directions of the free rows, strongest first."""

    energies: Reals  # [d]
    directions: Reals  # [d, d], one a column

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.energies > _NEGLIGIBLE_ENERGY * self.energies[0]))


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
        triangle = np.asarray(np.linalg.qr(self.rows.T, mode="r"), np.float64)
        return np.ascontiguousarray(triangle.T)

    @cached_property
    def axes(self) -> Axes:
        """Axes of `compact`. What the offset has outside their span only adds a constant."""
        free = self.compact[:-1]
        energies, directions = np.linalg.eigh(free.T @ free)
        return Axes(energies[::-1], np.ascontiguousarray(directions[:, ::-1]))

    def power(self, signs: Signs) -> float:
        total = signs @ self.rows
        return float(total @ total)


def row_norms(rows: Reals) -> Reals:
    norms: Reals = np.sqrt(np.einsum("kj,kj->k", rows, rows))
    return norms


def signs_of(projections: NDArray[np.floating]) -> Signs:
    """sgn, with sgn(0) = +1."""
    signs: Signs = np.int8(1) - np.int8(2) * (projections < 0).view(np.int8)
    return signs

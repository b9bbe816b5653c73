"""From rows of any level to a signed sum, and from its signs back to bits."""

import math
from dataclasses import dataclass

import numpy as np

from rismask import checks, limits
from rismask.arrays import Bits, Complexes, Integers, Reals
from rismask.checkpoints import checkpoint
from rismask.errors import InputError
from rismask.jit import kernel
from rismask.solvers.signed_sum.rows import SignedSum, Signs


@dataclass(frozen=True)
class Reduction:
    signed_sum: SignedSum
    scale: float  # a true norm is `scale` times the signed sum's
    num_lines: int
    kept: Integers | None  # the lines that have a row, if some have no effect

    @classmethod
    def of(cls, free: Complexes, offset: Complexes) -> "Reduction":
        """For the response offset + Σ xₗ·free[l]."""
        parts = np.ascontiguousarray(free).view(np.float64), np.ascontiguousarray(offset).view(np.float64)
        scale = unit_of(checks.peak(parts[0]) + checks.peak(parts[1]), len(free) + 1, len(parts[1]))
        checkpoint()
        rows = np.empty((len(free) + 1, len(parts[1])))
        np.multiply(parts[0], 1 / scale, out=rows[:-1])
        np.multiply(parts[1], 1 / scale, out=rows[-1])
        if not _has_zero_row(rows[:-1]):
            return cls(SignedSum(rows), scale, len(free), None)
        kept = np.flatnonzero(rows[:-1].any(axis=1))
        return cls(SignedSum(rows[np.append(kept, -1)]), scale, len(free), kept)

    def line_bits(self, signs: Signs) -> Bits:
        # With no offset a mask and its inverse tie: give the one whose first free bit is 0.
        reference = signs[-1] if self.signed_sum.rows[-1].any() else signs[0]
        bits: Bits = (signs[:-1] != reference).view(np.uint8)
        if self.kept is None:
            return bits
        line_bits = np.zeros(self.num_lines, np.uint8)
        line_bits[self.kept] = bits
        return line_bits


def unit_of(peak: float, num_terms: int, width: int) -> float:
    """A power of two just above `peak`, which scales without rounding."""
    check_overflow(peak * num_terms * math.sqrt(width))
    return 2.0 ** max(math.frexp(peak)[1], -1000)


def check_overflow(norm: float) -> None:
    if not norm <= limits.MAX_MAGNITUDE:
        raise InputError("channel", "has values whose power overflows; scale the channel or its weights down")


@kernel
def _has_zero_row(rows: Reals) -> bool:
    for k in range(len(rows)):
        for j in range(rows.shape[1]):
            if rows[k, j] != 0:
                break
        else:
            return True
    return False

"""From rows of any level to a signed sum, and from its signs back to bits."""

import math
from dataclasses import dataclass

import numpy as np

from rismask import checks, limits
from rismask.arrays import Bits, Complexes, Integers
from rismask.checkpoints import checkpoint
from rismask.errors import InputError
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
        both = np.empty((len(free) + 1, len(offset)), np.complex128)
        both[:-1], both[-1] = free, offset
        rows = both.view(np.float64)
        scale = unit_of(checks.peak(rows), *rows.shape)
        checkpoint()
        rows *= 1 / scale
        if np.count_nonzero(rows[:-1, 0]) == len(free):
            return cls(SignedSum(rows), scale, len(free), None)
        kept = np.flatnonzero(rows[:-1].view(np.complex128).any(axis=1))
        if len(kept) == len(free):
            return cls(SignedSum(rows), scale, len(free), None)
        return cls(SignedSum(rows[np.append(kept, -1)]), scale, len(free), kept)

    def line_bits(self, signs: Signs) -> Bits:
        # With no offset a mask and its inverse tie: give the one whose first free bit is 0.
        last = len(signs) - 1 if any(self.signed_sum.rows[-1].tolist()) else 0
        bits: Bits = (signs[:-1] != signs[last : last + 1]).view(np.uint8)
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

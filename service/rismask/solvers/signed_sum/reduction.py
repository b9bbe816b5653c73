"""From rows of any level to a signed sum, and from its signs back to bits."""

import math

import numpy as np

from rismask.base import checks, limits
from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.base.errors import InputError
from rismask.base.records import record
from rismask.compute.jit import inner_kernel, kernel
from rismask.solvers.signed_sum.rows import PLAIN_ROWS, SignedSum, Signs

_LEAST_EXPONENT = -1000


@record
class Reduction:
    signed_sum: SignedSum
    scale: float  # a true norm is `scale` times the signed sum's
    num_lines: int
    kept: Integers | None  # the lines that have a row, if some have no effect

    @classmethod
    def of(cls, free: Complexes, offset: Complexes) -> "Reduction":
        """For the response offset + Σ xₗ·free[l]."""
        parts = np.ascontiguousarray(free).view(np.float64), np.ascontiguousarray(offset).view(np.float64)
        if len(offset) == 1 and len(free) < PLAIN_ROWS:
            rows = np.concatenate((parts[0], parts[1][None]))
            scale = unit_of(checks.peak(parts[0]) + checks.peak(parts[1]), *rows.shape)
            rows *= 1 / scale
            zeros = len(free) - int(np.count_nonzero(rows[:-1, 0]))
        else:
            rows = np.empty((len(free) + 1, len(parts[1])))
            peak, zeros = _scale(parts[0].ravel(), parts[1], rows.ravel())
            scale = unit_of(peak, *rows.shape)
            checkpoint()
        if zeros and len(kept := np.flatnonzero(rows[:-1].view(np.complex128).any(axis=1))) < len(free):
            return cls(SignedSum(rows[np.append(kept, -1)]), scale, len(free), kept)
        return cls(SignedSum(rows), scale, len(free), None)

    def line_bits(self, signs: Signs) -> Bits:
        # With no offset a mask and its inverse tie: give the one whose first free bit is 0.
        reference = signs[-1:] if any(self.signed_sum.rows[-1].tolist()) else signs[:1]
        bits: Bits = (signs[:-1] != reference).view(np.uint8)
        if self.kept is None:
            return bits
        line_bits = np.zeros(self.num_lines, np.uint8)
        line_bits[self.kept] = bits
        return line_bits


def unit_of(peak: float, num_terms: int, width: int) -> float:
    """A power of two just above `peak`, which scales without rounding."""
    check_overflow(peak * num_terms * math.sqrt(width))
    return 2.0 ** max(math.frexp(peak)[1], _LEAST_EXPONENT)


def check_overflow(norm: float) -> None:
    if not norm <= limits.MAX_MAGNITUDE:
        raise InputError("channel", "has values whose power overflows; scale the channel or its weights down")


@kernel
def _scale(free: Reals, offset: Reals, rows: Reals) -> tuple[float, int]:
    """Fill in the rows, end to end and in the `unit_of` their peak. Also count those that start with 0."""
    peak = _peak(free) + _peak(offset)
    exponent = math.frexp(peak)[1]
    factor = math.ldexp(1.0, -exponent if exponent > _LEAST_EXPONENT else -_LEAST_EXPONENT)
    for place in range(len(free)):
        rows[place] = factor * free[place]
    for j in range(len(offset)):
        rows[len(free) + j] = factor * offset[j]
    zeros = 0
    for place in range(0, len(free), len(offset)):
        zeros += rows[np.uint64(place)] == 0
    return peak, zeros


@inner_kernel
def _peak(values: Reals) -> float:
    """The largest magnitude. As whole numbers, floats keep their order, and NaN comes last."""
    most = np.int64(0)
    for place in range(len(values)):
        bits = np.float64(values[place]).view(np.int64) & 0x7FFF_FFFF_FFFF_FFFF
        most = bits if bits > most else most
    return float(np.int64(most).view(np.float64))

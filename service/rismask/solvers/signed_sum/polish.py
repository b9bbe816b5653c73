"""Single flips in float64, until none helps."""

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.checkpoints import checkpoint
from rismask.compute.jit import summing_kernel
from rismask.solvers.signed_sum.rows import Signs, signed_total

_MAX_PASSES = 50


def polish(rows: Reals, signs: Signs) -> Signs:
    """A copy of `signs` with at least their power, at or near a local optimum."""
    signs = signs.copy()
    total = signed_total(rows, signs)
    end = len(rows)
    for _ in range(_MAX_PASSES):
        checkpoint()
        if not (end := _flip_improving(rows, signs, total, end)):
            break
    return signs


@summing_kernel
def _flip_improving(rows: Reals, signs: Signs, total: Reals, end: int) -> int:
    """One pass, which gives the row after its last flip. Rows from `end` on are settled until it makes one.

    Flipping k changes the power by 4(‖aₖ‖² − xₖ·aₖ·s).
    """
    last = 0
    for k in range(len(rows)):
        if k == end and not last:
            break
        gain, sign = 0.0, float(signs[k])
        for j in range(len(total)):
            gain += rows[k, j] * (rows[k, j] * (1 - 1e-14) - sign * total[j])
        if gain > 0:
            for j in range(len(total)):
                total[j] -= 2 * sign * rows[k, j]
            signs[k], last = np.int8(-1) * signs[k], k + 1
    return last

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
    for _ in range(_MAX_PASSES):
        checkpoint()
        if not _flip_improving(rows, signs, total):
            break
    return signs


@summing_kernel
def _flip_improving(rows: Reals, signs: Signs, total: Reals) -> int:
    """One pass. Flipping k changes the power by 4(‖aₖ‖² − xₖ·aₖ·s)."""
    flips = 0
    for k in range(len(rows)):
        field = square = 0.0
        for j in range(len(total)):
            field += rows[k, j] * total[j]
            square += rows[k, j] * rows[k, j]
        if signs[k] * field < square * (1 - 1e-14):
            for j in range(len(total)):
                total[j] -= 2 * signs[k] * rows[k, j]
            signs[k] = np.int8(-1) * signs[k]
            flips += 1
    return flips

"""The exact optimum of a few free bits, by trying every pattern.

The bits are split in two halves, and one matrix product scores all pairs of partial sums. Unlike a running
sum, that does not drift.
"""

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.checkpoints import checkpoint
from rismask.solvers.signed_sum.rows import SignedSum, Signs, signs_of

_BLOCK = 2**16


def enumerate_signs(problem: SignedSum) -> Signs:
    """Split the rows in two halves with partial sums u and v: all ‖u + v‖² are then one matrix product."""
    free, offset = problem.compact[:-1], problem.compact[-1]
    half = len(free) // 2
    first, second = _patterns(half), _patterns(len(free) - half)
    u, v = first @ free[:half], second @ free[half:]
    # ‖c‖² is left out of the score, so that a strong offset costs no precision.
    left = np.column_stack([2 * u, np.einsum("ij,ij->i", u, u + 2 * offset), np.ones(len(u))])
    right = np.column_stack([v, np.ones(len(v)), np.einsum("ij,ij->i", v, v + 2 * offset)]).T
    best, winner = -np.inf, 0
    step = max(16, _BLOCK // len(v))
    for start in range(0, len(u), step):
        checkpoint()
        scores = (left[start : start + step] @ right).ravel()
        top = int(scores.argmax())
        if scores[top] > best:
            best, winner = scores[top], start * len(v) + top
    i, j = divmod(winner, len(v))
    return signs_of(np.concatenate([first[i], second[j], [1.0]]))


def _patterns(num_bits: int) -> Reals:
    return np.where((np.arange(2**num_bits)[:, None] >> np.arange(num_bits)) & 1, -1.0, 1.0)

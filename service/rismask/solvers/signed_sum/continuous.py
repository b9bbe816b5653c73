"""The reference of ideal phases: each sign becomes any point of the unit circle.

Each row is turned towards the sum, and the sum is renewed, from eight starts. That is exact for one column.
Otherwise it is a local optimum, and so no bound.
"""

import numpy as np

from rismask.base.checkpoints import checkpoint
from rismask.solvers.signed_sum.rows import SignedSum, Signs

STARTS = 8
STEPS = 80


def continuous_power(problem: SignedSum, signs: Signs, rng: np.random.Generator) -> float:
    """Turn every row towards the sum, in turn with renewing the sum.

    The result is exact for one column. Otherwise it is a local optimum, at least the power of `signs`.
    The rows must hold complex numbers as (re, im) pairs.
    """
    rows = problem.rows.view(np.complex128)
    if rows.shape[1] == 1:
        return float(np.abs(rows).sum() ** 2)
    sums = rng.standard_normal((STARTS, problem.rows.shape[1])).view(np.complex128)
    sums[0] = signs @ rows
    for _ in range(STEPS):
        checkpoint()
        phases = (sums.conj() @ rows.T).conj()
        phases *= 1 / (np.abs(phases) + 1e-300)
        sums = phases @ rows
    return max(float((np.abs(sums) ** 2).sum(axis=1).max()), problem.power(signs))

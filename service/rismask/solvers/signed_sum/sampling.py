"""The paper's two samplers: Algorithm 1 as published, and the uniform baseline."""

from collections.abc import Callable

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.checkpoints import checkpoint
from rismask.solvers.signed_sum.rows import SignedSum, Signs, signs_of

_BLOCK = 2**20


def sample_informed(problem: SignedSum, samples: int, rng: np.random.Generator) -> Signs:
    """The best of xₖ = sgn(aₖ·v) over isotropic directions v."""

    def draw(count: int) -> Reals:
        projections = rng.standard_normal((count, problem.rows.shape[1])) @ problem.rows.T
        return np.copysign(1.0, projections, out=projections)

    return _best_of(problem, samples, draw)


def sample_uniform(problem: SignedSum, samples: int, rng: np.random.Generator) -> Signs:
    """The best of uniformly drawn signs."""

    def draw(count: int) -> Reals:
        uniform = rng.random((count, len(problem.rows)))
        uniform -= 0.5
        return np.copysign(1.0, uniform, out=uniform)

    return _best_of(problem, samples, draw)


def _best_of(problem: SignedSum, samples: int, draw: Callable[[int], Reals]) -> Signs:
    step = max(1, min(64, _BLOCK // len(problem.rows)))
    best, winner = -1.0, np.ones(len(problem.rows), np.int8)
    for start in range(0, samples, step):
        checkpoint()
        signs = draw(min(step, samples - start))
        sums = signs @ problem.rows
        powers = np.einsum("ij,ij->i", sums, sums)
        if powers.max() > best:
            best, winner = powers.max(), signs_of(signs[powers.argmax()])
    return winner

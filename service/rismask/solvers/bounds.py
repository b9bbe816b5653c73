"""Upper bounds on the signed sum. docs/algorithms.md derives them.

Every choice of positive multipliers y gives a valid bound, so looking for good ones can only lose
tightness, never truth.
"""

import numpy as np
from scipy.linalg import eigh

from rismask.arrays import Reals
from rismask.checkpoints import checkpoint
from rismask.solvers.descent import polish
from rismask.solvers.signed_sum import OPTIMALITY_TOLERANCE, SignedSum, Signs, row_norms
from rismask.solvers.sweep import solve_planar, sweep

RELAXATION_RANK = 24
RELAXATION_STEPS = 80
# Allowances for the rounding of the sums and of the eigenpairs, some thousands of times float64's.
_ROUNDING = 2e-12
_EIGEN_ROUNDING = 1e-12


def upper_bound(problem: SignedSum, signs: Signs, *, tight: bool) -> float:
    """A power that no signs exceed."""
    planar = solve_planar(problem)
    if planar is not None:
        return problem.power(planar) * (1 + _ROUNDING)
    rows = problem.compact
    norms = row_norms(rows)
    # At a local optimum xₖ·aₖ·s ≥ ‖aₖ‖² > 0, and these multipliers close the gap if any do.
    polished = polish(rows, signs)
    total = polished @ rows
    closed = problem.power(signs) * (1 + OPTIMALITY_TOLERANCE)
    bound = _bound(rows, np.abs(rows @ total), norms)
    if bound > closed:
        bound = min(bound, _bound(rows, norms, norms))
    if bound > closed and tight:
        relaxed = _relaxation_multipliers(problem, total)
        for share in (1.0, 0.75, 0.5):
            bound = min(bound, _bound(rows, relaxed**share * norms ** (1 - share), norms))
    return bound


def _bound(rows: Reals, multipliers: Reals, norms: Reals) -> float:
    """w₃·Σy plus the exact optimum of the columns R·vᵢ·√(1 − w₃/wᵢ), i = 1, 2.

    (wᵢ, vᵢ) are the top eigenpairs of Rᵀ·diag(1/y)·R. This is never above w₁·Σy, the dual bound of the
    semidefinite relaxation.
    """
    checkpoint()
    y = np.maximum(multipliers, 1e-14 * norms * (multipliers.sum() / norms.sum()) + 1e-200)
    scaled = rows / np.sqrt(y)[:, None]
    size = max(rows.shape[1], 3)
    gram = np.zeros((size, size))
    gram[: rows.shape[1], : rows.shape[1]] = scaled.T @ scaled
    values, vectors = _top_three(gram)
    third = max(float(values[0]), 0.0)
    shrink = np.sqrt(1 - third / np.maximum(values[1:], third + 1e-300))
    _, planar_power = sweep(rows @ (vectors[: rows.shape[1], 1:] * shrink))
    # Every eigenpair is off by a fraction of w₁, however small the bound is beside w₁·Σy.
    return float(((third + _EIGEN_ROUNDING * values[-1]) * y.sum() + planar_power) * (1 + _ROUNDING))


def _top_three(gram: Reals) -> tuple[Reals, Reals]:
    values, vectors = eigh(gram, subset_by_index=(len(gram) - 3, len(gram) - 1), check_finite=False)
    if len(values) < 3:
        # LAPACK's bisection can return fewer eigenvalues than asked for when they are clustered.
        values, vectors = np.linalg.eigh(gram)
    return values[-3:].astype(np.float64), vectors[:, -3:].astype(np.float64)


def _relaxation_multipliers(problem: SignedSum, total: Reals) -> Reals:
    """yₖ = ‖aₖV‖ at the maximum of Σ‖aₖV‖ over ‖V‖ = 1: the semidefinite relaxation at low rank.

    Any multipliers are valid, so float32 will do for finding them.
    """
    rows = problem.compact.astype(np.float32)
    start = [total / np.linalg.norm(total), 0.5 * problem.axes.directions[:, : RELAXATION_RANK - 1]]
    frame = np.column_stack(start).astype(np.float32)
    previous = frame = frame / np.linalg.norm(frame)
    for step in range(RELAXATION_STEPS):
        checkpoint()
        projections = rows @ (frame + min(0.8, step / (step + 3)) * (frame - previous))
        projections *= (1 / np.sqrt(np.einsum("kr,kr->k", projections, projections) + 1e-30))[:, None]
        previous, frame = frame, rows.T @ projections
        frame /= np.linalg.norm(frame)
        # Columns that the optimum does not need decay for ever, and subnormal numbers are slow.
        frame[np.abs(frame) < 1e-9] = 0
    return row_norms(problem.compact @ frame)

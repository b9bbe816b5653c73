"""Upper bounds on the signed sum. docs/algorithms.md derives them.

Every choice of positive multipliers y gives a valid bound, so looking for good ones can only lose
tightness, never truth.
"""

import math

import numpy as np
from scipy.linalg.lapack import dsygv

from rismask.base.arrays import Reals
from rismask.base.checkpoints import checkpoint
from rismask.compute.stoppable import factorised, weighted_gram
from rismask.solvers.signed_sum.anneal import anneal
from rismask.solvers.signed_sum.directions import MAX_RANK, DirectionSearch
from rismask.solvers.signed_sum.polish import polish
from rismask.solvers.signed_sum.rows import (
    OPTIMALITY_TOLERANCE,
    ROUNDING,
    SignedSum,
    Signs,
    row_norms,
    signed_total,
)
from rismask.solvers.signed_sum.sweep import solve_planar, sweep

RELAXATION_RANK = 24
RELAXATION_STEPS = 80
# The allowance for the rounding of the eigenpairs, some thousands of times float64's.
_EIGEN_ROUNDING = 1e-12
# No search over directions is needed within 0.005 dB.
_CLOSE = 1.2e-3
# One is made if it is cheap and takes this share off the gap, or if it is not too dear and halves the gap.
_SMALL_GAIN, _CHEAP_NS, _DEAR_NS, _GIVE_UP_NS = 0.15, 5e6, 4e9, 1e10
# A slow one must also be what brings the gap under 0.04 dB.
_SLOW_NS, _SMALL = 2e8, 0.0093
_SLACK = 2e-5


def upper_bound(problem: SignedSum, signs: Signs, *, tight: bool) -> float:
    """A power that no signs exceed."""
    planar = solve_planar(problem)
    if planar is not None:
        return problem.power(planar) * (1 + ROUNDING)
    rows = problem.compact
    norms = row_norms(rows)
    polished = polish(rows, signs)
    total = signed_total(rows, polished)
    closed = problem.power(signs) * (1 + OPTIMALITY_TOLERANCE)
    # At a local optimum xₖ·aₖ·s ≥ ‖aₖ‖² > 0, and these multipliers close the gap if any do.
    bound, aligned = _Spectrum(rows, norms, 2).bound(), np.abs(rows.dot(total))
    if bound > closed and _may_beat(bound, rows, aligned, norms):
        bound = min(bound, _Spectrum(rows, _floored(aligned, norms), 2).bound())
    if bound > closed and tight:
        relaxed = _relaxation_multipliers(problem, total)
        blends = [_floored(relaxed**share * norms ** (1 - share), norms) for share in (1.0, 0.75, 0.5)]
        bound = min(bound, *(_Spectrum(rows, multipliers, 2).bound() for multipliers in blends))
        if bound > closed:
            bound = _searched_bound(rows, [norms, blends[-1]], polished, closed, bound)
    return bound


def _floored(multipliers: Reals, norms: Reals) -> Reals:
    """One that is nearly 0 would swamp the matrix."""
    return np.asarray(np.maximum(multipliers, norms * (1e-14 * multipliers.sum() / norms.sum())))


def _may_beat(bound: float, rows: Reals, multipliers: Reals, norms: Reals) -> bool:
    """Their bound is at least w₃·Σy, and w₃ at least the least eigenvalue within any three directions."""
    weight = float(np.add.reduce(multipliers))
    if len(rows) <= 3 or rows.shape[1] < 3 or not weight > 1e-100:
        return True
    inverses = 1 / np.maximum(multipliers, 1e-9 * weight / len(rows))
    # The rows that weigh most in the matrix.
    directions = rows.take((norms * norms * inverses).argpartition(-3)[-3:], axis=0)
    along = directions.dot(rows.T)
    values, _, failure = dsygv((along * inverses).dot(along.T), directions.dot(directions.T), jobz="N")
    return bool(failure or not values[0] * weight > bound)


def _searched_bound(rows: Reals, choices: list[Reals], signs: Signs, power: float, bound: float) -> float:
    """With more columns, whose optimum a search over directions bounds. `bound` is the one to beat."""
    spectra = [_Spectrum(rows, multipliers, MAX_RANK) for multipliers in choices]
    plans, aim = [], bound
    for rank in range(4, min(MAX_RANK, rows.shape[1] + 1) + 1, 2):
        # The mask's own power in these columns shows what the search could reach, before it is paid for.
        columns, constant = min(
            (spectrum.split(min(rank, rows.shape[1])) for spectrum in spectra),
            key=lambda split: split[1] + SignedSum(split[0]).power(polish(split[0], signs)),
        )
        problem = SignedSum(columns)
        # Against the best that is planned so far.
        gain = (aim - constant - problem.power(signs)) / (aim - power)
        if gain < _SMALL_GAIN:
            continue
        search = DirectionSearch(columns, max(polish(columns, signs), anneal(problem, 0), key=problem.power))
        expected_ns = search.expected_ns(_SLACK)
        if expected_ns > _DEAR_NS:
            break
        if expected_ns > _CHEAP_NS and constant + search.power - power > (bound - power) / 2:
            continue
        if expected_ns > _SLOW_NS and not constant + search.power < power * (1 + _SMALL) < aim:
            continue
        aim = constant + search.power
        plans.append((search, constant))
        if constant + search.power <= power * (1 + _CLOSE):
            break
    for search, constant in reversed(plans):
        slack = _SLACK if constant + search.power > power else 0
        if constant + search.power < bound and search.run(slack, _GIVE_UP_NS, math.inf):
            return min(bound, (constant + search.power * (1 + slack) ** 2) * (1 + 2.5 * ROUNDING))
    return bound


class _Spectrum:
    """The top eigenpairs (wᵢ, vᵢ) of Rᵀ·diag(1/y)·R."""

    def __init__(self, rows: Reals, multipliers: Reals, most: int) -> None:
        checkpoint()
        y = np.maximum(multipliers, 1e-200)
        products = weighted_gram(rows, 1 / y)
        if len(products) <= most:
            products = np.pad(products, (0, most + 1 - len(products)))
        self.rows, self.weight = rows, float(np.add.reduce(y))
        self.values, self.vectors = _top(products, most + 1)
        checkpoint()

    def bound(self) -> float:
        """With two columns, whose optimum is a sweep. It is never above the semidefinite relaxation's."""
        columns, constant = self.split(2)
        return (constant + sweep(columns)[1]) * (1 + ROUNDING)

    def split(self, rank: int) -> tuple[Reals, float]:
        """Columns R·vᵢ·√(1 − w/wᵢ) and the constant w·Σy, where w is the next eigenvalue."""
        following = max(self.values[-rank - 1], 0.0)
        shrink = [math.sqrt(1 - following / max(value, following + 1e-300)) for value in self.values[-rank:]]
        # Every eigenpair is off by a fraction of w₁, however small the bound is beside w₁·Σy.
        constant = (following + _EIGEN_ROUNDING * self.values[-1]) * self.weight
        return self.rows.dot(self.vectors[: self.rows.shape[1], -rank:] * shrink), constant


def _top(matrix: Reals, count: int) -> tuple[list[float], Reals]:
    size = len(matrix)
    values, vectors, found, _, failure = factorised(
        "scipy.linalg.lapack.dsyevr",
        0.08 * size**3,
        matrix,
        range="I",
        il=size - count + 1,
        iu=size,
        lwork=64 * size,
    )
    if found == count and not failure:
        return values[:count].tolist(), vectors
    # LAPACK's bisection can return fewer eigenvalues than asked for when they are clustered.
    values, vectors = factorised("numpy.linalg.eigh", 0.2 * size**3, matrix)
    return values[-count:].tolist(), vectors[:, -count:]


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

"""The choice of a solver for a signed sum, and its certificate."""

import math

import numpy as np

from rismask.base.records import record
from rismask.compute.compiling import clock
from rismask.solvers.options import EXACT_NS, SAMPLERS, Options, Unprovable
from rismask.solvers.signed_sum import directions
from rismask.solvers.signed_sum.anneal import anneal
from rismask.solvers.signed_sum.bounds import upper_bound
from rismask.solvers.signed_sum.enumeration import enumerate_signs
from rismask.solvers.signed_sum.rows import OPTIMALITY_TOLERANCE, SignedSum, Signs, Subspace
from rismask.solvers.signed_sum.sampling import sample_informed, sample_uniform
from rismask.solvers.signed_sum.sweep import solve_planar

# Free bits that are enumerated: at once, by `auto` under a short time limit, by `auto`, and by `exact`.
_INSTANT_BITS = 14
_HURRIED_BITS = 18
_QUICK_BITS = 24
_EXACT_BITS = 28
# `auto` starts a search over directions that it expects to cost the first, and gives up at the second.
_CHEAP_NS, _GIVE_UP_NS = 4e6, 4e7
# By rank: up to so many free bits it also tries what looks five times as dear, since estimates scatter.
_SURELY_CHEAP = {3: 2048, 4: 2048, 5: 300, 6: 300, 7: 80, 8: 80}
_AUTO_RANK = 8
# With a time limit, `exact` takes on a problem that may need this many times its own patience.
_HOPE = 100
# Shares by which the bound's norm may exceed the mask's, in passes before the one that proves it.
_SLACKS = (0.1, 0.05, 0.02, 0.007)


@record
class Solved:
    signs: Signs
    method: str
    proved: bool
    bound: float | None = None  # a power that no signs exceed


def solve_signed_sum(problem: SignedSum, options: Options, started: float | None = None) -> Solved:
    """Signs with a bound, unless they are proved or no certificate is wanted."""
    found = find_signs(problem, options, started)
    if found.proved or options.certificate == "none":
        return found
    bound = upper_bound(problem, found.signs, tight=options.certificate == "tight")
    bound = min(bound, found.bound or math.inf)
    return Solved(
        found.signs, found.method, bound <= problem.power(found.signs) * (1 + OPTIMALITY_TOLERANCE), bound
    )


def find_signs(problem: SignedSum, options: Options, started: float | None = None) -> Solved:
    method = options.method
    if problem.num_free == 0:
        return Solved(np.ones(1, np.int8), "exact" if method == "auto" else method, True)
    if method in SAMPLERS:
        sample = sample_informed if method == "informed" else sample_uniform
        return Solved(sample(problem, options.samples, np.random.default_rng(options.seed)), method, False)
    deadline = options.deadline(clock() if started is None else started)
    if method == "refined":
        return Solved(anneal(problem, options.seed, deadline), method, False)
    if (planar := solve_planar(problem)) is not None:
        return Solved(planar, "exact", True)
    return _proved_if_affordable(problem, options, deadline)


def _proved_if_affordable(problem: SignedSum, options: Options, deadline: float) -> Solved:
    """For `auto` and `exact`: by directions where the rank is low, else by enumeration, else no proof."""
    method = options.method
    hurried = options.time_limit_ms is not None and options.time_limit_ms < 50
    most_bits = _EXACT_BITS if method == "exact" else _HURRIED_BITS if hurried else _QUICK_BITS
    can_enumerate = problem.num_free <= most_bits
    space = None
    if problem.num_free > _INSTANT_BITS:
        space = problem.within(directions.MAX_RANK if method == "exact" else _AUTO_RANK)
    found = None
    if space is not None:
        patient = method == "exact" and not can_enumerate
        found = _by_directions(problem, space, anneal(problem, options.seed), patient, deadline)
        if found.proved or patient:
            return found
    if can_enumerate:
        return Solved(enumerate_signs(problem), "exact", True)
    if method == "exact":
        raise _unprovable(problem)
    if found is not None and deadline == math.inf:
        return found
    return Solved(anneal(problem, options.seed, deadline), "refined", False)


def _by_directions(
    problem: SignedSum, space: Subspace, signs: Signs, patient: bool, deadline: float
) -> Solved:
    search = directions.DirectionSearch(space.rows, signs)
    expected_ns = search.expected_ns()
    cheap_ns = _CHEAP_NS * (5 if problem.num_free <= _SURELY_CHEAP.get(space.rows.shape[1], 0) else 1)
    if not space.is_all_that_counts(search.power) or (expected_ns > cheap_ns and not patient):
        if patient:
            raise _unprovable(problem)
        return Solved(signs, "refined", False)
    if not patient:
        proved = search.run(0, _GIVE_UP_NS, deadline)
        return Solved(search.signs, "exact" if proved else "refined", proved)
    if expected_ns > EXACT_NS * (1 if deadline == math.inf else _HOPE):
        raise _unprovable(problem)
    bound, allowed_ns = None, 1.5 * EXACT_NS if deadline == math.inf else math.inf
    # A search that is cut off has shown nothing, so one that may be goes by way of ever closer bounds.
    is_short = expected_ns < 0.2e9 * (deadline - clock()) and expected_ns < 0.05 * EXACT_NS
    for slack in (*(() if is_short else _SLACKS), 0):
        if not search.run(slack, allowed_ns, deadline):
            return Solved(search.signs, "exact", False, bound)
        bound = space.whole_bound(search.power * (1 + slack) ** 2)
    return Solved(search.signs, "exact", True)


def _unprovable(problem: SignedSum) -> Unprovable:
    return Unprovable(
        f"it has {problem.num_free} free bits and a real rank of {max(problem.axes.rank, 3)}. exact needs "
        f"at most {_EXACT_BITS} bits, or a rank of about 8 for 1,024 bits, 10 for 256 and "
        "12 for 64"
    )

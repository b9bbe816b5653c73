"""The best levels within a number of changes, for any response and goal.

Groups of unequal size make each choice a knapsack problem, which is solved exactly while it is small. Where
few masks are within the limit, all are tried. Otherwise the annealer pays for each change past the limit by
undoing another.
"""

import math
from dataclasses import replace

import numpy as np

from rismask.base.arrays import Bits, Reals
from rismask.channel.layout import Layout
from rismask.compute.compiling import clock
from rismask.solvers.general.anneal import anneal, sweep_ns
from rismask.solvers.general.change_limit import ChangeLimit, farthest
from rismask.solvers.general.enumeration import count_near, exhaustive_ns, visit_all, visit_near
from rismask.solvers.general.found import Found
from rismask.solvers.general.goals import Goal
from rismask.solvers.general.linear import LinearResponse
from rismask.solvers.general.methods import (
    allowed_ns,
    check_method,
    closes,
    coupled_cells,
    deadline_of,
    default_sweeps,
    only_choice,
    score_ns,
    searched_cost_ns,
    value_of,
    visit_ns,
    visited,
)
from rismask.solvers.general.response import Response
from rismask.solvers.options import Options, Unprovable
from rismask.solvers.signed_sum.rows import OPTIMALITY_TOLERANCE, ROUNDING

# A change must mostly be paid for by undoing another, and few such pairs are taken.
_MORE_SWEEPS = 4
_MOST_NEAR_ENTRIES = 2**22


def solve_limited(
    response: Response, goal: Goal, change_limit: ChangeLimit, options: Options, started: float
) -> Found:
    """As `solve_general`. The bound and the proof speak of the levels within the limit."""
    check_method(options, "with no max_changes")
    if change_limit.most < change_limit.sizes.min():
        return only_choice(response, goal, change_limit.start)
    deadline, each_ns = deadline_of(response, options, started), score_ns(goal.kind, response.layout)
    starts, bounds = [change_limit.start], []
    for relaxation in goal.relaxations(response):
        found = _most_power(response, relaxation.weights, change_limit, options, deadline)
        ceiling = None if found.bound is None else relaxation.bound(found.bound)
        starts.append(found.levels)
        bounds += [] if ceiling is None else [ceiling]
        if relaxation.exact and found.method == "exact":
            return replace(found, bound=ceiling)
    bound, scoring, allowed = min(bounds, default=None), goal.scoring(response.scale), allowed_ns(options)
    near, size = count_near(change_limit, response.num_states), response.layout.size
    pattern_ns = visit_ns(goal.kind, response.layout)
    near_ns = near * (200 + pattern_ns - each_ns)
    if isinstance(response, LinearResponse) and near * size <= _MOST_NEAR_ENTRIES and near_ns <= allowed:
        return visited(response, goal, visit_near(response, scoring, change_limit), True, bound)
    if exhaustive_ns(response, pattern_ns + 10 * response.num_lines) <= allowed:
        levels, complete = visit_all(response, scoring, deadline, change_limit)
        best = max([levels, *starts], key=lambda each: value_of(goal, response, each))
        return visited(response, goal, best, complete, bound)
    if options.method == "exact":
        raise Unprovable("within max_changes, only one column or a few masks can be proved")
    # Finding a change to undo takes the longer, the fewer there are.
    each_ns += 30 + 8 * float(change_limit.sizes.sum()) / change_limit.most
    sweeps = default_sweeps(_MORE_SWEEPS * goal.sweeps, sweep_ns(response, each_ns), coupled_cells(response))
    levels = anneal(response, goal, starts, sweeps, each_ns, options.seed, deadline, change_limit)
    searched = Found(levels, "refined", False, bound)
    return replace(searched, proved=closes(bound, goal, response, searched))


def limited_ns(
    num_cells: int, layout: Layout, num_states: int, kind: str, options: Options, *, coupled: bool
) -> float:
    """A rough cost before anything is built."""
    is_by_user = kind == "sum_rate" and layout.num_tx == layout.num_subcarriers == 1
    if (layout.size == 1 or is_by_user) and not coupled and options.method != "refined":
        return layout.size * (2e6 + 2000 * num_cells * num_states)
    return searched_cost_ns(num_cells, layout, num_states, kind, options, coupled=coupled) * (
        1 if coupled or options.time_limit_ms else 2
    )


def _most_power(
    response: Response, weights: Reals | None, change_limit: ChangeLimit, options: Options, deadline: float
) -> Found:
    """For Σ weights·|received|²."""
    linear, roots = (
        response.first_order,
        np.sqrt(np.ones(response.layout.size) if weights is None else weights),
    )
    used, is_linear = np.flatnonzero(roots), linear is response
    if is_linear and len(used) == 1 and change_limit.packs_exactly and options.method != "refined":
        levels, bound = farthest(
            linear.table[:, :, used[0]], complex(linear.offset[used[0]]), change_limit, deadline
        )
        proved = bound**2 <= abs(linear.received(levels)[used[0]]) ** 2 * (1 + OPTIMALITY_TOLERANCE)
        return Found(levels, "exact", bool(proved), float(bound * roots[used[0]]) ** 2 * (1 + ROUNDING))
    free = response.most_power(weights, replace(options, method="refined", time_limit_ms=None))
    levels = max(
        (_climbed(linear, roots, change_limit, each) for each in (change_limit.start, free.levels)),
        key=lambda each: float(np.linalg.norm(roots * linear.received(each))),
    )
    if free.bound is None or not is_linear or not change_limit.packs_exactly or clock() > deadline:
        return Found(levels, "refined", False, free.bound)
    # No changes move the response by more than the sum of their lengths.
    resting = linear.table[np.arange(linear.num_lines), change_limit.start]
    steps = np.max(
        [np.linalg.norm(roots * (each - resting), axis=1) for each in linear.table.swapaxes(0, 1)], axis=0
    )
    reach = float(
        np.linalg.norm(roots * linear.received(change_limit.start)) + steps[change_limit.chosen(steps)].sum()
    )
    return Found(levels, "refined", False, min(free.bound, reach**2 * (1 + ROUNDING)))


def _climbed(linear: LinearResponse, roots: Reals, change_limit: ChangeLimit, levels: Bits) -> Bits:
    """Each turn to the direction of the response so far raises its power."""
    for _ in range(round(math.log2(linear.num_lines)) + 1):
        levels = linear.aligned(roots**2 * linear.received(levels), change_limit)
    return levels

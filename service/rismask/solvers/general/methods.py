"""The best levels for any response and goal: relax, then visit every pattern or search."""

import math
from dataclasses import replace

import numpy as np

from rismask.base.arrays import Bits
from rismask.base.errors import InputError
from rismask.channel.layout import Layout
from rismask.compute.compiling import clock
from rismask.solvers.general.anneal import anneal, sweep_ns
from rismask.solvers.general.coupled import CoupledResponse
from rismask.solvers.general.enumeration import exhaustive_ns, visit_all
from rismask.solvers.general.found import Found
from rismask.solvers.general.goals import RATES, Goal
from rismask.solvers.general.response import Response
from rismask.solvers.general.sharing import QUICK, THOROUGH, sharing_ns
from rismask.solvers.general.sum_rate import SumRate
from rismask.solvers.options import EXACT_NS, SAMPLERS, Method, Options, Unprovable
from rismask.solvers.signed_sum.rows import OPTIMALITY_TOLERANCE

# What `auto` spends on visiting every pattern.
_QUICK_NS = 6e8
# What a default search may cost: for 256 coupled cells, growing with their number, and otherwise.
_COUPLED_NS, _LINEAR_NS = 3.5e8, 3e9
_TOLERANCE_DB = 10 * math.log10(1 + OPTIMALITY_TOLERANCE)


def solve_general(response: Response, goal: Goal, options: Options, started: float) -> Found:
    """The bound is in the goal's unit. A time limit counts from `started`, on `clock`."""
    check_method(options, "with no coupling")
    if not response.num_lines:
        return only_choice(response, goal, np.zeros(0, np.uint8))
    deadline = deadline_of(response, options, started)
    each_ns = score_ns(goal.kind, response.layout)
    will_visit = exhaustive_ns(response, visit_ns(goal.kind, response.layout)) <= allowed_ns(options)
    will_prove = will_visit and can_prove(goal, response)
    starts, bound = [], None
    for relaxation in goal.relaxations(response):
        try:
            found = response.most_power(relaxation.weights, _relaxed(options, relaxation.exact, will_prove))
        except Unprovable:
            break
        ceiling = None if found.bound is None else relaxation.bound(found.bound)
        bound = bound if ceiling is None else min(ceiling, math.inf if bound is None else bound)
        starts.append(found.levels)
        if (found.proved and relaxation.exact) or closes(bound, goal, response, found):
            return replace(found, proved=True, bound=bound)
    if will_visit:
        levels, complete = visit_all(response, goal.scoring(response.scale), deadline)
        best = levels if complete else max([levels, *starts], key=lambda each: value_of(goal, response, each))
        return visited(response, goal, best, complete, bound)
    if options.method == "exact":
        if starts and found.method == "exact" and relaxation.exact and clock() >= deadline:
            return replace(found, bound=bound)
        raise Unprovable(
            f"it has {response.num_lines} free lines of {response.num_states} states, and with coupling, "
            "this goal or these states every pattern would have to be tried"
        )
    sweeps = default_sweeps(goal.sweeps, sweep_ns(response, each_ns), coupled_cells(response))
    searched = Found(
        anneal(response, goal, starts, sweeps, each_ns, options.seed, deadline), "refined", False, bound
    )
    return replace(searched, proved=closes(bound, goal, response, searched))


def deadline_of(response: Response, options: Options, started: float) -> float:
    """With coupling, the answer's own response takes a solve once the search has ended."""
    after_ns = response.network.solving_ns if isinstance(response, CoupledResponse) else 0
    return options.deadline(started) - after_ns / 1e9


def can_prove(goal: Goal, response: Response) -> bool:
    """Whether a mask's value is the most that it can yield."""
    return not isinstance(goal, SumRate) or goal.is_exact(response)


def visited(response: Response, goal: Goal, levels: Bits, complete: bool, bound: float | None) -> Found:
    return (
        Found(levels, "exact", complete, bound)
        if can_prove(goal, response)
        else Found(levels, "refined", False, bound)
    )


def only_choice(response: Response, goal: Goal, levels: Bits) -> Found:
    bound = goal.ceiling(response.received(levels), response.scale) if isinstance(goal, SumRate) else None
    return visited(response, goal, levels, True, bound)


def check_method(options: Options, condition: str) -> None:
    if options.method in SAMPLERS:
        raise InputError(
            "method",
            f"{options.method} is the paper's sampler, for the goal power on cells of two states "
            f"{condition}; use auto, refined or exact",
        )


def allowed_ns(options: Options) -> float:
    """What may be spent on visiting every pattern."""
    return {"auto": min(_QUICK_NS, options.deadline(0) * 1e9), "exact": EXACT_NS}.get(options.method, 0)


def score_ns(kind: str, layout: Layout) -> float:
    rank = min(layout[:2])
    return (
        15
        + 1.5 * layout.size
        + (kind == "fair") * (20 + 2 * layout.num_rx)
        + (kind == "rate") * (0.7 * rank * layout.size + 8 * rank * layout.num_subcarriers)
        + (kind == "sum_rate") * layout.num_subcarriers * rank * (12 + 0.6 * rank * (rank + layout.num_tx))
    )


def visit_ns(kind: str, layout: Layout) -> float:
    """The same for a response that is not near the last one."""
    return sharing_ns(layout, QUICK) if kind == "sum_rate" else score_ns(kind, layout)


def default_sweeps(wanted: int, each_ns: float, num_coupled: int) -> int:
    if num_coupled:
        return int(min(coupled_sweeps(num_coupled), coupled_ns(num_coupled) / each_ns))
    return int(min(wanted, _LINEAR_NS / each_ns))


def coupled_sweeps(num_cells: int) -> float:
    """A sweep costs N³. Many cells average out each other's luck, so they need fewer."""
    return float(min(3000, 900 * (256 / num_cells) ** (2.5 if num_cells < 256 else 0.92)))


def coupled_ns(num_cells: int) -> float:
    return float(_COUPLED_NS * max(1, num_cells / 256) ** 1.5)


def general_cost_ns(
    num_cells: int, layout: Layout, num_states: int, kind: str, options: Options, *, coupled: bool
) -> float:
    """A rough cost before anything is built."""
    if kind == "power" and not coupled and layout.size == 1:
        return _relaxing_ns(num_cells, layout, num_states, kind, options)
    return searched_cost_ns(num_cells, layout, num_states, kind, options, coupled=coupled)


def _relaxing_ns(num_cells: int, layout: Layout, num_states: int, kind: str, options: Options) -> float:
    relaxed = replace(options, time_limit_ms=None, method="auto").work_ns(
        num_cells * num_states // 2, layout.size
    )
    return (3 if kind == "max_min" else 1) * relaxed + 20 * num_cells * num_states * layout.size


def searched_cost_ns(
    num_cells: int, layout: Layout, num_states: int, kind: str, options: Options, *, coupled: bool
) -> float:
    """The same where a relaxation does not settle the problem."""
    cost = _relaxing_ns(num_cells, layout, num_states, kind, options)
    if (
        kind == "sum_rate"
        and not coupled
        and layout.num_tx == layout.num_subcarriers == 1
        and options.method != "refined"
    ):
        return layout.size * (3e5 + 100 * num_cells * num_states)
    each_ns = num_cells * (5 + layout.size + score_ns(kind, layout))
    searching = min(1000 * each_ns, max(_LINEAR_NS, 20 * each_ns))
    if coupled:
        changes_ns = layout.num_subcarriers * num_cells * (12 + 0.6 * num_cells + 0.008 * num_cells**2)
        searching = min(coupled_ns(num_cells), coupled_sweeps(num_cells) * (2 * each_ns + changes_ns))
        cost += layout.num_subcarriers * (3e5 + 0.8 * num_cells**3 + 100 * num_cells**2)
    if kind == "sum_rate":
        cost += searching * (not coupled) + 80 * sharing_ns(layout, QUICK) + 6 * sharing_ns(layout, THOROUGH)
    pattern_ns = 5 + layout.size + visit_ns(kind, layout)
    visiting = min(_QUICK_NS, 2.0 ** min(num_cells * math.log2(num_states), 100) * pattern_ns)
    return float(cost + max(searching, 1e6 * (options.time_limit_ms or 0), visiting * (num_cells <= 28)))


def _relaxed(options: Options, is_exact: bool, will_prove: bool) -> Options:
    """A relaxation gets little effort unless solving it solves the goal."""
    if is_exact and options.method == "exact" and not will_prove:
        return options
    method: Method = "refined" if options.method == "refined" else "auto"
    return replace(
        options,
        method=method,
        time_limit_ms=None,
        certificate="none" if will_prove and options.time_limit_ms is None else options.certificate,
    )


def coupled_cells(response: Response) -> int:
    return len(response.states) if isinstance(response, CoupledResponse) else 0


def value_of(goal: Goal, response: Response, levels: Bits) -> float:
    value = goal.value(response.received(levels), response.scale)
    return -math.inf if value is None else value


def closes(bound: float | None, goal: Goal, response: Response, found: Found) -> bool:
    if bound is None or coupled_cells(response):
        return False
    value = value_of(goal, response, found.levels)
    return bound <= value + (OPTIMALITY_TOLERANCE * value if goal.kind in RATES else _TOLERANCE_DB)

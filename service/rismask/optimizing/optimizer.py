"""From a problem to its solution: reduce, search, bound, expand."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rismask.base import checks
from rismask.base.arrays import Bits
from rismask.base.complex_arrays import ComplexLike
from rismask.base.errors import InputError
from rismask.base.masks import Mask, MaskLike, bits_for, bits_of
from rismask.base.notes import Note
from rismask.base.wording import worded
from rismask.base.work import Work, capability
from rismask.channel.cells import count_states
from rismask.channel.layout import Layout
from rismask.channel.model import RawChannel
from rismask.channel.network import singular_error
from rismask.channel.wiring import Wirings
from rismask.compute.compiling import clock
from rismask.problem.changes import change_limit_of, parse_max_changes, parse_start
from rismask.problem.goals import goal_kind, goal_notes, judge, parse_goal, starvation_notes
from rismask.problem.solution import GoalValue, Solution, SurfaceMask, norm_db
from rismask.problem.statement import Problem, check_states_size, parse_source
from rismask.solvers.general.change_limit import ChangeLimit
from rismask.solvers.general.found import Found
from rismask.solvers.general.goals import Goal
from rismask.solvers.general.limited import limited_ns, solve_limited
from rismask.solvers.general.methods import general_cost_ns, solve_general
from rismask.solvers.general.polygons import best_column
from rismask.solvers.general.response import Response
from rismask.solvers.general.sum_rate import SumRate, solve_sum_rate
from rismask.solvers.options import Certificate, Method, Options
from rismask.solvers.signed_sum.continuous import continuous_power
from rismask.solvers.signed_sum.methods import solve_signed_sum
from rismask.solvers.signed_sum.rows import ROUNDING

# With the rest of the set-up, a bound on coupled cells costs about so many solves of their network.
_SOLVES_A_BOUND = 9
_GRACE_NS = 3e7


@capability
def optimize(
    cascaded: ComplexLike | None = None,
    direct: ComplexLike | None = None,
    *,
    tx_ris: ComplexLike | None = None,
    ris_rx: ComplexLike | None = None,
    coupling: ComplexLike | None = None,
    surfaces: ArrayLike | None = None,
    channel: Mapping[str, Any] | None = None,
    scene: Mapping[str, Any] | None = None,
    goal: Mapping[str, Any] | None = None,
    method: Method = "auto",
    samples: int = 1000,
    seed: int = 0,
    time_limit_ms: float | None = None,
    certificate: Certificate = "fast",
    continuous: bool = False,
    weights: ArrayLike | None = None,
    cells: Mapping[str, Any] | None = None,
    wiring: Mapping[str, Any] | Sequence[Mapping[str, Any] | None] | None = None,
    start: MaskLike | None = None,
    max_changes: int | None = None,
    response: bool = False,
) -> Work[Solution]:
    """The best mask: by default the one that maximises Σₘ wₘ·|directₘ + Σₙ xₙ·cascadedₙₘ|².

    N is cells and M columns: transmitter i and receiver j make column i·Nr + j. A complex array is NumPy or
    one of the API's JSON forms, and a channel's arrays may have a last axis of F subcarriers.
    Bad input raises `InputError`.

    Args:
        cascaded: complex [N] or [N, M]: the path through each cell, for each column.
        direct: complex [M] or [Nt, Nr]: the path that passes no cell.
        tx_ris: complex [N, Nt]: from each transmitter to each cell, in place of `cascaded`.
        ris_rx: complex [N, Nr]: from each cell to each receiver.
        coupling: complex [N, N]: the scattering matrix between the cells' ports. It needs the two hops.
        surfaces: the number of cells of each surface, if the channel's are those of several.
        channel: those arrays in one mapping, as a request has them.
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`, in place of a channel.
            `ris` may be a list of surfaces.
        goal: its `kind` is "power", "max_min", "fair", "sinr" (with the `interference` columns and
            `noise_db`), "rate" or "sum_rate" (with `snr_db`). "fair" and "sum_rate" take `priorities` [Nr].
        method: "auto", "exact", "refined", "informed" or "random".
        samples: how many masks "informed" and "random" draw.
        seed: the same seed gives the same answer.
        time_limit_ms: how long to search, in milliseconds.
        certificate: the effort spent on the upper bound: "none", "fast" or "tight".
        continuous: whether to add `continuous_db`, the power if each cell could take any phase.
        weights: [M] or [M, F], linear: the factor on each column's power.
        cells: `states` (complex [Q], [N, Q] or [1 or N, Q, F]), `fixed` ({cell: level}) and `groups` ([N]
            labels).
        wiring: `order` ([N] cell numbers), `invert` and `lsb_first`. It adds `frame`. Several surfaces
            may have a list, with one for each.
        start: the mask that the surface shows now: a `Mask`, an array [N] of levels, or a mapping with
            `bits`, `hex` or `levels`. It adds `changes`.
        max_changes: the most cells that may differ from `start`. A bound or `optimal` then speaks of the
            masks within that limit.
        response: whether to add `response`: H under the mask, [Nt, Nr] or [Nt, Nr, F].

    Returns:
        The mask, its `power_db`, each receiver's `receivers_db`, and `optimal` or `gap_db`. Several surfaces
        add `surfaces`, and "sum_rate" adds `precoder` and `rates`.
    """
    options = Options.parse(method, samples, seed, time_limit_ms, certificate, continuous)
    source = parse_source(
        scene,
        channel,
        cascaded=cascaded,
        direct=direct,
        tx_ris=tx_ris,
        ris_rx=ris_rx,
        coupling=coupling,
        surfaces=surfaces,
    )
    kind, num_states, layout = goal_kind(goal), count_states(cells), source.layout
    most, wants_response = parse_max_changes(max_changes), checks.flag("response", response)
    if most is not None and start is None:
        raise InputError("max_changes", "needs start: the mask from which the changes are counted")

    def run() -> Solution:
        started = clock()
        problem = Problem.parse(source, cells=cells, weights=weights)
        order = None if wiring is None else Wirings.parse(wiring, source.num_cells, source.surfaces)
        first = None if start is None else parse_start(start, problem.cells)
        solution = _solution(problem, parse_goal(goal, problem), options, order, started, first, most)
        if wants_response:
            return replace(solution, response=layout.as_matrix(problem.unweighted(solution.levels)))
        return solution

    if kind != "power" or num_states > 2 or source.is_coupled or most is not None:
        check_states_size(source, num_states)
    estimate = solving_ns if most is None else limited_ns
    cost_ns = estimate(source.num_cells, layout, num_states, kind, options, coupled=source.is_coupled)
    cost_ns += source.cost_ns + 150 * source.num_cells * ((cells is not None) + (wiring is not None))
    # Few free lines among many cells may be tried one by one, and the cells alone do not show that.
    open_ended = (
        options.may_search_long(layout.size) or source.is_coupled or (kind != "power" and cells is not None)
    )
    return Work(run, cost_ns, source.num_cells, source.cells_field, open_ended or most is not None)


def solving_ns(
    num_cells: int, layout: Layout, num_states: int, kind: str, options: Options, *, coupled: bool = False
) -> float:
    """A rough cost of `best_levels`."""
    if kind == "power" and num_states == 2 and not coupled:
        return options.work_ns(num_cells, layout.size)
    return general_cost_ns(num_cells, layout, num_states, kind, options, coupled=coupled)


def best_levels(
    problem: Problem, goal: Goal, options: Options, started: float, change_limit: ChangeLimit | None = None
) -> tuple[Found, float | None]:
    """All cells' levels with a bound in the goal's unit, and if asked the norm that ideal phases reach."""
    cells = problem.cells
    is_sum = goal.kind == "power" and problem.is_linear and change_limit is None
    if (
        is_sum
        and cells.num_states > 2
        and problem.source.layout.size == 1
        and cells.line is None
        and options.method in ("auto", "exact")
    ):
        # The general way gets there too, but by a table that costs more than the sweep.
        channel = problem.source.channel
        levels = best_column(channel.cascaded[:, 0], cells.all_states[:, :, 0], complex(channel.direct[0]))[0]
        return Found(levels, "exact", True, None), None
    if not is_sum or cells.num_states > 2:
        try:
            found = _solve(problem.response(), goal, options, started, change_limit)
        except InputError as error:
            # The solvers know the coupling only as a matrix.
            field = problem.source.coupling_field
            raise (singular_error(field) if error.field == "channel.coupling" != field else error) from None
        return Found(cells.mask(found.levels), found.method, found.proved, found.bound), None
    reduction = problem.reduce()
    solved = solve_signed_sum(reduction.signed_sum, options, started)
    bound_db = None if solved.bound is None else norm_db(math.sqrt(solved.bound) * reduction.scale)
    ideal = None
    if options.continuous:
        rng = np.random.default_rng(options.seed)
        ideal = math.sqrt(continuous_power(reduction.signed_sum, solved.signs, rng)) * reduction.scale
    return Found(cells.mask(reduction.line_bits(solved.signs)), solved.method, solved.proved, bound_db), ideal


def _solve(
    response: Response, goal: Goal, options: Options, started: float, change_limit: ChangeLimit | None
) -> Found:
    def solve(given: Response, wanted: Goal) -> Found:
        if change_limit is None:
            return solve_general(given, wanted, options, started)
        return solve_limited(given, wanted, change_limit, options, started)

    return (
        solve_sum_rate(solve, response, goal, options) if isinstance(goal, SumRate) else solve(response, goal)
    )


def _bound_would_overrun(problem: Problem, options: Options) -> bool:
    """A scene's coupling keeps to the time limit. Programs count on a bound for a channel's matrix."""
    source = problem.source
    if options.time_limit_ms is None or options.certificate == "none" or isinstance(source, RawChannel):
        return False
    return (
        source.network is not None
        and _SOLVES_A_BOUND * source.network.solving_ns > 1e6 * options.time_limit_ms + _GRACE_NS
    )


def _nearest_equal(problem: Problem, goal: Goal, levels: Bits, start: Bits) -> Bits:
    """No cell switches for nothing. With no direct path, for one, the opposite mask is just as good."""
    cells = problem.cells
    opposite = cells.mask(np.uint8(cells.num_states - 1) - cells.line_levels(levels))
    masks = sorted([levels, start, opposite], key=lambda mask: int(np.count_nonzero(mask != start)))
    values = np.array(
        [
            goal.value(problem.received(mask))
            for mask in masks[: 1 + [mask is levels for mask in masks].index(True)]
        ],
        float,
    )
    values = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
    return masks[int(np.argmax(values >= values.max() - ROUNDING * min(abs(values.max()), 1)))]


def _solution(
    problem: Problem,
    goal: Goal,
    options: Options,
    wirings: Wirings | None,
    started: float,
    start: Bits | None,
    max_changes: int | None,
) -> Solution:
    notes = problem.notes() + options.notes()
    if is_hurried := _bound_would_overrun(problem, options):
        options = replace(options, certificate="none")
    change_limit = None if start is None else change_limit_of(problem.cells, start, max_changes)
    found, ideal_norm = best_levels(problem, goal, options, started, change_limit)
    if start is not None:
        found = replace(found, levels=_nearest_equal(problem, goal, found.levels, start))
    received = problem.received(found.levels)
    norm, receivers = problem.norms(received)
    power_db, bound_db, gap_db = norm_db(norm), None, None
    if goal.kind == "power":
        bound_db, gap_db = _certificate(found, power_db)
        judged = GoalValue(kind="power", value=power_db, upper_bound=bound_db)
        notes += starvation_notes(problem, receivers)
    else:
        judged = judge(goal, problem, found.levels, received, -math.inf if found.proved else found.bound)
        notes += goal_notes(judged, problem.source)
    if options.continuous and ideal_norm is None:
        notes.append(Note("no_continuous", "continuous"))
    notes += _search_notes(problem, options, found, is_hurried)
    if norm > 0 and power_db is None:
        notes.append(Note("underflow"))
    width = bits_for(problem.cells.num_states)
    frame, surfaces = _framed(found.levels, width, wirings, problem.source.surfaces)
    return Solution(
        bits=bits_of(found.levels, width),
        bits_per_cell=width,
        norm=norm,
        receivers_db=[norm_db(size) for size in receivers],
        goal=judged,
        method=found.method,
        optimal=found.proved,
        upper_bound_db=bound_db,
        gap_db=gap_db,
        continuous_db=None if ideal_norm is None else norm_db(max(norm, ideal_norm)),
        frame=frame,
        surfaces=surfaces,
        changes=None if start is None else int(np.count_nonzero(found.levels != start)),
        solve_ms=1000 * (clock() - started),
        warnings=worded(notes),
        notes=notes,
        _continuous_asked=options.continuous,
    )


def _certificate(found: Found, power_db: float | None) -> tuple[float | None, float | None]:
    """The bound on the power, and the mask's gap to it."""
    if found.proved:
        return power_db, 0.0
    if found.bound is None:
        return None, None
    if power_db is None:
        return found.bound if math.isfinite(found.bound) else None, None
    bound_db = max(found.bound, power_db)
    return bound_db, bound_db - power_db


def _search_notes(problem: Problem, options: Options, found: Found, is_hurried: bool) -> list[Note]:
    if found.proved:
        return [Note("no_choice")] if problem.leaves_nothing_to_choose(found.levels) else []
    notes = [Note("no_time_for_bound", "time_limit_ms")] if is_hurried else []
    return [*notes, Note("out_of_time")] if options.method == "exact" else notes


def _framed(
    levels: Bits, width: int, wirings: Wirings | None, sizes: list[int] | None
) -> tuple[bytes | None, list[SurfaceMask] | None]:
    """With a wiring for each surface, the whole frame is theirs one after another."""
    parts = [] if sizes is None else np.split(levels, np.cumsum(sizes)[:-1])
    if wirings is None:
        return None, [SurfaceMask(mask=Mask.of(part, width), frame=None) for part in parts] or None
    frames = [wiring.frame(part, width) for wiring, part in zip(wirings.parts, parts, strict=True)]
    surfaces = [
        SurfaceMask(mask=Mask.of(part, width), frame=frame) for part, frame in zip(parts, frames, strict=True)
    ]
    return b"".join(frames) if wirings.whole is None else wirings.whole.frame(levels, width), surfaces or None

"""From a problem to its solution: reduce, search, bound, expand."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rismask.channel.problem import Problem, parse_source
from rismask.channel.wiring import Wiring
from rismask.complex_arrays import ComplexLike
from rismask.solution import Solution, norm_db
from rismask.solvers.bounds import upper_bound
from rismask.solvers.continuous import continuous_power
from rismask.solvers.methods import Certificate, Method, Options, find_signs
from rismask.solvers.signed_sum import OPTIMALITY_TOLERANCE
from rismask.work import Work, capability


@capability
def optimize(
    cascaded: ComplexLike | None = None,
    direct: ComplexLike | None = None,
    *,
    tx_ris: ComplexLike | None = None,
    ris_rx: ComplexLike | None = None,
    channel: Mapping[str, Any] | None = None,
    scene: Mapping[str, Any] | None = None,
    method: Method = "auto",
    samples: int = 1000,
    seed: int = 0,
    time_limit_ms: float | None = None,
    certificate: Certificate = "fast",
    continuous: bool = False,
    weights: ArrayLike | None = None,
    cells: Mapping[str, Any] | None = None,
    wiring: Mapping[str, Any] | None = None,
) -> Work[Solution]:
    """The mask that maximises Σₘ wₘ·|directₘ + Σₙ xₙ·cascadedₙₘ|².

    N is cells and M columns: transmitter i and receiver j make column i·Nr + j. A complex array is NumPy or
    one of the API's JSON forms. Bad input raises `InputError`.

    Args:
        cascaded: complex [N] or [N, M]: the path through each cell, for each column.
        direct: complex [M] or [Nt, Nr]: the path that passes no cell.
        tx_ris: complex [N, Nt]: from each transmitter to each cell, in place of `cascaded`.
        ris_rx: complex [N, Nr]: from each cell to each receiver.
        channel: those arrays in one mapping, as a request has them.
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`, in place of a channel.
        method: "auto", "exact", "refined", "informed" or "random".
        samples: how many masks "informed" and "random" draw.
        seed: the same seed gives the same answer.
        time_limit_ms: how long to search, in milliseconds.
        certificate: the effort spent on the upper bound: "none", "fast" or "tight".
        continuous: whether to add `continuous_db`, the power if each cell could take any phase.
        weights: [M], linear: the factor on each column's power.
        cells: `states` (complex [2] or [N, 2]), `fixed` ({cell: bit}) and `groups` ([N] labels).
        wiring: `order` ([N] cell numbers), `invert` and `lsb_first`. It adds `frame`.

    Returns:
        The mask, its `power_db`, each receiver's `receivers_db`, and `optimal` or `gap_db`.
    """
    options = Options(method, samples, seed, time_limit_ms, certificate, continuous)
    source = parse_source(scene, channel, cascaded=cascaded, direct=direct, tx_ris=tx_ris, ris_rx=ris_rx)

    def run() -> Solution:
        problem = Problem.parse(source, cells=cells, weights=weights)
        return solve(problem, options, None if wiring is None else Wiring.parse(wiring, source.num_cells))

    extras = (cells is not None) + (wiring is not None) + (scene is not None)
    cost_ns = options.work_ns(source.num_cells, source.num_columns) + 150 * extras * source.num_cells
    return Work(run, cost_ns, source.num_cells, source.cells_field)


def solve(problem: Problem, options: Options, wiring: Wiring | None = None) -> Solution:
    started = time.perf_counter()
    reduction = problem.reduce()
    signed_sum = reduction.signed_sum
    found = find_signs(signed_sum, options)
    bits = reduction.mask(found.signs)
    norm, receivers = problem.norms(bits)
    power_db = norm_db(norm)

    def in_db(power: float) -> float | None:
        return norm_db(max(norm, math.sqrt(power) * reduction.scale))

    optimal, bound_db, gap_db, continuous_db = found.proved, None, None, None
    if not optimal and options.certificate != "none":
        bound = upper_bound(signed_sum, found.signs, tight=options.certificate == "tight")
        optimal = bound <= signed_sum.power(found.signs) * (1 + OPTIMALITY_TOLERANCE)
        bound_db = in_db(bound)
    if optimal:
        bound_db, gap_db = power_db, 0.0
    elif bound_db is not None and power_db is not None:
        gap_db = bound_db - power_db
    if options.continuous:
        continuous_db = in_db(continuous_power(signed_sum, found.signs, np.random.default_rng(options.seed)))

    warnings = problem.notes() + options.notes() + problem.starvation_notes(receivers)
    if signed_sum.num_free == 0 and problem.cells.num_lines:
        warnings.append("No cell has a path to a receiver that its bit changes, so every mask is as good.")
    if norm > 0 and power_db is None:
        warnings.append("The power is too small for float64 and shows as 0; scale the channel up.")
    return Solution(
        bits=bits,
        norm=norm,
        method=found.method,
        optimal=optimal,
        upper_bound_db=bound_db,
        gap_db=gap_db,
        continuous_db=continuous_db,
        frame=None if wiring is None else wiring.frame(bits),
        solve_ms=1000 * (time.perf_counter() - started),
        warnings=warnings,
        receivers_db=[norm_db(size) for size in receivers],
        _continuous_asked=bool(options.continuous),
    )

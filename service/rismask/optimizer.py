"""From a problem to its solution: reduce, search, bound, expand."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rismask.channel.problem import Problem, parse_source
from rismask.channel.wiring import Wiring
from rismask.solution import Solution, norm_db
from rismask.solvers.bounds import upper_bound
from rismask.solvers.continuous import continuous_power
from rismask.solvers.methods import Certificate, Method, Options, find_signs
from rismask.solvers.signed_sum import OPTIMALITY_TOLERANCE


def optimize(
    cascaded: ArrayLike | None = None,
    direct: ArrayLike | None = None,
    *,
    tx_ris: ArrayLike | None = None,
    ris_rx: ArrayLike | None = None,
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
) -> Solution:
    """The mask that maximises Σₘ wₘ·|directₘ + Σₙ xₙ·cascadedₙₘ|².

    Give `cascaded` ([N] or [N, M]), or `tx_ris` ([N, Nt]) with `ris_rx` ([N, Nr]), or `scene`. Options,
    `scene`, `cells` and `wiring` are those of POST /v1/optimize, with NumPy arrays for complex arrays.
    Bad input raises `InputError`.
    """
    arrays = {"cascaded": cascaded, "direct": direct, "tx_ris": tx_ris, "ris_rx": ris_rx}
    channel = arrays if any(array is not None for array in arrays.values()) else None
    options = Options(method, samples, seed, time_limit_ms, certificate, continuous)
    problem = Problem.parse(parse_source(scene, channel), cells=cells, weights=weights)
    return solve(problem, options, None if wiring is None else Wiring.parse(wiring, problem.cells.count))


def solve(problem: Problem, options: Options, wiring: Wiring | None = None) -> Solution:
    started = time.perf_counter()
    reduction = problem.reduce()
    signed_sum = reduction.signed_sum
    found = find_signs(signed_sum, options)
    bits = reduction.mask(found.signs)
    norm = problem.norm(bits)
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

    warnings = problem.notes() + options.notes()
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
    )

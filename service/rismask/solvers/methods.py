"""The options of a solve, the choice of its solver, and what it will cost."""

import time
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from rismask import checks, limits
from rismask.errors import InputError
from rismask.solvers import bounds, continuous
from rismask.solvers.anneal import anneal, default_sweeps
from rismask.solvers.enumeration import enumerate_signs
from rismask.solvers.sampling import sample_informed, sample_uniform
from rismask.solvers.signed_sum import SignedSum, Signs
from rismask.solvers.sweep import solve_planar

Method = Literal["auto", "exact", "informed", "refined", "random"]
Certificate = Literal["none", "fast", "tight"]

_SAMPLERS = {"informed": sample_informed, "random": sample_uniform}
# Free bits that are enumerated: by `auto`, by `auto` under a short time limit, and by `exact`.
_QUICK_BITS = 24
_HURRIED_BITS = 18
_EXACT_BITS = 28


@dataclass(frozen=True)
class Options:
    method: Method = "auto"
    samples: int = 1000
    seed: int = 0
    time_limit_ms: float | None = None
    certificate: Certificate = "fast"
    continuous: bool = False

    def __post_init__(self) -> None:
        checks.choice("method", self.method, get_args(Method))
        checks.choice("certificate", self.certificate, get_args(Certificate))
        object.__setattr__(self, "samples", checks.whole("samples", self.samples, 1, limits.MAX_SAMPLES))
        object.__setattr__(self, "seed", checks.whole("seed", self.seed, 0, limits.MAX_SEED))
        checks.flag("continuous", self.continuous)
        if self.time_limit_ms is not None:
            checks.number("time_limit_ms", self.time_limit_ms, 0.001, limits.MAX_TIME_LIMIT_MS)

    def notes(self) -> list[str]:
        """Warnings about options that this method does not read."""
        notes = []
        if self.time_limit_ms is not None and self.method not in ("auto", "refined"):
            notes.append(f"time_limit_ms has no effect on the method {self.method}.")
        if self.samples != Options.samples and self.method not in _SAMPLERS:
            notes.append(f"samples has no effect on the method {self.method}.")
        return notes

    def work_ns(self, num_cells: int, num_columns: int) -> float:
        """A rough cost before any solving, in nanoseconds of one core."""
        rows, width = num_cells + 1, 2 * num_columns
        rank = min(rows, width)
        planar = num_columns == 1
        eigen = 0.0 if planar else 0.05 * rows * width * rank + 0.3 * rank**3 + 1e5
        work = rows * (40.0 + 5 * width)
        if self.method in _SAMPLERS:
            work += self.samples * (rows * (5 + 0.2 * width) + 10 * width + 200)
        elif self.method == "refined" or not planar:
            work += eigen + default_sweeps(rows) * rows * (12 + 1.2 * rank)
            work += 1e6 * (self.time_limit_ms or 0) * (self.method != "exact")
            if self.method != "refined" and num_cells <= _EXACT_BITS + 1:
                work += 3 * 2.0 ** min(num_cells, _QUICK_BITS if self.method == "auto" else _EXACT_BITS)
        if self.certificate != "none":
            work += 2 * eigen
        if self.certificate == "tight" and not planar:
            work += 2 * eigen + bounds.RELAXATION_STEPS * rows * bounds.RELAXATION_RANK * (2 + 0.06 * rank)
        if self.continuous and not planar:
            work += continuous.STEPS * continuous.STARTS * rows * (10 + 0.4 * width)
        return work


@dataclass(frozen=True)
class Found:
    signs: Signs
    method: str
    proved: bool


def find_signs(problem: SignedSum, options: Options) -> Found:
    started = time.perf_counter()
    if problem.num_free == 0:
        return Found(np.ones(1, np.int8), "exact" if options.method == "auto" else options.method, True)
    if options.method in _SAMPLERS:
        rng = np.random.default_rng(options.seed)
        return Found(_SAMPLERS[options.method](problem, options.samples, rng), options.method, False)
    if options.method != "refined":
        signs = _exact(problem, options)
        if signs is not None:
            return Found(signs, "exact", True)
    deadline = None if options.time_limit_ms is None else started + options.time_limit_ms / 1000
    return Found(anneal(problem, np.random.default_rng(options.seed), deadline), "refined", False)


def _exact(problem: SignedSum, options: Options) -> Signs | None:
    signs = solve_planar(problem)
    if signs is not None:
        return signs
    if options.method == "exact":
        most = _EXACT_BITS
    elif options.time_limit_ms is not None and options.time_limit_ms < 50:
        most = _HURRIED_BITS
    else:
        most = _QUICK_BITS
    if problem.num_free <= most:
        return enumerate_signs(problem)
    if options.method == "exact":
        raise InputError(
            "method",
            f"exact cannot prove this problem: it has {problem.num_free} free bits and a real rank of "
            f"{max(problem.axes.rank, 3)}, and exact needs a rank of at most 2 or at most {most} free bits; "
            "use auto, whose gap_db says how far from optimal the mask can be",
        )
    return None

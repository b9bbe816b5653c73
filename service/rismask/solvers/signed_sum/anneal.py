"""`refined`: a population of informed samples, annealed on the low-rank factor."""

import math
import time

import numpy as np

from rismask.checkpoints import checkpoint
from rismask.lanes import LANES, aligned_zeros
from rismask.solvers.draws import EXPONENTIALS, NORMALS
from rismask.solvers.signed_sum.anneal_kernels import (
    COLUMN_MULTIPLE,
    best_replica,
    run_sweeps,
    start_replicas,
)
from rismask.solvers.signed_sum.polish import polish
from rismask.solvers.signed_sum.rows import SignedSum, Signs
from rismask.solvers.signed_sum.sweep import sweep
from rismask.stoppable import product

_SWEEPS = 20
_FIRST_SWEEPS = 4
_MAX_SWEEPS = 4000
# Multiply-adds in a lane between two looks at the clock: about a millisecond.
_SLICE = 2**21


def default_sweeps(num_rows: int) -> int:
    """Small problems get more sweeps, which cost them less than the request around them."""
    return max(_SWEEPS, min(128, 2**12 // num_rows))


def anneal(problem: SignedSum, seed: int, deadline: float = math.inf) -> Signs:
    """One cooling of the default length, or ever longer ones until `deadline` on `time.perf_counter`."""
    population = _Population(problem, seed)
    if deadline == math.inf:
        best = population.cool(default_sweeps(len(problem.rows)), deadline)
        if population.starts:
            best = max(*population.starts, best, key=problem.power)
        return polish(problem.compact, best)
    candidates, sweeps = population.starts, _FIRST_SWEEPS
    while True:
        started = time.perf_counter()
        candidates = [max([*candidates, population.cool(sweeps, deadline)], key=problem.power)]
        now = time.perf_counter()
        if now >= deadline:
            return polish(problem.compact, candidates[0])
        affordable = int(sweeps * (deadline - now) / max(now - started, 1e-6))
        sweeps = max(_FIRST_SWEEPS, min(4 * sweeps, _MAX_SWEEPS, affordable))


class _Population:
    def __init__(self, problem: SignedSum, seed: int) -> None:
        self.starts: list[Signs] = []
        rows = problem.compact
        # In rich scattering no axis stands out, and finding them would take as long as the cooling.
        if not problem.is_spread:
            rows = product(rows, problem.axes.directions[:, : max(problem.axes.rank, 2)])
            checkpoint()
            self.starts.append(sweep(np.ascontiguousarray(rows[:, :2]))[0])
        self.rows = np.zeros((len(rows), -(-rows.shape[1] // COLUMN_MULTIPLE) * COLUMN_MULTIPLE), np.float32)
        self.rows[:, : rows.shape[1]] = rows
        self.guess = np.asarray(self.starts[0] @ self.rows if self.starts else (), np.float32)
        self.squares = np.empty(len(rows), np.float32)
        both = aligned_zeros((len(rows) + self.rows.shape[1], LANES))
        self.signs, self.sums = both[: len(rows)], both[len(rows) :]
        self.random_state = np.array([seed], np.uint64)

    def cool(self, sweeps: int, deadline: float) -> Signs:
        """Start from fresh directions, cool, and give the best replica."""
        state = (self.rows, self.squares, self.signs, self.sums, self.random_state)
        field = start_replicas(*state, self.guess, NORMALS)
        step = max(1, _SLICE // self.rows.size)
        for first in range(0, sweeps, step):
            checkpoint()
            if time.perf_counter() >= deadline:
                break
            run_sweeps(*state, field, first, min(first + step, sweeps), sweeps, EXPONENTIALS)
        return best_replica(self.signs, self.sums)

"""`refined`: a population of informed samples, annealed on the low-rank factor."""

import math
import time

import numpy as np

from rismask.checkpoints import checkpoint
from rismask.solvers.descent import polish
from rismask.solvers.lanes import LANES
from rismask.solvers.metropolis import COLUMN_MULTIPLE, EXPONENTIALS, aligned_zeros, run_sweeps
from rismask.solvers.signed_sum import SignedSum, Signs, signs_of
from rismask.solvers.sweep import sweep

# Temperatures, in units of the mean field that a row feels at a good mask.
_HOT = 0.25
_COLD = 0.025
_STAGES = 4
_REPLACED = 4
_SWEEPS = 24
_MAX_SWEEPS = 4000
# Multiply-adds in a lane between two looks at the clock: about a millisecond.
_SLICE = 2**20


def default_sweeps(num_rows: int) -> int:
    """Small problems get more sweeps, which cost them less than the request around them."""
    return max(_SWEEPS, min(128, 2**13 // num_rows))


def anneal(problem: SignedSum, rng: np.random.Generator, deadline: float | None = None) -> Signs:
    """One cooling of the default length, or ever longer ones until `deadline` on `time.perf_counter`."""
    population = _Population(problem, rng)
    best = population.planar_start
    sweeps = default_sweeps(len(problem.rows)) if deadline is None else _STAGES
    while True:
        started = time.perf_counter()
        cooled = population.cool(sweeps, math.inf if deadline is None else deadline)
        best = max(best, cooled, key=problem.power)
        now = time.perf_counter()
        if deadline is None or now >= deadline:
            return polish(problem.compact, best)
        affordable = int(sweeps * (deadline - now) / max(now - started, 1e-6))
        sweeps = max(_STAGES, min(4 * sweeps, _MAX_SWEEPS, affordable))


class _Population:
    def __init__(self, problem: SignedSum, rng: np.random.Generator) -> None:
        axes = problem.axes
        rank = min(max(axes.rank, 2), len(axes.energies))
        basis = np.zeros((len(axes.energies), -(-rank // COLUMN_MULTIPLE) * COLUMN_MULTIPLE))
        basis[:, :rank] = axes.directions[:, :rank]
        projected = problem.compact @ basis
        self.planar_start = sweep(np.ascontiguousarray(projected[:, :2]))[0]
        self.rng = rng
        self.rows = projected.astype(np.float32)
        self.squares = np.einsum("kj,kj->k", self.rows, self.rows)
        self.signs = aligned_zeros(len(self.rows))
        self.sums = aligned_zeros(self.rows.shape[1])
        self.random_state = rng.integers(2**63, size=1, dtype=np.uint64)
        self.planar_sum = self.planar_start @ self.rows
        self.field = float(np.abs(self.rows[:-1] @ self.planar_sum).mean())

    def cool(self, sweeps: int, deadline: float) -> Signs:
        """Start from fresh directions, cool, and give the best replica."""
        directions = self.rng.standard_normal(self.sums.shape, np.float32)
        directions[:, 0] = self.planar_sum
        directions[:, 1] = self.rows[-1]
        np.copysign(np.float32(1), self.rows @ directions, out=self.signs)
        np.matmul(self.rows.T, self.signs, out=self.sums)
        temperatures = np.zeros(sweeps + 2, np.float32)
        temperatures[:sweeps] = self.field * (_HOT + (_COLD - _HOT) / sweeps * np.arange(sweeps))
        step = max(1, _SLICE // self.rows.size)
        for stage in range(_STAGES):
            if stage:
                self._replace_worst()
            part = temperatures[stage * (sweeps + 2) // _STAGES : (stage + 1) * (sweeps + 2) // _STAGES]
            for start in range(0, len(part), step):
                checkpoint()
                if time.perf_counter() >= deadline:
                    return self._best()
                run_sweeps(
                    self.rows,
                    self.squares,
                    self.signs,
                    self.sums,
                    part[start : start + step],
                    EXPONENTIALS,
                    self.random_state,
                )
        return self._best()

    def _ranking(self) -> list[int]:
        ranking: list[int] = np.einsum("jl,jl->l", self.sums, self.sums).argsort().tolist()
        return ranking

    def _best(self) -> Signs:
        return signs_of(self.signs[:, self._ranking()[-1]])

    def _replace_worst(self) -> None:
        ranking = self._ranking()
        for worst, best in zip(ranking[:_REPLACED], ranking[LANES - _REPLACED :], strict=True):
            self.signs[:, worst] = self.signs[:, best]
            self.sums[:, worst] = self.sums[:, best]

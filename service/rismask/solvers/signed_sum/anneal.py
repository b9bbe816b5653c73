"""`refined`: a population of informed samples, annealed on the low-rank factor.

Sixteen copies of the mask are cooled together. Each keeps only its running sum, so no K×K matrix exists. They
start from the signs along different directions. A flip is accepted if it loses less than a threshold. Most of
that is certain, and in proportion to the row's length, so that rows near the dividing line keep moving. That
needs fewer sweeps than Metropolis's random threshold does. The winner is polished in float64.
"""

import math

import numpy as np

from rismask.base.checkpoints import checkpoint
from rismask.compute.compiling import clock
from rismask.compute.stoppable import product
from rismask.solvers.draws import NORMALS, UNIFORMS
from rismask.solvers.signed_sum.anneal_kernels import memory_for, pack, run_sweeps, start_replicas
from rismask.solvers.signed_sum.polish import polish
from rismask.solvers.signed_sum.rows import SignedSum, Signs, signed_total
from rismask.solvers.signed_sum.sweep import sweep

# The least sweeps, and the least sweeps × rows: from steered starts, and from others.
_STEERED, _UNSTEERED = (7, 1800), (24, 3200)
_FIRST_SWEEPS = 4
_MAX_SWEEPS = 4000
# Multiply-adds in a lane between two looks at the clock: about a millisecond.
_SLICE = 2**21
_NO_GUESS, _NO_STEERING = np.zeros(0), np.zeros((0, 0), np.float32)

# glibc keeps up to twice the largest block that has been freed. After this one, a solve of 1,024 cells finds
# its arrays' pages still mapped. Mapping them anew would take half as long as the solve.
np.empty(2**22, np.uint8)


def default_sweeps(problem: SignedSum) -> int:
    """More for few rows, where they cost little, and where no steering gives good starts.

    A sum of many rows turns more slowly, so four times the rows get one more.
    """
    count, (least, work) = len(problem.rows), _UNSTEERED if problem.steering is None else _STEERED
    return max(least, 3 + count.bit_length() // 2, min(128, work // count))


def anneal(problem: SignedSum, seed: int, deadline: float = math.inf) -> Signs:
    """One cooling of the default length, or ever longer ones until `deadline` on `clock`."""
    population = _Population(problem, seed)
    if deadline == math.inf:
        best = population.cool(default_sweeps(problem), deadline)
        if population.starts:
            best = max(*population.starts, best, key=problem.power)
        return polish(problem.compact, best)
    candidates, sweeps = population.starts, _FIRST_SWEEPS
    while True:
        started = clock()
        candidates = [max([*candidates, population.cool(sweeps, deadline)], key=problem.power)]
        now = clock()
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
        self.guess = signed_total(rows, self.starts[0]) if self.starts else _NO_GUESS
        self.steering = _NO_STEERING if problem.steering is None else problem.steering
        self.state = rows, memory_for(rows), np.array([seed], np.uint64)
        pack(rows, self.state[1])

    def cool(self, sweeps: int, deadline: float) -> Signs:
        """Start from fresh directions, cool, and give the best replica."""
        fields, rows = start_replicas(*self.state, self.guess, self.steering, NORMALS), self.state[0]
        best, step = np.empty(len(rows), np.int8), max(1, _SLICE // rows.size)
        for first in range(0, sweeps, step):
            checkpoint()
            is_late = clock() >= deadline
            run_sweeps(
                *self.state,
                *fields,
                first,
                first if is_late else min(first + step, sweeps),
                sweeps,
                UNIFORMS,
                best,
            )
            if is_late:
                break
        return best

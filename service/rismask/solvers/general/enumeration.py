"""The proved best of a few lines, for any response and goal, by scoring every pattern."""

import math
import time

import numpy as np

from rismask.arrays import Bits
from rismask.checkpoints import checkpoint
from rismask.solvers.general.anneal_kernels import best_of
from rismask.solvers.general.response import Response
from rismask.solvers.general.scoring import HARD, Scoring

_MAX_BITS = 40


def exhaustive_ns(response: Response, score_ns: float) -> float:
    if response.num_lines * math.log2(response.num_states) > _MAX_BITS:
        return math.inf
    return response.every_ns() + score_ns * int(response.num_states**response.num_lines)


def visit_all(response: Response, scoring: Scoring, deadline: float) -> tuple[Bits, bool]:
    """The best levels that were seen, and whether all were seen before `deadline` on `time.perf_counter`."""
    seen, winner, record = 0, 0, -math.inf
    for block in response.every():
        checkpoint()
        index, score = best_of(block, scoring, HARD)
        if score > record:
            winner, record = seen + index, score
        seen += len(block)
        if time.perf_counter() > deadline:
            break
    shape = (response.num_states,) * response.num_lines
    return np.array(np.unravel_index(winner, shape), np.uint8), seen == math.prod(shape)

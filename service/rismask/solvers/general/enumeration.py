"""The proved best of a few lines, for any response and goal, by scoring every pattern."""

import math

import numpy as np

from rismask.base.arrays import Bits, Integers
from rismask.base.checkpoints import checkpoint
from rismask.compute.compiling import clock
from rismask.solvers.general.anneal_kernels import best_of
from rismask.solvers.general.change_limit import ChangeLimit
from rismask.solvers.general.linear import LinearResponse
from rismask.solvers.general.response import Response
from rismask.solvers.general.scoring import HARD, Scoring

_MAX_BITS = 40


def exhaustive_ns(response: Response, score_ns: float) -> float:
    if response.num_lines * math.log2(response.num_states) > _MAX_BITS:
        return math.inf
    return response.every_ns() + score_ns * int(response.num_states**response.num_lines)


def visit_all(
    response: Response, scoring: Scoring, deadline: float, change_limit: ChangeLimit | None = None
) -> tuple[Bits, bool]:
    """The best levels that were seen, and whether all were seen before `deadline` on `clock`."""
    shape = (response.num_states,) * response.num_lines
    seen, record = 0, -math.inf
    winner = 0 if change_limit is None else int(np.ravel_multi_index(tuple(change_limit.start), shape))
    for block in response.every():
        checkpoint()
        if change_limit is None:
            index, score = best_of(block, scoring, HARD)
        else:
            patterns = np.transpose(np.unravel_index(seen + np.arange(len(block)), shape))
            within = np.flatnonzero(change_limit.changes(patterns) <= change_limit.most)
            index, score = best_of(block[within], scoring, HARD)
            index, score = (within[index], score) if len(within) else (0, -math.inf)
        if score > record:
            winner, record = seen + index, score
        seen += len(block)
        if clock() > deadline:
            break
    return np.array(np.unravel_index(winner, shape), np.uint8), seen == math.prod(shape)


def count_near(change_limit: ChangeLimit, num_states: int) -> float:
    """At least the number of patterns within the limit."""
    count, most = len(change_limit.sizes), change_limit.most // int(change_limit.sizes.min())
    if min(count, most) > _MAX_BITS:
        return math.inf
    return float(
        sum(
            math.comb(count, changes) * (num_states - 1) ** changes for changes in range(min(count, most) + 1)
        )
    )


def visit_near(response: LinearResponse, scoring: Scoring, change_limit: ChangeLimit) -> Bits:
    """Each generation of patterns changes one more line than its parent, and a later one."""
    table, count, others = response.table, response.num_lines, response.num_states - 1
    sums, lines, spent = response.received(change_limit.start)[None], np.array([-1]), np.zeros(1, np.int64)
    generations: list[tuple[Integers, Integers, Integers]] = []
    winner, depth, record = 0, 0, best_of(sums, scoring, HARD)[1]
    while len(sums):
        checkpoint()
        children = (count - 1 - lines) * others * (spent + change_limit.sizes.min() <= change_limit.most)
        parents = np.repeat(np.arange(len(sums)), children)
        later, choice = np.divmod(np.arange(len(parents)) - (np.cumsum(children) - children)[parents], others)
        lines = lines[parents] + 1 + later
        spent = spent[parents] + change_limit.sizes[lines]
        parents, lines, choice, spent = (
            each[spent <= change_limit.most] for each in (parents, lines, choice, spent)
        )
        levels = (change_limit.start[lines] + 1 + choice) % response.num_states
        sums = sums[parents] + (table[lines, levels] - table[lines, change_limit.start[lines]])
        generations.append((parents, lines, levels))
        index, score = best_of(sums, scoring, HARD)
        if score > record:
            winner, depth, record = index, len(generations), score
    best = change_limit.start.copy()
    for parents, lines, levels in reversed(generations[:depth]):
        best[lines[winner]], winner = levels[winner], parents[winner]
    return best

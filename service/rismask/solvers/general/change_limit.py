"""A limit on how many cells may differ from a mask, and what can be solved exactly within it."""

import heapq
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.compute.compiling import clock
from rismask.solvers.signed_sum.rows import OPTIMALITY_TOLERANCE

# Lines × changes, up to which groups of unequal size are packed exactly.
_MOST_PACKED = 2**22
_FIRST_ARCS = 8


class ChangeLimit(NamedTuple):
    """At most `most` cells may leave their `start`. Each line switches `sizes` cells."""

    start: Bits  # [L]
    sizes: Integers  # [L]
    most: int

    def changes(self, levels: Bits | Integers) -> Integers:
        """Of levels [..., L]."""
        return np.asarray((levels != self.start) @ self.sizes)

    @property
    def packs_exactly(self) -> bool:
        return not np.ptp(self.sizes) or len(self.sizes) * self.most <= _MOST_PACKED

    def chosen(self, gains: Reals) -> Integers:
        """The lines to change for the highest sum of `gains` [L]. It is proved if `packs_exactly`."""
        useful = np.flatnonzero((gains > 0) & (self.sizes <= self.most))
        gains, sizes = gains[useful], self.sizes[useful]
        if sizes.sum() <= self.most:
            return useful
        if not np.ptp(sizes):
            count = self.most // sizes[0]
            return np.asarray(useful[np.argpartition(-gains, count)[:count]])
        if self.packs_exactly:
            return np.asarray(useful[_packed(gains, sizes, self.most)])
        order = np.argsort(-gains / sizes)
        return np.asarray(useful[order[np.cumsum(sizes[order]) <= self.most]])

    def aligned(self, along: Reals) -> Bits:
        """The levels with the highest Σ along[l, level]."""
        levels, best, lines = self.start.copy(), along.argmax(axis=1), np.arange(len(along))
        chosen = self.chosen(along[lines, best] - along[lines, self.start])
        levels[chosen] = best[chosen]
        return levels


NO_CHANGE_LIMIT = ChangeLimit(np.zeros(0, np.uint8), np.zeros(0, np.int64), 0)


def _packed(gains: Reals, sizes: Integers, most: int) -> list[int]:
    """The knapsack problem, by dynamic programming."""
    best, taken = np.zeros(most + 1), np.zeros((len(gains), most + 1), bool)
    for item, (gain, size) in enumerate(zip(gains, sizes, strict=True)):
        with_it = best[: most + 1 - size] + gain
        taken[item, size:] = with_it > best[size:]
        np.maximum(best[size:], with_it, out=best[size:])
    items = []
    for item in reversed(range(len(gains))):
        if taken[item, most]:
            items.append(item)
            most -= sizes[item]
    return items


def farthest(
    terms: Complexes, offset: complex, change_limit: ChangeLimit, deadline: float = math.inf
) -> tuple[Bits, float]:
    """The levels that make |offset + Σ terms[l, level]| largest, and a bound on that size.

    `aligned` gives the sum that reaches farthest along any phase. If the best sum's own phase lies in an arc,
    one end's reach is at least its size times the cosine of half the arc. Arcs are halved until none could
    hold a better sum, or until `deadline` on `clock`.
    """
    lines = np.arange(len(terms))
    best, record = change_limit.start, abs(offset + terms[lines, change_limit.start].sum())

    def end_at(phase: float) -> tuple[float, float, complex]:
        nonlocal best, record
        checkpoint()
        turn = complex(math.cos(phase), -math.sin(phase))
        levels = change_limit.aligned((terms * turn).real)
        total = complex(offset + terms[lines, levels].sum())
        if abs(total) > record:
            best, record = levels, abs(total)
        return phase, (total * turn).real, total

    ends = [end_at(2 * math.pi * index / _FIRST_ARCS) for index in range(_FIRST_ARCS)]
    ends.append((2 * math.pi, *ends[0][1:]))
    arcs: list[tuple[float, tuple[float, float, complex], tuple[float, float, complex]]] = []
    while True:
        for first, last in pairwise(ends):
            # A sum that is farthest at both ends is farthest all the way between them.
            if first[2] != last[2]:
                heapq.heappush(
                    arcs, (-max(first[1], last[1]) / math.cos((last[0] - first[0]) / 2), first, last)
                )
        bound = max(-arcs[0][0], record) if arcs else record
        if bound <= record * (1 + OPTIMALITY_TOLERANCE / 4) or clock() > deadline:
            return best, bound
        _, first, last = heapq.heappop(arcs)
        ends = [first, end_at((first[0] + last[0]) / 2), last]

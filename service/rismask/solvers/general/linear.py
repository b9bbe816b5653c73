"""The response of cells that do not couple: a sum of one term for each line."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Bits, Complexes, Reals
from rismask.base.checkpoints import checkpoint
from rismask.channel.layout import Layout
from rismask.compute.jit import kernel
from rismask.compute.stoppable import blocks
from rismask.solvers.general.change_limit import NO_CHANGE_LIMIT, ChangeLimit
from rismask.solvers.general.found import Found
from rismask.solvers.general.moves import Walk, linear_walk
from rismask.solvers.general.polygons import best_column, enclosing_rows
from rismask.solvers.options import Options
from rismask.solvers.signed_sum.methods import solve_signed_sum
from rismask.solvers.signed_sum.reduction import Reduction, unit_of
from rismask.solvers.signed_sum.rows import OPTIMALITY_TOLERANCE, ROUNDING

# The numbers in a block of `every`, which then stays in the processor's cache.
BLOCK_ENTRIES = 2**15
_ENTRIES_AT_ONCE = 2**20


@dataclass(frozen=True)
class LinearResponse:
    """offset + Σ table[l, levels[l]]."""

    table: Complexes  # [L, Q, C]
    offset: Complexes  # [C]
    layout: Layout
    scale: float

    @classmethod
    def of(cls, table: Complexes, offset: Complexes, layout: Layout) -> "LinearResponse":
        """`table` is scaled in place."""
        parts = table.view(np.float64)
        scale = unit_of(
            checks.peak(parts) + checks.peak(offset.view(np.float64)), len(table) + 1, 2 * len(offset)
        )
        parts *= 1 / scale
        return cls(table, offset * (1 / scale), layout, scale)

    @property
    def num_lines(self) -> int:
        return len(self.table)

    @property
    def num_states(self) -> int:
        return int(self.table.shape[1])

    @property
    def trial_ns(self) -> float:
        return 5 + len(self.offset)

    @property
    def change_ns(self) -> float:
        return len(self.offset)

    @property
    def walk_ns(self) -> float:
        return self.table.size

    def received(self, levels: Bits) -> Complexes:
        total = self.offset.copy()
        _add_terms(self.table, levels, total)
        return total

    def every(self) -> Iterator[Complexes]:
        sums, slow = self.offset[None], len(self.table)
        while slow and sums.size * self.num_states <= BLOCK_ENTRIES:
            slow -= 1
            sums = (self.table[slow][:, None] + sums).reshape(-1, len(self.offset))
        for terms in itertools.product(*self.table[:slow]):
            yield sums + np.sum(terms, axis=0)

    def every_ns(self) -> float:
        return float(2 * len(self.offset) * self.num_states**self.num_lines)

    def walk(self, levels: Bits) -> Walk:
        return linear_walk(self.table, levels, self.received(levels))

    @property
    def first_order(self) -> "LinearResponse":
        return self

    def aligned(self, direction: Complexes, change_limit: ChangeLimit = NO_CHANGE_LIMIT) -> Bits:
        """Levels whose response lies far along a direction."""
        if len(change_limit.start):
            return change_limit.aligned((self.table @ direction.conj()).real)
        levels = np.empty(len(self.table), np.uint8)
        _align(self.table, np.ascontiguousarray(direction), levels)
        return levels

    def reach(self) -> Reals:
        return reach_of(self.table, self.offset)

    def most_power(self, weights: Reals | None, options: Options) -> Found:
        if weights is not None:
            used = np.flatnonzero(weights)
            roots = np.sqrt(weights[used])
            checkpoint()
            table = self.table.take(used, axis=2)
            table *= roots
            checkpoint()
            return replace(self, table=table, offset=self.offset[used] * roots).most_power(None, options)
        if len(self.offset) == 1 and options.method != "refined":
            levels, size = best_column(
                np.ones(len(self.table), np.complex128), self.table[:, :, 0], complex(self.offset[0])
            )
            return Found(levels, "exact", True, size**2 * (1 + ROUNDING))
        # Every response is within the hull of this signed sum, which is the same hull if states are
        # symmetric.
        checkpoint()
        rows, centre = enclosing_rows(self.table)
        checkpoint()
        reduction = Reduction.of(rows, centre + self.offset)
        solved = solve_signed_sum(reduction.signed_sum, options)
        levels = self.aligned((1.0 - 2.0 * reduction.line_bits(solved.signs)) @ rows + centre + self.offset)
        bound = reduction.signed_sum.power(solved.signs) * (1 + ROUNDING) if solved.proved else solved.bound
        if bound is None:
            return Found(levels, solved.method, False, None)
        bound *= reduction.scale**2
        power = float((np.abs(self.received(levels)) ** 2).sum())
        return Found(levels, solved.method, bound <= power * (1 + OPTIMALITY_TOLERANCE), bound)


def reach_of(table: Complexes, offset: Complexes) -> Reals:
    """Roughly how large each entry can be made. Turning 1-bit cells towards it gains 2/π of their lengths."""
    centre, spread = offset.copy(), np.zeros(len(offset))
    for block in blocks(len(table), table[:1].size, _ENTRIES_AT_ONCE):
        terms = table[block]
        # NumPy is slow along a short middle axis, and two states are equally far from their middle.
        is_pair = terms.shape[1] == 2
        middle = (terms[:, 0] + terms[:, 1]) / 2 if is_pair else terms.mean(axis=1)
        centre += middle.sum(axis=0)
        lengths = np.abs(terms[:, 0] - middle) if is_pair else np.abs(terms - middle[:, None]).max(axis=1)
        spread += lengths.sum(axis=0)
    reach: Reals = np.abs(centre) + 2 / np.pi * spread
    return reach


@kernel
def _add_terms(table: Complexes, levels: Bits, total: Complexes) -> None:
    for line in range(len(table)):
        for entry in range(len(total)):
            total[entry] += table[line, levels[line], entry]


@kernel
def _align(table: Complexes, direction: Complexes, levels: Bits) -> None:
    for line in range(len(table)):
        best, chosen = -np.inf, 0
        for level in range(table.shape[1]):
            along = 0.0
            for entry in range(len(direction)):
                term = table[line, level, entry]
                along += term.real * direction[entry].real + term.imag * direction[entry].imag
            chosen = level if along > best else chosen
            best = max(best, along)
        levels[line] = chosen

"""Trying and making a change of one or two lines, in a linear or a coupled response."""

from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.compute.jit import inner_kernel
from rismask.solvers.general.loading import Loading, at, between, loading_of, update

NO_LINE = -1
# A smaller |1 − δ·Zₖₖ|² is a pole, as far as float32 can tell.
_POLE = 1e-12


class Walk(NamedTuple):
    """Where a search stands. The arrays of the other kind of response are empty."""

    levels: Bits  # [L]
    received: Complexes  # [C]
    trial: Complexes  # [C]: the response under the change that was tried last
    table: Complexes  # [L, Q, C]
    loading: Loading
    states: Complexes  # [n, Q, F]
    line_starts: Integers  # [L + 1]
    amplitudes: Reals  # [C]
    poles: Integers  # [1]: how many changes met a singular matrix
    cells: Integers  # scratch: the cells of a change
    block: Complexes  # scratch: their δ, their waves and their part of Z


_NOTHING = np.empty((0, 0, 0), np.complex128)
_UNCOUPLED = loading_of(_NOTHING, _NOTHING, _NOTHING, False)


def linear_walk(table: Complexes, levels: Bits, received: Complexes) -> Walk:
    idle = coupled_walk(_UNCOUPLED, _NOTHING, np.zeros(1, np.int64), np.empty(0), levels, received)
    return idle._replace(table=table)


def coupled_walk(
    loading: Loading,
    states: Complexes,
    line_starts: Integers,
    amplitudes: Reals,
    levels: Bits,
    received: Complexes,
) -> Walk:
    most = min(len(states), 2 * int(np.diff(line_starts).max(initial=0)))
    return Walk(
        levels=levels.copy(),
        received=received.copy(),
        trial=received.copy(),
        table=_NOTHING,
        loading=loading,
        states=np.ascontiguousarray(states),
        line_starts=line_starts,
        amplitudes=amplitudes,
        poles=np.zeros(1, np.int64),
        cells=np.empty(most, np.int64),
        block=np.empty((most, loading.waves.shape[1] + most), np.complex128),
    )


@inner_kernel
def try_change(walk: Walk, line: int, level: int, second_line: int, second_level: int) -> bool:
    """Put the changed response in `walk.trial`, or give False at a pole. `second_line` may be NO_LINE."""
    if len(walk.loading.waiting):
        return _try_coupled(walk, line, level, second_line, second_level)
    table, first, new, now = walk.table, np.uint64(line), np.uint64(level), walk.levels[np.uint64(line)]
    for entry in range(len(walk.trial)):
        walk.trial[entry] = walk.received[entry] + (table[first, new, entry] - table[first, now, entry])
    if second_line != NO_LINE:
        second, new, now = (
            np.uint64(second_line),
            np.uint64(second_level),
            walk.levels[np.uint64(second_line)],
        )
        for entry in range(len(walk.trial)):
            walk.trial[entry] += table[second, new, entry] - table[second, now, entry]
    return True


@inner_kernel
def make_change(walk: Walk, line: int, level: int, second_line: int, second_level: int) -> None:
    """Make the change that was tried last."""
    for entry in range(len(walk.trial)):
        walk.received[entry] = walk.trial[entry]
    for changed, new in ((line, level), (second_line, second_level)):
        if changed != NO_LINE:
            for f in range(len(walk.loading.waiting)):
                first, last = walk.line_starts[changed], walk.line_starts[changed + 1]
                for cell in range(first, last):
                    step = walk.states[cell, new, f] - walk.states[cell, walk.levels[changed], f]
                    # Trying a large group reads many entries of Z, and each would have to add what waits.
                    at_once = cell == last - 1 and last - first > 3
                    update(walk.loading, f, cell, step, walk.loading.coupling.shape[1], at_once)
            walk.levels[changed] = new


@inner_kernel
def _try_coupled(walk: Walk, line: int, level: int, second_line: int, second_level: int) -> bool:
    """The updates are made on a copy of the few rows and columns that belong to the changed cells."""
    block, cells, loading, num_tx = walk.block, walk.cells, walk.loading, walk.loading.num_tx
    num_subcarriers, num_waves = loading.waves.shape[0], loading.waves.shape[1] - 1
    first = 1 + num_waves
    for entry in range(len(walk.trial)):
        walk.trial[entry] = walk.received[entry]
    for f in range(num_subcarriers):
        count = 0
        for changed, new in ((line, level), (second_line, second_level)):
            if changed != NO_LINE:
                for cell in range(walk.line_starts[changed], walk.line_starts[changed + 1]):
                    cells[count] = cell
                    block[count, 0] = walk.states[cell, new, f] - walk.states[cell, walk.levels[changed], f]
                    count += 1
        for a in range(count):
            for w in range(num_waves):
                block[a, 1 + w] = at(loading.waves, f, w, cells[a])
            for b in range(count):
                block[a, first + b] = between(loading, f, cells[a], cells[b])
        for a in range(count):
            rest = 1 - block[a, 0] * block[a, first + a]
            size = rest.real**2 + rest.imag**2
            if not size > _POLE:
                walk.poles[0] += 1
                return False
            e = block[a, 0] * rest.conjugate() * (1 / size)
            entry = f
            for i in range(num_tx):
                for j in range(num_tx, num_waves):
                    walk.trial[entry] += walk.amplitudes[entry] * e * block[a, 1 + i] * block[a, 1 + j]
                    entry += num_subcarriers
            for b in range(a + 1, count):
                down, across = e * block[b, first + a], e * block[a, first + b]
                for w in range(num_waves):
                    block[b, 1 + w] += (down if w < num_tx else across) * block[a, 1 + w]
                for c in range(a + 1, count):
                    block[b, first + c] += down * block[a, first + c]
    return True

"""Trying and making a change of one or two lines, in a linear or a coupled response.

With coupling, adding δ to cell k's reflection is a rank-1 update. Let Z be the loaded coupling, u the waves
that reach the cells, v what the receivers get of each, and e = δ/(1 − δ·Zₖₖ). Then the response gains
e·uₖ·vₖ, and

    u += e·Z[:, k]·uₖ        v += e·Z[k, :]·vₖ        Z += e·Z[:, k]·Z[k, :]
"""

from typing import NamedTuple

import numpy as np

from rismask.arrays import Bits, Complexes, Integers, Reals, Singles
from rismask.jit import inner_kernel
from rismask.lanes import aligned_zeros

NO_LINE = -1
# A smaller |1 − δ·Zₖₖ|² is a pole, as far as float32 can tell.
_POLE = 1e-12


class Walk(NamedTuple):
    """Where a search stands. The arrays of the other kind of response are empty."""

    levels: Bits  # [L]
    received: Complexes  # [C]
    trial: Complexes  # [C]: the response under the change that was tried last
    table: Complexes  # [L, Q, C]
    coupling: Singles  # [F, 2, n, n]: the real and the imaginary part of Z
    waves: Complexes  # [F, Nt + Nr, n]: u, then v
    num_tx: int
    states: Complexes  # [n, Q, F]
    line_starts: Integers  # [L + 1]
    amplitudes: Reals  # [C]
    poles: Integers  # [1]: how many changes met a singular matrix
    cells: Integers  # scratch: the cells of a change
    block: Complexes  # scratch: their δ, their waves and their part of Z
    row: Singles  # scratch: [2, n]


def linear_walk(table: Complexes, levels: Bits, received: Complexes) -> Walk:
    nothing = np.empty((0, 0, 0), np.complex128)
    idle = coupled_walk(
        nothing,
        nothing,
        nothing,
        nothing,
        np.zeros(1, np.int64),
        np.empty(0),
        levels,
        received,
    )
    return idle._replace(table=table)


def coupled_walk(
    coupling: Complexes,
    incident: Complexes,
    outgoing: Complexes,
    states: Complexes,
    line_starts: Integers,
    amplitudes: Reals,
    levels: Bits,
    received: Complexes,
) -> Walk:
    """Z is the bulk of the work, and in float32 twice as much of it fits in the registers and the cache."""
    count = len(states)
    parts = aligned_zeros((len(coupling), 2, count, count))
    parts[:, 0], parts[:, 1] = coupling.real, coupling.imag
    waves = np.ascontiguousarray(np.concatenate([incident, outgoing], axis=2).transpose(0, 2, 1))
    most = min(count, 2 * int(np.diff(line_starts).max(initial=0)))
    return Walk(
        levels=levels.copy(),
        received=received.copy(),
        trial=received.copy(),
        table=np.empty((0, 0, 0), np.complex128),
        coupling=parts,
        waves=waves,
        num_tx=incident.shape[2],
        states=np.ascontiguousarray(states),
        line_starts=line_starts,
        amplitudes=amplitudes,
        poles=np.zeros(1, np.int64),
        cells=np.empty(most, np.int64),
        block=np.empty((most, 1 + waves.shape[1] + most), np.complex128),
        row=aligned_zeros((2, count)),
    )


@inner_kernel
def try_change(walk: Walk, line: int, level: int, second_line: int, second_level: int) -> bool:
    """Put the changed response in `walk.trial`, or give False at a pole. `second_line` may be NO_LINE."""
    if len(walk.coupling):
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
            for subcarrier in range(len(walk.coupling)):
                for cell in range(walk.line_starts[changed], walk.line_starts[changed + 1]):
                    step = (
                        walk.states[cell, new, subcarrier]
                        - walk.states[cell, walk.levels[changed], subcarrier]
                    )
                    _update(
                        walk.coupling[subcarrier], walk.waves[subcarrier], walk.num_tx, walk.row, cell, step
                    )
            walk.levels[changed] = new


@inner_kernel
def _try_coupled(walk: Walk, line: int, level: int, second_line: int, second_level: int) -> bool:
    """The updates are made on a copy of the few rows and columns that belong to the changed cells."""
    block, cells, num_tx = walk.block, walk.cells, walk.num_tx
    num_subcarriers, num_waves = walk.waves.shape[0], walk.waves.shape[1]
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
                block[a, 1 + w] = walk.waves[f, w, cells[a]]
            for b in range(count):
                block[a, first + b] = complex(
                    walk.coupling[f, 0, cells[a], cells[b]], walk.coupling[f, 1, cells[a], cells[b]]
                )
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


@inner_kernel
def _update(
    coupling: Singles,
    waves: Complexes,
    num_tx: int,
    row: Singles,
    k: int,
    step: complex,
) -> None:
    real, imaginary, row_re, row_im = coupling[0], coupling[1], row[0], row[1]
    count = len(real)
    rest = 1 - step * complex(real[k, k], imaginary[k, k])
    e = step * rest.conjugate() * (1 / (rest.real**2 + rest.imag**2))
    for n in range(count):
        row_re[n], row_im[n] = real[k, n], imaginary[k, n]
    for w in range(len(waves)):
        wave = e * waves[w, k]
        if w < num_tx:
            for n in range(count):
                waves[w, n] += wave * complex(real[n, k], imaginary[n, k])
        else:
            for n in range(count):
                waves[w, n] += wave * complex(row_re[n], row_im[n])
    for m in range(count):
        down = e * complex(real[m, k], imaginary[m, k])
        down_re, down_im = np.float32(down.real), np.float32(down.imag)
        for n in range(count):
            real[m, n] = real[m, n] + down_re * row_re[n] - down_im * row_im[n]
            imaginary[m, n] = imaginary[m, n] + down_re * row_im[n] + down_im * row_re[n]

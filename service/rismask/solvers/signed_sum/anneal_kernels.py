"""The annealer's kernels: 16 replicas at once, one in each vector lane.

All of a population lies in one flat array. That takes the least time to allocate, to pass and to compile.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rismask.base.arrays import Reals, Singles
from rismask.compute.jit import inner_kernel, kernel, summing_kernel
from rismask.compute.lanes import (
    LANES,
    add,
    load,
    mul,
    mul_add,
    mul_add_four,
    splat,
    spread,
    store,
    where_less,
)
from rismask.solvers.draws import TABLE_BITS, RandomState, next_random
from rismask.solvers.signed_sum.rows import Signs

BLOCK = 4
# What a flip may lose, in units of the field that a row feels at a good mask: at first by chance, at first
# for certain, and at last in each way.
_HEAT, _PUSH, _COLD = 0.1, 0.22, 0.008
_TURNS = 6  # by the steering. It is even
_STAGES = 6
_REPLACED = 2
# A block's overlaps are its rows' four squares, then their lengths, and then their six inner products.
_LENGTHS = BLOCK
_AB, _AC, _AD, _BC, _BD, _CD = range(2 * BLOCK, 2 * BLOCK + 6)


class _Places(NamedTuple):
    """Of B blocks of four rows, each `width` long: where each part of the memory starts."""

    blocks: int
    width: int
    signs: int  # [4·B, 16]
    sums: int  # [width + 4, 16]
    spare: int  # [width + 4, 16]
    overlaps: int  # [B, 16]
    rows: int  # [4·B, width]


def memory_for(rows: Reals) -> Singles:
    blocks, width = -(-len(rows) // BLOCK), rows.shape[1]
    return np.empty(LANES * (1 + 2 * (width + BLOCK)) + blocks * BLOCK * (LANES + BLOCK + width), np.float32)


@inner_kernel
def _places(memory: Singles, count: int, width: int) -> _Places:
    # No vector is to straddle two cache lines.
    blocks, signs = (count + BLOCK - 1) // BLOCK, int(-np.int64(memory.ctypes.data) & (4 * LANES - 1)) >> 2
    sums, size = signs + blocks * BLOCK * LANES, (width + BLOCK) * LANES
    overlaps = sums + 2 * size
    return _Places(blocks, width, signs, sums, sums + size, overlaps, overlaps + blocks * BLOCK * BLOCK)


@summing_kernel
def pack(rows: Reals, memory: Singles) -> None:
    at = _places(memory, len(rows), rows.shape[1])
    for k in range(at.blocks * BLOCK):
        for j in range(at.width):
            memory[np.uint64(at.rows + k * at.width + j)] = rows[k, j] if k < len(rows) else 0
    for block in range(at.blocks):
        aa = ab = ac = ad = bb = bc = bd = cc = cd = dd = np.float32(0)
        for j in range(at.rows + block * BLOCK * at.width, at.rows + (block * BLOCK + 1) * at.width):
            a, b = memory[np.uint64(j)], memory[np.uint64(j + at.width)]
            c, d = memory[np.uint64(j + 2 * at.width)], memory[np.uint64(j + 3 * at.width)]
            aa, ab, ac, ad, bb = aa + a * a, ab + a * b, ac + a * c, ad + a * d, bb + b * b
            bc, bd, cc, cd, dd = bc + b * c, bd + b * d, cc + c * c, cd + c * d, dd + d * d
        a, b = np.float32(math.sqrt(aa)), np.float32(math.sqrt(bb))
        c, d = np.float32(math.sqrt(cc)), np.float32(math.sqrt(dd))
        for place, value in enumerate((aa, bb, cc, dd, a, b, c, d, ab, ac, ad, bc, bd, cd)):
            memory[np.uint64(at.overlaps + block * BLOCK * BLOCK + place)] = value


@kernel
def start_replicas(
    rows: Reals, memory: Singles, random_state: RandomState, guess: Reals, steering: Singles, normals: Singles
) -> tuple[float, float]:
    """Align the replicas with `guess`, the offset and random directions, which `steering` turns.

    Either may be empty. Gives a good mask's mean field, and that for each unit of a row's length.
    """
    at, state, zero = _places(memory, len(rows), rows.shape[1]), next_random(random_state[0]), splat(0.0)
    for j in range(at.width):
        state = next_random(state ^ (state >> np.uint64(29)))
        store(memory, at.spare + j * LANES, load(normals, np.int64(state >> np.uint64(64 - TABLE_BITS))))
    random_state[0], before, after, padded = state, at.spare, at.sums, steering.shape[1]
    for _ in range(_TURNS if padded else 0):
        for i in range(0, at.width, BLOCK):
            f0 = f1 = f2 = f3 = zero
            for j in range(at.width):
                along_j = load(memory, before + j * LANES)
                f0, f1, f2, f3 = mul_add_four(steering, i * padded + j, padded, along_j, f0, f1, f2, f3)
            store(memory, after + i * LANES, f0)
            store(memory, after + (i + 1) * LANES, f1)
            store(memory, after + (i + 2) * LANES, f2)
            store(memory, after + (i + 3) * LANES, f3)
        before, after = after, before
    for j in range(at.width):
        along = np.uint64(at.spare + j * LANES)
        store(memory, at.sums + j * LANES, zero)
        memory[along] = guess[j] if len(guess) else memory[along]
        memory[along + np.uint64(1)] = rows[-1, j] + 1e-9 * memory[along + np.uint64(1)]
    for block in range(at.blocks):
        own, first = at.rows + block * BLOCK * at.width, at.signs + block * BLOCK * LANES
        f0 = f1 = f2 = f3 = zero
        for j in range(at.width):
            along_j = load(memory, at.spare + j * LANES)
            f0, f1, f2, f3 = mul_add_four(memory, own + j, at.width, along_j, f0, f1, f2, f3)
        a, b = _aligned(memory, first, f0), _aligned(memory, first + LANES, f1)
        c, d = _aligned(memory, first + 2 * LANES, f2), _aligned(memory, first + 3 * LANES, f3)
        for j in range(at.width):
            _added(memory, own + j, at.width, at.sums + j * LANES, a, b, c, d)
    lane, field, length, count = _best_lane(memory, at), 0.0, 1e-30, 0
    # The last block has the offset, which may be far larger than the rest.
    for k in range(0, (at.blocks - 1) * BLOCK + (at.blocks == 1), 1 + at.blocks // 16):
        projection = 0.0
        for j in range(at.width):
            projection += memory[at.rows + k * at.width + j] * memory[at.sums + j * LANES + lane]
        field, count = field + abs(projection), count + 1
        length += memory[at.overlaps + (k >> 2) * BLOCK * BLOCK + _LENGTHS + (k & 3)]
    return field / count, field / length


@kernel
def run_sweeps(
    rows: Reals,
    memory: Singles,
    random_state: RandomState,
    field: float,
    field_a_length: float,
    first: int,
    last: int,
    sweeps: int,
    uniforms: Singles,
    best: Signs,
) -> None:
    """Sweeps `first` to `last` of a cooling. Now and then the best replicas replace the worst."""
    at = _places(memory, len(rows), rows.shape[1])
    for number in range(first, last):
        if number > 1 and number * _STAGES // sweeps != (number - 1) * _STAGES // sweeps:
            _replace_worst(memory, at)
        done = number / (sweeps - 1)
        heat = splat(field * (_HEAT + (_COLD - _HEAT) * done))
        push = splat(field_a_length * (_PUSH + (_COLD - _PUSH) * done))
        random_state[0] = _sweep(memory, at, heat, push, uniforms, random_state[0])
    lane = _best_lane(memory, at)
    for k in range(len(best)):
        best[k] = -1 if memory[np.uint64(at.signs + k * LANES + lane)] < 0 else 1


@inner_kernel
def _best_lane(memory: Singles, at: _Places) -> int:
    """It leaves all lanes' powers in the spare memory."""
    powers = splat(0.0)
    for j in range(at.width):
        part = load(memory, at.sums + j * LANES)
        powers = mul_add(part, part, powers)
    store(memory, at.spare, powers)
    best = 0
    for lane in range(LANES):
        best = lane if memory[np.uint64(at.spare + lane)] > memory[np.uint64(at.spare + best)] else best
    return best


@inner_kernel
def _replace_worst(memory: Singles, at: _Places) -> None:
    _best_lane(memory, at)
    ranking = 0  # four bits for each place
    for lane in range(LANES):
        below, own = 0, memory[np.uint64(at.spare + lane)]
        for other in range(LANES):
            power = memory[np.uint64(at.spare + other)]
            below += (power < own) | ((power == own) & (other < lane))
        ranking |= lane << 4 * below
    for place in range(_REPLACED):
        worse, better = ranking >> 4 * place & 15, ranking >> 4 * (LANES - 1 - place) & 15
        # The sums follow the signs.
        for start in range(at.signs, at.spare, LANES):
            memory[np.uint64(start + worse)] = memory[np.uint64(start + better)]


@inner_kernel
def _sweep(
    memory: Singles, at: _Places, heat: Any, push: Any, uniforms: Singles, state: np.uint64
) -> np.uint64:
    """Flip k where xₖ·aₖ·s < ‖aₖ‖² + push·‖aₖ‖ + heat·U, with U uniform from 0 to 2.

    One pass over the sums adds a block's flips and projects the next block. What a flip does to the later
    rows of its own block comes from their inner products.
    """
    zero, size = splat(0.0), BLOCK * at.width
    a = b = c = d = zero
    for block in range(at.blocks + 1):
        before, now = at.rows + (block - (block > 0)) * size, at.rows + (block - (block == at.blocks)) * size
        f0 = f1 = f2 = f3 = zero
        for j in range(at.width):
            s = _added(memory, before + j, at.width, at.sums + j * LANES, a, b, c, d)
            f0, f1, f2, f3 = mul_add_four(memory, now + j, at.width, s, f0, f1, f2, f3)
        if block == at.blocks:
            break
        inner, first = at.overlaps + block * BLOCK * BLOCK, at.signs + block * BLOCK * LANES
        state = next_random(state)
        noise = np.int64(state >> np.uint64(64 - TABLE_BITS))
        a = _step(memory, first, f0, inner, push, mul(heat, load(uniforms, noise)))
        f1, f2 = mul_add(spread(memory, inner + _AB), a, f1), mul_add(spread(memory, inner + _AC), a, f2)
        f3, first, noise = mul_add(spread(memory, inner + _AD), a, f3), first + LANES, noise + LANES
        b = _step(memory, first, f1, inner + 1, push, mul(heat, load(uniforms, noise)))
        f2, f3 = mul_add(spread(memory, inner + _BC), b, f2), mul_add(spread(memory, inner + _BD), b, f3)
        first, noise = first + LANES, noise + LANES
        c = _step(memory, first, f2, inner + 2, push, mul(heat, load(uniforms, noise)))
        f3, first, noise = mul_add(spread(memory, inner + _CD), c, f3), first + LANES, noise + LANES
        d = _step(memory, first, f3, inner + 3, push, mul(heat, load(uniforms, noise)))
    return state


@inner_kernel
def _step(memory: Singles, start: int, field: Any, square: int, push: Any, chance: Any) -> Any:
    """Flip one row in the lanes that accept it. The result is the change of its signs."""
    threshold = mul_add(push, spread(memory, square + _LENGTHS), add(spread(memory, square), chance))
    x = load(memory, start)
    step = where_less(mul(x, field), threshold, mul(x, splat(-2.0)))
    store(memory, start, add(x, step))
    return step


@inner_kernel
def _aligned(memory: Singles, start: int, field: Any) -> Any:
    x = add(splat(1.0), where_less(field, splat(0.0), splat(-2.0)))
    store(memory, start, x)
    return x


@inner_kernel
def _added(memory: Singles, row: int, width: int, sums: int, a: Any, b: Any, c: Any, d: Any) -> Any:
    """One coordinate of the sums, once the four rows from `row` on have been added so many times."""
    s = mul_add(spread(memory, row + width), b, mul_add(spread(memory, row), a, load(memory, sums)))
    s = mul_add(spread(memory, row + 3 * width), d, mul_add(spread(memory, row + 2 * width), c, s))
    store(memory, sums, s)
    return s

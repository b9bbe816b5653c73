"""The annealer's kernels: 16 replicas at once, one in each vector lane.

`rows` is [B, 4, d]: blocks of four rows. `signs` is [4·B, 16] and `sums` [d, 16].
"""

from typing import Any

import numpy as np

from rismask.base.arrays import Reals, Singles
from rismask.compute.jit import inner_kernel, kernel, summing_kernel
from rismask.compute.lanes import LANES, add, load, mul, mul_add, splat, store, where_less
from rismask.solvers.draws import TABLE_BITS, RandomState, next_random
from rismask.solvers.signed_sum.rows import Signs

BLOCK = 4
# Temperatures, in units of the mean field that a row feels at a good mask. A short cooling starts hotter.
_HOT, _HOTTER, _COLD = 0.3, 3.0, 0.02
_STAGES = 6
_REPLACED = 2


@summing_kernel
def pack(source: Reals) -> tuple[Singles, Singles, Singles, Singles]:
    """`rows`, room for `signs` and `sums`, and `overlaps`: the upper half of each block's inner products."""
    count, width = -(-len(source) // BLOCK), source.shape[1]
    rows, overlaps = np.zeros((count, BLOCK, width), np.float32), np.empty((count, BLOCK, BLOCK), np.float32)
    flat, given = rows.reshape(-1), source.reshape(-1)
    for place in range(len(given)):
        flat[place] = given[place]
    for block in range(len(rows)):
        aa = ab = ac = ad = bb = bc = bd = cc = cd = dd = np.float32(0)
        for j in range(rows.shape[2]):
            a, b, c, d = rows[block, 0, j], rows[block, 1, j], rows[block, 2, j], rows[block, 3, j]
            aa, ab, ac, ad, bb = aa + a * a, ab + a * b, ac + a * c, ad + a * d, bb + b * b
            bc, bd, cc, cd, dd = bc + b * c, bd + b * d, cc + c * c, cd + c * d, dd + d * d
        inner = overlaps[block]
        inner[0, 0], inner[0, 1], inner[0, 2], inner[0, 3], inner[1, 1] = aa, ab, ac, ad, bb
        inner[1, 2], inner[1, 3], inner[2, 2], inner[2, 3], inner[3, 3] = bc, bd, cc, cd, dd
    # No vector is to straddle two cache lines.
    buffer = np.empty((count * BLOCK + width + 1) * LANES, np.float32)
    start = -np.int64(buffer.ctypes.data) % (4 * LANES) // 4
    both = buffer[start : start + len(buffer) - LANES].reshape(-1, LANES)
    return rows, both[:-width], both[-width:], overlaps


@kernel
def start_replicas(
    rows: Singles,
    signs: Singles,
    sums: Singles,
    random_state: RandomState,
    offset: Reals,
    guess: Reals,
    normals: Singles,
) -> float:
    """Align the replicas with `guess`, the offset and random directions. Gives a good mask's mean field."""
    width, state, zero = len(sums), next_random(random_state[0]), splat(0.0)
    along = np.empty(sums.shape, np.float32)
    for j in range(width):
        state = next_random(state ^ (state >> np.uint64(29)))
        store(along, j * LANES, load(normals, np.int64(state >> np.uint64(64 - TABLE_BITS))))
        store(sums, j * LANES, zero)
        along[j, 0] = guess[j] if len(guess) else along[j, 0]
        along[j, 1] = offset[j] + 1e-6 * along[j, 1]
    random_state[0] = state
    for block in range(len(rows)):
        f0 = f1 = f2 = f3 = zero
        for j in range(width):
            f0, f1, f2, f3 = _projected(rows[block], j, load(along, j * LANES), f0, f1, f2, f3)
        first = block * BLOCK * LANES
        a, b = _aligned(signs, first, f0), _aligned(signs, first + LANES, f1)
        c, d = _aligned(signs, first + 2 * LANES, f2), _aligned(signs, first + 3 * LANES, f3)
        for j in range(width):
            _added(sums, rows[block], j, a, b, c, d)
    lane, flat = _best_lane(sums), rows.reshape(-1, width)
    field, count = 0.0, 0
    # The last block has the offset, which may be far larger than the rest.
    for k in range(0, max(len(flat) - BLOCK, 1), 1 + len(flat) // 64):
        projection = 0.0
        for j in range(width):
            projection += flat[k, j] * sums[j, lane]
        field, count = field + abs(projection), count + 1
    return field / count


@kernel
def run_sweeps(
    rows: Singles,
    signs: Singles,
    sums: Singles,
    random_state: RandomState,
    overlaps: Singles,
    field: float,
    first: int,
    last: int,
    sweeps: int,
    uniforms: Singles,
) -> None:
    """Sweeps `first` to `last` of a cooling. Now and then the best replicas replace the worst."""
    hot = min(_HOT + _HOTTER / sweeps, 0.6)
    for number in range(first, last):
        if number > 1 and number * _STAGES // sweeps != (number - 1) * _STAGES // sweeps:
            _replace_worst(signs, sums)
        heat = hot + (_COLD - hot) * number / (sweeps - 1)
        random_state[0] = _sweep(
            rows, overlaps, signs, sums, np.float32(field * heat), uniforms, random_state[0]
        )


@kernel
def best_replica(signs: Singles, sums: Singles, best: Signs) -> None:
    lane = _best_lane(sums)
    for k in range(len(best)):
        best[k] = -1 if signs[k, lane] < 0 else 1


@inner_kernel
def _power(sums: Singles, lane: int) -> float:
    power = 0.0
    for j in range(len(sums)):
        power += sums[j, lane] ** 2
    return power


@inner_kernel
def _best_lane(sums: Singles) -> int:
    best, record = 0, 0.0
    for lane in range(LANES):
        power = _power(sums, lane)
        best, record = (lane, power) if power > record else (best, record)
    return best


@kernel
def _replace_worst(signs: Singles, sums: Singles) -> None:
    powers, ranking = np.empty(LANES), np.empty(LANES, np.uint64)
    for lane in range(LANES):
        powers[lane] = _power(sums, lane)
    for lane in range(LANES):
        below = 0
        for other in range(LANES):
            below += powers[other] < powers[lane] or (powers[other] == powers[lane] and other < lane)
        ranking[below] = lane
    for array in (signs, sums):
        for place in range(_REPLACED):
            worse, better = ranking[place], ranking[LANES - 1 - place]
            for k in range(len(array)):
                array[k, worse] = array[k, better]


@inner_kernel
def _sweep(
    rows: Singles,
    overlaps: Singles,
    signs: Singles,
    sums: Singles,
    temperature: np.float32,
    uniforms: Singles,
    state: np.uint64,
) -> np.uint64:
    """Flip k where xₖ·aₖ·s < ‖aₖ‖² + τ·U, with U uniform from 0 to 2.

    One pass over the sums adds a block's flips and projects the next block. What a flip does to the later
    rows of its own block comes from their inner products.
    """
    zero, heat = splat(0.0), splat(temperature)
    a = b = c = d = zero
    for block in range(len(rows) + 1):
        before, now = rows[max(block - 1, 0)], rows[min(block, len(rows) - 1)]
        f0 = f1 = f2 = f3 = zero
        for j in range(len(sums)):
            f0, f1, f2, f3 = _projected(now, j, _added(sums, before, j, a, b, c, d), f0, f1, f2, f3)
        if block == len(rows):
            break
        inner, first = overlaps[block], block * BLOCK * LANES
        state = next_random(state)
        noise = np.int64(state >> np.uint64(64 - TABLE_BITS))
        a = _step(signs, first, f0, mul_add(heat, load(uniforms, noise), splat(inner[0, 0])))
        f1, f2, f3 = (
            mul_add(splat(inner[0, 1]), a, f1),
            mul_add(splat(inner[0, 2]), a, f2),
            mul_add(splat(inner[0, 3]), a, f3),
        )
        b = _step(signs, first + LANES, f1, mul_add(heat, load(uniforms, noise + LANES), splat(inner[1, 1])))
        f2, f3 = mul_add(splat(inner[1, 2]), b, f2), mul_add(splat(inner[1, 3]), b, f3)
        c = _step(
            signs, first + 2 * LANES, f2, mul_add(heat, load(uniforms, noise + 2 * LANES), splat(inner[2, 2]))
        )
        f3 = mul_add(splat(inner[2, 3]), c, f3)
        d = _step(
            signs, first + 3 * LANES, f3, mul_add(heat, load(uniforms, noise + 3 * LANES), splat(inner[3, 3]))
        )
    return state


@inner_kernel
def _step(signs: Singles, start: int, field: Any, threshold: Any) -> Any:
    """Flip one row in the lanes that accept it. The result is the change of its signs."""
    x = load(signs, start)
    step = where_less(mul(x, field), threshold, mul(x, splat(-2.0)))
    store(signs, start, add(x, step))
    return step


@inner_kernel
def _aligned(signs: Singles, start: int, field: Any) -> Any:
    x = add(splat(1.0), where_less(field, splat(0.0), splat(-2.0)))
    store(signs, start, x)
    return x


@inner_kernel
def _added(sums: Singles, block: Singles, j: int, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Coordinate j of the sums, once the block's rows have been added so many times."""
    s = mul_add(splat(block[1, j]), b, mul_add(splat(block[0, j]), a, load(sums, j * LANES)))
    s = mul_add(splat(block[3, j]), d, mul_add(splat(block[2, j]), c, s))
    store(sums, j * LANES, s)
    return s


@inner_kernel
def _projected(
    block: Singles, j: int, s: Any, f0: Any, f1: Any, f2: Any, f3: Any
) -> tuple[Any, Any, Any, Any]:
    f0, f1 = mul_add(splat(block[0, j]), s, f0), mul_add(splat(block[1, j]), s, f1)
    return f0, f1, mul_add(splat(block[2, j]), s, f2), mul_add(splat(block[3, j]), s, f3)

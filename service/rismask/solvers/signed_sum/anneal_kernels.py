"""The annealer's kernels: 16 replicas at once, one in each vector lane."""

import numpy as np

from rismask.arrays import Singles
from rismask.jit import inner_kernel, kernel
from rismask.lanes import LANES, add, load, mul, mul_add, splat, store, where_less
from rismask.solvers.draws import EXPONENTIAL_BITS, RandomState, next_random
from rismask.solvers.signed_sum.rows import Signs

COLUMN_MULTIPLE = 4
# Temperatures, in units of the mean field that a row feels at a good mask.
_HOT = 0.25
_COLD = 0.025
_STAGES = 4
_REPLACED = 4


@kernel
def start_replicas(
    rows: Singles,
    squares: Singles,
    signs: Singles,
    sums: Singles,
    random_state: RandomState,
    guess: Singles,
    normals: Singles,
) -> float:
    """Align the replicas with `guess`, the offset and random directions. Gives a good mask's mean field."""
    width, state = rows.shape[1], next_random(random_state[0])
    along = np.empty(sums.shape, np.float32)
    for j in range(width):
        state = next_random(state ^ (state >> np.uint64(29)))
        store(along, j * LANES, load(normals, np.int64(state >> np.uint64(64 - EXPONENTIAL_BITS))))
        store(sums, j * LANES, splat(0.0))
        along[j, 0] = guess[j] if len(guess) else along[j, 0]
        along[j, 1] = rows[-1, j] + np.float32(1e-6) * along[j, 1]
    random_state[0] = state
    for k in range(len(rows)):
        square, first, second = np.float32(0), splat(0.0), splat(0.0)
        for half in range(width // 2):
            j = 2 * half
            square += rows[k, j] ** 2 + rows[k, j + 1] ** 2
            first = mul_add(splat(rows[k, j]), load(along, j * LANES), first)
            second = mul_add(splat(rows[k, j + 1]), load(along, (j + 1) * LANES), second)
        squares[k] = square
        x = add(splat(1.0), where_less(add(first, second), splat(0.0), splat(-2.0)))
        store(signs, k * LANES, x)
        for j in range(width):
            store(sums, j * LANES, mul_add(splat(rows[k, j]), x, load(sums, j * LANES)))
    lane = np.argmax(_powers(sums))
    field, step = 0.0, 1 + len(rows) // 64
    for k in range(0, len(rows) - 1, step):
        projection = 0.0
        for j in range(width):
            projection += rows[k, j] * sums[j, lane]
        field += abs(projection)
    return field / max(1, len(range(0, len(rows) - 1, step)))


@kernel
def run_sweeps(
    rows: Singles,
    squares: Singles,
    signs: Singles,
    sums: Singles,
    random_state: RandomState,
    field: float,
    first: int,
    last: int,
    sweeps: int,
    exponentials: Singles,
) -> None:
    """Sweeps `first` to `last` of a cooling, whose last has no heat. The best replace the worst."""
    for number in range(first, last):
        if number and number * _STAGES // sweeps != (number - 1) * _STAGES // sweeps:
            _replace_worst(signs, sums)
        heat = _HOT + (_COLD - _HOT) * number / (sweeps - 1) if number < sweeps - 1 else 0.0
        random_state[0] = _sweep(
            rows, squares, signs, sums, np.float32(field * heat), exponentials, random_state[0]
        )


@kernel
def best_replica(signs: Singles, sums: Singles) -> Signs:
    lane, best = np.argmax(_powers(sums)), np.empty(len(signs), np.int8)
    for k in range(len(signs)):
        best[k] = -1 if signs[k, lane] < 0 else 1
    return best


@kernel
def _powers(sums: Singles) -> Singles:
    powers = np.zeros(LANES, np.float32)
    for j in range(len(sums)):
        store(powers, 0, mul_add(load(sums, j * LANES), load(sums, j * LANES), load(powers, 0)))
    return powers


@kernel
def _replace_worst(signs: Singles, sums: Singles) -> None:
    powers = _powers(sums)
    ranking = np.empty(LANES, np.int64)
    for lane in range(LANES):
        below = 0
        for other in range(LANES):
            below += powers[other] < powers[lane] or (powers[other] == powers[lane] and other < lane)
        ranking[below] = lane
    for array in (signs, sums):
        for k in range(len(array)):
            for place in range(_REPLACED):
                array[k, np.uint64(ranking[place])] = array[k, np.uint64(ranking[LANES - 1 - place])]


@inner_kernel
def _sweep(
    rows: Singles,
    squares: Singles,
    signs: Singles,
    sums: Singles,
    temperature: np.float32,
    exponentials: Singles,
    state: np.uint64,
) -> np.uint64:
    """Flip k where xₖ·aₖ·s < ‖aₖ‖² + τ·E, with E ~ Exp(1).

    `rows` is [K, d] with d a multiple of 4, `signs` [K, 16] and `sums` [d, 16]. The flip of one row is
    added to the sums in the same pass that projects the next row on them.
    """
    zero = splat(0.0)
    step, previous = zero, 0
    for k in range(len(rows)):
        f0 = f1 = f2 = f3 = zero
        for block in range(rows.shape[1] // COLUMN_MULTIPLE):
            j = block * COLUMN_MULTIPLE
            s0 = mul_add(splat(rows[previous, j]), step, load(sums, j * LANES))
            s1 = mul_add(splat(rows[previous, j + 1]), step, load(sums, (j + 1) * LANES))
            s2 = mul_add(splat(rows[previous, j + 2]), step, load(sums, (j + 2) * LANES))
            s3 = mul_add(splat(rows[previous, j + 3]), step, load(sums, (j + 3) * LANES))
            store(sums, j * LANES, s0)
            store(sums, (j + 1) * LANES, s1)
            store(sums, (j + 2) * LANES, s2)
            store(sums, (j + 3) * LANES, s3)
            f0 = mul_add(splat(rows[k, j]), s0, f0)
            f1 = mul_add(splat(rows[k, j + 1]), s1, f1)
            f2 = mul_add(splat(rows[k, j + 2]), s2, f2)
            f3 = mul_add(splat(rows[k, j + 3]), s3, f3)
        state = next_random(state)
        noise = load(exponentials, np.int64(state >> np.uint64(64 - EXPONENTIAL_BITS)))
        threshold = mul_add(splat(temperature), noise, splat(squares[k]))
        x = load(signs, k * LANES)
        step = where_less(mul(x, add(add(f0, f1), add(f2, f3))), threshold, mul(x, splat(-2.0)))
        store(signs, k * LANES, add(x, step))
        previous = k
    for j in range(rows.shape[1]):
        store(sums, j * LANES, mul_add(splat(rows[previous, j]), step, load(sums, j * LANES)))
    return state

"""The annealer's inner loop: 16 replicas at once, one in each vector lane."""

import numpy as np
from numpy.typing import NDArray

from rismask.arrays import Singles
from rismask.jit import kernel
from rismask.solvers.lanes import LANES, add, load, mul, mul_add, splat, store, where_less

COLUMN_MULTIPLE = 4
_TABLE_BITS = 12
# Exponential variates are read from a table at a random place: drawing them would cost more than a flip.
EXPONENTIALS = np.random.default_rng(0).exponential(size=2**_TABLE_BITS + LANES).astype(np.float32)


def aligned_zeros(num_rows: int) -> Singles:
    """[num_rows, LANES] with each row on one cache line."""
    buffer = np.zeros((num_rows + 1) * LANES, np.float32)
    start = -buffer.ctypes.data % (4 * LANES) // 4
    return buffer[start : start + num_rows * LANES].reshape(num_rows, LANES)


@kernel
def run_sweeps(
    rows: Singles,
    squares: Singles,
    signs: Singles,
    sums: Singles,
    temperatures: Singles,
    exponentials: Singles,
    random_state: NDArray[np.uint64],
) -> None:
    """One Metropolis sweep for each temperature τ: flip k where xₖ·aₖ·s < ‖aₖ‖² + τ·E, E ~ Exp(1).

    `rows` is [K, d] with d a multiple of 4, `signs` [K, 16] and `sums` [d, 16]. The flip of one row is
    added to the sums in the same pass that projects the next row on them.
    """
    zero = splat(0.0)
    state = random_state[0]
    step, previous = zero, 0
    for temperature in temperatures:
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
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            noise = load(exponentials, np.int64(state >> np.uint64(64 - _TABLE_BITS)))
            threshold = mul_add(splat(temperature), noise, splat(squares[k]))
            x = load(signs, k * LANES)
            step = where_less(mul(x, add(add(f0, f1), add(f2, f3))), threshold, mul(x, splat(-2.0)))
            store(signs, k * LANES, add(x, step))
            previous = k
    for j in range(rows.shape[1]):
        store(sums, j * LANES, mul_add(splat(rows[previous, j]), step, load(sums, j * LANES)))
    random_state[0] = state

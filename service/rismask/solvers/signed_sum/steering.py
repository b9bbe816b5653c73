"""For rows that fill many dimensions: a matrix whose powers turn a direction to where good sums lie.

A sum along u reaches Σ|aₖ·u|, which rises and falls with uᵀGu for G = Σ aₖaₖᵀ/‖aₖ‖. The steering is G, with
its eigenvalues moved to a mean and a deviation of 1.
"""

import math

import numpy as np

from rismask.base.arrays import Reals, Singles
from rismask.compute.jit import summing_kernel
from rismask.compute.lanes import LANES, load, mul, mul_add_four, splat, store

# A matrix fills (Σ eigenvalues)²/Σ eigenvalues² dimensions, which is at most its rank. Rows are spread if
# they fill more than this, and most of those that they have.
SPREAD_RANK = 12.5
# The steering is found for rows up to this wide, from so many at a time.
_WIDEST, _CHUNK = 64, 64


def least_spread(width: int) -> float:
    return max(SPREAD_RANK, width / 2)


def steering_of(rows: Reals) -> Singles | None:
    """Padded to whole lanes. None for rows that are too wide, or not spread. The last row does not count."""
    if not SPREAD_RANK < (width := rows.shape[1]) <= _WIDEST:
        return None
    padded = -(-width // LANES) * LANES
    memory = np.zeros((padded + _CHUNK, padded), np.float32)
    return memory if _fill(rows, memory) > least_spread(width) else None


@summing_kernel
def _fill(rows: Reals, memory: Singles) -> float:
    """`memory` is 0, and its last rows are spare.

    Gives the dimensions that G fills, or the rows that hold the energy if those are fewer.
    """
    count, width, padded = len(rows) - 1, rows.shape[1], memory.shape[1]
    energy, energy_squares = 0.0, 1e-300
    for first in range(0, count, _CHUNK):
        size = _CHUNK if first + _CHUNK < count else count - first
        for k in range(size):
            row, square = np.uint64(first + k), 1e-300
            for j in range(width):
                square += rows[row, j] * rows[row, j]
            energy, energy_squares = energy + square, energy_squares + square * square
            weight = 1 / math.sqrt(math.sqrt(square))
            for j in range(width):
                memory[np.uint64(padded + k), j] = weight * rows[row, j]
        for i in range(0, width, 4):
            for start in range(0, padded, LANES):
                to = i * padded + start
                a, b = load(memory, to), load(memory, to + padded)
                c, d = load(memory, to + 2 * padded), load(memory, to + 3 * padded)
                for row_start in range(padded * padded, (padded + size) * padded, padded):
                    part = load(memory, row_start + start)
                    a, b, c, d = mul_add_four(memory, row_start + i, 1, part, a, b, c, d)
                store(memory, to, a)
                store(memory, to + padded, b)
                store(memory, to + 2 * padded, c)
                store(memory, to + 3 * padded, d)
    # Rows that are too small for float32 show nothing.
    trace, squares = 0.0, 1e-30
    for i in range(width):
        trace += memory[i, i]
        for j in range(width):
            squares += memory[i, j] * memory[i, j]
    mean = trace / width
    factor = 1 / math.sqrt(squares / width - mean * mean * (1 - 1e-4))
    for i in range(width):
        for start in range(i * padded, (i + 1) * padded, LANES):
            store(memory, start, mul(splat(factor), load(memory, start)))
        memory[i, i] += 1 - factor * mean
    dimensions, strong_rows = trace / squares * trace, energy / energy_squares * energy
    return dimensions if dimensions < strong_rows else strong_rows

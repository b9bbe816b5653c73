"""The waves on a surface whose cells couple by a stencil, under many masks at once.

A = Γ⁻¹ − S is banded and complex symmetric. It is factorised as L·D·Lᵀ with one mask in each lane of a
vector. That needs no pivoting, because I − Γ·S has a positive real part where the surface is passive.
"""

import numpy as np
from numpy.typing import NDArray

from rismask.arrays import Complexes, Integers, Singles
from rismask.checkpoints import checkpoint
from rismask.jit import inner_kernel, kernel
from rismask.lanes import LANES, add, aligned_zeros, div, load, mul, mul_add, splat, store, sub

# One complex number in each lane: the real parts, and then the imaginary ones.
_PAIR = 2 * LANES
# A state of 0 is taken as this, which float32 cannot tell from it.
_LEAST_REFLECTION = 1e-8

Waves = NDArray[np.complex64]


class CoupledWaves:
    """For reflections [P, N] on a grid of `shape`."""

    def __init__(self, reflections: Waves, shape: tuple[int, int]) -> None:
        self.shape, self.num_masks = shape, len(reflections)
        inverses = np.ones((-(-self.num_masks // LANES) * LANES, reflections.shape[1]), np.complex64)
        inverses[: self.num_masks] = 1 / np.where(
            np.abs(reflections) < _LEAST_REFLECTION, _LEAST_REFLECTION, reflections
        )
        parts = inverses.view(np.float32).reshape(-1, LANES, *shape, 2)
        self._inverses = np.ascontiguousarray(parts.transpose(0, 2, 3, 4, 1))

    def solve(
        self, offsets: Integers, entries: Complexes, sides: Complexes, num_sent: int, num_sums: int
    ) -> tuple[Waves, Waves]:
        """A⁻¹·sides as [K, P, N], for sides [K, N] and the stencil that has `entries` at `offsets` [E, 2].

        Also [K − num_sent, P, num_sums]: the sums of uₘ·vₙ over the pairs of cells of each of the first
        offsets. v is each later side's solution, and u that of the first `num_sent` sides in equal turns.
        """
        turned = _band(offsets[:, ::-1], self.shape[::-1]) < _band(offsets, self.shape)
        inverses, grids = self._inverses, sides.reshape(-1, *self.shape)
        if turned:
            inverses, grids, offsets = inverses.swapaxes(1, 2), grids.swapaxes(1, 2), offsets[:, ::-1]
        shape, count = grids.shape[1:], sides.shape[1]
        band, offsets = _band(offsets, shape), np.ascontiguousarray(offsets)
        flat = np.ascontiguousarray(grids, np.complex64).reshape(len(sides), -1)
        lower = _lower_band(offsets, entries.astype(np.complex64), shape[0], shape[1], band)
        factors, scratch = aligned_zeros((count * (band + 1) * _PAIR,)), aligned_zeros(((band + 1) * _PAIR,))
        solved = aligned_zeros((len(inverses), len(sides), count * _PAIR))
        sums = aligned_zeros((len(inverses), len(sides) - num_sent, num_sums * _PAIR))
        for block, diagonal in enumerate(inverses):
            checkpoint()
            _factorise(diagonal.ravel(), lower, factors, scratch)
            _substitute(factors, band, flat, solved[block])
            _pair_sums(solved[block], num_sent, offsets[:num_sums], shape[0], shape[1], sums[block])
        waves = solved.reshape(len(inverses), len(sides), *shape, 2, LANES)
        return (
            self._by_mask((waves.swapaxes(2, 3) if turned else waves), count),
            self._by_mask(sums.reshape(*sums.shape[:2], num_sums, 1, 2, LANES), num_sums),
        )

    def _by_mask(self, lanes: Singles, count: int) -> Waves:
        ordered = np.ascontiguousarray(lanes.transpose(1, 0, 5, 2, 3, 4)).view(np.complex64)
        return ordered.reshape(len(ordered), len(lanes) * LANES, count)[:, : self.num_masks]


def solve_ns(offsets: Integers, shape: tuple[int, int], num_masks: int, num_sides: int) -> float:
    """A rough cost of `CoupledWaves.solve`."""
    band = min(_band(offsets, shape), _band(offsets[:, ::-1], shape[::-1]))
    each = 0.085 * band * (band + 8) + num_sides * (0.3 * band + 0.3 * len(offsets) + 6)
    return 3e5 + (num_masks + LANES / 2) * shape[0] * shape[1] * each


def _band(offsets: Integers, shape: tuple[int, ...]) -> int:
    return int((offsets[:, 0] * shape[1] + offsets[:, 1]).max())


@kernel
def _lower_band(offsets: Integers, entries: Waves, rows: int, columns: int, band: int) -> Waves:
    """[N, band + 1]: row i holds −S[i, i − band] to −S[i, i]."""
    # From zeros, the factors' fill-in would fade into subnormal numbers, which are slow.
    lower = np.full((rows * columns, band + 1), np.complex64(1e-11 + 1e-11j))
    for e in range(len(entries)):
        p, q = offsets[e, 0], offsets[e, 1]
        for row in range(p, rows):
            for column in range(columns):
                if column >= q:
                    lower[row * columns + column, band - p * columns - q] = -entries[e]
                if p and column + q < columns:
                    lower[row * columns + column, band - p * columns + q] = -entries[e]
    return lower


@inner_kernel
def _dot(a: Singles, i: int, b: Singles, j: int, step: int, count: int) -> tuple[Singles, Singles]:
    """Σ aₖ·bₖ over complex lanes. a is contiguous, and b advances by `step`."""
    rr = ii = ri = ir = splat(np.float32(0))
    for k in range(count):
        ar, ai = load(a, i + k * _PAIR), load(a, i + k * _PAIR + LANES)
        br, bi = load(b, j + k * step), load(b, j + k * step + LANES)
        rr, ii, ri, ir = mul_add(ar, br, rr), mul_add(ai, bi, ii), mul_add(ar, bi, ri), mul_add(ai, br, ir)
    return sub(rr, ii), add(ri, ir)


@inner_kernel
def _put(target: Singles, at: int, real: Singles, imaginary: Singles) -> None:
    store(target, at, real)
    store(target, at + LANES, imaginary)


@kernel
def _factorise(inverses: Singles, lower: Waves, factors: Singles, row: Singles) -> None:
    """Each row of `factors` gets that of L, and 1/D in its last place. `row` holds that of L·D."""
    count, band = lower.shape[0], lower.shape[1] - 1
    width = (band + 1) * _PAIR
    for i in range(count):
        first = max(band - i, 0)
        for k in range(first, band + 1):
            j = i - band + k
            real, imaginary = _dot(
                row, first * _PAIR, factors, j * width + (band - k + first) * _PAIR, _PAIR, k - first
            )
            real, imaginary = sub(splat(lower[i, k].real), real), sub(splat(lower[i, k].imag), imaginary)
            if k < band:
                _put(row, k * _PAIR, real, imaginary)
                real, imaginary = _dot(row, k * _PAIR, factors, j * width + band * _PAIR, _PAIR, 1)
            else:
                real, imaginary = (
                    add(real, load(inverses, i * _PAIR)),
                    add(imaginary, load(inverses, i * _PAIR + LANES)),
                )
                size = mul_add(real, real, mul(imaginary, imaginary))
                real, imaginary = div(real, size), div(sub(splat(np.float32(0)), imaginary), size)
            _put(factors, i * width + k * _PAIR, real, imaginary)


@kernel
def _substitute(factors: Singles, band: int, sides: Waves, solved: Singles) -> None:
    count, width = sides.shape[1], (band + 1) * _PAIR
    for side in range(len(sides)):
        x = solved[side]
        for i in range(count):
            reach = min(i, band)
            real, imaginary = _dot(
                x, (i - reach) * _PAIR, factors, i * width + (band - reach) * _PAIR, _PAIR, reach
            )
            _put(
                x,
                i * _PAIR,
                sub(splat(sides[side, i].real), real),
                sub(splat(sides[side, i].imag), imaginary),
            )
        for i in range(count - 1, -1, -1):
            own_real, own_imaginary = _dot(x, i * _PAIR, factors, i * width + band * _PAIR, _PAIR, 1)
            below = (i + 1) * width + (band - 1) * _PAIR
            real, imaginary = _dot(
                x, (i + 1) * _PAIR, factors, below, width - _PAIR, min(count - 1 - i, band)
            )
            _put(x, i * _PAIR, sub(own_real, real), sub(own_imaginary, imaginary))


@kernel
def _pair_sums(
    solved: Singles, num_sent: int, offsets: Integers, rows: int, columns: int, sums: Singles
) -> None:
    for side in range(len(sums)):
        u, v = solved[side * num_sent // len(sums)], solved[num_sent + side]
        for e in range(len(offsets)):
            real = imaginary = splat(np.float32(0))
            for p in range(-offsets[e, 0], offsets[e, 0] + 1, max(2 * offsets[e, 0], 1)):
                for q in range(-offsets[e, 1], offsets[e, 1] + 1, max(2 * offsets[e, 1], 1)):
                    for row in range(max(-p, 0), rows - max(p, 0)):
                        m = row * columns + max(-q, 0)
                        part = _dot(u, m * _PAIR, v, (m + p * columns + q) * _PAIR, _PAIR, columns - abs(q))
                        real, imaginary = add(real, part[0]), add(imaginary, part[1])
            _put(sums[side], e * _PAIR, real, imaginary)

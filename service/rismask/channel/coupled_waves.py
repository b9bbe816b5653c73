"""The waves on a surface whose cells couple by a stencil, under many masks at once.

A = Γ⁻¹ − S is banded and complex symmetric. It is factorised as L·D·Lᵀ with one mask in each lane of a
vector. That needs no pivoting, because I − Γ·S has a positive real part where the surface is passive.

An iterative solve would grow less with N, but it diverges on cells a quarter of a wavelength apart.
"""

import numpy as np

from rismask.base.arrays import Complexes, Integers, Singles, Waves
from rismask.base.checkpoints import checkpoint
from rismask.channel.description import STENCIL
from rismask.channel.network import singular_error
from rismask.compute.complex_lanes import PAIR, Pair, everywhere, get, plus_product, put
from rismask.compute.jit import inner_kernel, kernel
from rismask.compute.lanes import LANES, add, aligned_zeros, div, mul, mul_add, splat, sub

# Rows are factorised so many at a time, which reads each earlier row once for all of them.
_ROWS = 4
# A state of 0 is taken as this, which float32 cannot tell from it.
_LEAST_REFLECTION = 1e-8
_RESONANT = 1e12  # a wave this large means that float32 has lost the solve

NO_PAIRS = np.zeros((0, 2), np.int64)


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
        self, offsets: Integers, entries: Complexes, sides: Complexes, pairs: Integers, num_sums: int
    ) -> tuple[Waves, Waves]:
        """A⁻¹·sides as [K, P, N], for sides [K, N] and the stencil that has `entries` at `offsets` [E, 2].

        Also [T, P, num_sums]: for the two solutions u and v of each of `pairs` [T, 2], the sums of uₘ·vₙ over
        the pairs of cells of each of the first offsets.
        """
        # Entries of 0 need no band. So the slopes by a stencil that is yet to be tried cost little.
        used = np.flatnonzero(entries)
        turned = _band(offsets[used, ::-1], self.shape[::-1]) < _band(offsets[used], self.shape)
        inverses, grids = self._inverses, sides.reshape(-1, *self.shape)
        if turned:
            inverses, grids, offsets = inverses.swapaxes(1, 2), grids.swapaxes(1, 2), offsets[:, ::-1]
        shape, count = grids.shape[1:], sides.shape[1]
        band, offsets = _band(offsets[used], shape), np.ascontiguousarray(offsets)
        flat = np.ascontiguousarray(grids, np.complex64).reshape(len(sides), -1)
        lower = _lower_band(offsets[used], entries[used].astype(np.complex64), shape[0], shape[1], band)
        factors, scratch = (
            aligned_zeros((count * (band + 1) * PAIR,)),
            aligned_zeros(((band + _ROWS) * _ROWS * PAIR,)),
        )
        solved = aligned_zeros((len(inverses), len(sides), count * PAIR))
        sums = aligned_zeros((len(inverses), len(pairs), num_sums * PAIR))
        for block, diagonal in enumerate(inverses):
            checkpoint()
            _factorise(diagonal.ravel(), lower, factors, scratch)
            _substitute(factors, band, flat, solved[block])
            _pair_sums(solved[block], pairs, offsets[:num_sums], shape[0], shape[1], sums[block])
        waves = solved.reshape(len(inverses), len(sides), *shape, 2, LANES)
        return (
            self._by_mask((waves.swapaxes(2, 3) if turned else waves), count),
            self._by_mask(sums.reshape(*sums.shape[:2], num_sums, 1, 2, LANES), num_sums),
        )

    def _by_mask(self, lanes: Singles, count: int) -> Waves:
        ordered = np.ascontiguousarray(lanes.transpose(1, 0, 5, 2, 3, 4)).view(np.complex64)
        return ordered.reshape(len(ordered), len(lanes) * LANES, count)[:, : self.num_masks]


def leaving(
    surface_stencil: Complexes, shape: tuple[int, int], reflections: Complexes, sides: Complexes
) -> Waves:
    """[K, P, N]: the waves that leave the cells, for a whole stencil, reflections [P, N] and sides [K, N]."""
    offsets = np.indices(surface_stencil.shape).reshape(2, -1).T
    solver = CoupledWaves(reflections.astype(np.complex64), shape)
    waves = solver.solve(offsets, surface_stencil.ravel(), sides, NO_PAIRS, 0)[0]
    check_resonance(waves)
    return waves


def check_resonance(waves: Waves) -> None:
    if not np.abs(waves).max() < _RESONANT:
        raise singular_error(STENCIL)


def solve_ns(offsets: Integers, shape: tuple[int, int], num_masks: int, num_sides: int) -> float:
    """A rough cost of `CoupledWaves.solve`."""
    band = min(_band(offsets, shape), _band(offsets[:, ::-1], shape[::-1]))
    each = 0.085 * band * (band + 8) + num_sides * (0.3 * band + 0.3 * len(offsets) + 6)
    return 3e5 + (num_masks + LANES / 2) * shape[0] * shape[1] * each


def _band(offsets: Integers, shape: tuple[int, ...]) -> int:
    return int((offsets[:, 0] * shape[1] + offsets[:, 1]).max(initial=0))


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
def _less(a: Pair, b: Pair) -> Pair:
    return sub(a[0], b[0]), sub(a[1], b[1])


@inner_kernel
def _dot(a: Singles, i: int, b: Singles, j: int, count: int) -> Pair:
    """Σ aₖ·bₖ. Its four sums do not wait for each other."""
    rr = ii = ri = ir = splat(np.float32(0))
    for k in range(count):
        (ar, ai), (br, bi) = get(a, i + k * PAIR), get(b, j + k * PAIR)
        rr, ii, ri, ir = mul_add(ar, br, rr), mul_add(ai, bi, ii), mul_add(ar, bi, ri), mul_add(ai, br, ir)
    return sub(rr, ii), add(ri, ir)


@inner_kernel
def _dots(rows: Singles, i: int, b: Singles, j: int, count: int) -> None:
    """The same for `_ROWS` interleaved rows. The sums go to the column that follows them."""
    s0 = s1 = s2 = s3 = everywhere(0j)
    for k in range(count):
        at, factor = i + k * _ROWS * PAIR, get(b, j + k * PAIR)
        s0 = plus_product(s0, get(rows, at), factor)
        s1 = plus_product(s1, get(rows, at + PAIR), factor)
        s2 = plus_product(s2, get(rows, at + 2 * PAIR), factor)
        s3 = plus_product(s3, get(rows, at + 3 * PAIR), factor)
    at = i + count * _ROWS * PAIR
    put(rows, at, s0)
    put(rows, at + PAIR, s1)
    put(rows, at + 2 * PAIR, s2)
    put(rows, at + 3 * PAIR, s3)


@kernel
def _factorise(inverses: Singles, lower: Waves, factors: Singles, rows: Singles) -> None:
    """Each row of `factors` gets that of L, and 1/D in its last place. `rows` holds those of L·D in hand."""
    count, band = lower.shape[0], lower.shape[1] - 1
    width, zero = (band + 1) * PAIR, everywhere(0j)
    for top in range(0, count, _ROWS):
        left, end = max(top - band, 0), min(top + _ROWS, count)
        for j in range(left, end):
            first = max(j - band, left)
            _dots(
                rows,
                (first - left) * _ROWS * PAIR,
                factors,
                j * width + (band - j + first) * PAIR,
                j - first,
            )
            for i in range(max(top, j), top + _ROWS):
                at, k = ((j - left) * _ROWS + i - top) * PAIR, band - i + j
                if k < 0 or i >= end:
                    put(rows, at, zero)
                    continue
                value = _less(everywhere(lower[i, k]), get(rows, at))
                if i > j:
                    put(rows, at, value)
                    value = plus_product(zero, value, get(factors, j * width + band * PAIR))
                else:
                    own = get(inverses, i * PAIR)
                    real, imaginary = add(value[0], own[0]), add(value[1], own[1])
                    size = mul_add(real, real, mul(imaginary, imaginary))
                    value = div(real, size), div(sub(zero[0], imaginary), size)
                put(factors, i * width + k * PAIR, value)


@kernel
def _substitute(factors: Singles, band: int, sides: Waves, solved: Singles) -> None:
    """Each pass reads `factors` once and by rows, since they do not fit the cache."""
    count, width, zero = sides.shape[1], (band + 1) * PAIR, everywhere(0j)
    flat = solved.reshape(-1)
    for i in range(count):
        reach = min(i, band)
        for side in range(len(sides)):
            at = (side * count + i) * PAIR
            known = _dot(flat, at - reach * PAIR, factors, i * width + (band - reach) * PAIR, reach)
            put(flat, at, _less(everywhere(sides[side, i]), known))
    for side in range(len(sides)):
        for i in range(count):
            at = (side * count + i) * PAIR
            put(flat, at, plus_product(zero, get(flat, at), get(factors, i * width + band * PAIR)))
    for i in range(count - 1, 0, -1):
        for side in range(len(sides)):
            at = (side * count + i) * PAIR
            negated = _less(zero, get(flat, at))
            for k in range(1, min(i, band) + 1):
                factor = get(factors, i * width + (band - k) * PAIR)
                put(flat, at - k * PAIR, plus_product(get(flat, at - k * PAIR), factor, negated))


@kernel
def _pair_sums(
    solved: Singles, pairs: Integers, offsets: Integers, rows: int, columns: int, sums: Singles
) -> None:
    for side in range(len(sums)):
        u, v = solved[pairs[side, 0]], solved[pairs[side, 1]]
        for e in range(len(offsets)):
            real = imaginary = splat(np.float32(0))
            for p in range(-offsets[e, 0], offsets[e, 0] + 1, max(2 * offsets[e, 0], 1)):
                for q in range(-offsets[e, 1], offsets[e, 1] + 1, max(2 * offsets[e, 1], 1)):
                    for row in range(max(-p, 0), rows - max(p, 0)):
                        m = row * columns + max(-q, 0)
                        part = _dot(u, m * PAIR, v, (m + p * columns + q) * PAIR, columns - abs(q))
                        real, imaginary = add(real, part[0]), add(imaginary, part[1])
            put(sums[side], e * PAIR, (real, imaginary))

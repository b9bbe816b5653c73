"""A coupled network whose reflections change one cell at a time, in float32.

Adding δ to cell k's reflection is a rank-1 update. Let Z be the loaded coupling, u the waves that reach the
cells, v what the receivers get of each, and e = δ/(1 − δ·Zₖₖ). Then the response gains e·uₖ·vₖ, and

    u += e·Z[:, k]·uₖ        v += e·Z[k, :]·vₖ        Z += e·Z[:, k]·Z[k, :]

The last would read and write all of Z for four multiplications an entry. So its two factors wait, and a
batch of them is added as one matrix product. A reciprocal network keeps only the lower half of Z.
"""

from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Complexes, Integers, Numbers, Singles
from rismask.compute.complex_lanes import PAIR, Pair, everywhere, get, plus_product, put
from rismask.compute.jit import called_kernel, inner_kernel, kernel
from rismask.compute.lanes import LANES, absolute, aligned_zeros, load, splat, store, where_less
from rismask.compute.stoppable import blocks

# Products of smaller numbers would be subnormal, which is slow.
_NOTHING = 1e-18


class Loading(NamedTuple):
    """A row of complex numbers is a run of pairs, as in `complex_lanes`."""

    coupling: Singles  # [F, n, row]: Z without the updates that wait
    waves: Singles  # [F, Nt + Nr + 1, row]: u, v, and the diagonal of Z
    factors: Singles  # [F, 2·batch, row]: e·Z[:, k] of each update that waits, and then its Z[k, :]
    waiting: Integers  # [F]
    num_tx: int
    is_reciprocal: bool


def loading_of(coupling: Numbers, incident: Numbers, outgoing: Numbers, is_reciprocal: bool) -> Loading:
    """From Z [1 or F, n, n], u [F, n, Nt] and v [F, n, Nr]."""
    num_subcarriers, count, num_tx = incident.shape
    padded = -(-count // LANES) * LANES
    diagonal = np.broadcast_to(np.diagonal(coupling, axis1=1, axis2=2), (num_subcarriers, count))
    waves = np.concatenate([incident, outgoing, diagonal[..., None]], axis=2).transpose(0, 2, 1)
    # An odd number of cache lines a row, so that a column does not crowd into a few of the cache's sets.
    matrix, vectors, factors = (
        aligned_zeros((num_subcarriers, rows, 2 * padded + LANES))
        for rows in (padded, waves.shape[1], 64 if count > 384 else 32)
    )
    with np.errstate(over="ignore"):
        for rows, values in ((matrix[:, :count], coupling), (vectors, waves)):
            parts = rows[..., :-LANES].reshape(*rows.shape[:2], padded // LANES, 2, LANES)
            whole, rest = divmod(count, LANES)
            for place, part in enumerate((values.real, values.imag)):
                parts[:, :, :whole, place] = part[..., : count - rest].reshape(*part.shape[:2], whole, LANES)
                parts[:, :, whole:, place, :rest] = part[..., None, count - rest :]
    return Loading(matrix, vectors, factors, np.zeros(num_subcarriers, np.int64), num_tx, is_reciprocal)


def unpacked(rows: Singles, cells: Integers) -> Numbers:
    """The complex numbers of some cells, from rows along the last axis."""
    places = cells + (cells & -LANES)
    numbers = np.empty((*rows.shape[:-1], len(cells)), np.complex64)
    numbers.real, numbers.imag = rows.take(places, axis=-1), rows.take(places + LANES, axis=-1)
    return numbers


def narrowed(loading: Loading, cells: Integers) -> Loading:
    """Only these cells, in this order. No update may be waiting."""
    coupling = unpacked(loading.coupling[:, cells], cells)
    if loading.is_reciprocal:
        coupling = np.where(cells[:, None] >= cells, coupling, coupling.transpose(0, 2, 1))
    waves, num_tx = unpacked(loading.waves, cells).transpose(0, 2, 1), loading.num_tx
    return loading_of(coupling, waves[..., :num_tx], waves[..., num_tx:-1], loading.is_reciprocal)


def load_all(loading: Loading, reflections: Complexes, bandwidth: int) -> float:
    """Add reflections [F, n] to a bare network. The result is the least |1 − δ·Zₖₖ| on the way."""
    least, count = 1.0, reflections.shape[1]
    for block in blocks(count, loading.coupling.size, 2e9):
        least = min(least, _load(loading, reflections, block.start, min(block.stop, count), bandwidth))
    return least


@kernel
def _load(loading: Loading, reflections: Complexes, first: int, last: int, bandwidth: int) -> float:
    """In a banded network, the cells so far have reached only those that are a little further on."""
    least, padded = 1.0, loading.coupling.shape[1]
    for f in range(len(reflections)):
        for k in range(first, last):
            least = min(least, abs(1 - reflections[f, k] * at(loading.waves, f, -1, k)))
            update(
                loading, f, k, reflections[f, k], min((k + bandwidth + LANES) & -LANES, padded), k == last - 1
            )
    return least


@inner_kernel
def at(rows: Singles, f: int, row: int, cell: int) -> complex:
    place = np.uint64(cell + (cell & -LANES))
    return complex(np.float64(rows[f, row, place]), np.float64(rows[f, row, place + np.uint64(LANES)]))


@inner_kernel
def between(loading: Loading, f: int, m: int, n: int) -> complex:
    """Z[m, n]."""
    if m == n:
        return at(loading.waves, f, loading.waves.shape[1] - 1, m)
    is_turned = loading.is_reciprocal and m < n
    entry = at(loading.coupling, f, n if is_turned else m, m if is_turned else n)
    for number in range(loading.waiting[f]):
        entry += at(loading.factors, f, number, m) * at(
            loading.factors, f, loading.factors.shape[1] // 2 + number, n
        )
    return entry


@called_kernel
def update(loading: Loading, f: int, k: int, step: complex, extent: int, at_once: bool) -> None:
    """Add `step` to cell k. It reaches only the first `extent` cells, which is a multiple of 16."""
    coupling, waves, factors, number = loading.coupling, loading.waves, loading.factors, loading.waiting[f]
    batch, width, last = factors.shape[1] // 2, factors.shape[2], waves.shape[1] - 1
    first = 2 * batch * f * width
    column, row, place = first + number * width, first + (batch + number) * width, k + (k & -LANES)
    stored = (k + LANES) & -LANES if loading.is_reciprocal else extent
    for start in range(0, 2 * stored, LANES):
        store(factors, row + start, load(coupling, (f * coupling.shape[1] + k) * width + start))
    gathered = batch + number if loading.is_reciprocal else number
    for m in range(stored if loading.is_reciprocal else 0, extent):
        here = np.uint64(m + (m & -LANES))
        factors[f, gathered, here] = coupling[f, np.uint64(m), np.uint64(place)]
        factors[f, gathered, here + np.uint64(LANES)] = coupling[f, np.uint64(m), np.uint64(place + LANES)]
    for earlier in range(number):
        down, across = first + earlier * width, first + (batch + earlier) * width
        _add_scaled(factors, row, at(factors, f, earlier, k), factors, across, extent)
        if not loading.is_reciprocal:
            _add_scaled(factors, column, at(factors, f, batch + earlier, k), factors, down, extent)
    rest = 1 - step * at(waves, f, last, k)
    e = step * rest.conjugate() * (1 / (rest.real**2 + rest.imag**2))
    zero, diagonal = everywhere(0j), ((f + 1) * waves.shape[1] - 1) * width
    for start in range(0, 2 * extent, PAIR):
        of_row = _cleared(factors, row + start)
        of_column = of_row if loading.is_reciprocal else _cleared(factors, column + start)
        scaled = plus_product(zero, everywhere(e), of_column)
        put(factors, column + start, scaled)
        put(waves, diagonal + start, plus_product(get(waves, diagonal + start), scaled, of_row))
    for w in range(last):
        wave = at(waves, f, w, k) * (1 if w < loading.num_tx else e)
        _add_scaled(
            waves,
            (f * waves.shape[1] + w) * width,
            wave,
            factors,
            column if w < loading.num_tx else row,
            extent,
        )
    loading.waiting[f] = number + 1
    if at_once or number + 1 == batch:
        _catch_up(loading, f, extent)


@inner_kernel
def _catch_up(loading: Loading, f: int, extent: int) -> None:
    """Z += the product of the factors, in tiles of 4 × 16 that stay in registers."""
    coupling, factors = loading.coupling, loading.factors
    batch, width = factors.shape[1] // 2, factors.shape[2]
    for m in range(0, extent, 4):
        place = np.uint64(m + (m & -LANES))
        for start in range(0, 2 * ((m + LANES) & -LANES if loading.is_reciprocal else extent), PAIR):
            tile = (f * coupling.shape[1] + m) * width + start
            a, b = get(coupling, tile), get(coupling, tile + width)
            c, d = get(coupling, tile + 2 * width), get(coupling, tile + 3 * width)
            for number in range(loading.waiting[f]):
                across = get(factors, ((2 * f + 1) * batch + number) * width + start)
                down = factors[np.uint64(f), np.uint64(number)]
                a = _plus_entry(a, down, place, across)
                b = _plus_entry(b, down, place + np.uint64(1), across)
                c = _plus_entry(c, down, place + np.uint64(2), across)
                d = _plus_entry(d, down, place + np.uint64(3), across)
            put(coupling, tile, a)
            put(coupling, tile + width, b)
            put(coupling, tile + 2 * width, c)
            put(coupling, tile + 3 * width, d)
    loading.waiting[f] = 0


@inner_kernel
def _add_scaled(target: Singles, to: int, factor: complex, source: Singles, of: int, extent: int) -> None:
    factors = everywhere(factor)
    for start in range(0, 2 * extent, PAIR):
        put(target, to + start, plus_product(get(target, to + start), factors, get(source, of + start)))


@inner_kernel
def _plus_entry(total: Pair, row: Singles, place: np.uint64, x: Pair) -> Pair:
    return plus_product(total, (splat(row[place]), splat(row[place + np.uint64(LANES)])), x)


@inner_kernel
def _cleared(rows: Singles, start: int) -> Pair:
    (re, im), least = get(rows, start), splat(_NOTHING)
    values = where_less(least, absolute(re), re), where_less(least, absolute(im), im)
    put(rows, start, values)
    return values

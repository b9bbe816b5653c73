"""Cells of more than two states. A power is convex, so only the corners of the states' hull can be best."""

import numpy as np

from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.base.checks import peak
from rismask.compute.jit import inner_kernel, kernel
from rismask.solvers.signed_sum.reduction import unit_of
from rismask.solvers.signed_sum.sweep import farthest_corner, pseudo_angle

# A corner that is this flat, against the size of its polygon, is no corner.
_FLAT = 1e-13


def best_column(paths: Complexes, states: Complexes, offset: complex) -> tuple[Bits, float]:
    """The levels that make |offset + Σ paths[l]·states[l, level]| largest, and that size.

    `states` is [1 or L, Q]. The sums' hull is the polygon that has the edges of all the lines' hulls, in the
    order of their angles.
    """
    paths, states = np.ascontiguousarray(paths), np.ascontiguousarray(states)
    unit = unit_of(
        peak(paths.view(np.float64)) * peak(states.view(np.float64)) + abs(offset), len(paths) + 1, 8
    )
    paths = paths * (1 / unit)
    edges = np.empty(len(paths) * states.shape[1], np.complex128)
    count, start = _hull_edges(paths, states, edges)
    checkpoint()
    farthest = farthest_corner(edges[:count].view(np.float64).reshape(-1, 2), offset * (1 / unit) + start)
    levels = np.empty(len(paths), np.uint8)
    _align(paths, states, farthest.conjugate(), levels)
    return levels, abs(farthest) * unit


def enclosing_rows(table: Complexes) -> tuple[Complexes, Complexes]:
    """Rows a and a centre c such that every Σ table[l, levels[l]] is within the hull of c + Σ ±aₖ.

    A line's terms are mostly multiples g of one vector. The hull of all ±g is symmetric, and so it is the
    signed sum of half of its edges. What is left of each term beside that vector gets a row of its own.
    """
    middle = table.mean(axis=1)
    checkpoint()
    if table.shape[1] == 2:
        return table[:, 0] - middle, middle.sum(axis=0)
    spread = table - middle[:, None]
    checkpoint()
    squares = _squared_lengths(spread)
    longest = spread[np.arange(len(table)), squares.argmax(axis=1)]
    factors = (
        np.einsum("lqc,lc->lq", spread, longest.conj()) / np.maximum(squares.max(axis=1), 1e-300)[:, None]
    )
    checkpoint()
    lines, halves = np.empty(factors.size, np.int64), np.empty(factors.size, np.complex128)
    count = _half_edges(np.hstack([factors, -factors]), lines, halves)
    checkpoint()
    spread -= factors[:, :, None] * longest[:, None]
    checkpoint()
    rest = spread[_squared_lengths(spread) > _FLAT**2 * squares.max(axis=1)[:, None]] / 2
    return np.vstack([halves[:count, None] * longest[lines[:count]], rest]), middle.sum(axis=0) + rest.sum(
        axis=0
    )


def _squared_lengths(terms: Complexes) -> Reals:
    """Of each [l, q], with no temporary of the table's size."""
    parts = terms.view(np.float64)
    squares: Reals = np.einsum("lqc,lqc->lq", parts, parts)
    return squares


@kernel
def _hull_edges(paths: Complexes, states: Complexes, edges: Complexes) -> tuple[int, complex]:
    """Every line's edges, anticlockwise, and the sum of the corners that begin their edges of least angle."""
    corners, size = np.zeros(states.shape[1] + 1, np.int64), 0
    origins, sides = np.empty(states.shape[1], np.complex128), np.empty(states.shape[1], np.complex128)
    count, start = 0, 0j
    for line in range(len(paths)):
        if line < len(states):
            # Cells mostly have much the same states, and then the same corners.
            if size < 3 or not _is_hull(states[line], corners, size):
                size = _find_hull(states[line], corners)
            for k in range(size):
                origins[k] = states[line, np.uint64(corners[k])]
                sides[k] = states[line, np.uint64(corners[k + 1])] - origins[k]
        least, first = np.inf, 0
        for k in range(size if size > 1 else 0):
            edges[np.uint64(count)] = edge = paths[line] * sides[k]
            angle = pseudo_angle(edge.real, edge.imag)
            first += (k - first) * (angle < least)
            least = min(least, angle)
            count += 1
        start += paths[line] * origins[np.uint64(first)]
    return count, start


@kernel
def _align(paths: Complexes, states: Complexes, turn: complex, levels: Bits) -> None:
    for line in range(len(paths)):
        turned, row = paths[line] * turn, np.uint64(min(line, len(states) - 1))
        best, chosen = -np.inf, 0
        for level in range(states.shape[1]):
            along = turned.real * states[row, level].real - turned.imag * states[row, level].imag
            chosen += (level - chosen) * (along > best)
            best = max(best, along)
        levels[line] = chosen


@kernel
def _half_edges(points: Complexes, lines: Integers, halves: Complexes) -> int:
    """For points that are symmetric about 0: half of each of the edges that point upwards."""
    corners, count = np.zeros(points.shape[1] + 1, np.int64), 0
    for line in range(len(points)):
        size = _find_hull(points[line], corners)
        for k in range(size if size > 1 else 0):
            edge = points[line, corners[k + 1]] - points[line, corners[k]]
            # Opposite edges are equal, so the walk from a corner to its negative has one of each pair.
            lines[count], halves[count] = line, edge / 2
            count += 1
            if (
                abs(points[line, corners[k + 1]] + points[line, corners[0]]) < 1e-12
                or 2 * k + 2 >= points.shape[1]
            ):
                break
    return count


@inner_kernel
def _cross(first: complex, second: complex) -> float:
    return first.real * second.imag - first.imag * second.real


@inner_kernel
def _is_hull(points: Complexes, corners: Integers, size: int) -> bool:
    """Whether every other point lies clearly to the left of each edge between these corners."""
    failures = 0
    for k in range(size):
        origin = points[corners[k]]
        edge = points[corners[k + 1]] - origin
        margin = 1e-9 * (edge.real**2 + edge.imag**2)
        for q in range(len(points)):
            failures += _cross(edge, points[q] - origin) <= margin
    # An edge's own two ends are not to its left.
    return failures == 2 * size


@inner_kernel
def _find_hull(points: Complexes, corners: Integers) -> int:
    """Gift wrapping from the point farthest from the first one. `corners` ends with its first again."""
    start, extent = 0, 0.0
    for q in range(len(points)):
        if abs(points[q] - points[0]) > extent:
            start, extent = q, abs(points[q] - points[0])
    corners[0] = corners[1] = start
    for size in range(1, len(points) + 1):
        origin, chosen = points[corners[size - 1]], corners[size - 1]
        for q in range(len(points)):
            edge, other = points[chosen] - origin, points[q] - origin
            turn, flat = _cross(edge, other), _FLAT * extent * max(abs(edge), abs(other))
            if abs(other) > _FLAT * extent and (turn < -flat or (turn <= flat and abs(other) > abs(edge))):
                chosen = q
        if abs(points[chosen] - points[start]) <= _FLAT * extent:
            corners[size] = start
            return size
        corners[size] = chosen
    corners[len(points)] = start
    return len(points)

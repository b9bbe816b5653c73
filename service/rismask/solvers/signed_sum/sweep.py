"""The exact optimum in the plane: the paper's Algorithm 2, corrected, and nearly in linear time.

All signed sums lie in a polygon whose edges are the vectors 2aₖ in the order of their angles, and the best is
its farthest corner. Adding up the edges by sector gives some of the corners with no sorting. Only the sectors
that can hold a farther one are then sorted. Few edges are simply all sorted.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Integers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.compute.jit import inner_kernel, kernel
from rismask.solvers.signed_sum.rows import PLAIN_ROWS, SignedSum, Signs, signs_of

_MAX_SECTOR_BITS = 11


def sweep(plane: Reals) -> tuple[Signs, float]:
    """The best signs for rows [K, 2], and their power."""
    if len(plane) <= PLAIN_ROWS:
        corner = _by_sorting(plane)
        return signs_of((plane.view(np.complex128)[:, 0] * corner.conjugate()).real), abs(corner) ** 2
    corner = farthest_corner(plane, None)
    signs = np.empty(len(plane), np.int8)
    _align(plane, corner.real, corner.imag, signs)
    return signs, abs(corner) ** 2


def _by_sorting(plane: Reals) -> complex:
    """Turned into the upper half, the rows are the edges of half of the polygon, at half its size."""
    edges = plane.view(np.complex128)[:, 0] * np.copysign(1.0, plane[:, 1])
    # The cotangent orders them as the angle does.
    corners = np.add.accumulate(edges.take((edges.real / (edges.imag + 1e-200)).argsort()))
    corners -= corners.item(-1) / 2
    return 2 * complex(corners.item(np.abs(corners).argmax()))


def solve_planar(problem: SignedSum) -> Signs | None:
    """The optimum if the free rows lie in one plane, else None."""
    if problem.rows.shape[1] == 2:
        return sweep(problem.rows)[0]
    plane = problem.within(2)
    if plane is None:
        return None
    signs, power = sweep(plane.rows)
    return signs if plane.is_all_that_counts(power) else None


def farthest_corner(edges: Reals, start: complex | None) -> complex:
    """Of the polygon that has these edges [K, 2] from `start` on, or with None, of their signed sums."""
    index_bits = max(len(edges).bit_length(), 1)
    sector_bits = min(max(index_bits - 2, 3), _MAX_SECTOR_BITS)
    corners = np.zeros((2**sector_bits + 1, 2))
    keys = _keys_to_sort(edges, start is None, start or 0j, index_bits, corners)
    checkpoint()
    keys.sort()
    return _walk(edges, start is None, keys, index_bits, 62 - sector_bits, corners)


@inner_kernel
def pseudo_angle(re: float, im: float) -> float:
    """It rises with the angle from 0 to 4, by at least half as many units as the angle has radians."""
    cosine = re / max(abs(re) + abs(im), 5e-324)
    return 2 - math.copysign(1 + cosine, im)


@inner_kernel
def _fold(im: float, folded: bool) -> float:
    """A signed sum's polygon is symmetric, so half of it will do: each row is turned into the upper half."""
    # Arithmetic, because a branch on the sign would be mispredicted half of the time.
    return 1 + folded * (math.copysign(2.0, im) - 1)


@kernel
def _keys_to_sort(
    edges: Reals, folded: bool, start: complex, index_bits: int, corners: Reals
) -> NDArray[np.int64]:
    """Fill in the corner before each sector, and pack an angle above the index of each edge that matters.

    The angle keeps at least 37 bits. At an optimum aₖ lies at least ‖aₖ‖/‖Σ‖ radians from the dividing line,
    so only edges too short to show in the power can be sorted to the wrong side of it.
    """
    flat, count, num_sectors = edges.reshape(-1), len(edges), len(corners) - 1
    sectors = np.empty(count, np.uint16)
    for k in range(count):
        fold = _fold(flat[2 * k + 1], folded)
        place = pseudo_angle(fold * flat[2 * k], fold * flat[2 * k + 1]) * (num_sectors / 4)
        sectors[k] = np.int32(min(place, num_sectors - 1))
    sums = corners.reshape(-1)
    for k in range(count):
        fold, after = _fold(flat[2 * k + 1], folded), np.uint64(2 * sectors[k] + 2)
        sums[after] += fold * flat[2 * k]
        sums[after + np.uint64(1)] += fold * flat[2 * k + 1]
    corners[0, 0], corners[0, 1] = (
        (-sums[::2].sum() / 2, -sums[1::2].sum() / 2) if folded else (start.real, start.imag)
    )
    reach = np.empty(num_sectors)
    best = before = np.sqrt(corners[0, 0] ** 2 + corners[0, 1] ** 2)
    for s in range(num_sectors):
        # A sector spans at most 8/num_sectors radians, so its edges bulge little beyond their sum.
        bulge = np.sqrt(corners[s + 1, 0] ** 2 + corners[s + 1, 1] ** 2) * (4 / num_sectors)
        corners[s + 1, 0] += corners[s, 0]
        corners[s + 1, 1] += corners[s, 1]
        now = np.sqrt(corners[s + 1, 0] ** 2 + corners[s + 1, 1] ** 2)
        reach[s], best, before = max(before, now) + bulge, max(best, now), now
    wanted = reach >= best * (1 - 1e-12)
    keys, found = np.empty(count, np.int64), 0
    for k in range(count):
        if wanted[sectors[k]]:
            fold = _fold(flat[2 * k + 1], folded)
            angle = min(pseudo_angle(fold * flat[2 * k], fold * flat[2 * k + 1]), 4 - 1e-15)
            keys[found] = (np.int64(angle * 2.0 ** (60 - index_bits)) << index_bits) | k
            found += 1
    return keys[:found]


@kernel
def _walk(
    edges: Reals, folded: bool, keys: Integers, index_bits: int, sector_shift: int, corners: Reals
) -> complex:
    """The farthest corner is in a sorted sector, or at the end of one that has no edge."""
    best, farthest = -1.0, 0j
    for s in range(len(corners)):
        if corners[s, 0] ** 2 + corners[s, 1] ** 2 > best:
            best, farthest = corners[s, 0] ** 2 + corners[s, 1] ** 2, complex(corners[s, 0], corners[s, 1])
    sector, re, im = -1, 0.0, 0.0
    for key in keys:
        if key >> sector_shift != sector:
            sector = key >> sector_shift
            re, im = corners[sector, 0], corners[sector, 1]
        k = np.uint64(key & ((1 << index_bits) - 1))
        fold = _fold(edges[k, 1], folded)
        re, im = re + fold * edges[k, 0], im + fold * edges[k, 1]
        if re * re + im * im > best:
            best, farthest = re * re + im * im, complex(re, im)
    return farthest


@kernel
def _align(plane: Reals, re: float, im: float, signs: Signs) -> None:
    """Aligning every row with the best sum gives that sum again."""
    flat = plane.reshape(-1)
    for k in range(len(signs)):
        signs[k] = -1 if flat[2 * k] * re + flat[2 * k + 1] * im < 0 else 1

"""The exact optimum in the plane: the paper's Algorithm 2, corrected and in O(K log K).

Every optimum is xₖ = sgn(aₖ·v) for some direction v (Lemma 1). With all vectors folded into the upper half
plane and sorted by angle, those patterns are "the first i vectors flipped", for i = 0 … K − 1.
"""

import numpy as np
from numpy.typing import NDArray

from rismask.arrays import Reals
from rismask.jit import kernel
from rismask.solvers.signed_sum import OPTIMALITY_TOLERANCE, SignedSum, Signs, row_norms


def sweep(plane: Reals) -> tuple[Signs, float]:
    """The best signs for rows [K, 2], and their power."""
    index_bits = len(plane).bit_length()
    keys = np.empty(len(plane), np.int64)
    _angle_keys(plane, index_bits, keys)
    keys.sort()
    signs = np.empty(len(plane), np.int8)
    return signs, _flip_in_order(plane, keys, index_bits, signs)


def solve_planar(problem: SignedSum) -> Signs | None:
    """The optimum if the free rows lie in one plane, else None."""
    if problem.rows.shape[1] == 2:
        return sweep(problem.rows)[0]
    if problem.compact.shape[1] < 2 or problem.axes.rank > 2:
        return None
    basis = problem.axes.directions[:, :2]
    plane = problem.compact @ basis
    signs, power = sweep(plane)
    # Outside the plane a mask has ‖c + Σ xₖrₖ‖², which is within `slack` of ‖c‖² whatever its signs.
    outside = problem.compact - plane @ basis.T
    rest, offset = outside[:-1], outside[-1]
    slack = 2 * np.abs(rest @ offset).sum() + row_norms(rest).sum() ** 2
    return signs if 2 * slack <= OPTIMALITY_TOLERANCE * (power + offset @ offset) else None


@kernel
def _angle_keys(plane: Reals, index_bits: int, keys: NDArray[np.int64]) -> None:
    """Pack a pseudo-angle above each row's index, so that a plain integer sort orders the rows.

    The angle keeps at least 40 bits. At an optimum aₖ lies at least ‖aₖ‖/‖Σ‖ radians from the dividing
    line, so only rows too short to show in the power can be sorted to the wrong side of it.
    """
    scale = 2.0 ** (61 - index_bits)
    for k in range(len(plane)):
        re, im = plane[k, 0], plane[k, 1]
        length = abs(re) + abs(im)
        folded = re * np.copysign(1.0, im)
        angle = 1.0 - folded / length if length > 0 else 0.0
        keys[k] = (np.int64(angle * scale) << index_bits) | k


@kernel
def _flip_in_order(plane: Reals, keys: NDArray[np.int64], index_bits: int, signs: Signs) -> float:
    re = im = 0.0
    for k in range(len(plane)):
        fold = np.copysign(1.0, plane[k, 1])
        re += fold * plane[k, 0]
        im += fold * plane[k, 1]
    best, best_re, best_im = re * re + im * im, re, im
    index_mask = (1 << index_bits) - 1
    for key in keys:
        row = np.uint64(key & index_mask)
        step = np.copysign(2.0, plane[row, 1])
        re -= step * plane[row, 0]
        im -= step * plane[row, 1]
        if re * re + im * im > best:
            best, best_re, best_im = re * re + im * im, re, im
    # Aligning every row with the best sum gives that sum again, and needs no second pass over the keys.
    for k in range(len(plane)):
        signs[k] = -1 if plane[k, 0] * best_re + plane[k, 1] * best_im < 0 else 1
    return best

"""Matrices whose entries lie near the diagonal, as a stencil's do."""

import numpy as np

from rismask.base.arrays import Complexes


def bandwidth_of(matrices: Complexes) -> int:
    """How far from the diagonal any entry of matrices [F, N, N] is."""
    count = matrices.shape[1]
    if not count or matrices[0, -1, 0] or matrices[0, 0, -1]:
        return max(int(count) - 1, 0)
    used, rows = np.asarray(matrices.astype(bool).any(axis=0)), np.arange(count)
    used[rows, rows] = True
    return int(max((rows - each.argmax(axis=1)).max() for each in (used, used[::-1, ::-1])))


def is_narrow(bandwidth: int, count: int) -> bool:
    """Whether LAPACK's banded factorisations are the quicker ones."""
    return count > 64 and 4 * bandwidth < count


def diagonals(matrix: Complexes, below: int, above: int) -> Complexes:
    """LAPACK's band storage, in which entry [i, j] is at [above + i − j, j]."""
    count = len(matrix)
    band = np.zeros((below + above + 1, count), np.complex128)
    for offset in range(-below, above + 1):
        band[above - offset, max(offset, 0) : count + min(offset, 0)] = matrix.diagonal(offset)
    return band

"""Coupling that depends only on how many rows and columns two cells are apart."""

import math

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals
from rismask.channel.coupling import largest_gain
from rismask.channel.description import not_passive

# Cutting off the far entries of a passive matrix raises its gain: to 1.24 on the full-wave surfaces.
MOST_GAIN = 1.3


def as_matrix(stencil: Complexes, shape: tuple[int, int]) -> Complexes:
    """S, [N, N]."""
    mirrored = _mirrored(stencil, shape)
    return np.reshape(
        np.lib.stride_tricks.sliding_window_view(mirrored, shape)[::-1, ::-1].copy(), (math.prod(shape), -1)
    )


def check_passive(stencil: Complexes, shape: tuple[int, int], matrix: Complexes | None = None) -> None:
    """`matrix` is `as_matrix`'s, if the caller has it."""
    # S is a part of a circulant matrix, whose gains are this spectrum.
    if np.abs(np.fft.fft2(_mirrored(stencil, shape))).max() <= MOST_GAIN:
        return
    matrix = as_matrix(stencil, shape) if matrix is None else matrix
    if (gain := largest_gain(matrix[None])) > MOST_GAIN:
        raise not_passive(f"it amplifies some waves {gain:.3g} times, and the limit is {MOST_GAIN}")


def _mirrored(stencil: Complexes, shape: tuple[int, int]) -> Complexes:
    """By signed offsets, from 1 − N to N − 1 along each axis."""
    whole = np.zeros(shape, np.complex128)
    whole[: len(stencil), : stencil.shape[1]] = stencil
    rows, columns = (np.abs(np.arange(1 - size, size)) for size in shape)
    return np.asarray(whole[rows[:, None], columns])


def wave_gains(offsets: Integers, shape: tuple[int, int]) -> Reals:
    """[waves, E]: times the entries at `offsets` [E, 2], the gain of S for each standing wave."""
    factors = []
    for apart, size in zip(offsets.T, shape, strict=True):
        angles = np.linspace(np.pi / (size + 1), np.pi * size / (size + 1), min(size, 4 * apart.max() + 1))
        factors.append(np.where(apart > 0, 2 * np.cos(np.outer(angles, apart)), 1))
    return np.asarray((factors[0][:, None] * factors[1]).reshape(-1, len(offsets)))

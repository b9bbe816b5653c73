"""Coupling that depends only on how many rows and columns two cells are apart."""

import math

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals
from rismask.base.complex_arrays import parse_complex
from rismask.base.errors import InputError
from rismask.channel.coupling import largest_gain

FIELD = "scene.ris.coupling"
# Cutting off the far entries of a passive matrix raises its gain: to 1.24 on the full-wave surfaces.
MOST_GAIN = 1.3
# A cut never raises the power that one cell passes on. This much is a field solver's error.
_MOST_PASSED_ON = 1.02


def parse_stencil(value: object, shape: tuple[int, int]) -> Complexes:
    """[R1, R2]. Entry [p, q] is S between two cells that are p rows and q columns apart."""
    stencil = parse_complex(FIELD, value)
    if stencil.ndim != 2 or not stencil.size:
        raise InputError(
            FIELD, f"has shape {list(stencil.shape)}; expected a stencil [R1, R2], by rows and columns apart"
        )
    if len(stencil) > shape[0] or stencil.shape[1] > shape[1]:
        is_matrix = stencil.shape == (math.prod(shape),) * 2
        raise InputError(
            FIELD,
            f"has shape {list(stencil.shape)}, which is larger than the surface's {list(shape)}"
            + "; a matrix between all cells goes in channel.coupling" * is_matrix,
        )
    rows, columns = (
        np.minimum(1 + (2 * np.arange(size) < whole), 1 + np.arange(size))
        for size, whole in zip(stencil.shape, shape, strict=True)
    )
    passed_on = float(rows @ np.minimum(np.abs(stencil), 1e100) ** 2 @ columns)
    if passed_on > _MOST_PASSED_ON:
        raise _not_passive(f"a cell passes on {passed_on:.3g} times the power that it gets")
    return stencil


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
        raise _not_passive(f"it amplifies some waves {gain:.3g} times, and the limit is {MOST_GAIN}")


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


def _not_passive(cause: str) -> InputError:
    return InputError(
        FIELD, f"is not passive: {cause}. Check that it holds S-parameters and not impedances or dB"
    )

"""Spherical waves over a surface, and how they change as their sources move.

A source's *bearing* is its two direction sines and its 1/range, as seen from the surface's centre. Unlike a
position, that stays smooth out to a plane wave.
"""

import math

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.channel.geometry import Surface
from rismask.compute.jit import kernel
from rismask.compute.stoppable import blocks

# No cell counts as nearer to a source than this share of the centre's distance.
_NEAREST = 0.02


def bearings_of(surface: Surface, positions: Reals, least_m: float) -> tuple[Reals, Reals]:
    """[S, 3], and their derivatives as [S, coordinate, part of the bearing]."""
    offsets = positions - surface.center
    bends = 1 / np.sqrt((offsets**2).sum(axis=1, keepdims=True) + least_m**2)
    towards = offsets * bends
    bearings = np.hstack([towards @ surface.axes[:2].T, bends])
    slopes = -towards[:, :, None] * bearings[:, None]
    slopes[..., :2] += surface.axes[:2].T
    return bearings, slopes * bends[:, None]


def position_at(surface: Surface, sines: Reals, range_m: float, side: float = 1) -> Reals:
    """The point at these direction sines, before the surface or with a negative `side` behind it."""
    height = math.copysign(math.sqrt(max(1 - float(sines @ sines), 1e-4)), side)
    return np.asarray(surface.center + range_m * np.append(sines, height) @ surface.axes)


def spherical_waves(surface: Surface, wavenumber: float, bearings: Reals) -> tuple[Complexes, Complexes]:
    """[S, N], each 1 at the centre, and the derivatives of their logarithms by the bearings, [S, 3, N]."""
    waves = np.empty((len(bearings), surface.num_cells), np.complex128)
    slopes = np.empty((len(bearings), 3, surface.num_cells), np.complex128)
    # An aperture's pattern is the root of a cosine, which falls with the distance too.
    falling = 1.5 if surface.pattern == "aperture" else 1.0
    for block in blocks(len(bearings), surface.num_cells, 2**20):
        _waves(*surface.steps_m, wavenumber, falling, bearings[block], waves[block], slopes[block])
    return waves, slopes


@kernel
def _waves(
    ys: Reals, zs: Reals, k: float, falling: float, bearings: Reals, waves: Complexes, slopes: Complexes
) -> None:
    """A cell at (y, z) is `ratio` times as far from the source as the centre, or `extra` metres more."""
    for s in range(len(bearings)):
        u, v, bend = bearings[s, 0], bearings[s, 1], bearings[s, 2]
        for n in range(len(ys) * len(zs)):
            y, z = ys[n // len(zs)], zs[n % len(zs)]
            along, square = u * y + v * z, y * y + z * z
            ratio = math.sqrt(max(1 - 2 * bend * along + bend * bend * square, _NEAREST**2))
            extra = (bend * square - 2 * along) / (ratio + 1)
            size = 1 / (ratio * math.sqrt(ratio) if falling > 1 else ratio)
            waves[s, n] = complex(size * math.cos(k * extra), -size * math.sin(k * extra))
            turn = complex(falling * bend / ratio**2, k / ratio)
            slopes[s, 0, n], slopes[s, 1, n] = turn * y, turn * z
            slopes[s, 2, n] = complex(
                falling * (along - bend * square) / ratio**2, k * (extra * extra - square) / (2 * ratio)
            )

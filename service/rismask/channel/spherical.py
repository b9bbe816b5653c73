"""Spherical waves over a surface, and how they change as their sources move.

A source's *bearing* is its two direction sines and its 1/range, as seen from the surface's centre. Unlike a
position, that stays smooth out to a plane wave.
"""

import math

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.channel.geometry import Surface
from rismask.compute.jit import inner_kernel, kernel
from rismask.compute.stoppable import blocks

# No cell counts as nearer to a source than this share of the centre's distance.
_NEAREST = 0.02


def bearings_of(surface: Surface, positions: Reals, least_m: float) -> tuple[Reals, Reals]:
    """[S, 3], and their derivatives as [S, coordinate, part of the bearing]."""
    bearings, slopes = np.empty((len(positions), 3)), np.empty((len(positions), 3, 3))
    _bearings(np.subtract(positions, surface.center, order="C"), surface.axes, least_m, bearings, slopes)
    return bearings, slopes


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
    parts, slope_parts = waves.view(np.float64), slopes.view(np.float64)
    for block in blocks(len(bearings), surface.num_cells, 2**20):
        _waves(*surface.places_m, wavenumber, falling, bearings[block], parts[block], slope_parts[block])
    return waves, slopes


@kernel
def _bearings(offsets: Reals, axes: Reals, least_m: float, bearings: Reals, slopes: Reals) -> None:
    for s in range(len(offsets)):
        x, y, z = offsets[s, 0], offsets[s, 1], offsets[s, 2]
        bend = 1 / math.sqrt(x * x + y * y + z * z + least_m * least_m)
        for part in range(3):
            sine = (x * axes[part, 0] + y * axes[part, 1] + z * axes[part, 2]) * bend
            bearings[s, part] = sine if part < 2 else bend
            for axis in range(3):
                own = axes[part, axis] if part < 2 else 0.0
                slopes[s, axis, part] = bend * (own - offsets[s, axis] * bend * bearings[s, part])


@kernel
def _waves(
    ys: Reals, zs: Reals, k: float, falling: float, bearings: Reals, waves: Reals, slopes: Reals
) -> None:
    """A cell at (y, z) is `ratio` times as far from the source as the centre, or `extra` metres more.

    Real and imaginary parts are written one by one, which compiles to vector code.
    """
    for s in range(len(bearings)):
        u, v, bend = bearings[s, 0], bearings[s, 1], bearings[s, 2]
        wave, by_u, by_v, by_bend = waves[s], slopes[s, 0], slopes[s, 1], slopes[s, 2]
        for n in range(len(ys)):
            y, z = ys[n], zs[n]
            along, square = u * y + v * z, y * y + z * z
            ratio = 1 - 2 * bend * along + bend * bend * square
            ratio = math.sqrt(ratio if ratio > _NEAREST**2 else _NEAREST**2)
            extra, inverse = (bend * square - 2 * along) / (ratio + 1), 1 / ratio
            size = inverse * math.sqrt(inverse) if falling > 1 else inverse
            cos, sin = _cos_sin(k * extra)
            re, im, fall = np.uint64(2 * n), np.uint64(2 * n + 1), falling * inverse * inverse
            wave[re], wave[im] = size * cos, -size * sin
            by_u[re], by_u[im] = fall * bend * y, k * inverse * y
            by_v[re], by_v[im] = fall * bend * z, k * inverse * z
            by_bend[re], by_bend[im] = (
                fall * (along - bend * square),
                k * inverse * (extra * extra - square) / 2,
            )


@inner_kernel
def _cos_sin(phase: float) -> tuple[float, float]:
    """Within 10⁻¹⁴, by the Taylor series of a quarter of the phase. The C library's take no vectors."""
    turns = phase * (0.5 / math.pi)
    x = math.pi / 2 * (turns - np.rint(turns))
    cos = sin = 1.0
    for n in range(14, 0, -2):
        cos, sin = 1 - cos * (x * x * (1 / (n * (n - 1)))), 1 - sin * (x * x * (1 / (n * (n + 1))))
    cos, sin = 1 - 2 * (x * sin) * (x * sin), 2 * x * sin * cos
    return 1 - 2 * sin * sin, 2 * sin * cos

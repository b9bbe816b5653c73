"""The field of many point sources at many points, in float32, for searches and maps."""

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Complexes, Reals, Singles
from rismask.base.checkpoints import checkpoint
from rismask.channel.propagation import LinkEnds, distances
from rismask.compute.jit import kernel

# Links in one block, which then stays in the processor's cache.
_BLOCK = 2**16
# Closer than this many wavelengths, a link's gain stops growing.
NEAREST = 1e-3


def radiate(sources: LinkEnds, excitations: Complexes, sinks: LinkEnds) -> NDArray[np.complex64]:
    """Σₛ excitations[s, c]·link(s, p) as [num_sinks, num_columns], with positions in wavelengths."""
    by_axis = np.ascontiguousarray(sources.positions.T)
    points = np.ascontiguousarray(sinks.positions)
    # The cells' pattern √cos θ is in the kernel, since a search needs it for a great many links.
    is_aperture = (
        sources.axes is not None and sources.exponent == 0.5 and bool((sources.axes == sources.axes[0]).all())
    )
    normal = np.array(sources.axes[0]) if is_aperture and sources.axes is not None else np.zeros(3)
    excitations = excitations * sources.peak if is_aperture else excitations
    # The real and imaginary parts of the links lie side by side, so one real product gives complex sums.
    weights = np.concatenate([excitations, 1j * excitations]).astype(np.complex64, order="C").view(np.float32)
    fields = np.empty((len(points), weights.shape[1]), np.float32)
    step = max(1, _BLOCK // len(sources))
    links = np.empty((min(step, len(points)), 2 * len(sources)), np.float32)
    for start in range(0, len(points), step):
        checkpoint()
        block = points[start : start + step]
        _links(by_axis[0], by_axis[1], by_axis[2], block, normal, links)
        halves = links[: len(block)].reshape(len(block), 2, -1)
        if sinks.axes is not None:
            cosines = _cosines(
                by_axis[0],
                by_axis[1],
                by_axis[2],
                block,
                np.array(sinks.axes[start : start + step], order="C"),
            )
            # Powers that underflow, or that are of 0, are slow.
            floor = np.float32(1e-15 ** (1 / max(sinks.exponent, 0.5)))
            pattern = np.maximum(cosines, floor) ** np.float32(sinks.exponent) * (cosines > 0)
            halves *= (np.float32(sinks.peak) * pattern)[:, None]
        if sources.axes is not None and not is_aperture:
            halves *= np.asarray(sources.pattern(block, distances(block, sources.positions)))[:, None]
        np.matmul(links[: len(block)], weights, out=fields[start : start + step])
    return fields.view(np.complex64)


@kernel
def _links(xs: Reals, ys: Reals, zs: Reals, points: Reals, normal: Reals, links: Singles) -> None:
    """Taylor series of half the phase, then doubled: unlike sin and cos, this compiles to vector code."""
    f = np.float32
    count, (nx, ny, nz) = len(xs), (normal[0], normal[1], normal[2])
    is_aperture = nx != 0 or ny != 0 or nz != 0
    for p in range(len(points)):
        x, y, z = points[p, 0], points[p, 1], points[p, 2]
        real, imaginary = links[p, :count], links[p, count:]
        for s in range(count):
            distance = np.sqrt((xs[s] - x) ** 2 + (ys[s] - y) ** 2 + (zs[s] - z) ** 2 + NEAREST**4)
            half = f(np.pi) * f(distance - np.rint(distance))
            q = half * half
            sin = half * (f(1) + q * (f(-1 / 6) + q * (f(1 / 120) + q * (f(-1 / 5040) + q * f(1 / 362880)))))
            cos = f(1) + q * (
                f(-1 / 2) + q * (f(1 / 24) + q * (f(-1 / 720) + q * (f(1 / 40320) + q * f(-1 / 3628800))))
            )
            gain = f(1) / (f(distance) if distance > NEAREST else f(NEAREST))
            if is_aperture:
                height = f((x - xs[s]) * nx + (y - ys[s]) * ny + (z - zs[s]) * nz)
                gain *= np.sqrt((height if height > 0 else f(0)) * gain)
            real[s] = gain * (cos * cos - sin * sin)
            imaginary[s] = gain * f(-2) * sin * cos


@kernel
def _cosines(xs: Reals, ys: Reals, zs: Reals, points: Reals, axes: Reals) -> Singles:
    """[points, sources]: of the angle between each point's axis and its way to each source."""
    cosines = np.empty((len(points), len(xs)), np.float32)
    for p in range(len(points)):
        row, (x, y, z) = cosines[p], (points[p, 0], points[p, 1], points[p, 2])
        ax, ay, az = axes[p, 0], axes[p, 1], axes[p, 2]
        for s in range(len(xs)):
            dx, dy, dz = xs[s] - x, ys[s] - y, zs[s] - z
            length = np.sqrt(np.float32(dx * dx + dy * dy + dz * dz + NEAREST**4))
            row[s] = np.float32(dx * ax + dy * ay + dz * az) / length
    return cosines

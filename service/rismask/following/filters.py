"""The kernels of a bank of Kalman filters, whose unknowns `track.py` describes.

All take `weights` [K], `means` [K, 8] and `covariances` [K, 8, 8].
"""

import cmath
import math

import numpy as np

from rismask.base.arrays import Complexes, Reals, Singles
from rismask.compute.jit import inner_kernel, kernel

SIZE = 8
# A filter's unknowns: the aim, the change of its sines in a reading, g, and both parts of d.
AIM, RATES, GAIN, DIRECT = slice(0, 3), slice(3, 5), 5, slice(6, 8)
_RE, _IM = 6, 7
PACKED = 1 + SIZE + SIZE * (SIZE + 1) // 2

# A cubature rule for three Gaussian unknowns: the centre of a cube, its faces and its corners.
_CORNERS = 2.0 * np.indices((2, 2, 2)).reshape(3, -1).T - 1
_POINTS = math.sqrt(5) * np.vstack([np.zeros(3), np.eye(3), -np.eye(3), _CORNERS / math.sqrt(3)])
_WEIGHTS = np.repeat([2 / 5, 1 / 25, 9 / 200], [1, 6, 8])


@kernel
def merged(weights: Reals, means: Reals, covariances: Reals) -> tuple[Reals, Reals]:
    """The mean and the covariance of the whole bank."""
    mean, covariance = np.empty(SIZE), np.empty((SIZE, SIZE))
    _merge(weights, means, covariances, mean, covariance)
    return mean, covariance


@kernel
def moved(
    mixing: Reals,
    weights: Reals,
    means: Reals,
    covariances: Reals,
    turn: float,
    kept: float,
    noise: Reals,
    direct: float,
    widest: Reals,
) -> tuple[Reals, Reals, Reals]:
    """Mix the filters, and go one reading on. d turns by −`turn` in the first and by `turn` in the last."""
    count = len(weights)
    mixed, shares, after, spread = (
        np.empty(count),
        np.empty(count),
        np.empty_like(means),
        np.empty_like(covariances),
    )
    for k in range(count):
        mixed[k] = 0
        for j in range(count):
            mixed[k] += mixing[k, j] * weights[j]
        for j in range(count):
            shares[j] = mixing[k, j] * weights[j] / mixed[k]
        x, p, angle = after[k], spread[k], turn * (2 * k / (count - 1) - 1)
        _merge(shares, means, covariances, x, p)
        cosine, sine = math.cos(angle), math.sin(angle)
        _advance(x, kept, cosine, sine)
        for a in range(SIZE):
            _advance(p[a], kept, cosine, sine)
        for a in range(SIZE):
            _advance(p[:, a], kept, cosine, sine)
            p[a, a] += noise[a]
        # Mixing phases shrinks d, which would then pass for a part of g.
        growth = min(max(direct / (math.hypot(x[_RE], x[_IM]) + 1e-30), 1.0), 2.0)
        x[_RE], x[_IM] = growth * x[_RE], growth * x[_IM]
        # The true rate is up to half a step from this filter's.
        blur = (turn / (count - 1)) ** 2
        p[_RE, _RE] += blur * x[_IM] ** 2
        p[_IM, _IM] += blur * x[_RE] ** 2
        p[_RE, _IM] = p[_IM, _RE] = p[_RE, _IM] - blur * x[_RE] * x[_IM]
        # What the readings cannot show, such as the height under cells that switch by columns, must not grow.
        for a in range(3):
            factor = min(widest[a] / math.sqrt(max(p[a, a], 1e-6)), 1.0)
            for b in range(SIZE):
                p[a, b] *= factor
                p[b, a] *= factor
    return mixed, after, spread


@kernel
def beams_about(
    grid: Complexes, covariance: Reals, first: Reals, second: Reals, units: Reals
) -> tuple[Complexes, Reals]:
    """B at the cubature's points about an aim, and the root of the aim's covariance that places them.

    `grid` is each cell's part of B at that aim, and `first` and `second` are k times the cells' steps.
    """
    root, beams, across = (
        np.zeros((3, 3)),
        np.zeros(len(_POINTS), np.complex128),
        np.empty(len(second), np.complex128),
    )
    _root(covariance, root, 1e-9)
    for n in range(len(_POINTS)):
        u, v, bend = 0.0, 0.0, 0.0
        for a in range(3):
            u, v, bend = (
                u + root[0, a] * _POINTS[n, a],
                v + root[1, a] * _POINTS[n, a],
                bend + root[2, a] * _POINTS[n, a],
            )
        for j in range(len(second)):
            across[j] = cmath.rect(1.0, second[j] * (v * units[1] - bend * units[2] * second[j] / 2))
        for i in range(len(first)):
            row = 0j
            for j in range(len(second)):
                row += grid[i, j] * across[j]
            beams[n] += row * cmath.rect(1.0, first[i] * (u * units[0] - bend * units[2] * first[i] / 2))
    return beams, root


@kernel
def heard(
    weights: Reals,
    means: Reals,
    covariances: Reals,
    mean: Reals,
    root: Reals,
    beams: Complexes,
    amplitude: float,
    noise: float,
    jitter: float,
    jump_odds: float,
) -> tuple[Reals, Reals, Reals, float]:
    """After a reading, taken as linear over the likely aims. Also its squared error, in deviations."""
    likely, after, spread, surprise = weights.copy(), means.copy(), covariances.copy(), 0.0
    slopes, pulls, jump = np.empty(SIZE), np.empty(SIZE), max(abs(mean[GAIN]), amplitude) ** 2
    for k in range(len(weights)):
        x, p = after[k], spread[k]
        blur = abs(p[_RE, _RE] + p[_IM, _IM]) / 2
        expected, square = _linearise(x, blur, beams, slopes)
        variance = max(square - expected**2 - slopes[0] ** 2 - slopes[1] ** 2 - slopes[2] ** 2, 0.0)
        variance += blur**2 / (2 * expected**2) + noise + (jitter * expected) ** 2
        # From slopes along the cubature's axes to slopes along the aim's.
        for a in range(2, -1, -1):
            for b in range(a + 1, 3):
                slopes[a] -= root[b, a] * slopes[b]
            slopes[a] /= root[a, a]
            expected += slopes[a] * (x[a] - mean[a])
        error, known = amplitude - expected, 0.0
        for a in range(SIZE):
            pulls[a] = 0
            for b in range(SIZE):
                pulls[a] += p[a, b] * slopes[b]
            known += pulls[a] * slopes[a]
        variance += abs(known)
        steady, jumped = _density(error, variance), jump_odds * _density(error, variance + jump)
        added = jump * (jumped / (steady + jumped)) ** 2
        p[GAIN, GAIN] += added
        pulls[GAIN] += added * slopes[GAIN]
        variance += added * slopes[GAIN] ** 2
        for a in range(SIZE):
            x[a] += pulls[a] * error / variance
            for b in range(SIZE):
                p[a, b] -= pulls[a] * pulls[b] / variance
        likely[k] *= steady + jumped
        surprise += likely[k] * error**2 / variance
    total = likely.sum()
    for k in range(len(likely)):
        likely[k] /= total
    return likely, after, spread, surprise / total


@kernel
def packed(weights: Reals, means: Reals, covariances: Reals) -> Singles:
    """[K, PACKED]. A covariance is kept as its root, which no rounding and no forgery can make impossible."""
    rows, root = np.empty((len(weights), PACKED), np.float32), np.zeros((SIZE, SIZE))
    for k in range(len(weights)):
        _root(covariances[k], root, 1e-30)
        rows[k, 0], place = weights[k], 1 + SIZE
        for a in range(SIZE):
            rows[k, 1 + a] = means[k, a]
            for b in range(a + 1):
                rows[k, place], place = root[a, b], place + 1
    return rows


@kernel
def unpacked(rows: Reals) -> tuple[Reals, Reals, Reals]:
    count = len(rows)
    weights, means, covariances, total = (
        np.empty(count),
        np.empty((count, SIZE)),
        np.empty((count, SIZE, SIZE)),
        0.0,
    )
    for k in range(count):
        total += abs(rows[k, 0]) + 1e-30
    for k in range(count):
        weights[k] = (abs(rows[k, 0]) + 1e-30) / total
        for a in range(SIZE):
            means[k, a] = rows[k, 1 + a]
            for b in range(a + 1):
                product = 0.0
                for c in range(b + 1):
                    product += (
                        rows[k, 1 + SIZE + a * (a + 1) // 2 + c] * rows[k, 1 + SIZE + b * (b + 1) // 2 + c]
                    )
                covariances[k, a, b] = covariances[k, b, a] = product
    return weights, means, covariances


@inner_kernel
def _merge(weights: Reals, means: Reals, covariances: Reals, mean: Reals, covariance: Reals) -> None:
    for a in range(SIZE):
        mean[a] = 0
        for b in range(SIZE):
            covariance[a, b] = 0
    for k in range(len(weights)):
        for a in range(SIZE):
            mean[a] += weights[k] * means[k, a]
    for k in range(len(weights)):
        for a in range(SIZE):
            apart = means[k, a] - mean[a]
            for b in range(SIZE):
                covariance[a, b] += weights[k] * (covariances[k, a, b] + apart * (means[k, b] - mean[b]))


@inner_kernel
def _advance(x: Reals, kept: float, cosine: float, sine: float) -> None:
    x[0], x[1], x[3], x[4] = x[0] + x[3], x[1] + x[4], kept * x[3], kept * x[4]
    x[_RE], x[_IM] = cosine * x[_RE] - sine * x[_IM], sine * x[_RE] + cosine * x[_IM]


@inner_kernel
def _root(covariance: Reals, root: Reals, least: float) -> None:
    """Cholesky's, of the corner that `root` has room for. A pivot lost to rounding becomes a small one."""
    for a in range(len(root)):
        for b in range(a + 1):
            rest = covariance[a, b]
            for c in range(b):
                rest -= root[a, c] * root[b, c]
            own = abs(covariance[a, a])
            root[a, b] = (
                min(max(rest / root[b, b], -math.sqrt(own)), math.sqrt(own))
                if b < a
                else math.sqrt(max(rest, 1e-9 * own, least))
            )


@inner_kernel
def _linearise(x: Reals, blur: float, beams: Complexes, slopes: Reals) -> tuple[float, float]:
    """The mean and the mean square of |g·B + d| over the cubature, with its mean `slopes`."""
    mean = square = 0.0
    for a in range(SIZE):
        slopes[a] = 0
    for n in range(len(beams)):
        field = x[GAIN] * beams[n] + complex(x[_RE], x[_IM])
        size = math.sqrt(field.real**2 + field.imag**2 + blur + 1e-30)
        mean, square, phase = (
            mean + _WEIGHTS[n] * size,
            square + _WEIGHTS[n] * size**2,
            field * (_WEIGHTS[n] / size),
        )
        for a in range(3):
            slopes[a] += _WEIGHTS[n] * size * _POINTS[n, a]
        slopes[GAIN] += (phase.conjugate() * beams[n]).real
        slopes[_RE], slopes[_IM] = slopes[_RE] + phase.real, slopes[_IM] + phase.imag
    return mean, square


@inner_kernel
def _density(error: float, variance: float) -> float:
    """Student's, with 12 degrees of freedom."""
    return float((1 + error**2 / (12 * variance)) ** -6.5 / math.sqrt(variance) + 1e-200)

"""What is read of a world's fields, as CSI or as amplitudes, and how far the readings are from that."""

import math

import numpy as np

from rismask.base.arrays import Complexes, Reals, Singles, Waves
from rismask.compute.jit import kernel, summing_kernel
from rismask.fitting.fitter import Linearised
from rismask.fitting.observed import Observed
from rismask.fitting.world import World

_FLOORED = 0.12  # 1 dB: by how much a model may pass a floor that a reading shows


def residuals_of(
    observed: Observed, times: Reals, world: World, fields: Complexes, slopes: Waves
) -> tuple[Linearised, list[tuple[Reals, Reals]]]:
    """With any constraints and their slopes. The meter drifts over the masks' `times`, from −½ to ½."""
    drift = world.drift.item()
    gain = min(max(drift.real, -9), 9)
    if observed.is_csi:
        return _as_csi(observed, times, world, fields, slopes, np.exp(complex(gain, drift.imag) * times)), []
    read = _as_amplitudes(observed, times, world, fields, slopes, np.exp(gain * times))
    return read, [_common_phases(world, observed.typical)]


def _as_csi(
    observed: Observed, times: Reals, world: World, fields: Complexes, slopes: Waves, meter: Complexes
) -> Linearised:
    drift = world.places["drift"].start
    slopes[..., drift] = fields * times[:, None]
    slopes[..., drift + 1] = 1j * slopes[..., drift]
    slopes *= meter[:, None, None].astype(np.complex64)
    expected = fields * meter[:, None]
    powers = (np.abs(expected) ** 2 / observed.counts[:, None]).ravel().repeat(2)
    return Linearised(
        (observed.values - expected).ravel().view(np.float64),
        np.stack([slopes.real, slopes.imag], axis=2).reshape(len(powers), -1),
        np.array([np.ones(len(powers)), powers]),
    )


def _as_amplitudes(
    observed: Observed, times: Reals, world: World, fields: Complexes, slopes: Waves, meter: Reals
) -> Linearised:
    amplitudes, by_values = np.empty(len(fields)), np.empty((len(fields), world.size), np.float32)
    floor = world.noise_floor.item(), world.places["noise_floor"].start
    _amplitudes(fields, slopes.view(np.float32), meter, *floor, amplitudes, by_values)
    by_values[:, world.places["drift"].start] = amplitudes * times
    expected, jacobian, passed = observed.shown(amplitudes, by_values)
    powers = expected**2 / observed.counts
    noise, known = np.array([passed, powers]), observed.step**2 / 12 * powers
    if observed.limits[0]:
        # Readings at a floor tell nothing of the noise, so theirs is fixed.
        noise *= ~observed.is_floored
        known += observed.is_floored * (_FLOORED * observed.limits[0]) ** 2
    return Linearised(observed.values.real[:, 0] - expected, jacobian, noise, 1.0, known, observed.stray)


def _common_phases(world: World, typical: float) -> tuple[Reals, Reals]:
    """Powers show no common phase, nor any unitary mix of the entries. Rows that cost nothing keep steps
    and draws from moving those."""
    # The constants follow the gains, as one more path's would.
    gains = np.concatenate([world.gains, world.constants.reshape(1, -1)])
    rows = np.zeros((gains.shape[1] ** 2, world.size))
    _turns(gains, typical, world.places["gains"].start, rows)
    return np.zeros(len(rows)), rows


@summing_kernel
def _amplitudes(
    fields: Complexes,
    slopes: Singles,
    meter: Reals,
    floor: float,
    floor_at: int,
    amplitudes: Reals,
    jacobian: Singles,
) -> None:
    """meter·√(Σ|field|² + floor²), and its slopes from the fields', whose parts lie side by side."""
    for p in range(len(fields)):
        power, row = floor * floor + 1e-20, jacobian[p]
        for column in range(fields.shape[1]):
            power += (
                fields[p, column].real * fields[p, column].real
                + fields[p, column].imag * fields[p, column].imag
            )
        amplitudes[p], factor = meter[p] * math.sqrt(power), meter[p] / math.sqrt(power)
        for k in range(len(row)):
            row[k] = 0
        for column in range(fields.shape[1]):
            re, im = np.float32(factor * fields[p, column].real), np.float32(factor * fields[p, column].imag)
            own = slopes[p, column]
            for k in range(len(row)):
                row[k] += re * own[np.uint64(2 * k)] + im * own[np.uint64(2 * k + 1)]
        row[floor_at] = factor * floor


@kernel
def _turns(gains: Complexes, typical: float, start: int, rows: Reals) -> None:
    """For each pair of entries, the way in which mixing them moves `gains` [paths, E], over its length²."""
    count = gains.shape[1]
    for pair in range(count * count):
        first, second, row = pair // count, pair % count, rows[pair]
        for path in range(len(gains)):
            for to, turned in (
                (second, (1 + 1j) * gains[path, first]),
                (first, (1j - 1) * gains[path, second]),
            ):
                row[start + 2 * (path * count + to)] += turned.real
                row[start + 2 * (path * count + to) + 1] += turned.imag
        square = 4e-6 * typical * typical
        for k in range(len(row)):
            square += row[k] * row[k]
        for k in range(len(row)):
            row[k] *= 60 / square

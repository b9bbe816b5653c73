"""Whether what a fit leaves over is white noise, whose level is unknown.

Each test asks if some part of the residual holds more than its share of the energy. For white noise, the
share of q of q + m complex dimensions follows Beta(q, m).

The parts are what is the same under every mask, an echo from any direction, and all that the receivers hear
in common.
"""

import numpy as np
from scipy.special import betainc, chdtrc

from rismask.base.arrays import LEAST_NORM, Complexes, Reals
from rismask.sensing.observation import Observation
from rismask.sensing.refine import illumination, linearize

# The chance that one test speaks up although the model is right.
SIGNIFICANCE = 1e-5
# Position and α, counted as complex numbers.
FITTED = 2.5
_MAX_DIRECTIONS = 48
_MIN_ROWS_FOR_VARIANCES = 12


def unequal_noise(observation: Observation, point: Reals) -> Reals | None:
    """Each receiver's noise variance, up to one factor, if they clearly differ."""
    rows = observation.num_varying + observation.num_leftover_rows
    if rows < _MIN_ROWS_FOR_VARIANCES:
        return None
    varying = _residual(observation, point)[observation.num_static :]
    variances: Reals = (np.abs(varying) ** 2).sum(axis=0) + observation.leftover + 1e-200
    # Bartlett's test of equal variances.
    statistic = 2 * (rows - FITTED) * float(np.log(variances.mean() / variances).sum())
    return (
        variances / variances.max()
        if len(variances) > 1 and chdtrc(len(variances) - 1, statistic) < 1e-3
        else None
    )


def is_noise(observation: Observation, point: Reals) -> bool:
    """For a target at `point`, in wavelengths."""
    residual = _residual(observation, point)
    num_receivers = len(observation.receivers)
    static, varying = residual[: observation.num_static], residual[observation.num_static :]
    total = _energy(residual) + observation.leftover.sum()

    def chance(energy: float, dimensions: float, fitted_outside: float = FITTED) -> float:
        rest = observation.num_values - dimensions - fitted_outside
        if rest < 0.5 or dimensions < 0.5 or not total > 0:
            return 1.0
        return float(betainc(rest, dimensions, max(0.0, 1 - energy / total)))

    # Clutter and wrong antenna positions leave the same error under every mask. Repeated masks show the
    # noise alone, to compare the rest with.
    chances = [chance(_energy(static), static.size), chance(_energy(residual), residual.size, 0)]
    if observation.num_varying:
        # An echo whose gain or direction differs between the receivers.
        span = np.linalg.qr(illumination(observation, point[None])[0, :, observation.num_static :].T)[0]
        for basis in (span[:, :1], span):
            chances.append(chance(_energy(basis.conj().T @ varying), basis.shape[1] * num_receivers))
        # A second echo, or an antenna that is not where the scene says, in any direction from the surface.
        fan = _fan(observation)
        chances.append(len(fan) * chance(observation.explained_loosely(fan, varying).max(), num_receivers))
    if observation.num_varying >= 8 and num_receivers > 1:
        # Anything else that the receivers hear in common.
        coherence = highest_coherence(varying)
        chances.append(num_receivers**2 / 2 * (1 - coherence) ** (observation.num_varying - 1 - FITTED))
    return min(chances) > SIGNIFICANCE


def highest_coherence(columns: Complexes) -> float:
    """The squared correlation of the two columns that are most alike."""
    unit = columns / (np.linalg.norm(columns, axis=0) + LEAST_NORM)
    return min(1.0, float(np.triu(np.abs(unit.conj().T @ unit) ** 2, 1).max()))


def _residual(observation: Observation, point: Reals) -> Complexes:
    return linearize(observation, point[None])[0].reshape(observation.data.shape)


def _energy(values: Complexes) -> float:
    return float((np.abs(values) ** 2).sum())


def _fan(observation: Observation) -> Reals:
    """Points half a beam apart in front of the aperture at three ranges, and the receivers themselves."""
    cells = observation.aperture[0].positions
    centre = cells.mean(axis=0)
    axes = np.linalg.eigh((cells - centre).T @ (cells - centre))[1].T
    if observation.cells.axes is not None:
        axes[0] = observation.cells.axes[0]
    widths = np.ptp(cells @ axes[1:].T, axis=0)
    u, v = np.meshgrid(
        *(np.linspace(-1, 1, int(np.clip(4 * width + 3, 3, _MAX_DIRECTIONS))) for width in widths)
    )
    inside = u**2 + v**2 <= 1
    directions = np.column_stack([np.sqrt(np.abs(1 - u**2 - v**2))[inside], u[inside], v[inside]]) @ axes
    size = max(float(widths.max()), 1.0)
    return np.vstack(
        [
            *(centre + reach * directions for reach in (size, size**2 / 2, 4 * size**2)),
            observation.receivers.positions,
        ]
    )

"""The path that the beam is on, as a bank of Kalman filters.

A reading's amplitude is |g·B(aim) + d|. B is what the mask sends along the path, g is the path's gain, and d
is all that passes no cell. As the receiver moves, d turns against the path at a rate that no single filter
could find. So each filter takes one rate, and they compete and mix (Blom and Bar-Shalom's IMM).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rismask.arrays import Complexes, Reals
from rismask.channel.coupled_waves import Waves
from rismask.following.panel import Panel

FILTERS, SIZE = 33, 8
# A filter's unknowns: the aim, the change of its sines in a reading, g, and both parts of d.
AIM, RATES, GAIN, DIRECT = slice(0, 3), slice(3, 5), 5, slice(6, 8)
_TURNS = np.linspace(-1, 1, FILTERS)

# These were chosen together, on simulated walks and on the ray-traced one. docs/following.md has the method.
_STRAIGHT_M = 3.5  # a receiver keeps its course for about so far
_RADIAL_STEPS = 30  # and so the range wanders this many times as fast as by random steps
_FADING = 0.015  # of g in a reading
_JUMP_ODDS = 3e-4  # that g jumps, as where the path is blocked
_JITTER = 0.028  # of a meter, over the amplitude
_NOISE_MEMORY = 0.08  # the latest reading's share in the noise's estimate
_ABSORBED = 0.003  # the share of the noise's variance that g and d may take up in a reading
_DRIFT, _LEAP = 0.025, 0.0015  # the chances that d's rate becomes the next filter's, or any filter's
_BOLDNESS = 0.65  # how far a mask's d is drawn from the estimate, in deviations
_WIDEST = np.array([0.27, 0.27, 2.0])  # deviations of an aim, past which a beam is too far from linear

# A cubature rule for three Gaussian unknowns: the faces and the corners of a cube, and its centre.
_CORNERS = 2.0 * np.indices((2, 2, 2)).reshape(3, -1).T - 1
_POINTS = math.sqrt(5) * np.vstack([np.zeros(3), np.eye(3), -np.eye(3), _CORNERS / math.sqrt(3)])
_WEIGHTS = np.repeat([2 / 5, 1 / 25, 9 / 200], [1, 6, 8])

_STAYING = np.eye(FILTERS)
_MIXING = _LEAP / FILTERS + (1 - _LEAP) * (
    (1 - 2 * _DRIFT) * _STAYING + _DRIFT * (np.roll(_STAYING, 1, 0) + np.roll(_STAYING, -1, 0))
)


@dataclass(frozen=True)
class Track:
    weights: Reals  # [FILTERS]
    means: Reals  # [FILTERS, SIZE]
    covariances: Reals  # [FILTERS, SIZE, SIZE]
    noise: float  # the variance of a reading's amplitude that other paths and the meter make

    @classmethod
    def starting(
        cls, aim: Reals, deviations: Reals, rates: Reals, gain: float, direct: float, doubt: float
    ) -> "Track":
        """d has about the size `direct`, in a phase for each filter, with `doubt` about each of its parts."""
        means = np.zeros((FILTERS, SIZE))
        means[:, AIM], means[:, GAIN] = aim, gain
        means[:, DIRECT] = (direct * np.exp(2.4j * np.arange(FILTERS)))[:, None].view(np.float64)
        spreads = np.array(
            [*np.minimum(deviations, _WIDEST), *rates / 2, 0.4 * gain, *[math.hypot(0.3 * direct, doubt)] * 2]
        )
        covariances = np.tile(np.diag(spreads**2), (FILTERS, 1, 1))
        return cls(np.full(FILTERS, 1 / FILTERS), means, covariances, (0.08 * gain) ** 2)

    @cached_property
    def mean(self) -> Reals:
        return self.weights @ self.means

    @cached_property
    def covariance(self) -> Reals:
        apart = self.means - self.mean
        within = self.weights @ self.covariances.reshape(FILTERS, -1)
        return np.asarray(within.reshape(SIZE, SIZE) + (apart.T * self.weights) @ apart)

    @property
    def gain(self) -> float:
        return abs(float(self.mean[GAIN]))

    @property
    def direct_power(self) -> float:
        """|d|², whose phase may be unknown."""
        return abs(float(self.mean[DIRECT] @ self.mean[DIRECT] + self.covariance[DIRECT, DIRECT].trace()))

    def moved(self, panel: Panel, step_m: float, direct: float) -> "Track":
        """One reading later, in which the receiver has gone about so far. d is at least `direct`."""
        shares = _MIXING * self.weights
        weights = shares.sum(axis=1)
        shares /= weights[:, None]
        apart = self.means - self.mean
        moments = (self.covariances + apart[:, :, None] * apart[:, None]).reshape(FILTERS, -1)
        apart = shares @ apart
        covariances = (shares @ moments).reshape(FILTERS, SIZE, SIZE) - apart[:, :, None] * apart[:, None]

        # Both the path and d grow longer or shorter by at most the step.
        angles = min(2 * panel.wavenumber * step_m, math.pi * (1 - 1 / FILTERS)) * _TURNS
        kept, rates = math.exp(-step_m / _STRAIGHT_M), rates_of(panel, self.mean[AIM], step_m)
        motion = np.tile(np.eye(SIZE), (FILTERS, 1, 1))
        motion[:, 0, 3] = motion[:, 1, 4] = 1
        motion[:, 3, 3] = motion[:, 4, 4] = kept
        motion[:, 6, 6] = motion[:, 7, 7] = np.cos(angles)
        motion[:, 7, 6] = np.sin(angles)
        motion[:, 6, 7] = -motion[:, 7, 6]
        means = (motion @ (apart + self.mean)[:, :, None])[:, :, 0]
        covariances = motion @ covariances @ motion.swapaxes(1, 2)

        bend = max(float(self.mean[2]), panel.usual_bend)
        noise = np.empty((FILTERS, SIZE))
        noise[:, :2] = 1e-6
        noise[:, 2] = (step_m * bend**2 * panel.units[2]) ** 2 * _RADIAL_STEPS + 1e-6
        noise[:, RATES] = rates**2 * (1 - kept**2) / 2 + 1e-10
        noise[:, GAIN] = (_FADING * self.gain) ** 2 + _ABSORBED * self.noise
        noise[:, DIRECT] = _ABSORBED * self.noise + 1e-4 * self.direct_power
        covariances.reshape(FILTERS, -1)[:, :: SIZE + 1] += noise
        # Mixing phases shrinks d, which would then pass for a part of g.
        means[:, DIRECT] *= np.clip(direct / (np.hypot(*means[:, DIRECT].T) + 1e-30), 1, 2)[:, None]
        sideways = means[:, [7, 6]] * [-1, 1]
        covariances[:, DIRECT, DIRECT] += (
            ((angles[1] - angles[0]) / 2) ** 2 * sideways[:, :, None] * sideways[:, None]
        )

        # What the readings cannot show, such as the height under cells that switch by columns, must not grow.
        narrowed = np.ones((FILTERS, SIZE))
        narrowed[:, AIM] = np.minimum(
            _WIDEST / np.sqrt(np.maximum(covariances[:, [0, 1, 2], [0, 1, 2]], 1e-6)), 1
        )
        centre = weights @ means[:, AIM]
        means[:, AIM] = panel.possible(centre) + np.clip(means[:, AIM] - centre, -2 * _WIDEST, 2 * _WIDEST)
        return Track(weights, means, covariances * narrowed[:, :, None] * narrowed[:, None], self.noise)

    def heard(self, panel: Panel, sent: Complexes | Waves, amplitude: float) -> "Track":
        """After a reading."""
        aim, spread = self.mean[AIM], self.covariance[AIM, AIM]
        root = np.linalg.cholesky(spread + 1e-9 * (1 + spread.trace()) * np.eye(3))
        steps = _POINTS @ root.T
        grid = (sent * panel.waves(aim[None])[0]).reshape(panel.scene.ris.shape)
        beams = (
            (panel.ramps(0, steps[:, 0], steps[:, 2]) @ grid) * panel.ramps(1, steps[:, 1], steps[:, 2])
        ).sum(axis=1)

        # The amplitude is taken to be linear over the aims that are likely.
        fields = self.means[:, GAIN, None] * beams + self.means[:, DIRECT].copy().view(np.complex128)
        blur = np.abs(self.covariances[:, 6, 6] + self.covariances[:, 7, 7]) / 2
        sizes = np.sqrt(fields.real**2 + fields.imag**2 + blur[:, None] + 1e-30)
        expected, phases = sizes @ _WEIGHTS, fields / sizes
        along = (sizes * _WEIGHTS) @ _POINTS
        slopes = np.zeros((FILTERS, SIZE))
        slopes[:, AIM] = along @ np.linalg.inv(root)
        slopes[:, GAIN] = (phases.conj() @ (beams * _WEIGHTS)).real
        slopes[:, DIRECT] = (phases @ _WEIGHTS)[:, None].view(np.float64)
        bent = np.maximum(sizes**2 @ _WEIGHTS - expected**2 - (along**2).sum(axis=1), 0)
        bent += blur**2 / (2 * expected**2) + self.noise + (_JITTER * expected) ** 2
        expected += (slopes[:, AIM] * (self.means[:, AIM] - aim)).sum(axis=1)

        errors, pulls = amplitude - expected, (self.covariances @ slopes[:, :, None])[:, :, 0]
        variances = np.abs((pulls * slopes).sum(axis=1)) + bent
        jump = max(self.gain, amplitude) ** 2
        steady, jumped = _densities(errors, variances), _JUMP_ODDS * _densities(errors, variances + jump)
        added = jump * (jumped / (steady + jumped)) ** 2
        pulls[:, GAIN] += added * slopes[:, GAIN]
        variances += added * slopes[:, GAIN] ** 2
        covariances = self.covariances - pulls[:, :, None] * (pulls / variances[:, None])[:, None]
        covariances[:, GAIN, GAIN] += added
        weights = self.weights * (steady + jumped)
        weights /= weights.sum()
        surprise = min(float(weights @ (errors**2 / variances)), 6)
        means = self.means + pulls * (errors / variances)[:, None]
        floor = (0.3 * _JITTER * max(amplitude, self.gain)) ** 2
        noise = self.noise + _NOISE_MEMORY * ((surprise - 1) * self.noise + floor)
        return Track(weights, means, covariances, noise)

    def drawn_direct(self, rng: np.random.Generator) -> complex:
        """A likely d over g. The mask that is best for it also shows most of what is not known of d."""
        chosen = min(int(np.searchsorted(np.cumsum(self.weights), rng.random())), FILTERS - 1)
        deviations = np.sqrt(np.abs(self.covariances[chosen].diagonal()[DIRECT]))
        direct, gain = (
            self.means[chosen, DIRECT] + _BOLDNESS * deviations * rng.standard_normal(2),
            self.means[chosen, GAIN],
        )
        return complex(*direct) / math.copysign(max(abs(gain), 1e-6), gain)


def rates_of(panel: Panel, aim: Reals, step_m: float) -> Reals:
    """[2]: by how much a step across a path changes its aim."""
    sine = step_m * max(float(aim[2]), panel.usual_bend / 2) * panel.units[2]
    return np.asarray(np.minimum(sine / panel.units[:2], 0.5))


def _densities(errors: Reals, variances: Reals) -> Reals:
    """Student's, with 12 degrees of freedom."""
    return np.asarray((1 + errors**2 / (12 * variances)) ** -6.5 / np.sqrt(variances) + 1e-200)

"""The path that the beam is on, as a bank of Kalman filters.

A reading's amplitude is |g·B(aim) + d|. B is what the mask sends along the path, g is the path's gain, and d
is all that passes no cell. As the receiver moves, d turns against the path at a rate that no single filter
could find. So each filter takes one rate, and they compete and mix (Blom and Bar-Shalom's IMM).
"""

import math
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Complexes, Reals, Waves
from rismask.base.caching import cached_property
from rismask.following import filters
from rismask.following.filters import AIM, DIRECT, GAIN, SIZE
from rismask.following.panel import Panel

FILTERS = 33

# These were chosen together, on simulated walks and on the ray-traced one.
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
        cls, aim: Reals, deviations: Reals, rates: list[float], gain: float, direct: float, doubt: float
    ) -> "Track":
        """d has about the size `direct`, in a phase for each filter, with `doubt` about each of its parts."""
        means = np.zeros((FILTERS, SIZE))
        means[:, AIM], means[:, GAIN] = aim, gain
        means[:, DIRECT] = (direct * np.exp(2.4j * np.arange(FILTERS)))[:, None].view(np.float64)
        spreads = np.array(
            [
                *np.minimum(deviations, _WIDEST),
                *np.divide(rates, 2),
                0.4 * gain,
                *[math.hypot(0.3 * direct, doubt)] * 2,
            ]
        )
        covariances = np.tile(np.diag(spreads**2), (FILTERS, 1, 1))
        return cls(np.full(FILTERS, 1 / FILTERS), means, covariances, float(0.08 * gain) ** 2)

    @cached_property
    def _merged(self) -> tuple[Reals, Reals]:
        return filters.merged(self.weights, self.means, self.covariances)

    @property
    def mean(self) -> Reals:
        return self._merged[0]

    @property
    def covariance(self) -> Reals:
        return self._merged[1]

    @property
    def gain(self) -> float:
        return abs(float(self.mean[GAIN]))

    @property
    def direct_power(self) -> float:
        """|d|², whose phase may be unknown."""
        return abs(float((self.mean[DIRECT] ** 2 + self.covariance.diagonal()[DIRECT]).sum()))

    def moved(self, panel: Panel, step_m: float, direct: float) -> "Track":
        """One reading later, in which the receiver has gone about so far. d is at least `direct`."""
        kept, bend = math.exp(-step_m / _STRAIGHT_M), max(float(self.mean[2]), panel.usual_bend)
        of_rates = [rate**2 * (1 - kept**2) / 2 + 1e-10 for rate in rates_of(panel, self.mean[AIM], step_m)]
        of_bend = (step_m * bend**2 * panel.units[2]) ** 2 * _RADIAL_STEPS + 1e-6
        of_gain, of_direct = (
            _ABSORBED * self.noise + each for each in ((_FADING * self.gain) ** 2, 1e-4 * self.direct_power)
        )
        noise = np.array([1e-6, 1e-6, of_bend, *of_rates, of_gain, of_direct, of_direct])
        # Both the path and d grow longer or shorter by at most the step.
        turn = min(2 * panel.scene.wavenumber * step_m, math.pi * (1 - 1 / FILTERS))
        weights, means, covariances = filters.moved(
            _MIXING, self.weights, self.means, self.covariances, turn, kept, noise, float(direct), _WIDEST
        )
        centre = weights @ means[:, AIM]
        means[:, AIM] = panel.possible(centre) + np.minimum(
            np.maximum(means[:, AIM] - centre, -2 * _WIDEST), 2 * _WIDEST
        )
        return Track(weights, means, covariances, self.noise)

    def heard(self, panel: Panel, sent: Complexes | Waves, amplitude: float) -> "Track":
        """After a reading."""
        surface, k = panel.scene.ris, panel.scene.wavenumber
        grid = (sent * panel.waves(self.mean[None, AIM])[0]).reshape(surface.shape)
        first, second = surface.steps_m
        beams, root = filters.beams_about(
            grid, self.covariance, k * first, k * second, panel.units * (1, 1, 1 / k)
        )
        weights, means, covariances, surprise = filters.heard(
            self.weights,
            self.means,
            self.covariances,
            self.mean,
            root,
            beams,
            amplitude,
            self.noise,
            _JITTER,
            _JUMP_ODDS,
        )
        floor = (0.3 * _JITTER * max(amplitude, self.gain)) ** 2
        noise = self.noise + _NOISE_MEMORY * ((min(surprise, 6) - 1) * self.noise + floor)
        return Track(weights, means, covariances, noise)

    def drawn_direct(self, rng: np.random.Generator) -> complex:
        """A likely d over g. The mask that is best for it also shows most of what is not known of d."""
        chosen = min(int(self.weights.cumsum().searchsorted(rng.random())), FILTERS - 1)
        mean, variances = self.means[chosen].tolist(), self.covariances[chosen].diagonal()[DIRECT].tolist()
        direct = [
            part + _BOLDNESS * math.sqrt(abs(each)) * rng.standard_normal()
            for part, each in zip(mean[DIRECT], variances, strict=True)
        ]
        gain = mean[GAIN]
        return complex(*direct) / math.copysign(max(abs(gain), 1e-6), gain)


def rates_of(panel: Panel, aim: Reals, step_m: float) -> list[float]:
    """By how much a step across a path changes the two sines of its aim."""
    first, second, bend = panel.units.tolist()
    sine = step_m * max(float(aim[2]), panel.usual_bend / 2) * bend
    return [min(sine / first, 0.5), min(sine / second, 0.5)]

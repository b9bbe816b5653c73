"""One step of Bayesian optimisation of the paper's η near a point. Lengths are in wavelengths.

η is the real part of a measured complex correlation z, whose phase turns with the known length of the path
surface → ψ → receiver. The Gaussian process carries that turning in its kernel, so it only has to learn a
smooth envelope. General libraries offer no complex kernel, and refit theirs at every step.
"""

from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Complexes, Reals, magnitude_of
from rismask.channel.propagation import distances
from rismask.channel.radiation import NEAREST
from rismask.sensing.region import Region

_LENGTH_SCALE = 0.6
_NUGGET = 3e-3
_NEIGHBOURS = 48
_TRIALS = 192


@dataclass(frozen=True)
class Surrogate:
    surface: Reals  # [3]: the centre of the surface
    receivers: Reals  # [Nr, 3]
    region: Region

    def propose(
        self, points: Reals, correlations: Complexes, centre: Reals, radius: float, rng: np.random.Generator
    ) -> Reals:
        """Two points within `radius` of `centre`: the best upper confidence bound, and the best mean."""
        near = ((points - centre) ** 2).sum(axis=1).argsort()[:_NEIGHBOURS]
        known, values = points[near], correlations[near]
        values = values / magnitude_of(values)
        precision = np.linalg.inv(self._kernel(known, known) + _NUGGET * np.eye(len(known)))
        weights = precision @ values
        trials = self._around(centre, radius, rng)
        cross = self._kernel(trials, known)
        mean = (cross @ weights).real
        variance = 1 - np.einsum("tk,tk->t", cross @ precision, cross.conj()).real
        hopeful = trials[(mean + 2 * np.sqrt(np.maximum(variance, 0) / 2)).argmax()]
        closer = self._around(trials[mean.argmax()], radius / 3, rng)
        return np.array([hopeful, closer[(self._kernel(closer, known) @ weights).real.argmax()]])

    def _around(self, centre: Reals, radius: float, rng: np.random.Generator) -> Reals:
        return self.region.clip(centre + radius * rng.uniform(-1, 1, (_TRIALS, 3)))

    def _kernel(self, first: Reals, second: Reals) -> Complexes:
        envelope = np.exp(distances(first, second) ** 2 * (-0.5 / _LENGTH_SCALE**2))
        kernel: Complexes = envelope * (self._carriers(first) @ self._carriers(second).conj().T)
        return kernel

    def _carriers(self, points: Reals) -> Complexes:
        onward = np.maximum(distances(points, self.receivers), NEAREST)
        carriers: Complexes = np.exp(2j * np.pi * (distances(points, self.surface[None]) + onward)) / onward
        carriers /= np.linalg.norm(carriers, axis=1, keepdims=True)
        return carriers

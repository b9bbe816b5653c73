"""Free-space links."""

import numpy as np

from rismask.arrays import Complexes, Reals

SPEED_OF_LIGHT = 299_792_458.0


def distances(sources: Reals, sinks: Reals) -> Reals:
    """[num_sources, num_sinks], in the unit of the positions."""
    squares = np.zeros((len(sources), len(sinks)))
    for axis in range(3):
        squares += np.subtract.outer(sources[:, axis], sinks[:, axis]) ** 2
    return np.sqrt(squares)


def link_gain(distance_m: Reals, *, wavelength_m: float, scale: float) -> Complexes:
    """scale·exp(−j2πd/λ)/d."""
    gain: Complexes = np.exp(distance_m * (-2j * np.pi / wavelength_m)) * (scale / distance_m)
    return gain

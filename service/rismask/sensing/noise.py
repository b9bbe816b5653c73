"""Noise that is added on purpose."""

import numpy as np

from rismask.base.arrays import Complexes

_DITHER = 1e-6


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Circular Gaussian noise of variance 1."""
    noise: Complexes = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return noise


def dithered(readings: Complexes) -> Complexes:
    """For readings of about 1. Rounding in clean data has structure, which a fit would take for echoes."""
    return readings + _DITHER * complex_noise(np.random.default_rng(0), readings.shape)

import numpy as np
import pytest

from rismask.fitting.power_fit import PowerFit
from testbed.scenes import rayleigh


@pytest.mark.parametrize("count", [7, 50])
def test_what_each_path_leaves_is_that_of_plain_least_squares(rng, count):
    fields, sums, weights = rayleigh(rng, count), rayleigh(rng, 5, count), rng.uniform(0.5, 1, count)
    amplitudes = np.abs(fields + 0.7j * sums[3]) + 0.02 * rng.random(count)
    roots = np.sqrt(weights) / (amplitudes + np.median(amplitudes) / 2)
    roots, expected = roots / roots.max(), []
    for path in sums:
        mixed = path * fields.conj()
        design = np.array([mixed.real, mixed.imag, abs(path) ** 2, abs(fields) ** 2, np.ones(count)])
        expected.append(np.linalg.lstsq((roots * design).T, roots * amplitudes**2)[1][0])
    fit = PowerFit(fields, amplitudes, weights)
    left = fit.unexplained(sums.astype(np.complex64))
    assert (left, left.argmin()) == (pytest.approx(expected, abs=0.01 * fit.energy), 3)

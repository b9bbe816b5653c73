"""The kernels of the Kalman filters, against matrix algebra and against Bayes' rule by quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from rismask.following import filters
from rismask.following.filters import GAIN, SIZE

FIRST, SECOND, UNITS = np.linspace(-9, 9, 7), np.linspace(-6, 6, 5), np.array([0.1, 0.15, 0.01])


def bank(rng, count=3, spread=1.0, apart=1.0):
    """Filters about an aim that is off the beam's peak, so that a reading tells of every unknown."""
    roots = spread * rng.standard_normal((count, SIZE, SIZE)) / 3
    means = np.array([0.6, -0.5, 0.4, 0, 0, 1, 0.5, -0.3]) + apart * rng.standard_normal((count, SIZE))
    return rng.dirichlet(np.full(count, 5)), means, roots @ roots.swapaxes(1, 2)


def moments(weights, means, covariances):
    """By the law of total variance."""
    between = np.cov(means.T, aweights=weights, ddof=0)
    return weights @ means, np.tensordot(weights, covariances, 1) + between


def parts_of_beam(aims):
    """[..., 7, 5]: each cell's part, under the mask that is made for the aim 0."""
    u, v, bend = (np.asarray(aims) * UNITS).T[..., None, None]
    rows, columns = np.meshgrid(FIRST, SECOND, indexing="ij")
    return np.exp(1j * (u * rows + v * columns - bend * (rows**2 + columns**2) / 2)) / rows.size


def amplitudes(states):
    beams = parts_of_beam(states[:, :3]).sum(axis=(1, 2))
    return np.abs(states[:, GAIN] * beams + states[:, 6] + 1j * states[:, 7])


def heard(weights, means, covariances, amplitude, noise, jitter=0.0, jump_odds=0.0):
    mean, covariance = moments(weights, means, covariances)
    beams, root = filters.beams_about(parts_of_beam(mean[:3]), covariance, FIRST, SECOND, UNITS)
    return filters.heard(weights, means, covariances, mean, root, beams, amplitude, noise, jitter, jump_odds)


def draws(mean, covariance):
    return stats.qmc.MultivariateNormalQMC(mean, covariance, rng=0).random(2**17)


def test_a_bank_merges_to_the_moments_of_its_mixture(rng):
    given = bank(rng, 5)
    for found, expected in zip(filters.merged(*given), moments(*given), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(("direct", "widest"), [(0.0, 99.0), (1.0, 0.5), (99.0, 99.0)])
def test_a_step_is_that_of_interacting_multiple_models(rng, direct, widest):
    (weights, means, covariances), mixing = bank(rng, 5), rng.dirichlet(np.ones(5), 5).T.copy()
    turn, kept, noise = 0.8, 0.9, rng.random(SIZE)
    found = filters.moved(mixing, weights, means, covariances, turn, kept, noise, direct, np.full(3, widest))
    np.testing.assert_allclose(found[0], mixing @ weights)
    for index, angle in enumerate(np.linspace(-turn, turn, 5)):
        mean, covariance = moments(mixing[index] * weights / (mixing[index] @ weights), means, covariances)
        rotation = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        step = block_diag(np.diag([1, 1, 1, kept, kept, 1]) + np.eye(6, k=3) * [0, 0, 0, 1, 1, 0], rotation)
        mean, covariance = step @ mean, step @ covariance @ step.T + np.diag(noise)
        mean[6:] *= np.clip(direct / np.hypot(*mean[6:]), 1, 2)
        sideways = np.r_[np.zeros(6), -mean[7], mean[6]] * turn / 4
        covariance += np.outer(sideways, sideways)
        shrunk = np.r_[np.minimum(widest / np.sqrt(covariance.diagonal()[:3]), 1), np.ones(5)]
        np.testing.assert_allclose(found[1][index], mean, atol=1e-12)
        np.testing.assert_allclose(found[2][index], covariance * np.outer(shrunk, shrunk), atol=1e-12)


def test_the_cubature_gives_the_mean_beam_over_a_gaussian_aim(rng):
    _, (mean,), (covariance,) = bank(rng, 1, spread=0.5, apart=0)
    beams, root = filters.beams_about(parts_of_beam(mean[:3]), covariance, FIRST, SECOND, UNITS)
    np.testing.assert_allclose(root, np.linalg.cholesky(covariance[:3, :3]))
    expected = parts_of_beam(draws(mean, covariance)[:, :3]).sum(axis=(1, 2)).mean()
    assert abs(expected - beams[0]) > 0.03
    assert filters._WEIGHTS @ beams == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(("noise", "jitter"), [(4e-6, 0), (0, 0.0015)])
@pytest.mark.parametrize("seed", range(4))
def test_a_reading_moves_each_filter_to_its_posterior(seed, noise, jitter):
    weights, means, covariances = bank(np.random.default_rng(seed), spread=0.002, apart=0.001)
    amplitude = amplitudes(means).mean() + 0.0035
    likely, after, spread, surprise = heard(weights, means, covariances, amplitude, noise, jitter)
    densities, squares = [], []
    for index, states in enumerate(map(draws, means, covariances)):
        predicted = amplitudes(states)
        variance = noise + (jitter * predicted.mean()) ** 2
        odds = stats.norm.pdf(amplitude, predicted, np.sqrt(variance))
        shift = np.average(states, axis=0, weights=odds) - means[index]
        assert np.linalg.norm(after[index] - means[index] - shift) < 0.02 * np.linalg.norm(shift)
        gained = covariances[index] - np.cov(states.T, aweights=odds, ddof=0)
        assert np.linalg.norm(covariances[index] - spread[index] - gained) < 0.03 * np.linalg.norm(gained)
        deviation = np.sqrt(predicted.var() + variance)
        densities.append(stats.t.pdf(amplitude, 12, predicted.mean(), deviation))
        squares.append(((amplitude - predicted.mean()) / deviation) ** 2)
    np.testing.assert_allclose(likely, weights * densities / (weights @ densities), atol=0.002)
    assert surprise == pytest.approx(likely @ squares, rel=0.01)


def test_a_reading_far_beyond_the_noise_is_put_down_to_the_gain(rng):
    weights, means, covariances = bank(rng, 1, spread=0.01, apart=0)
    blocked = means * np.where(np.arange(SIZE) == GAIN, 0.4, 1)
    _, after, _, surprise = heard(weights, means, covariances, amplitudes(blocked)[0], 1e-4, jump_odds=1e-3)
    np.testing.assert_allclose(after, blocked, atol=0.03)
    assert surprise < 1


def test_a_packed_bank_is_its_cholesky_factors_and_comes_back(rng):
    given = bank(rng)
    rows = filters.packed(*given)
    triangles = np.linalg.cholesky(given[2])[:, *np.tril_indices(SIZE)]
    np.testing.assert_allclose(rows, np.column_stack([given[0], given[1], triangles]), atol=1e-6)
    for found, expected in zip(filters.unpacked(rows.astype(float)), given, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6)
    weights, _, covariances = filters.unpacked(rng.standard_normal(rows.shape))
    assert (weights.sum(), np.linalg.eigvalsh(covariances).min() > -1e-12) == (pytest.approx(1), True)

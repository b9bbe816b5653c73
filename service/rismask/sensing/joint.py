"""`joint`: maximum likelihood over all probes, with unknown complex α and unknown noise level.

Receivers whose noise clearly differs are weighted. `std_m` is the Cramér–Rao bound. Further targets are added
one at a time, and then each is sought again beside the others. The detection threshold counts ten independent
tests for each grid point, which is an approximation on the safe side.
"""

import math

import numpy as np

from rismask.base.arrays import Complexes, Reals, magnitude_of
from rismask.base.checkpoints import checkpoint, stage
from rismask.base.notes import Note
from rismask.channel.scene import Scene
from rismask.sensing.estimate import (
    DISTINCT,
    FALSE_ALARM_RATE,
    INCOMPLETE,
    MAX_CANDIDATES,
    RIVAL,
    Estimate,
    target_at,
)
from rismask.sensing.noise import dithered
from rismask.sensing.observation import Observation
from rismask.sensing.refine import Fits, evaluate, refine
from rismask.sensing.region import Grid, Region, distinct
from rismask.sensing.residual import FITTED, is_noise, unequal_noise
from rismask.sensing.search import STEP_WAVELENGTHS, find_peaks

# The maximum over a continuous region is taken to be that of so many independent tests a grid point.
_TESTS_PER_POINT = 10


def observe(scene: Scene, coefficients: Complexes, csi: Complexes, background: Complexes) -> Observation:
    level = magnitude_of(csi, background)
    return Observation.of(scene, coefficients, dithered(csi / level - background / level))


def locate(observation: Observation, region_m: Region, wavelength_m: float) -> Estimate:
    region = region_m.in_units_of(wavelength_m)
    grid = Grid.over(region, STEP_WAVELENGTHS)
    with stage(0, 0.8):
        peaks = find_peaks(observation, grid)
    checkpoint(0.8)
    fits = refine(observation, region, peaks.points)
    variances = unequal_noise(observation, fits.points[0])
    if variances is not None:
        observation = observation.weighted(1 / np.sqrt(np.maximum(variances, 1e-6)))
        peaks = find_peaks(observation, grid)
        fits = refine(observation, region, np.vstack([peaks.points, fits.points]))
    checkpoint(0.95)
    unexplained = float(fits.misfit[0] + observation.leftover.sum())
    model_fits = is_noise(observation, fits.points[0])
    notes = [] if model_fits else [Note("not_noise")]
    if not is_echo(unexplained, observation.num_values, grid):
        blind = not peaks.complete and observation.num_varying < 16
        return Estimate([], model_fits, notes + [INCOMPLETE] * blind)

    degrees = max(observation.num_values - FITTED, 0.5)
    covariance = _covariance(fits.curvature[0], unexplained / degrees, region)
    # The likelihood, with the noise level maximised out, is the unexplained energy to the power −degrees.
    ceiling = unexplained * math.exp(RIVAL / degrees) - observation.leftover.sum()
    rivals = _rivals(observation, region, fits, covariance, ceiling)
    # Peaks too close to count as distinct still widen the estimate, each by its likelihood.
    offsets = fits.points - fits.points[0]
    near = np.linalg.norm(offsets, axis=1) <= DISTINCT
    odds = ((fits.misfit + observation.leftover.sum() + 1e-300) / (unexplained + 1e-300)) ** -degrees
    spread = covariance + (offsets[near].T * odds[near]) @ offsets[near] / odds[near].sum()
    trusted = model_fits and peaks.complete
    ambiguous = len(rivals) > 1 or not trusted
    if not peaks.complete:
        notes.append(INCOMPLETE)
    candidates = list(region_m.clip(rivals * wavelength_m))
    # Without trust, all that is known is the region.
    target = target_at(candidates[0], spread * wavelength_m**2 if trusted else region_m.covariance)
    return Estimate([target], model_fits, notes, ambiguous, candidates if ambiguous else [])


def is_echo(unexplained: float, num_values: float, grid: Grid) -> bool:
    """Without an echo, one position leaves less than the share s of the energy with a chance of s^(n − 1)."""
    log_chance = (num_values - 1) * math.log(max(unexplained, 1e-300))
    return log_chance <= math.log(FALSE_ALARM_RATE / (_TESTS_PER_POINT * grid.size))


def _covariance(curvature: Reals, noise_variance: float, region: Region) -> Reals:
    """The Cramér–Rao bound at the estimate, held within what the region's size allows."""
    free = np.ix_(region.extent > 0, region.extent > 0)
    prior = np.diag(12 / np.maximum(region.extent, 1e-100) ** 2)
    covariance = np.zeros((3, 3))
    if region.extent.any():
        values, vectors = np.linalg.eigh((2 * curvature / max(noise_variance, 1e-200) + prior)[free])
        covariance[free] = (vectors / np.maximum(values, np.diag(prior[free]).min())) @ vectors.T
    return covariance


def _rivals(observation: Observation, region: Region, fits: Fits, covariance: Reals, ceiling: float) -> Reals:
    """The best position, then distinct peaks or flanks of it whose misfit is at most `ceiling`."""
    flattest = np.linalg.eigh(covariance)[1][:, -1]
    flanks = region.clip(fits.points[0] + 1.02 * DISTINCT * np.array([flattest, -flattest]))
    steps = flanks - fits.points[0]
    # A ridge may curve away from the straight step, so the local model counts as well as the misfit there.
    modelled = fits.misfit[0] + np.einsum("fa,fa->f", steps @ fits.curvature[0] - 2 * fits.slope[0], steps)
    points = np.vstack([fits.points, flanks])
    plausible = np.append(fits.misfit, np.minimum(modelled, evaluate(observation, flanks).misfit)) <= ceiling
    plausible[0] = True
    return points[plausible][distinct(points[plausible], DISTINCT, MAX_CANDIDATES)]

"""Where each target of an explanation may be, within the region.

The position is the posterior's mean there. A rival that is nearly as likely widens the covariance. With
coupling, so does the distance that a target moves once the stencil is widened and the cells get errors.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Reals
from rismask.sensing.tolerant.model import EchoFit

_DRAWS = 2048


@dataclass(frozen=True)
class Spot:
    peak: Reals  # of the likelihood, which may be outside the region
    at_peak: Reals  # the covariance there
    position: Reals
    covariance: Reals
    inside: float  # the logarithm of the share of its posterior that the region holds


def spots(explanation: EchoFit) -> list[Spot]:
    fit, place = explanation.fit, explanation.guess.places["targets"]
    rows, count = fit.covariance(slice(None))[place], explanation.sounding.csi.shape[1]
    # How each reading moves the targets, by its own deviation and by the error that it really has.
    usual = fit.here.jacobian @ rows.T.astype(np.float32) / np.sqrt(fit.variances)[:, None]
    real = usual * (fit.left_out / np.sqrt(fit.variances))[:, None]
    # What the model misses is common to the receivers, so each mask counts as one reading.
    by_mask = real.reshape(explanation.noise.size, count, 2, len(rows)).sum(axis=(0, 2))
    excess = (by_mask**2).sum(axis=0) - (usual**2).sum(axis=0)
    # The components come from the same readings. The more of those a fit uses up, the more it flatters.
    free = float(np.sum(fit.here.free))
    flattery = free / max(free - float(fit.leverages.sum()), 0.1 * free)
    found = []
    for k, peak in enumerate(explanation.guess.targets):
        own = slice(3 * k, 3 * k + 3)
        modelled = rows[:, place][own, own]
        widening = max(1 + excess[own].sum() / (np.trace(modelled) + 1e-300), flattery)
        found.append(_spot(explanation, peak, modelled * widening))
    return found


def _spot(explanation: EchoFit, peak: Reals, covariance: Reals) -> Spot:
    """A wave's curvature shows 1/range, so the posterior is Gaussian in that, with a long tail in range."""
    region, centre = explanation.sounding.region, explanation.sounding.probing.rig.scene.ris.center
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance))
    steps, free = _normals() @ (axes * np.sqrt(np.maximum(variances, 0))).T, region.extent > 0
    points, weights, offset = peak + steps * free, np.ones(len(steps)), peak - centre
    if free.all() and offset.any():
        outwards = steps @ offset / (offset @ offset)
        stretch = 1 / np.maximum(1 - outwards, 1e-3)
        points = centre + stretch[:, None] * (offset + steps - np.outer(outwards, offset))
        # The volume that a step in the direction sines and in 1/range sweeps.
        weights = stretch**4
    weights = weights * ((region.clip(points) == points) | ~free).all(axis=1)
    if np.count_nonzero(weights) < 4:
        beyond = (region.clip(peak) - peak)[free] ** 2 / (covariance.diagonal()[free] + 1e-300)
        return Spot(
            peak,
            covariance,
            region.clip(peak),
            covariance,
            min(-float(beyond.max()) / 2, math.log(4 / _DRAWS)),
        )
    mean = weights @ points / weights.sum()
    spread = ((points - mean).T * weights) @ (points - mean) / weights.sum()
    return Spot(peak, covariance, region.clip(mean), spread * np.outer(free, free), math.log(weights.mean()))


@cache
def _normals() -> Reals:
    half = np.random.default_rng(0).standard_normal((_DRAWS // 2, 3))
    return np.vstack([half, -half])


def is_on(places: list[Spot], points: Reals) -> NDArray[np.bool_]:
    """For each point: whether it is within four deviations of one of the places' peaks."""
    apart = [
        np.einsum("pa,ab,pb->p", points - spot.peak, np.linalg.pinv(spot.at_peak), points - spot.peak)
        for spot in places
    ]
    return np.asarray(np.min(apart, axis=0) < 4**2)

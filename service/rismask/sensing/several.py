"""Several targets in a room that is exactly as the scene says.

The best position for what is left over is added, all are refitted together, and each is then sought again
beside the others. That goes on while a further target explains more than noise could.
"""

from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.base.checkpoints import checkpoint, stage
from rismask.sensing import joint
from rismask.sensing.estimate import MAX_CANDIDATES, Estimate, target_at
from rismask.sensing.observation import Observation
from rismask.sensing.refine import echo_terms, refine
from rismask.sensing.region import Grid, Region
from rismask.sensing.residual import FITTED, is_noise
from rismask.sensing.search import STEP_WAVELENGTHS, find_peaks

_STEPS = 20
_MAX_STEP = 0.1
_STARTS = 4
_SWEEPS = 3


@dataclass(frozen=True)
class _Together:
    """Targets at their best reflections. Positions are in wavelengths."""

    points: Reals
    echoes: Complexes  # [values, K]
    residual: Complexes
    precision: Reals
    left: float  # the energy that they do not explain


def locate_several(
    observation: Observation, region_m: Region, first_m: Reals, max_targets: int, wavelength_m: float
) -> Estimate | None:
    """None unless two or more targets leave nothing but noise."""
    region = region_m.in_units_of(wavelength_m)
    grid = Grid.over(region, STEP_WAVELENGTHS)
    best = _fitted(observation, region, first_m[None] / wavelength_m)
    for count in range(2, max_targets + 1):
        with stage((count - 2) / max_targets, (count - 1) / max_targets):
            grown = _with_one_more(observation, region, grid, best)
            if not joint.is_echo(grown.left / best.left, observation.num_values - FITTED * count, grid):
                break
            best = _sought_again(observation, region, grid, grown)
    order = np.argsort(-np.linalg.norm(best.echoes, axis=0))
    if len(order) < 2 or not is_noise(_alone(observation, best, order[0]), best.points[order[0]]):
        return None
    # Each is judged as one target is, with the others' echoes taken away, for rivals that fit as well.
    with stage(1 - 1 / max_targets, 1):
        judged = [joint.locate(_alone(observation, best, k), region_m, wavelength_m) for k in order]
    free, count = region.extent > 0, len(order)
    covariances: Reals = (
        np.linalg.inv(best.precision).astype(float).reshape(count, 3, count, 3) * wavelength_m**2
    )
    targets = []
    for k, alone in zip(order, judged, strict=True):
        own = [each.covariance_m2 for each in alone.targets if each.covariance_m2 is not None]
        covariance = max([covariances[k, :, k] * np.outer(free, free), *own], key=np.trace)
        targets.append(target_at(region_m.clip(best.points[k] * wavelength_m), covariance))
    rivals = [point for alone in judged for point in alone.candidates[1:]]
    ambiguous = any(alone.ambiguous for alone in judged)
    notes = list(dict.fromkeys(note for alone in judged for note in alone.notes))
    candidates = [targets[0].position, *rivals][:MAX_CANDIDATES] if ambiguous else []
    return Estimate(targets, True, notes, ambiguous, candidates)


def _with_one_more(observation: Observation, region: Region, grid: Grid, base: _Together) -> _Together:
    rest = _with_data(observation, base.residual)
    starts = refine(rest, region, find_peaks(rest, grid).points).points[:_STARTS]
    fits = [_fitted(observation, region, np.vstack([base.points, start])) for start in starts]
    return min(fits, key=lambda each: each.left)


def _sought_again(observation: Observation, region: Region, grid: Grid, best: _Together) -> _Together:
    """An early target may have been a compromise between two."""
    for _ in range(_SWEEPS):
        before = best.left
        for k in range(len(best.points)):
            others = replace(
                best, points=np.delete(best.points, k, axis=0), residual=best.residual + best.echoes[:, k]
            )
            again = _with_one_more(observation, region, grid, others)
            if again.left < 0.999 * best.left:
                best = again
        if best.left == before:
            break
    return best


def _alone(observation: Observation, together: _Together, number: int) -> Observation:
    return _with_data(observation, together.residual + together.echoes[:, number])


def _with_data(observation: Observation, values: Complexes) -> Observation:
    changed = replace(observation, data=values.reshape(observation.data.shape))
    return changed.weighted(np.ones(len(observation.receivers)))


def _fitted(observation: Observation, region: Region, points: Reals) -> _Together:
    """Gauss–Newton on all positions, with the reflections solved for."""
    data = observation.data.ravel()
    prior = np.diag(np.tile(12 / np.maximum(region.extent, 1e-6) ** 2, len(points)))
    degrees = max(observation.num_values - FITTED * len(points), 0.5)
    fits = []
    for _ in range(_STEPS):
        checkpoint()
        terms = echo_terms(observation, points)
        echoes = terms[:, 0].T
        reflections = np.linalg.lstsq(echoes, data)[0]
        residual = data - echoes @ reflections
        slopes = (terms[:, 1:] * reflections[:, None, None]).reshape(points.size, -1).T
        slopes -= echoes @ np.linalg.lstsq(echoes, slopes)[0]
        left = float(np.vdot(residual, residual).real + observation.leftover.sum()) + 1e-200
        precision = 2 * degrees / left * (slopes.conj().T @ slopes).real + prior
        slope = 2 * degrees / left * (slopes.conj().T @ residual).real
        fits.append(_Together(points, echoes * reflections, residual, precision, left))
        step = np.linalg.solve(precision, slope)
        if step @ slope < 1e-3:
            break
        points = region.clip(points + step.reshape(-1, 3) * min(1, _MAX_STEP / np.abs(step).max()))
    return min(fits, key=lambda each: each.left)

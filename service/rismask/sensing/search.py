"""Finding the peaks of the likelihood on a λ/5 grid, without visiting all of a large one.

The grid is halved into ever smaller blocks. A block is dropped when the loose score at its centre, which
changes slowly in space, is too low for any of its points to rival the best score seen. Only the points that
remain get the full likelihood.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Integers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.sensing.observation import Observation
from rismask.sensing.region import Grid

STEP_WAVELENGTHS = 0.2
MAX_GRID_POINTS = 10**9

_EXHAUSTIVE = 40_000
_MAX_BLOCKS = 400_000
# Multiply-adds that one stage may spend on blocks that were scored and kept.
_STAGE_WORK = 4e9
# Beyond this root-mean-square phase error across the aperture, a centre says nothing of its block.
_MAX_PHASE_ERROR = 1.25
_NOISE_MARGIN = 4.5
_MIN_VARYING_ROWS = 6
_MAX_PEAKS = 320
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T


@dataclass(frozen=True)
class Peaks:
    points: Reals  # best first
    complete: bool  # False if plausible blocks had to be dropped for want of time


def find_peaks(observation: Observation, grid: Grid) -> Peaks:
    indices, complete = (grid.indices(), True) if grid.size <= _EXHAUSTIVE else _narrow(observation, grid)
    checkpoint(0.6)
    scores = observation.explained(grid.at(indices))
    return Peaks(grid.at(indices[_local_maxima(indices, scores, grid)]), complete)


def _narrow(observation: Observation, grid: Grid) -> tuple[Integers, bool]:
    cost = observation.operator.shape[1] * (len(observation.operator) + 40)
    budget = int(np.clip(_STAGE_WORK / cost, 4000, _MAX_BLOCKS))
    sieve = _Sieve(observation) if observation.num_varying >= _MIN_VARYING_ROWS else None
    num_stages = int(grid.shape.max() - 1).bit_length()
    corners, complete = np.zeros((1, 3), np.int64), True
    children = _CORNERS[(grid.shape > _CORNERS).all(axis=1)]
    for stage in range(num_stages, 0, -1):
        checkpoint(0.6 * (1 - stage / num_stages))
        if sieve is None:
            most = 2 * budget // len(children)
            kept, whole = _evenly(np.arange(len(corners)), most), len(corners) <= most
        else:
            last = np.minimum(corners + 2**stage, grid.shape) - 1
            radii = np.linalg.norm((last - corners) * grid.steps, axis=1) / 2
            kept, whole = sieve.keep(grid.at((corners + last) / 2), radii, budget // len(children))
        complete &= whole
        corners = (corners[kept, None] + children * 2 ** (stage - 1)).reshape(-1, 3)
        corners = corners[(corners < grid.shape).all(axis=1)]
    return corners, complete


class _Sieve:
    def __init__(self, observation: Observation) -> None:
        self.observation = observation
        self.varying = observation.data[observation.num_static :]
        self.energy = float((np.abs(self.varying) ** 2).sum() + observation.leftover.sum())
        rows = observation.num_varying + observation.num_leftover_rows
        self.degrees = (rows - 2) * len(observation.receivers)
        cells, operator = observation.aperture[0].positions, observation.aperture[1]
        weights = (np.abs(operator) ** 2).sum(axis=0)
        self.centroid = np.average(cells, axis=0, weights=weights)
        # Few probes sample the aperture unevenly, so the score can fall faster than on average.
        caution = 1 + 1 / np.sqrt(observation.num_varying)
        self.spread = caution * np.sqrt(np.linalg.eigvalsh(np.cov(cells.T, aweights=weights, bias=True))[-1])
        self.best = 0.0

    def keep(self, centres: Reals, radii: Reals, most: int) -> tuple[Integers, bool]:
        """The blocks that may hold the target, and whether there was room for all of them."""
        # The target may lie half a grid step outside the block of its nearest grid point.
        radii = radii + STEP_WAVELENGTHS / 2
        clearance = np.linalg.norm(centres - self.centroid, axis=1) - radii
        error = 2 * np.pi * radii * self.spread / np.maximum(clearance, self.spread + 1e-12)
        unknown, scored = np.flatnonzero(error > _MAX_PHASE_ERROR), np.flatnonzero(error <= _MAX_PHASE_ERROR)
        scores = self.observation.explained_loosely(centres[scored], self.varying)
        self.best = max(self.best, scores.max(initial=0))
        plausible = self._plausible(scores, error[scored])
        whole = int(plausible.sum()) <= most and len(unknown) <= _MAX_BLOCKS // 8
        ranked = scored[plausible][np.argsort(-scores[plausible])]
        return np.concatenate([_evenly(unknown, _MAX_BLOCKS // 8), ranked[:most]]), whole

    def _plausible(self, scores: Reals, error: Reals) -> NDArray[np.bool_]:
        noise = _NOISE_MARGIN * np.sqrt(max(self.energy - self.best, 0) / self.degrees)
        retained = np.sinc(np.sqrt(3) * error / np.pi)
        # The first test is the sharper one far from a peak, and the second close to it.
        enough_left: NDArray[np.bool_] = np.sqrt(scores) >= retained * np.sqrt(self.best) - noise
        little_lost: NDArray[np.bool_] = (
            np.sqrt(self.best - scores) <= np.sqrt((1 - retained**2) * self.best) + noise
        )
        return enough_left & little_lost


def _evenly(items: Integers, most: int) -> Integers:
    return items if len(items) <= most else items[np.linspace(0, len(items) - 1, most).astype(int)]


def _local_maxima(indices: Integers, scores: Reals, grid: Grid) -> Integers:
    """The best points that beat their six neighbours, as far as those were scored."""
    padded = grid.shape + 1
    strides = np.array([padded[1] * padded[2], padded[2], 1])
    top = np.argsort(-scores)[: 40 * _MAX_PEAKS]
    keys = indices[top] @ strides
    order = keys.argsort()
    is_peak = np.ones(len(top), bool)
    for stride in np.concatenate([strides, -strides]):
        found = order[np.searchsorted(keys, keys + stride, sorter=order) % len(keys)]
        is_peak &= (keys[found] != keys + stride) | (found > np.arange(len(top)))
    return top[is_peak][:_MAX_PEAKS]

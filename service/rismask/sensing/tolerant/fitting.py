"""The likeliest unknowns near a start, and how uncertain they are."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rismask.arrays import Complexes, Reals
from rismask.sensing.region import Region
from rismask.sensing.tolerant.model import Readings, Unknowns

_STEPS = 25
# A column's noise level leans on the others' as if they gave it so many readings.
_POOLED = 6
# Noise this far below the readings covers their rounding, so that clean data need no rules of their own.
_FLOOR = 1e-12
_JUMP_PRECISION = 0.1


@dataclass(frozen=True)
class Prior:
    """What is known of a room's errors."""

    mean: Reals
    precision: Reals

    @classmethod
    def stated(cls, num_errors: int) -> "Prior":
        return cls(np.zeros(num_errors), np.eye(num_errors))

    def cost(self, errors: Reals) -> float:
        return float((errors - self.mean) @ self.precision @ (errors - self.mean)) / 2


@dataclass(frozen=True)
class Fit:
    readings: Readings
    at: Unknowns
    residual: Complexes  # [P, M]
    energies: Reals  # [K]
    noise: Reals  # [M]: variances
    degrees: float  # the complex degrees of freedom that a column has left
    prior_cost: float
    assumed: Reals  # the precision of the unknowns before these readings
    precision: Reals
    slope: Reals  # of the log-probability, which is 0 unless a target presses on the region's edge

    @cached_property
    def covariance(self) -> Reals:
        return _inverse(self.precision)

    @property
    def posterior(self) -> Prior:
        count = len(self.at.errors)
        return Prior(self.at.errors, _inverse(self.covariance[:count, :count]))

    def advantage_over(self, other: "Fit") -> float:
        """The log of a likelihood ratio that holds for any noise which the columns share (Wilks's Λ)."""
        columns = self.residual.shape[1]
        weight = min(self.degrees, other.degrees)
        if 3 * columns > weight:
            ratio = columns * np.log(
                (np.abs(other.residual) ** 2 / self.noise).sum()
                / (np.abs(self.residual) ** 2 / self.noise + 1e-300).sum()
                + 1e-300
            )
        else:
            floor = np.eye(columns) * (_FLOOR * len(self.residual) + 1e-4 * weight * self.noise)
            own, others = (
                np.linalg.slogdet(fit.residual.conj().T @ fit.residual + floor)[1] for fit in (self, other)
            )
            ratio, weight = others - own, weight - columns / 2
        return float(weight * ratio) + other.prior_cost - self.prior_cost

    def target_covariances(self) -> Reals:
        """[K, 3, 3]. What the model misses is common to the receivers, so each mask counts as one reading."""
        count = self.at.targets.size
        rows = self.covariance[self.at.size - count :]
        pulls = np.zeros((len(self.residual), count))
        for column, noise in zip(self.readings.columns(self.at), self.noise, strict=True):
            pulls += (
                2
                / noise
                * ((column.slopes @ rows[:, column.places].T).conj() * column.residual[:, None]).real
            )
        modelled = self.covariance[-count:, -count:]
        from_prior = rows @ self.assumed @ rows.T
        seen = pulls.T @ pulls * len(self.residual) / self.degrees
        room = self.readings.room
        if room.cell_rad and not room.num_phases:
            # All masks share the same errors of the cells, which more masks do not average out.
            seen *= 1 + len(self.residual) / len(room.cells)
        blocks = []
        for first in range(0, count, 3):
            block = np.ix_(range(first, first + 3), range(first, first + 3))
            from_noise = modelled[block] - from_prior[block]
            blocks.append(from_prior[block] + max(from_noise, seen[block], key=np.trace))
        return np.array(blocks)


def fit(
    readings: Readings,
    start: Unknowns,
    prior: Prior,
    region: Region,
    *,
    steps: int = _STEPS,
    errors_held: bool = False,
) -> Fit:
    """Levenberg–Marquardt, with each column's noise level worked out anew at every step."""
    here, damping = _linearised(readings, start, prior, region, None), 1e-4
    for _ in range(steps):
        free = np.ones(start.size, bool)
        free[: len(start.errors)] = not errors_held
        targets, pull = here.at.targets, here.slope[start.size - start.targets.size :].reshape(-1, 3)
        free[start.size - targets.size :] = ~(
            ((targets <= region.low) & (pull <= 0)) | ((targets >= region.high) & (pull >= 0))
        ).ravel()
        precision, slope, step = here.precision[np.ix_(free, free)], here.slope[free], np.zeros(start.size)
        for _ in range(6):
            step[free] = np.linalg.solve(precision + damping * np.diag(precision.diagonal()), slope)
            if step @ here.slope < 0.02 and damping <= 1e-6:
                return here
            trial = here.at.moved(step)
            trial = replace(trial, targets=region.clip(trial.targets))
            residual = np.column_stack([column.residual for column in readings.columns(trial, derive=False)])
            if (
                _cost(residual, here.noise) + prior.cost(trial.errors)
                < _cost(here.residual, here.noise) + here.prior_cost
            ):
                break
            damping = max(30 * damping, 1e-6)
        else:
            return here
        here, damping = _linearised(readings, trial, prior, region, here), max(damping / 30, 1e-10)
    return here


def _cost(residual: Complexes, noise: Reals) -> float:
    return float((np.abs(residual) ** 2).sum(axis=0) @ (1 / noise))


def _linearised(readings: Readings, at: Unknowns, prior: Prior, region: Region, before: Fit | None) -> Fit:
    count, num_readings = len(at.errors), len(readings.csi)
    assumed, slope = np.zeros((at.size, at.size)), np.zeros(at.size)
    assumed[:count, :count], slope[:count] = prior.precision, prior.precision @ (prior.mean - at.errors)
    uniform = np.tile(12 / np.maximum(region.extent, 1e-9) ** 2, len(at.targets))
    np.fill_diagonal(assumed[count:, count:], np.r_[np.full(len(at.jumps), _JUMP_PRECISION), uniform])
    # The unknowns use up some of the readings' freedom, and how much shows from the step before.
    used = len(at.jumps) if before is None else at.size - float(np.vdot(before.covariance, before.assumed))
    degrees = max(num_readings - 2 - 2 * len(at.targets) - used / (2 * readings.csi.shape[1]), 1)
    residual = np.column_stack([column.residual for column in readings.columns(at, derive=False)])
    left = (np.abs(residual) ** 2).sum(axis=0)
    noise = (left + _POOLED * np.median(left) / degrees) / (degrees + _POOLED) + _FLOOR
    precision, energies = assumed.copy(), np.zeros(len(at.targets))
    for column, level in zip(readings.columns(at), noise, strict=True):
        parts = np.vstack([column.slopes.real, column.slopes.imag])
        precision[np.ix_(column.places, column.places)] += 2 / level * (parts.T @ parts)
        slope[column.places] += 2 / level * (column.residual.conj() @ column.slopes).real
        energies += column.energies
    return Fit(
        readings, at, residual, energies, noise, degrees, prior.cost(at.errors), assumed, precision, slope
    )


def _inverse(matrix: Reals) -> Reals:
    """Of a symmetric one whose entries differ by many orders of magnitude."""
    scales = np.outer(*[matrix.diagonal() ** -0.5] * 2)
    inverse: Reals = np.linalg.inv(matrix * scales + 1e-14 * np.eye(len(matrix))) * scales
    return inverse

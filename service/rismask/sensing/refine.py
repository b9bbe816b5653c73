"""Least squares for position and α from many starting points at once."""

from dataclasses import dataclass, fields

import numpy as np

from rismask.base.arrays import LEAST_NORM, Complexes, Reals
from rismask.channel.propagation import LinkEnds
from rismask.channel.radiation import NEAREST
from rismask.compute.stoppable import blocks
from rismask.sensing.observation import Observation
from rismask.sensing.region import Region, distinct

# Each stage takes so many steps, and then keeps so many of the best distinct fits.
_STAGES = ((2, 96), (3, 32), (25, 32))
_MAX_STEP = 0.25
_BLOCK = 2**15


@dataclass(frozen=True)
class Fits:
    """Positions, each with α solved for. Near one, misfit(ψ + δ) ≈ misfit − 2·slope·δ + δᵀ·curvature·δ."""

    points: Reals  # [C, 3]
    misfit: Reals  # [C]: the energy that is left, without the observation's leftover
    slope: Reals  # [C, 3]
    curvature: Reals  # [C, 3, 3]

    def take(self, chosen: object) -> "Fits":
        return Fits(*(getattr(self, field.name)[chosen] for field in fields(self)))


def refine(observation: Observation, region: Region, starts: Reals) -> Fits:
    """Levenberg–Marquardt within the region. The fits come back distinct and best first."""
    fits = evaluate(observation, starts)
    for steps, survivors in _STAGES:
        damping = np.full(len(fits.points), 1e-4)
        for _ in range(steps):
            moves = _moves(fits, region, damping)
            # Go on with those that still expect to gain a noticeable part of the noise variance.
            gain = np.einsum("ca,ca->c", moves, fits.slope)
            active = np.flatnonzero(
                gain > 1e-3 * (fits.misfit + observation.leftover.sum()) / observation.num_values
            )
            if not len(active):
                break
            trial = evaluate(observation, region.clip(fits.points[active] + moves[active]))
            better = trial.misfit < fits.misfit[active]
            damping[active] *= np.where(better, 0.1, 30)
            for field in fields(fits):
                getattr(fits, field.name)[active[better]] = getattr(trial, field.name)[better]
        fits = fits.take(fits.misfit.argsort())
        fits = fits.take(distinct(fits.points, 0.02, survivors))
    return fits


def evaluate(observation: Observation, points: Reals) -> Fits:
    parts = []
    for block in blocks(len(points), len(observation.cells) + observation.data.size, _BLOCK):
        residual, jacobian = linearize(observation, points[block])
        real_residual, real_jacobian = residual.view(np.float64), jacobian.view(np.float64)
        parts.append(
            (
                np.einsum("cv,cv->c", real_residual, real_residual),
                np.einsum("cav,cv->ca", real_jacobian, real_residual),
                real_jacobian @ real_jacobian.transpose(0, 2, 1),
            )
        )
    return Fits(points.copy(), *(np.concatenate(part) for part in zip(*parts, strict=True)))


def echo_terms(observation: Observation, points: Reals) -> Complexes:
    """[C, 4, values]: the echo of each point at unit length, then its derivatives along x, y and z."""
    lit = illumination(observation, points)
    heard = _links_and_gradients(points, observation.receivers) * observation.gains
    terms = lit[:, :, :, None] * heard[:, :1, None, :]
    terms[:, 1:] += lit[:, :1, :, None] * heard[:, 1:, None, :]
    terms = terms.reshape(len(points), 4, -1)
    terms *= 1 / (np.linalg.norm(terms[:, 0], axis=1)[:, None, None] + LEAST_NORM)
    return terms


def linearize(observation: Observation, points: Reals) -> tuple[Complexes, Complexes]:
    """Residuals [C, values], and the model's derivatives [C, 3, values] less what α can take up."""
    terms = echo_terms(observation, points)
    model, derivatives = terms[:, 0], terms[:, 1:]
    alpha = model.conj() @ observation.data.ravel()
    derivatives = derivatives - (derivatives @ model.conj()[:, :, None]) * model[:, None, :]
    return observation.data.ravel() - alpha[:, None] * model, alpha[:, None, None] * derivatives


def illumination(observation: Observation, points: Reals) -> Complexes:
    """[C, 4, rows]: the illumination of each point, then its derivatives along x, y and z."""
    links = np.concatenate(
        [_links_and_gradients(points, ends) for ends in (observation.cells, observation.transmitters)], axis=2
    )
    return (links.reshape(4 * len(points), -1) @ observation.operator.T).reshape(len(points), 4, -1)


def _links_and_gradients(points: Reals, ends: LinkEnds) -> Complexes:
    """A pattern changes far more slowly than the phase, so its own gradient is left out."""
    offsets = points[:, :, None] - np.ascontiguousarray(ends.positions.T)
    distance = np.maximum(np.sqrt(np.einsum("cas,cas->cs", offsets, offsets)), NEAREST)
    inverse = 1 / distance
    links = np.empty((len(points), 4, len(ends)), np.complex128)
    links[:, 0] = np.exp(-2j * np.pi * (distance - np.rint(distance))) * (
        inverse * ends.pattern(points, distance)
    )
    np.multiply(offsets, (links[:, 0] * ((-2j * np.pi - inverse) * inverse))[:, None], out=links[:, 1:])
    return links


def _moves(fits: Fits, region: Region, damping: Reals) -> Reals:
    pressed = ((fits.points <= region.low) & (fits.slope <= 0)) | (
        (fits.points >= region.high) & (fits.slope >= 0)
    )
    free = ~pressed
    curvature = fits.curvature * (free[:, :, None] & free[:, None, :])
    ridge = np.maximum(damping, 1e-12) * np.trace(curvature, axis1=1, axis2=2) + 1e-200
    moves = np.linalg.solve(curvature + ridge[:, None, None] * np.eye(3), (fits.slope * free)[:, :, None])[
        :, :, 0
    ]
    limited: Reals = moves * (_MAX_STEP / np.maximum(np.abs(moves).max(axis=1, keepdims=True), _MAX_STEP))
    return limited

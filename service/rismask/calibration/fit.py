"""Fitting a free path for each line to readings."""

import math

import numpy as np

from rismask.arrays import Bits, Complexes, Reals, Singles
from rismask.calibration import phase_retrieval
from rismask.calibration.design import Design
from rismask.calibration.nonlinearity import Misfit
from rismask.calibration.probes import READINGS_PER_CELL, masks_needed
from rismask.calibration.trust import Fitted, best_bits, is_risky, regrets_db
from rismask.checkpoints import checkpoint
from rismask.errors import InputError
from rismask.solvers.options import Options

_LEFT_OUT_SHARE = 8
# Over the reflection of a random mask. Above it, power readings under random masks hide part of a channel.
_STRONG_DIRECT = 1.6
# From so many readings a line, refits from other starts show whether that part is really hidden.
_MANY_READINGS = 12


def work_ns(num_masks: int, num_cells: int, num_columns: int, mode: str) -> float:
    """A rough cost of a fit."""
    passes = 800 if mode == "power" else 100 + 2 * num_columns
    return (
        3e7
        + num_masks * (num_cells + 20) * (0.06 * num_cells + passes)
        + (num_rivals(num_cells) + 3) * Options().work_ns(num_cells, max(num_columns, 1))
    )


def num_rivals(num_lines: int) -> int:
    """The loss of a few lines scatters widely, and that of many hardly at all."""
    return min(max(2048 // max(num_lines, 1), 5), 60)


def fit_csi(masks: Bits, readings: Complexes) -> Fitted:
    """Least squares. Each reading is left out in turn, which its leverage gives without a new fit."""
    design = _design(masks, "csi")
    scale = max(float(np.abs(readings.view(np.float64)).max()), 1e-300)
    parts = readings.view(np.float64) / scale
    weights = design.basis.T @ parts
    residual = parts - design.basis @ weights
    slack = 1 - np.einsum("pn,pn->p", design.basis, design.basis)
    checked = slack > 1e-6
    noise = math.sqrt((residual**2).mean() * len(masks) / max(len(masks) - len(weights), 1))
    rng = np.random.default_rng(0)
    fields = (parts - residual).view(np.complex128)
    column = int(fields.var(axis=0).argmax())
    return Fitted(
        channel=_channel(design, weights),
        scale=scale,
        readings=parts,
        errors=residual[checked] / slack[checked, None],
        misfit=Misfit(
            column, fields[:, column], residual.view(np.complex128)[:, column], 2, float(slack.mean())
        ),
        rivals=[
            _channel(design, weights + noise * rng.standard_normal(weights.shape))
            for _ in range(num_rivals(masks.shape[1]))
        ],
        remedy="more_readings",
    )


def fit_power(masks: Bits, power_db: Reals) -> Fitted:
    """Phase retrieval. An eighth of the masks is left out to judge the fit, and then taken in."""
    design = _design(masks, "power")
    basis = design.basis.astype(np.float32)
    amplitudes = (10 ** ((power_db - power_db.max()) / 20)).astype(np.float32)
    rng = np.random.default_rng(0)
    checkpoint()
    # Repeats of one mask stay together, or the fit would be judged on masks that it has seen.
    kinds = np.unique(np.packbits(masks, axis=1), axis=0, return_inverse=True)[1].ravel()
    left_out = rng.permutation(kinds.max() + 1)[kinds] % _LEFT_OUT_SHARE == 0
    left_out &= not left_out.all()
    every = np.ones(len(masks), np.float32)
    weights = phase_retrieval.retrieve(basis, amplitudes, (~left_out).astype(np.float32), rng)
    errors = (phase_retrieval.lengths(basis @ weights) - amplitudes)[left_out].astype(np.float64)
    weights = phase_retrieval.project(basis, amplitudes, every, weights, steps=80)
    weights = phase_retrieval.settle(basis, amplitudes, weights)
    parts = basis @ weights
    fields = parts.astype(np.float64).view(np.complex128)[:, 0]
    # The residual understates the noise by the share of the readings that the unknowns absorb.
    residual, free_share = amplitudes - np.abs(fields), 1 - (weights.size - 1) / len(masks)
    noise = math.sqrt(np.mean(residual**2) / free_share)
    rivals = []
    for _ in range(num_rivals(masks.shape[1])):
        again = phase_retrieval.lengths(
            parts + np.float32(noise) * rng.standard_normal(parts.shape, np.float32)
        )
        rivals.append(_channel(design, phase_retrieval.project(basis, again, every, weights, steps=30)))
    channel = _channel(design, weights)
    pinned = abs(channel[0, 0]) ** 2 > _STRONG_DIRECT**2 * np.mean(np.abs(fields - channel[0, 0]) ** 2)
    hidden = pinned and _hidden_part_matters(design, basis, amplitudes, channel, noise, rng)
    return Fitted(
        channel=channel,
        scale=10 ** (power_db.max() / 20),
        readings=amplitudes.astype(np.float64)[:, None],
        errors=errors[:, None],
        misfit=Misfit(0, fields, residual * np.exp(1j * np.angle(fields)), 1, free_share),
        rivals=rivals,
        remedy="second_round",
        doubts=["direct_path"] * bool(hidden),
    )


def _hidden_part_matters(
    design: Design,
    basis: Singles,
    amplitudes: Singles,
    channel: Complexes,
    noise: float,
    rng: np.random.Generator,
) -> bool:
    """A sum that keeps to the direct path's phase shows only the part of each cell that is in phase with it.

    The other parts are drawn anew, as large as those that show. Either they cost the mask little, or many
    readings rule out those that would cost it much.
    """
    shown, bits = (channel * np.exp(-1j * np.angle(channel[0]))).real, best_bits(channel)
    size = math.sqrt(np.mean(shown[1:] ** 2))
    guesses = [
        shown + 1j * size * rng.standard_normal(shown.shape) * (np.arange(len(shown)) > 0)[:, None]
        for _ in range(num_rivals(len(bits)))
    ]
    if not is_risky(regrets_db(bits, guesses)):
        return False
    if len(basis) < _MANY_READINGS * len(bits):
        return True
    every, plausible = np.ones(len(basis), np.float32), [channel]
    allowed = noise**2 * (len(basis) - 2 * len(channel) + 1 + 15 + len(channel))
    for guess in guesses:
        weights = (design.triangle @ guess.view(np.float64)).astype(np.float32)
        for steps in (3, 12, 60):
            weights = phase_retrieval.project(basis, amplitudes, every, weights, steps=steps)
            if ((phase_retrieval.lengths(basis @ weights) - amplitudes) ** 2).sum() <= allowed:
                plausible.append(_channel(design, weights))
                break
    return is_risky(regrets_db(bits, plausible))


def _design(masks: Bits, mode: str) -> Design:
    needed = masks_needed(masks.shape[1], mode)
    if len(masks) < needed:
        advised = READINGS_PER_CELL[mode] * masks.shape[1]
        raise InputError(
            "masks",
            f"has {len(masks)} masks; {masks.shape[1]} free cells or groups need at least {needed} with "
            f"{mode} readings, and {max(advised, needed + 1)} are advised. With a scene, some dozens will do",
        )
    checkpoint()
    distinct = len(np.unique(np.packbits(masks, axis=1), axis=0))
    needed = min(needed, 2 ** min(masks.shape[1], 30))
    if distinct < needed:
        raise InputError("masks", f"has only {distinct} different masks; at least {needed} are needed")
    checkpoint()
    return Design.of(masks)


def _channel(design: Design, weights: Reals | Singles) -> Complexes:
    checkpoint()
    return design.coefficients(weights.astype(np.float64)).view(np.complex128)

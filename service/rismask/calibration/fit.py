"""Fitting a channel to readings, and saying how far to trust it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rismask import checks, limits
from rismask.arrays import Bits, Complexes, Reals
from rismask.calibration import phase_retrieval
from rismask.calibration.design import Design
from rismask.calibration.probes import READINGS_PER_CELL, masks_needed
from rismask.channel.model import Channel
from rismask.errors import InputError
from rismask.optimizer import optimize
from rismask.solvers.options import Options

_LEFT_OUT_SHARE = 8
_REPLICAS = 5
_MIN_R2 = 0.8
_MAX_LOSS_DB = 0.2
# Over the reflection of a random mask. Above it, power readings under random masks hide part of a channel.
_STRONG_DIRECT = 1.6


@dataclass(frozen=True)
class Quality:
    r2: float | None
    error_db: float | None
    left_out: int
    expected_loss_db: float | None
    trusted: bool


@dataclass(frozen=True)
class Fitted:
    channel: Channel
    quality: Quality
    warnings: list[str]


def work_ns(num_masks: int, num_cells: int, num_columns: int, mode: str) -> float:
    """A rough cost of a fit."""
    passes = 700 if mode == "power" else 2 * num_columns
    return (
        1e6
        + num_masks * (num_cells + 20) * (0.06 * num_cells + passes)
        + (_REPLICAS + 2) * Options().work_ns(num_cells, max(num_columns, 1))
    )


def fit_csi(masks: Bits, readings: Complexes) -> Fitted:
    """Least squares. Each reading is left out in turn, which its leverage gives without a new fit."""
    if readings.ndim not in (1, 2) or len(readings) != len(masks) or not readings.size:
        hint = "; its transpose would fit" if readings.shape[1:] == (len(masks),) else ""
        raise InputError(
            "csi", f"has shape {list(readings.shape)}; expected [{len(masks)}] or [{len(masks)}, M]{hint}"
        )
    readings = readings.reshape(len(masks), -1)
    limits.check_size("csi", masks.shape[1], readings.shape[1])
    design = _design(masks, "csi")
    scale = max(checks.peak(readings.view(np.float64)), 1e-300)
    parts = readings.view(np.float64) / scale
    weights = design.basis.T @ parts
    residual = parts - design.basis @ weights
    slack = 1 - np.einsum("pn,pn->p", design.basis, design.basis)
    checked = slack > 1e-6
    noise = math.sqrt((residual**2).mean() * len(masks) / max(len(masks) - len(weights), 1))
    rng = np.random.default_rng(0)

    def replica() -> Reals:
        return weights + noise * rng.standard_normal(weights.shape)

    errors = residual[checked] / slack[checked, None]
    return _judged(
        design, weights, scale, replica, errors, parts, [], "Average more readings, or measure more masks."
    )


def fit_power(masks: Bits, power_db: object) -> Fitted:
    """Phase retrieval. An eighth of the masks is left out to judge the fit, and then taken in."""
    levels = checks.reals("power_db", power_db)
    if levels.shape != (len(masks),):
        raise InputError("power_db", f"has shape {list(levels.shape)}; expected [{len(masks)}], one a mask")
    if levels.max() > 1000 or levels.max() < -1000:
        raise InputError("power_db", f"holds {levels.max():g}; expected dB, from -1000 to 1000")
    design = _design(masks, "power")
    basis = design.basis.astype(np.float32)
    amplitudes = (10 ** ((levels - levels.max()) / 20)).astype(np.float32)
    rng = np.random.default_rng(0)
    # Repeats of one mask stay together, or the fit would be judged on masks that it has seen.
    kinds = np.unique(np.packbits(masks, axis=1), axis=0, return_inverse=True)[1].ravel()
    left_out = rng.permutation(kinds.max() + 1)[kinds] % _LEFT_OUT_SHARE == 0
    every = np.ones(len(masks), np.float32)
    weights = phase_retrieval.retrieve(basis, amplitudes, (~left_out).astype(np.float32), rng)
    errors = (phase_retrieval.lengths(basis @ weights) - amplitudes)[left_out].astype(np.float64)
    weights = phase_retrieval.project(basis, amplitudes, every, weights, steps=80)
    fields = basis @ weights
    # The residual understates the noise by the share of the readings that the unknowns absorb.
    noise = math.sqrt(
        ((phase_retrieval.lengths(fields) - amplitudes) ** 2).sum() / (len(masks) - weights.size + 1)
    )

    def replica() -> Reals:
        again = phase_retrieval.lengths(
            fields + np.float32(noise) * rng.standard_normal(fields.shape, np.float32)
        )
        return phase_retrieval.project(basis, again, every, weights, steps=30).astype(np.float64)

    doubts = []
    if _hidden_by_direct_path(design, weights.astype(np.float64)):
        doubts.append("a strong direct path hides part of the channel from these power readings")
    if levels.min() >= 0 and levels.max() < 1e-2:
        doubts.append("power_db holds only tiny positive numbers, as watts would; it must be in dB")
    advice = (
        "Measure a second round (/v1/calibration/probes with this channel as `around`) and fit both together."
    )
    scale = 10 ** (levels.max() / 20)
    readings = amplitudes.astype(np.float64)[:, None]
    return _judged(
        design, weights.astype(np.float64), scale, replica, errors[:, None], readings, doubts, advice
    )


def _design(masks: Bits, mode: str) -> Design:
    needed = masks_needed(masks.shape[1], mode)
    if len(masks) < needed:
        advised = READINGS_PER_CELL[mode] * masks.shape[1]
        raise InputError(
            "masks",
            f"has {len(masks)} masks; {masks.shape[1]} cells need at least {needed} with {mode} readings, "
            f"and {max(advised, needed + 1)} are advised",
        )
    distinct = len(np.unique(np.packbits(masks, axis=1), axis=0))
    needed = min(needed, 2 ** min(masks.shape[1], 30))
    if distinct < needed:
        raise InputError("masks", f"has only {distinct} different masks; at least {needed} are needed")
    return Design.of(masks)


def _complex_channel(design: Design, weights: Reals) -> Complexes:
    return design.coefficients(weights).view(np.complex128)


def _hidden_by_direct_path(design: Design, weights: Reals) -> bool:
    """Whether the sum kept so close to the direct path's phase that only one part of each cell showed."""
    coefficients = _complex_channel(design, weights)[:, 0]
    reflected = (design.basis @ weights).view(np.complex128)[:, 0] - coefficients[0]
    return bool(abs(coefficients[0]) ** 2 > _STRONG_DIRECT**2 * np.mean(np.abs(reflected) ** 2))


def _judged(
    design: Design,
    weights: Reals,
    scale: float,
    replica: Callable[[], Reals],
    errors: Reals,
    readings: Reals,
    doubts: list[str],
    advice: str,
) -> Fitted:
    """`errors` are those of left-out readings. `replica` fits again to readings simulated from this fit."""
    coefficients = _complex_channel(design, weights)
    variance = float(readings.var(axis=0).mean())
    r2 = error_db = loss_db = None
    if variance <= 1e-24:
        doubts.append("the readings do not change with the mask")
    elif not len(errors):
        doubts.append("no reading could be left out to check it")
    else:
        error = float((errors**2).mean())
        r2, error_db = 1 - error / variance, 10 * math.log10(max(error / float((readings**2).mean()), 1e-30))
        loss_db = _expected_loss_db(
            coefficients, [_complex_channel(design, replica()) for _ in range(_REPLICAS)]
        )
        if r2 < _MIN_R2:
            doubts.append(
                f"it explains only {max(r2, 0):.0%} of the variation in readings that were left out"
            )
        if loss_db > _MAX_LOSS_DB:
            doubts.append(f"noise may cost its mask about {loss_db:.2f} dB or more")
    warnings = [f"The fit cannot be trusted: {'; '.join(doubts)}. {advice}"] if doubts else []
    channel = Channel(coefficients[1:] * scale, coefficients[0] * scale)
    return Fitted(channel, Quality(r2, error_db, len(errors), loss_db, not doubts), warnings)


def _expected_loss_db(truth: Complexes, replicas: list[Complexes]) -> float:
    """What the best masks of the replicas lose, on average, if this fit is the true channel."""
    powers = []
    for channel in (truth, *replicas):
        bits = optimize(channel[1:], channel[0], certificate="none").bits
        powers.append(float((np.abs(truth[0] + (1.0 - 2.0 * bits) @ truth[1:]) ** 2).sum()) + 1e-300)
    return max(0.0, 10 * math.log10(powers[0] / float(np.mean(powers[1:]))))

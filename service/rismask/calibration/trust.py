"""Whether a fit's best mask is nearly the best of the real surface."""

import math
from dataclasses import dataclass, field

import numpy as np

from rismask.arrays import Bits, Complexes, Reals, Singles
from rismask.calibration.nonlinearity import Misfit, coupling_loss_db, pairwise_share
from rismask.notes import Note
from rismask.optimizer import optimize

_MIN_R2 = 0.8
# A trusted mask should lose under 0.5 dB, so each cause may take only a part of that.
_MEAN_LOSS_DB, _WORST_LOSS_DB = 0.2, 0.35
_COUPLING_LOSS_DB, _ALL_LOSSES_DB = 0.1, 0.33
# What pairs of cells cost a linear mask, for each share that they have of the variation of the readings.
_LOSS_DB_A_SHARE = 8.0
_SHARE_A_CELL = 1.5e-4

# The facts of each cause, by its code.
Causes = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Quality:
    r2: float | None
    error_db: float | None
    left_out: int
    expected_loss_db: float | None
    trusted: bool
    causes: list[str] = field(default_factory=list, hash=False)
    """Why it is not trusted, as fixed words."""


@dataclass(frozen=True)
class Fitted:
    """A fit, with all that there is to judge it by. Channels are [1 + lines, M], the direct path first."""

    channel: Complexes
    scale: float  # from the channel's unit to that of the readings as they were given
    readings: Reals  # [P, parts]
    errors: Reals  # of the predictions of readings that were left out
    misfit: Misfit
    rivals: list[Complexes]  # other channels that could have given such readings
    remedy: str  # the code of what to do if it is not trusted
    doubts: list[str] = field(default_factory=list)  # the codes of causes that the fit itself has seen


def best_bits(channel: Complexes) -> Bits:
    return optimize(channel[1:], channel[0], certificate="none").bits


def regrets_db(bits: Bits, truths: list[Complexes]) -> Reals:
    """What a mask loses if each of these channels is the true one."""

    def power(truth: Complexes, mask: Bits) -> float:
        return float((np.abs(truth[0] + (1.0 - 2.0 * mask) @ truth[1:]) ** 2).sum()) + 1e-300

    return np.array(
        [max(0, 10 * math.log10(power(truth, best_bits(truth)) / power(truth, bits))) for truth in truths]
    )


def judge(fitted: Fitted, signs: Singles) -> tuple[Quality, list[Note]]:
    """The quality, and a warning if the fit is not trusted. `signs` are the lines' ±1 under each mask."""
    causes: Causes = {cause: {} for cause in fitted.doubts}
    remedies = [fitted.remedy]
    variance = float(fitted.readings.var(axis=0).mean())
    r2 = error_db = loss_db = None
    if variance <= 1e-24:
        causes["constant_readings"], remedies = {}, ["check_bench"]
    elif not len(fitted.errors):
        causes["few_readings"] = {}
    else:
        error = float((fitted.errors**2).mean())
        r2 = 1 - error / variance
        error_db = 10 * math.log10(max(error / float((fitted.readings**2).mean()), 1e-30))
        bits = best_bits(fitted.channel)
        regrets = regrets_db(bits, fitted.rivals)
        loss_db = float(regrets.mean())
        if r2 < _MIN_R2:
            causes["poor_prediction"] = {"explained": max(r2, 0)}
        if loss_db > _MEAN_LOSS_DB or is_risky(regrets):
            causes["noise"] = {"loss_db": float(regrets.max())}
        if misfit := _model_doubt(fitted, signs, bits, min(loss_db, _MEAN_LOSS_DB)):
            causes |= misfit
            remedies = ["tune"] if "coupling" in misfit else [*remedies, "tune"]
    notes = [Note("untrusted", causes=causes, remedies=remedies)] if causes else []
    return Quality(r2, error_db, len(fitted.errors), loss_db, not causes, list(causes)), notes


def is_risky(regrets: Reals) -> bool:
    return bool(np.quantile(regrets, 0.97) > _WORST_LOSS_DB)


def _model_doubt(fitted: Fitted, signs: Singles, bits: Bits, noise_loss_db: float) -> Causes:
    column = fitted.channel[:, fitted.misfit.column]
    coupled_db = coupling_loss_db(fitted.misfit, signs, column, bits)
    if coupled_db > _COUPLING_LOSS_DB:
        return {"coupling": {"loss_db": coupled_db}}
    # Under a strong direct path the cells are only a part of the best sum, and so is any error in them.
    reflected = abs((1.0 - 2.0 * bits) @ column[1:])
    rate_db = _LOSS_DB_A_SHARE * reflected / (reflected + abs(column[0]) + 1e-300)
    allowed = (_ALL_LOSSES_DB - noise_loss_db / 2) / max(rate_db, 1e-9)
    # Unless a direct path picks the beam's phase, masks of other phases are nearly as good. With few cells,
    # pairs can change their order.
    harmless = _SHARE_A_CELL * len(bits) if reflected > 3 * abs(column[0]) else math.inf
    share = fitted.misfit.share
    least, most = pairwise_share(fitted.misfit, signs) if share > min(allowed, harmless) else (0, 0)
    if min(share, most) > allowed or least > harmless:
        return {"misfit": {"share": min(float(share), 1.0)}}
    return {}

"""Whether a fit's best mask is nearly the best of the real surface."""

import math
from dataclasses import dataclass, field

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.notes import Note

MIN_R2 = 0.8
# A trusted mask should lose under 0.5 dB, so each cause may take only a part of that.
MEAN_LOSS_DB, _WORST_LOSS_DB = 0.2, 0.35
# The causes that more readings of the same kind do not cure.
_OWN_REMEDIES = {
    "constant_readings": "check_bench",
    "meter_lags": "wait_for_meter",
    "meter_clips": "attenuate",
    "coupling": "tune",
}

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
class Checked:
    """All that a fit is judged by."""

    readings: Reals  # [P, parts]
    errors: Reals  # [left out, parts]: of the predictions of readings that the fit had not seen
    regrets_db: Reals  # what its mask loses in each of some channels that could have given such readings
    doubts: Causes  # those that the fit itself has found
    remedy: str  # the code of what to do if it is not trusted


def judge(checked: Checked) -> tuple[Quality, list[Note]]:
    """The quality, and a warning if the fit is not trusted."""
    causes, regrets = dict(checked.doubts), checked.regrets_db
    variance = float(checked.readings.var(axis=0).mean())
    r2 = error_db = loss_db = None
    if variance <= 1e-24:
        causes = {"constant_readings": {}}
    elif not len(checked.errors):
        causes["few_readings"] = {}
    else:
        error = float((checked.errors**2).mean())
        r2, loss_db = 1 - error / variance, float(regrets.mean())
        error_db = 10 * math.log10(max(error / float((checked.readings**2).mean()), 1e-30))
        if r2 < MIN_R2:
            causes["poor_prediction"] = {"explained": max(r2, 0)}
        if loss_db > MEAN_LOSS_DB or is_risky(regrets):
            causes["noise"] = {"loss_db": float(regrets.max())}
    notes = [Note("untrusted", causes=causes, remedies=_remedies(causes, checked.remedy))] if causes else []
    return Quality(r2, error_db, len(checked.errors), loss_db, not causes, list(causes)), notes


def is_risky(regrets: Reals) -> bool:
    return bool(np.quantile(regrets, 0.97) > _WORST_LOSS_DB)


def _remedies(causes: Causes, usual: str) -> list[str]:
    if own := [_OWN_REMEDIES[cause] for cause in causes if cause in _OWN_REMEDIES]:
        return own[:1]
    return [usual, "tune"] if "misfit" in causes else [usual]

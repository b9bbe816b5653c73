"""Whether a fit's best mask is nearly the best of the real surface."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.notes import Note
from rismask.readings.meter import Meter

MIN_R2 = 0.8
# The notes that are causes of doubt. A change is one only if the readings since then are not enough.
_DOUBTFUL = ("not_decibels", "meter_lags", "meter_clips", "no_effect")
# The causes that more readings of the same kind do not cure, the most pressing first.
_OWN_REMEDIES = {
    "constant_readings": "check_bench",
    "no_effect": "check_bench",
    "changed": "measure_again",
    "meter_lags": "wait_for_meter",
    "meter_clips": "attenuate",
    "coupling": "tune",
}

# The facts of each cause, by its code.
Causes = dict[str, dict[str, float]]


class Allowed(NamedTuple):
    """The regrets of a trusted mask, in dB."""

    mean_db: float
    worst_db: float


# With no scene, other causes may take a part of the loss. A scene's regrets cover all that its model misses,
# and its figures were chosen on 130 benches that were drawn at random.
NO_SCENE, WITH_SCENE = Allowed(0.2, 0.35), Allowed(0.35, 1.0)


@dataclass(frozen=True)
class FittedMeter:
    lag: int
    smoothing: float


@dataclass(frozen=True)
class Quality:
    r2: float | None
    error_db: float | None
    left_out: int
    expected_loss_db: float | None
    trusted: bool
    causes: list[str] = field(default_factory=list, hash=False)
    """Why it is not trusted, as fixed words."""
    meter: FittedMeter | None = None
    """The lag and the smoothing that were used."""


@dataclass(frozen=True)
class Checked:
    """All that a fit is judged by."""

    readings: Reals  # [P, parts]
    errors: Reals  # [left out, parts]: of the predictions of readings that the fit had not seen
    regrets_db: Reals  # what its mask loses in each of some channels that could have given such readings
    doubts: Causes  # those that the fit itself has found
    notes: list[Note]  # about the readings and their meter
    meter: Meter
    remedy: str  # the code of what to do if it is not trusted
    allowed: Allowed


def judge(checked: Checked) -> tuple[Quality, list[Note]]:
    """The quality, a warning if the fit is not trusted, and the notes that this warning does not cover."""
    causes = {note.code: note.facts for note in checked.notes if note.code in _DOUBTFUL} | checked.doubts
    variance, regrets = float(checked.readings.var(axis=0).mean()), checked.regrets_db
    r2 = error_db = loss_db = None
    if variance <= 1e-24:
        causes = {"constant_readings": {}, "no_effect": {}}
    elif not len(checked.errors):
        causes["few_readings"] = {}
    else:
        error = float((checked.errors**2).mean())
        r2, loss_db = 1 - error / variance, float(regrets.mean())
        error_db = 10 * math.log10(max(error / float((checked.readings**2).mean()), 1e-30))
        if r2 < MIN_R2:
            causes["poor_prediction"] = {"explained": max(r2, 0)}
        if loss_db > checked.allowed.mean_db or is_risky(regrets, checked.allowed):
            causes["noise"] = {"loss_db": float(regrets.max())}
    if causes:
        causes = {note.code: note.facts for note in checked.notes if note.code == "changed"} | causes
    notes = [Note("untrusted", causes=causes, remedies=_remedies(causes, checked.remedy))] if causes else []
    meter = FittedMeter(checked.meter.lag, checked.meter.smoothing)
    quality = Quality(r2, error_db, len(checked.errors), loss_db, not causes, list(causes), meter)
    return quality, notes + [note for note in checked.notes if note.code not in causes]


def pooled(users: list[tuple[Reals, Reals]]) -> tuple[Reals, Reals]:
    """Several users' readings and errors as one user's. Each is taken over its own level."""
    if len(users) == 1:
        return users[0]
    levels = [float(np.median(np.abs(readings))) + 1e-30 for readings, _ in users]
    scaled = [
        (1 + (own - own.mean()) / level, errors / level)
        for (own, errors), level in zip(users, levels, strict=True)
    ]
    return np.vstack([own for own, _ in scaled]), np.vstack([errors for _, errors in scaled])


def is_risky(regrets: Reals, allowed: Allowed = NO_SCENE) -> bool:
    return bool(np.quantile(regrets, 0.97) > allowed.worst_db)


def _remedies(causes: Causes, usual: str) -> list[str]:
    if own := [remedy for cause, remedy in _OWN_REMEDIES.items() if cause in causes]:
        return own[:1]
    return [usual, "tune"] if "misfit" in causes else [usual]

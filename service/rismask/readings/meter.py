"""What a meter makes of the level under each mask."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Integers, Reals
from rismask.base.errors import InputError
from rismask.base.notes import Note

MAX_LAG = 64
# What is looked for where nothing is stated. 3GPP's filters up to k = 12 are within this.
MOST_LEARNED_LAG, MOST_LEARNED_SMOOTHING = 3, 0.9
DB = 20 / math.log(10)  # in a neper
# One reading in 250 is expected to be an outlier, anywhere within 30 dB of the level. Real ones stand out
# at any share, and a larger one lets a model set aside the few readings that show a weak path.
OUTLIER_SHARE, OUTLIER_RANGE = 0.004, 60 / DB
# What enters the smoothing besides the level (1 dB that a model misses), and what is added after it (0.4 dB
# of rounding and jitter). Only their ratio counts, and a wrong one costs precision but gives no bias.
_BEFORE_DB, _AFTER_DB = 1.0, 0.4
_LONGEST_STEP = 100  # that undoing a smoothing takes, so that no amplitude overflows


class Mixing(NamedTuple):
    """V of P readings as they are expected, in nepers: weights·levels + carried."""

    rows: Integers  # [V]
    weights: Reals  # [V, P]
    carried: Reals  # [V]: the part that earlier readings give


@dataclass(frozen=True)
class Meter:
    lag: int = 0  # each reading belongs to the mask so many before
    smoothing: float = 0.0  # the share of the reading before in each reading, in dB
    floor: float = 0.0  # the least amplitude that it shows
    ceiling: float = math.inf  # and the largest
    keeps_phase: bool = True  # of CSI

    def unsmoothed(self, logarithms: Reals) -> Reals:
        """The levels behind readings in dB or nepers. Each needs the reading before, and has more noise."""
        if not self.smoothing:
            return logarithms
        steps = np.diff(logarithms, prepend=np.nan) * self.smoothing / (1 - self.smoothing)
        return np.asarray(logarithms + np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP))

    def mixing(self, nepers: Reals) -> Mixing:
        """For readings that have been moved back by the lag. The first only shows where the smoothing stood.

        A Kalman filter follows the smoothing's state, so that each reading's error is new. The meter goes on
        smoothing while a reading is lost.
        """
        kept, arrived = self.smoothing, np.flatnonzero(~np.isnan(nepers))
        weights, carried = np.zeros((len(nepers), len(nepers))), np.zeros(len(nepers))
        state, known, doubt = np.zeros(len(nepers)), float(nepers[arrived[0]]), _AFTER_DB**2
        for place in range(arrived[0] + 1, len(nepers)):
            state, known, doubt = kept * state, kept * known, kept**2 * doubt + ((1 - kept) * _BEFORE_DB) ** 2
            state[place] = 1 - kept
            weights[place], carried[place] = state, known
            if not math.isnan(nepers[place]):
                left = _AFTER_DB**2 / (doubt + _AFTER_DB**2)
                state, known, doubt = left * state, left * known + (1 - left) * nepers[place], left * doubt
        return Mixing(arrived[1:], weights[arrived[1:]], carried[arrived[1:]])


@dataclass(frozen=True)
class StatedMeter:
    """A request's `meter`. None was left unsaid."""

    lag: int | None = None
    smoothing: float | None = None

    @classmethod
    def parse(cls, value: object, most_lag: int = MAX_LAG) -> "StatedMeter":
        given = checks.fields("meter", {} if value is None else value, optional=("lag", "smoothing"))
        lag = checks.whole("meter.lag", given["lag"], 0, most_lag) if "lag" in given else None
        if "smoothing" not in given:
            return cls(lag)
        smoothing = checks.number("meter.smoothing", given["smoothing"], -1e150, 1e150)
        if not 0 <= smoothing < 1:
            raise InputError(
                "meter.smoothing",
                f"is {smoothing:g}; expected at least 0 and less than 1: the share of the reading before",
            )
        return cls(lag, smoothing)

    @property
    def plainest(self) -> Meter:
        """With no fault that was not stated."""
        return Meter(self.lag or 0, self.smoothing or 0.0)

    @property
    def lags(self) -> list[int]:
        return list(range(MOST_LEARNED_LAG + 1)) if self.lag is None else [self.lag]

    def notes(self, found: Meter) -> list[Note]:
        """Of all that the readings show of the meter beyond this."""
        notes = [Note("meter_lags", lag=found.lag)] if found.lag and self.lag is None else []
        if found.smoothing and self.smoothing is None:
            notes.append(Note("meter_smooths", smoothing=found.smoothing))
        if found.ceiling < math.inf:
            notes.append(Note("meter_clips", ceiling_db=DB * math.log(found.ceiling)))
        return notes

"""What a meter makes of the level under each mask."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rismask.base import checks
from rismask.base.arrays import Integers, Reals
from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.compute.jit import inner_kernel, kernel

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
# A still phone's reports lose about a third of their wander's correlation in ten of them.
_WANDER_READINGS = 24
_UNKNOWN = 1e12  # the variance of a level that nothing is known of, in dB²
_LONGEST_STEP = 100  # that undoing a smoothing takes, so that no amplitude overflows


class Mixing(NamedTuple):
    """V of P readings as they are expected, in nepers: weights·pooled(levels) + carried."""

    rows: Integers  # [V]
    weights: Reals  # [V, P]
    carried: Reals  # [V]: the part that earlier readings give
    pools: tuple[Integers, Reals] | None = None  # [P] each: which mean of powers a row is in, and its share

    def pooled(self, levels: Reals) -> Reals:
        """Each of the levels [..., P] as that of the mean that it is in."""
        if self.pools is None:
            return levels
        means, shares = self.pools
        sums = np.add.reduceat(shares * np.exp(2 * levels), np.flatnonzero(np.diff(means, prepend=-1)), -1)
        return np.asarray(np.log(sums + 1e-300)[..., means] / 2)

    def expected(self, levels: Reals) -> Reals:
        """[..., V], for levels [..., P]."""
        return np.asarray(self.pooled(levels) @ self.weights.T + self.carried)


@dataclass(frozen=True)
class Meter:
    lag: int = 0  # each reading belongs to the mask so many before
    smoothing: float = 0.0  # the share of the reading before in each reading, in dB
    floor: float = 0.0  # the least amplitude that it shows
    ceiling: float = math.inf  # and the largest
    keeps_phase: bool = True  # of CSI
    step_db: float = 0.0  # it rounds to this, unless the readings show larger steps
    wander_db: float = 0.0  # the deviation of a slow change in the level, which no mask causes
    pools_powers: bool = False  # a reading that spans several masks is the mean of their powers, not of dB

    def unsmoothed(self, logarithms: Reals) -> Reals:
        """The levels behind readings in dB or nepers. Each needs the reading before, and has more noise."""
        if not self.smoothing:
            return logarithms
        steps = np.diff(logarithms, prepend=np.nan) * self.smoothing / (1 - self.smoothing)
        return np.asarray(logarithms + np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP))

    def mixing(self, nepers: Reals, times: Reals, shares: Reals) -> Mixing:
        """For readings that have been moved back by the lag, with the `times` and `shares` of `Readings`.

        A Kalman filter follows the smoothing's state and the wander, so that each reading's error is new. The
        meter goes on smoothing while a reading is lost. The first reading, and the first after a mask that is
        not known, only shows where the smoothing stood. Undoing it instead would multiply the rounding.
        """
        count, last = len(nepers), np.flatnonzero(np.diff(times, append=math.inf))
        fadings = np.exp(-np.diff(times[last], prepend=times[0]) / _WANDER_READINGS)
        expected, is_known = np.zeros((len(last), count + 1)), np.zeros(len(last), bool)
        kept, wander, state = float(self.smoothing), float(self.wander_db) ** 2, np.zeros((2, count + 1))
        _filter(last, nepers[last], fadings, np.array(shares, float), kept, wander, state, expected, is_known)
        means = np.searchsorted(last, np.arange(count))
        pools = (means, shares) if self.pools_powers and len(last) < count else None
        return Mixing(last[is_known], expected[is_known, :-1], expected[is_known, -1], pools)


@kernel
def _filter(
    last: Integers,
    readings: Reals,
    fadings: Reals,
    shares: Reals,
    kept: float,
    wander: float,
    state: Reals,
    expected: Reals,
    is_known: NDArray[np.bool_],
) -> None:
    """The state has a fast and a slow part. Each has the levels' weights, and then what the readings give."""
    fast, slow, end, first = state[0], state[1], len(shares), 0
    own, both, other, noise = _UNKNOWN, 0.0, wander, _AFTER_DB**2  # the state's covariance, and a reading's
    for i in range(len(last)):
        for k in range(end + 1):
            fast[k], slow[k] = _unless_faded(kept * fast[k]), fadings[i] * slow[k]
        for k in range(first, last[i] + 1):
            fast[k] = (1 - kept) * shares[k]
        first, entering = last[i] + 1, (1 - kept) * _BEFORE_DB
        own = kept * kept * own + (entering * entering if shares[last[i]] else _UNKNOWN)
        both, other = kept * fadings[i] * both, fadings[i] * fadings[i] * (other - wander) + wander
        if math.isnan(readings[i]):
            continue
        total, row = own + 2 * both + other + noise, expected[i]
        to_fast, to_slow = (own + both) / total, (other + both) / total
        for k in range(end + 1):
            row[k] = fast[k] + slow[k]
            fast[k], slow[k] = fast[k] - to_fast * row[k], _unless_faded(slow[k] - to_slow * row[k])
        fast[end], slow[end] = fast[end] + to_fast * readings[i], slow[end] + to_slow * readings[i]
        own, both, other = (
            (own * (other + noise) - both * both) / total,
            (both * (both + noise) - own * other) / total,
            (other * (own + noise) - both * both) / total,
        )
        is_known[i] = total < math.sqrt(_UNKNOWN)


@inner_kernel
def _unless_faded(weight: float) -> float:
    """Weights that fade into subnormal numbers would slow every product."""
    return 0.0 if abs(weight) < 1e-18 else weight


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

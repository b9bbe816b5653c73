"""Which mask was on the board when, and so which masks each report belongs to."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Bits, Reals
from rismask.control.reports import Reports
from rismask.readings.meter import Meter
from rismask.readings.record import Readings

_LONG_AGO_S = 1e5
# No surface moves a level so far from its median, so such a report counts as lost.
_FAR_DB = 45
# No network's reports are finer. With no such limit, a few equal reports would prove any model.
_STEP_DB = 0.25


@dataclass(frozen=True)
class Timing:
    """A report is the mean over `window_s` that ends `delay_s` before its time, and is then smoothed."""

    delay_s: float
    smoothing: float
    window_s: float
    doubt_s: float  # by how much the delay may be off
    smoothing_std: float = 0.0  # and the smoothing
    pools_powers: bool = True  # the mean is of powers, and not of dB

    @property
    def lag_s(self) -> float:
        """From the middle of a window to its report."""
        return self.delay_s + self.window_s / 2


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each mask stayed until the next one's start, and the last stays on. The first is not known."""

    starts_s: Reals  # [K], rising
    masks: Bits  # [K, N]
    known: NDArray[np.bool_]  # [K]

    @classmethod
    def before(cls, time_s: float, mask: Bits) -> "Timeline":
        """Of a board that nothing is known of. `mask` fills its place."""
        return cls(np.array([time_s - _LONG_AGO_S]), mask[None], np.zeros(1, bool))

    def with_shown(self, time_s: float, mask: Bits | None) -> "Timeline":
        """None is a mask that is not known."""
        place = int(self.starts_s.searchsorted(time_s))
        if not place or self._has(place - 1, mask):
            return self
        later = place + (place < len(self.starts_s) and self.starts_s[place] == time_s)
        entry = ((time_s,), self.masks[:1] if mask is None else mask[None], (mask is not None,))
        parts: list[NDArray[Any]] = [self.starts_s, self.masks, self.known]
        return Timeline(
            *(
                np.concatenate([each[:place], new, each[later:]])
                for each, new in zip(parts, entry, strict=True)
            )
        )

    def _has(self, place: int, mask: Bits | None) -> bool:
        if mask is None or not self.known[place]:
            return mask is None and not self.known[place]
        return bool(self.masks[place].tobytes() == mask.tobytes())

    def during(self, first_s: float, last_s: float) -> "Timeline":
        first, last = self.rows_at(np.array([first_s, last_s]))
        rows = slice(first, last + 1)
        return Timeline(self.starts_s[rows], self.masks[rows], self.known[rows])

    def keeping(self, spans_s: Reals) -> "Timeline":
        """What lies outside of all these, [S, 2], is no longer known."""
        needed = np.zeros(len(self.known), bool)
        for first, last in self.rows_at(spans_s):
            needed[first : last + 1] = True
        known = self.known & needed
        rows = known | np.append(True, known[:-1])
        return Timeline(self.starts_s[rows], self.masks[rows], known[rows])

    def rows_at(self, times_s: Reals) -> NDArray[np.intp]:
        return np.asarray(np.maximum(self.starts_s.searchsorted(times_s, "right") - 1, 0))

    def sampled(self, values: Reals, ends_s: Reals, window_s: float) -> Reals:
        """[..., C]: the means of the masks' `values` [K, C] over windows that end at these times [...]."""
        if not window_s:
            return values[self.rows_at(ends_s)]
        sums = np.vstack([0 * values[0], (np.diff(self.starts_s)[:, None] * values[:-1]).cumsum(axis=0)])

        def until(times_s: Reals) -> Reals:
            rows = self.rows_at(times_s)
            return np.asarray(sums[rows] + (times_s - self.starts_s[rows])[..., None] * values[rows])

        return (until(ends_s) - until(ends_s - window_s)) / window_s

    def readings(self, reports: Reports, timing: Timing, interval_s: float, wander_db: float) -> Readings:
        """A report that was measured too close to a switch to tell its mask counts as of an unknown one."""
        ticks, numbers = reports.ticks(interval_s)
        ends_s = ticks.times_s - timing.delay_s
        is_mean = timing.window_s > 2 * timing.doubt_s
        middles_s, half_s = ends_s - timing.window_s / 2, timing.window_s / 2 if is_mean else timing.doubt_s
        first, last = self.rows_at(middles_s - half_s), self.rows_at(middles_s + half_s)
        unknown = np.append(0, (~self.known).cumsum())
        is_known = (unknown[last + 1] == unknown[first]) & (np.diff(numbers, prepend=-1) == 1)
        is_known &= is_mean or first == last
        counts = np.where(is_known, last - first + 1, 1)
        owners = np.arange(len(counts)).repeat(counts)
        rows, shares = last[owners], is_known[owners].astype(np.float64)
        if is_mean:
            rows -= counts.cumsum()[owners] - 1 - np.arange(len(owners))
            spans_s = np.append(self.starts_s, math.inf)[np.array([rows, rows + 1])] - middles_s[owners]
            shares *= np.diff(np.clip(spans_s / half_s, -1, 1), axis=0)[0] / 2
            order = np.lexsort((shares, owners))
            rows, shares = rows[order], shares[order]
        power_db, middle_db = np.full(len(rows), np.nan), np.sort(reports.power_db)[len(reports) // 2]
        power_db[counts.cumsum() - 1] = np.where(
            np.abs(ticks.power_db - middle_db) < _FAR_DB, ticks.power_db, np.nan
        )
        meter = Meter(
            smoothing=timing.smoothing,
            step_db=_STEP_DB,
            wander_db=wander_db,
            pools_powers=timing.pools_powers,
        )
        return Readings(self.masks[rows], 10 ** (power_db[:, None] / 20), numbers[owners], meter, shares)

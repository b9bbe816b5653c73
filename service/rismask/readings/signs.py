"""What readings show of their meter and their board, with no model of the surface.

All that is assumed is that like masks give like levels. That makes the levels a Gaussian process, under which
meters compete by their evidence, and so does a board that does nothing.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from rismask.base.arrays import Integers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.readings.meter import DB, MOST_LEARNED_LAG, MOST_LEARNED_SMOOTHING, Meter, StatedMeter
from rismask.readings.record import Readings, kinds_of

_MOST_ROWS, _FEWEST_ROWS, _OPENING = 128, 8, 64
_EFFECTS = (2, 20, 300)  # the variances of the masks' effect to try, over that of the noise
_DRIFT = 3.0  # the same of a drift over all readings. A live board also rises as it is tuned
# In the logarithm of the odds: what a lag must win by to be named, and to be allowed for in silence.
NAMED, SUSPECTED = 5.0, 2.5
# A climb's rounds differ more than this model expects, which can pass for a slight smoothing.
_SMOOTHING_ODDS, _LEAST_SMOOTHING = 8.0, 0.3
# The odds for a dead board, where the readings spread by so many dB. A still phone's wander by 1.2.
_SPREADS_DB, _DEAD_ODDS = (1.5, 3.5, 4), (2, -2, -1e9)
_OUTLIER_DB, _NEIGHBOURS = 9, 5
_UNLIKE = 0.3  # the share of a beam's cells that must change for it to fall by so much
_LEAST_NOISE_DB = 0.05
_FEWEST_CLIPPED = 4
SIGNS_NS = 8e6  # a rough cost of `signs_of`


class Signs(NamedTuple):
    meter: Meter
    has_effect: bool  # false only if the readings show that the masks do not move them


def signs_of(readings: Readings, stated: StatedMeter, lag_odds: float = NAMED) -> Signs:
    """Of one user's readings."""
    readings, plain = without_outliers(readings.as_powers()), stated.plainest
    if readings.arrived.sum() < _FEWEST_ROWS:
        return Signs(plain, True)
    rows, levels_db = _telling(readings), DB * readings.nepers
    likeness, merits = _likeness(readings[rows]), dict[Meter, float]()
    for lag in stated.lags:
        read_db, before_db = (
            np.append(levels_db, [np.nan] * (lag + 1))[rows + lag - back] for back in (0, 1)
        )
        # Each lag is held against no effect on the same readings, which are not quite those of another lag.
        kept = ~np.isnan(read_db + before_db)
        if kept.sum() >= _FEWEST_ROWS:
            process = likeness[np.ix_(kept, kept)], readings.times[rows[kept]], read_db[kept], before_db[kept]
            # A smoothing alone foretells a level that rises from round to round, so both sides may have one.
            dead = max(_evidences(0, *process, stated).values())
            for size in _EFFECTS:
                for smoothing, live in _evidences(size, *process, stated).items():
                    meter, odds = Meter(lag, smoothing), lag_odds * (lag != plain.lag)
                    merits[meter] = max(merits.get(meter, -math.inf), live - dead - odds)
    best = max(merits, key=merits.__getitem__, default=plain)
    ceiling, spread_db = _ceiling(readings.through(best).aligned()), float(np.nanstd(levels_db))
    effect = max(
        (merit + lag_odds * (each.lag != plain.lag) / 2 for each, merit in merits.items()), default=math.inf
    )
    if ceiling == math.inf and effect < np.interp(spread_db, _SPREADS_DB, _DEAD_ODDS):
        return Signs(plain, False)
    return Signs(replace(best, ceiling=ceiling), True)


def without_outliers(readings: Readings) -> Readings:
    """Those are lost that lie far from the others around them.

    Two in a row can be true, where a mask is shown twice among masks that are unlike it.
    """
    kept = np.flatnonzero(readings.arrived)
    if len(kept) <= 2 * _NEIGHBOURS:
        return readings
    levels_db = DB * readings.nepers[kept]
    around = sliding_window_view(np.pad(levels_db, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    apart_db = np.abs(around - np.median(around, axis=1, keepdims=True))
    # Five times the median distance is 3.4 deviations.
    is_far = apart_db[:, _NEIGHBOURS] > np.maximum(5 * np.median(apart_db, axis=1), _OUTLIER_DB)
    is_alone = (
        np.abs(around[:, [_NEIGHBOURS - 1, _NEIGHBOURS + 1]] - levels_db[:, None]).min(axis=1)
        > _OUTLIER_DB / 2
    )
    steps = np.append((readings.masks[1:] != readings.masks[:-1]).mean(axis=1), 0)
    may_pair = _near_repeats(readings) & (
        np.convolve(steps > _UNLIKE, np.ones(2 * _NEIGHBOURS + 1), "same") > 0
    )
    values = readings.values.copy()
    values[kept[is_far & (is_alone | ~may_pair[kept])]] = np.nan
    return replace(readings, values=values)


def smoothing_of(users: list[Readings], count: int = _OPENING) -> float:
    """A guess from the first masks. They have nothing to do with each other, so only it makes them alike."""
    pairs = []
    for readings in users:
        nepers = readings.nepers[:count]
        if (arrived := ~np.isnan(nepers)).any():
            low, high = np.quantile(nepers[arrived], [0.05, 0.95])
            tamed = np.clip(nepers, low, high)
            apart = (tamed - tamed[arrived].mean()) / (high - low + 1e-9)
            pairs.append(np.column_stack([apart[:-1], apart[1:]]))
    both = np.vstack([np.zeros((0, 2)), *pairs])
    both = both[~np.isnan(both).any(axis=1)]
    found = float(both[:, 0] @ both[:, 1]) / (float(both[:, 0] @ both[:, 0]) + 1e-9)
    return round(min(found, MOST_LEARNED_SMOOTHING), 2) if found > 1.5 / math.sqrt(len(both) + 1) else 0.0


def _telling(readings: Readings) -> Integers:
    """The latest rows, and first of all those around a mask that was shown twice in a row."""
    return np.sort(np.argsort(_near_repeats(readings), kind="stable")[-_MOST_ROWS:])


def _near_repeats(readings: Readings) -> NDArray[np.bool_]:
    """The rows whose readings may be those of such a mask, or lie beside them."""
    repeats = np.append((readings.masks[1:] == readings.masks[:-1]).all(axis=1), False)
    return np.asarray(np.convolve(repeats, np.ones(MOST_LEARNED_LAG + 4))[1 : len(repeats) + 1] > 0)


def _likeness(readings: Readings) -> Reals:
    """A power is quadratic in the cells, so two are as alike as their masks' overlap and its square."""
    checkpoint()
    states = [(readings.masks == level).astype(np.float32) for level in range(int(readings.masks.max()) + 1)]
    same = sum(each @ each.T for each in states) / readings.masks.shape[1]
    overlaps = (max(len(states), 2) * np.asarray(same, float) - 1) / max(len(states) - 1, 1)
    # Coupling and other paths make masks that differ at all less alike than that.
    return np.asarray((overlaps + 2 * overlaps**2 + (overlaps > 1 - 1e-6)) / 4)


def _evidences(
    effect: float, likeness: Reals, times: Reals, read_db: Reals, before_db: Reals, stated: StatedMeter
) -> dict[float, float]:
    """Of the stated smoothing, or else of none and of the likeliest. Each has its likeliest noise."""
    since = (times - times[0]) / (np.ptp(times) + 1)
    factor = np.linalg.cholesky(
        np.eye(len(times)) + effect * likeness + (_DRIFT + effect) * np.minimum.outer(since, since)
    )
    sides = np.column_stack([np.ones(len(times)), read_db, before_db])
    whitened: Reals = np.asarray(solve_triangular(factor, sides, lower=True, check_finite=False), float)
    ones, read, before = whitened[:, 0], whitened[:, 1], whitened[:, 2]
    read, before = (each - ones * (ones @ each) / (ones @ ones) for each in (read, before))
    found = round(min(float(read @ before / (before @ before + 1e-9)), MOST_LEARNED_SMOOTHING), 2)
    volume = float(np.log(factor.diagonal()).sum()) + math.log(ones @ ones) / 2
    return {
        each: -(len(times) - 1) / 2 * math.log(np.mean((read - each * before) ** 2) + _LEAST_NOISE_DB**2)
        - volume
        - _SMOOTHING_ODDS * (each != stated.plainest.smoothing)
        for each in [stated.plainest.smoothing]
        + [found] * (stated.smoothing is None and found >= _LEAST_SMOOTHING)
    }


def _ceiling(readings: Readings) -> float:
    """The highest reading, if far more masks have it than the two steps below it."""
    readings = readings[readings.arrived]
    levels = np.round(DB * readings.nepers, 6)
    values = np.unique(levels)
    if len(values) < _FEWEST_CLIPPED or (levels == values[-1]).sum() < _FEWEST_CLIPPED:
        return math.inf
    step = max(readings.step_db, 0.05)
    top, below = levels == values[-1], (levels < values[-1]) & (levels > values[-1] - 2.5 * step)
    at_top, beneath = (len(kinds_of(readings.masks[chosen])[0]) for chosen in (top, below))
    is_clipped = at_top >= _FEWEST_CLIPPED + 2 * beneath and values[-1] > -1000
    return float(readings.amplitudes.max()) if is_clipped else math.inf

"""The last round of a tuning, which measures a few masks so that its answer has been measured."""

import math

import numpy as np

from rismask.base.arrays import Bits, Integers, Reals
from rismask.readings.meter import DB, MOST_LEARNED_LAG
from rismask.readings.record import Readings, kinds_of
from rismask.readings.signs import without_outliers

_MOST_FINALISTS = 4
_DRIFT_DB = 1.0  # of a meter over a whole tuning


def num_finals(budget: int) -> int:
    return min(max(budget // 16, 2), 16) if budget >= 8 else 1


def schedule(finalists: list[Bits], count: int) -> Bits:
    """`count` masks. Each finalist's come in a row, so that a meter that lags still reads most of them."""
    masks = np.array(finalists)
    masks = masks[kinds_of(masks)[0]][: min(max(count // 2, min(count, 2)), _MOST_FINALISTS)]
    return np.asarray(masks[np.arange(count) * len(masks) // count])


def measured_best(readings: Readings) -> list[Bits]:
    """The mask of the highest level, if any reading has arrived."""
    first, levels_db = _means_db(readings.unsmoothed())
    return [] if np.isnan(levels_db).all() else [readings.masks[first[np.nanargmax(levels_db)]]]


def winner(readings: Readings, count: int, favourite: Bits, start: Bits | None) -> Bits:
    """The best of the last `count` masks, if that beats what the start read. The first of them wins a tie."""
    last = without_outliers(readings).unsmoothed()[len(readings) - count :]
    if not (last.masks == favourite).all(axis=1).any():
        # These are not the masks that were asked for, so they say nothing against it.
        return favourite
    first, levels_db = _means_db(last)
    if np.isnan(levels_db).all():
        return [*measured_best(readings), favourite][0]
    if start is not None and np.nanmax(levels_db) < start_db(readings, start):
        return start
    return np.asarray(last.masks[first[np.nanargmax(np.round(levels_db, 9))]])


def start_db(readings: Readings, start: Bits) -> float:
    """The least that the start is worth. It is shown twice, and read among the first under any unseen lag."""
    opening_db = DB * readings.nepers[: readings.meter.lag + MOST_LEARNED_LAG + 2]
    opening_db = np.sort(opening_db[~np.isnan(opening_db)])
    is_shown = len(opening_db) > 1 and (readings.masks[:2] == start).all()
    return float(opening_db[-2]) - _DRIFT_DB if is_shown else -math.inf


def _means_db(readings: Readings) -> tuple[Integers, Reals]:
    """The first row of each distinct mask, and the mean of its readings."""
    first, kinds = kinds_of(readings.masks)
    counts = np.bincount(kinds, readings.arrived, len(first))
    sums = np.bincount(kinds, np.nan_to_num(DB * readings.nepers), len(first))
    return first, sums / np.where(counts > 0, counts, np.nan)

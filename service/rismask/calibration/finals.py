"""The last round of a tuning, which measures a few masks so that its answer has been measured."""

import numpy as np

from rismask.base.arrays import Bits, Integers, Reals
from rismask.calibration.meter import Meter
from rismask.calibration.readings import Log, kinds_of

_MOST_FINALISTS = 4


def num_finals(budget: int) -> int:
    return min(max(budget // 16, 2), 16) if budget >= 8 else 1


def schedule(finalists: list[Bits], count: int) -> Bits:
    """`count` masks. Each finalist's come in a row, so that a meter that lags still reads most of them."""
    masks = np.array(finalists)
    masks = masks[kinds_of(masks)[0]][: min(max(count // 2, min(count, 2)), _MOST_FINALISTS)]
    return np.asarray(masks[np.arange(count) * len(masks) // count])


def measured_best(log: Log) -> list[Bits]:
    """The mask of the highest mean reading, if any reading has arrived."""
    first, levels_db = _means_db(log.realigned(Meter.of(log).lag))
    return [] if np.isnan(levels_db).all() else [log.masks[first[np.nanargmax(levels_db)]]]


def winner(log: Log, count: int, favourite: Bits) -> Bits:
    """The best of the last `count` masks. The first of them wins a tie."""
    last = log.realigned(Meter.of(log).lag)[len(log) - count :]
    if not (last.masks == favourite).all(axis=1).any():
        # These are not the masks that were asked for, so they say nothing against it.
        return favourite
    first, levels_db = _means_db(last)
    if np.isnan(levels_db).all():
        return [*measured_best(log), favourite][0]
    return np.asarray(last.masks[first[np.nanargmax(np.round(levels_db, 9))]])


def _means_db(log: Log) -> tuple[Integers, Reals]:
    """The first row of each distinct mask, and the mean of its readings."""
    first, kinds = kinds_of(log.masks)
    counts = np.bincount(kinds, log.arrived, len(first))
    return first, np.bincount(kinds, np.nan_to_num(log.power_db), len(first)) / np.where(
        counts > 0, counts, np.nan
    )

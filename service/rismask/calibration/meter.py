"""What a meter does wrong, as far as its readings show it with no model of the surface."""

import math
from dataclasses import dataclass

import numpy as np

from rismask.base.notes import Note
from rismask.calibration.readings import Log, kinds_of

MOST_LAG = 3
# How far two readings of one mask may differ, over the level of those around them.
_SCATTERS = np.array([0.01, 0.03, 0.08, 0.2])
_GLITCHES = 0.05
# In the logarithm of the odds: how much likelier a lag must be than chance, and than no lag.
_OVER_CHANCE, _OVER_NONE = 2.5, 4.5
_NEIGHBOURS = 12
_FEWEST_CLIPPED = 4


@dataclass(frozen=True)
class Meter:
    lag: int = 0  # each reading belongs to the mask so many before
    ceiling: float = math.inf  # the largest amplitude that it shows
    keeps_phase: bool = True  # of CSI

    @classmethod
    def of(cls, log: Log) -> "Meter":
        return cls(_lag(log), _ceiling(log))

    def mended(self, log: Log) -> Log:
        log = log.realigned(self.lag)
        return log if self.keeps_phase and self.ceiling == math.inf else log.as_powers()

    def notes(self) -> list[Note]:
        notes = [Note("meter_lags", lag=self.lag)] if self.lag else []
        if self.ceiling < math.inf:
            notes.append(Note("meter_clips", ceiling_db=20 * math.log10(self.ceiling)))
        return notes

    def faults(self) -> dict[str, dict[str, float]]:
        """The same as causes of doubt."""
        return {note.code: note.facts for note in self.notes()}


def _lag(log: Log) -> int:
    """A mask that is shown twice in a row gives two like readings in a row. A lag moves that pair."""
    pairs, amplitudes = np.flatnonzero((log.masks[1:] == log.masks[:-1]).all(axis=1)), log.amplitudes
    # Each pair is held against the readings after it, since they rise and draw together as a tuning goes on.
    windows = np.append(amplitudes, [np.nan] * _NEIGHBOURS)[pairs[:, None] + np.arange(_NEIGHBOURS)]
    windows = windows[(windows > 0).sum(axis=1) > _NEIGHBOURS / 2]
    if not len(windows):
        return 0
    windows /= np.nanmean(windows, axis=1, keepdims=True)
    apart = np.abs(windows - np.nanmedian(windows, axis=1, keepdims=True))
    spread = np.nanmean(apart, axis=1)[:, None, None] + 1e-9
    first, second = slice(MOST_LAG + 1), slice(1, MOST_LAG + 2)
    # Laplace's density of one reading: about the other if they are of one mask, and else about the median.
    scatter = np.minimum(_SCATTERS, spread)
    alike = np.exp(-np.abs(windows[:, first] - windows[:, second])[..., None] / scatter) / scatter
    by_chance = np.exp(-np.minimum(apart[:, first], apart[:, second])[..., None] / spread) / spread
    ratios = _GLITCHES + (1 - _GLITCHES) * alike / by_chance
    odds = np.logaddexp.reduce(np.nansum(np.log(ratios), axis=0), axis=1) - math.log(len(_SCATTERS))
    lag = int(odds.argmax())
    return lag if odds[lag] > max(_OVER_CHANCE, odds[0] + _OVER_NONE) else 0


def _ceiling(log: Log) -> float:
    """The highest reading, if far more masks have it than the step below it."""
    log = log[log.arrived]
    levels = np.round(log.power_db, 6)
    values = np.unique(levels)
    if len(values) < _FEWEST_CLIPPED or (levels == values[-1]).sum() < _FEWEST_CLIPPED:
        return math.inf
    # A meter that counts in whole dB has many readings alike anyway.
    step = max(float(np.diff(values).min()), 0.05)
    top, below = levels == values[-1], (levels < values[-1]) & (levels > values[-1] - 2.5 * step)
    at_top, beneath = (len(kinds_of(log.masks[chosen])[0]) for chosen in (top, below))
    return (
        float(log.amplitudes.max())
        if at_top >= _FEWEST_CLIPPED + 2 * beneath and values[-1] > -1000
        else math.inf
    )

"""How well a belief foretold reports that it had not seen. Trust, changes and health all rest on this."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Reals
from rismask.control.beliefs import Belief
from rismask.readings.meter import DB
from rismask.readings.record import Readings

_ROUNDING_DB = 0.33  # the deviation that whole dB add
_SLACK = 1.7  # errors may have so many times their variance before they surprise
# No single report decides, since it may be an outlier. These are logarithms of odds.
_MOST_SURPRISE, _MOST_EFFECT = 3.0, 4.0
_MOST_OUTLIERS = 5
_OUTLYING = 5  # deviations, beyond which an error moves the offset no further
_WORSE = 3.0  # after a change, errors are so many times as large


class Prediction(NamedTuple):
    """Of V reports. Each of the odds is a logarithm."""

    ticks: Reals  # [V]: their numbers
    surprises: Reals  # [V]: the odds that the belief no longer holds
    effects: Reals  # [V]: the odds of the belief against masks that move nothing
    offset_db: float  # by how much all of them lie above it

    @classmethod
    def of(cls, belief: Belief, readings: Readings) -> "Prediction":
        """An outlier would also spoil the forecasts after it, so the first few are left out."""
        levels = belief.nepers(readings.masks)
        found, out = cls._of(belief, levels, readings), list[float]()
        while len(out) < _MOST_OUTLIERS and found.surprises.max(initial=0) == _MOST_SURPRISE:
            out = sorted([*out, found.ticks[found.surprises.argmax()]])
            values = np.where(np.isin(readings.times, out)[:, None], np.nan, readings.values)
            found = cls._of(belief, levels, replace(readings, values=values))
        if not out:
            return found
        places = found.ticks.searchsorted(out)
        return found._replace(
            ticks=np.insert(found.ticks, places, out),
            surprises=np.insert(found.surprises, places, _MOST_SURPRISE),
            effects=np.insert(found.effects, places, 0),
        )

    @classmethod
    def _of(cls, belief: Belief, levels: Reals, readings: Readings) -> "Prediction":
        unit = float(levels[0].mean())
        mixing = readings.mixing(np.exp(unit))
        read, expected = readings.nepers[mixing.rows] - unit, mixing.expected(np.clip(levels - unit, -30, 30))
        errors, moved, shares = read - expected[0], read - mixing.carried, mixing.weights.sum(axis=1)
        doubts = ((expected[1:] - expected[0]) ** 2).mean(axis=0)
        variances = belief.jitter + (_ROUNDING_DB / DB) ** 2 + mixing.weights**2 @ belief.misfit(levels[0])
        variances += doubts + (readings.meter.wander_db / DB) ** 2 / 8

        def level_of(values: Reals) -> float:
            return float(shares / variances @ values / (shares / variances @ shares + 1e-30))

        middle, reach = np.median(errors) if len(errors) else 0, _OUTLYING * np.sqrt(variances)
        offset = level_of(np.clip(errors, middle - reach, middle + reach))
        unmoved, squares = moved - shares * level_of(moved), errors**2 / (_SLACK * variances)
        effects = (unmoved**2 - (errors - shares * offset) ** 2) / (2 * variances)
        return cls(
            readings.times[mixing.rows],
            np.minimum(squares / 2 * (1 - _WORSE**-2) - np.log(_WORSE), _MOST_SURPRISE),
            np.clip(effects, -_MOST_EFFECT, _MOST_EFFECT),
            DB * offset,
        )

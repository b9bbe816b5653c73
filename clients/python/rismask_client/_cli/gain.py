"""The last readings of a run, which measure the best mask's gain over all cells off, and what they show."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rismask_client import DeviceError
from rismask_client._cli import common
from rismask_client._cli.meter import Value, decibels_of

MOST_PAIRS = 8
# In simulation, these and the next two let one to three dead boards in a hundred pass.
_DEVIATIONS, _CHANCE = 3.3, 0.02
# Readings that spread more than this are seldom a meter's noise, so less evidence will do for them.
_NOISIEST_DB, _CHANCE_IF_WIDE = 2.0, 0.05
# A trusted mask may lose half of this, and a meter may drift by the rest.
_LEAST_SHORTFALL_DB = 1.0
# A model knows all cells off only roughly, since it never saw such a mask.
_SURE_GAIN_DB = 6.0
_ADVICE = "Check that masks reach the surface, and that the meter hears it. Then start a new log"

Reals = NDArray[np.float64]


@dataclass(frozen=True)
class Gain:
    masks: NDArray[np.str_]  # in hex, of all readings in their order
    levels_db: Reals  # NaN is a lost reading
    first_round: int  # how many readings that had
    start: int  # of the readings that alternate between the next two masks
    off: str
    best: str

    @classmethod
    def of(
        cls, readings: list[tuple[str, Value]], lag: int, first_round: int, start: int, off: str, best: str
    ) -> "Gain":
        """`lag` is by how many masks the meter is known to be late."""
        levels_db = np.array([decibels_of(value) for _, value in readings[lag:]] + [math.nan] * lag)
        return cls(np.array([digits for digits, _ in readings]), levels_db, first_round, start, off, best)

    @property
    def figures(self) -> dict[str, float | None]:
        """Null where no reading arrived."""
        best_db = self._checked_db(self.best) if self.start < len(self.masks) else self._earlier_db
        figures = {
            "power_db": best_db,
            "gain_over_off_db": best_db - self._checked_db(self.off),
            "gain_over_random_db": best_db - _mean_db(self.levels_db[: self.first_round]),
        }
        return {name: None if math.isnan(value) else value for name, value in figures.items()}

    def shortfall_db(self, predicted_db: tuple[float, float] | None) -> float | None:
        """By how much the best mask now falls short of what was known of it, if noise cannot explain that.

        `predicted_db` is a trusted model's level under all cells off, and under the best mask.
        Raises `DeviceError` if the masks do not move the readings.
        """
        if not self._shows_effect():
            raise DeviceError(
                f"the masks do not move the readings by more than their noise. {_ADVICE}, with more readings "
                "if the noise is high"
            )
        best_db, off_db = self._checked_db(self.best), self._checked_db(self.off)
        steps_db = self._steps(np.where(self.masks == self.off, np.nan, self.levels_db))[1]
        # The median of a difference's size is about one deviation of a reading.
        margin_db = max(
            _LEAST_SHORTFALL_DB, _DEVIATIONS * float(np.median(abs(steps_db))) if len(steps_db) else 0
        )
        is_unmoved = self.best != self.off and abs(best_db - off_db) < margin_db
        due_db = [off_db, self._earlier_db, _mean_db(self.levels_db[: self.first_round])]
        if predicted_db is not None:
            gain_db = predicted_db[1] - predicted_db[0]
            due_db += [predicted_db[1], *[off_db + gain_db] * (is_unmoved and gain_db > _SURE_GAIN_DB)]
        shortfall_db = float(np.fmax.reduce(due_db)) - best_db
        if shortfall_db > margin_db and is_unmoved:
            raise DeviceError(f"the masks no longer move the readings, as they did at first. {_ADVICE}")
        return shortfall_db if shortfall_db > margin_db else None

    @property
    def _earlier_db(self) -> float:
        return _mean_db(self.levels_db[: self.start][self.masks[: self.start] == self.best])

    def _checked_db(self, mask: str) -> float:
        return _mean_db(self.levels_db[self.start :][self.masks[self.start :] == mask])

    def _steps(self, values: Reals) -> tuple[Reals, Reals]:
        """Between neighbouring readings under unlike masks, and under the same mask. Drift cancels."""
        steps, is_same = np.diff(values), self.masks[1:] == self.masks[:-1]
        is_back = (self.masks[2:] == self.masks[:-2]) & ~is_same[1:]
        # A step into the last readings is what may show a change in the room, so it is not taken for noise.
        is_back[self.start - 2 : self.start] = False
        changes = steps[: self.start - 1][~is_same[: self.start - 1]]
        repeats = np.append(steps[is_same], (values[2:] - values[:-2])[is_back])
        return changes[~np.isnan(changes)], repeats[~np.isnan(repeats)]

    def _shows_effect(self) -> bool:
        """On a dead board, a change of mask moves a reading no more than a repeat does."""
        amplitudes = 10 ** ((self.levels_db - np.nanmax(self.levels_db)) / 20)
        distinct, (changes, repeats) = np.unique(amplitudes[~np.isnan(amplitudes)]), self._steps(amplitudes)
        if len(distinct) < 2 or len(repeats) < 2 or not changes.any():
            return len(distinct) > 1
        spread, turns = float(np.mean(changes**2)), np.diff(amplitudes[self.start :])[::2]
        turns = turns[~np.isnan(turns)]
        if turns.sum() ** 2 > _DEVIATIONS**2 * spread * len(turns):
            return True
        # A meter that rounds can repeat itself exactly.
        share = min(max(float(np.mean(repeats**2)), np.diff(distinct).min() ** 2 / 6) / spread, 1)
        is_wide = np.mean(self._steps(self.levels_db)[0] ** 2) > 2 * _NOISIEST_DB**2
        # Chernoff's bound on the chance that noise alone makes the repeats so quiet.
        return bool(
            (share * math.exp(1 - share)) ** (len(repeats) / 2) < (_CHANCE_IF_WIDE if is_wide else _CHANCE)
        )


def show(figures: dict[str, float | None], log: Path, first_round: str = "random masks") -> None:
    print("\nThe mask is set on the board.")
    common.show(
        {
            "measured power": common.decibels(figures["power_db"], 2),
            "gain over all cells off": common.decibels(figures["gain_over_off_db"], 2),
            f"gain over {first_round}": common.decibels(figures["gain_over_random_db"], 2),
            "log": log,
        }
    )


def _mean_db(levels_db: Reals) -> float:
    """NaN if none has arrived."""
    arrived = levels_db[~np.isnan(levels_db)]
    return 10 * math.log10(np.mean(10 ** (arrived / 10))) if len(arrived) else math.nan

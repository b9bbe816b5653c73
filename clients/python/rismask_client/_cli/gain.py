"""The last readings of a run, which measure the best mask's gain over all cells off, and what they show."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rismask_client import Client
from rismask_client._cli import common, findings
from rismask_client._cli.bench import Bench, DeadBoard
from rismask_client._cli.findings import Learned

MOST_PAIRS = 8
# What the readings in hand must show, or else more are taken: so many deviations, or so small a chance.
_DEVIATIONS, _CHANCE = 3.3, 0.01
# Student's t that seven pairs of a dead board pass once in 140 times.
_LEAST_T = 4.0
# A trusted mask may lose half of this, and a meter may drift by the rest.
_LEAST_SHORTFALL_DB = 1.0

Reals = NDArray[np.float64]


@dataclass(frozen=True)
class Gain:
    masks: NDArray[np.str_]  # in hex, of all readings in their order
    powers_db: Reals  # NaN is a lost reading
    first_round: int  # how many readings that had
    start: int  # of the readings that alternate between the next two masks
    off: str
    best: str

    @classmethod
    def of(cls, levels: list[tuple[str, float]], first_round: int, start: int, off: str, best: str) -> "Gain":
        masks, powers_db = map(np.array, zip(*levels, strict=True))
        return cls(masks, powers_db, first_round, start, off, best)

    @property
    def figures(self) -> dict[str, float | None]:
        """Null where no reading arrived."""
        best_db = self._checked_db(self.best) if self.start < len(self.masks) else self._earlier_db
        figures = {
            "power_db": best_db,
            "gain_over_off_db": best_db - self._checked_db(self.off),
            "gain_over_random_db": best_db - _mean_db(self.powers_db[: self.first_round]),
        }
        return {name: None if math.isnan(value) else value for name, value in figures.items()}

    @property
    def is_in_doubt(self) -> bool:
        """Whether it is open that the board follows the masks, or that it did so to the end."""
        is_unmoved = abs(self._checked_db(self.best) - self._checked_db(self.off)) < self._margin_db
        return (is_unmoved and self.best != self.off) or not self._shows_effect()

    def check_board(self, measure: Callable[[str], float]) -> None:
        """Measure the masks of the highest and the lowest reading in turns. A dead board has them alike."""
        ends = [str(self.masks[pick(self.powers_db)]) for pick in (np.nanargmax, np.nanargmin)]
        ends[1] = (
            ends[1]
            if ends[0] != ends[1]
            else next((str(each) for each in self.masks if each != ends[0]), ends[0])
        )
        powers_db = np.array([[measure(mask) for mask in ends] for _ in range(MOST_PAIRS)])
        # A meter that lags has the first pair wrong. In dB, one deep fade would pass for much noise.
        gaps = np.diff(10 ** ((powers_db[1:] - np.nanmax(self.powers_db)) / 20)).ravel()
        gaps = gaps[~np.isnan(gaps)]
        if len(gaps) < 3 or abs(gaps.mean()) <= _LEAST_T * gaps.std(ddof=1) / math.sqrt(len(gaps)):
            raise DeadBoard(
                "the masks do not move the readings by more than their noise. Check that masks reach the "
                "surface, and that the meter hears it. Then start a new log"
            )

    def shortfall_db(self, predicted_db: float | None) -> float | None:
        """By how much the best mask now falls short of what was known of it, if noise cannot explain that.

        `predicted_db` is a trusted model's level for it.
        """
        due_db = [self._checked_db(self.off), self._earlier_db, _mean_db(self.powers_db[: self.first_round])]
        shortfall_db = float(np.fmax.reduce([*due_db, predicted_db or math.nan])) - self._checked_db(
            self.best
        )
        return shortfall_db if shortfall_db > self._margin_db else None

    @property
    def _margin_db(self) -> float:
        steps_db = self._steps(np.where(self.masks == self.off, np.nan, self.powers_db))[1]
        # The median of a difference's size is about one deviation of a reading.
        return max(_LEAST_SHORTFALL_DB, _DEVIATIONS * float(np.median(abs(steps_db))) if len(steps_db) else 0)

    @property
    def _earlier_db(self) -> float:
        return _mean_db(self.powers_db[: self.start][self.masks[: self.start] == self.best])

    def _checked_db(self, mask: str) -> float:
        return _mean_db(self.powers_db[self.start :][self.masks[self.start :] == mask])

    def _steps(self, values: Reals) -> tuple[Reals, Reals]:
        """Between neighbouring readings under different masks, and under the same mask. Drift cancels."""
        steps, is_same = np.diff(values), self.masks[1:] == self.masks[:-1]
        is_back = (self.masks[2:] == self.masks[:-2]) & ~is_same[1:]
        # A step into the last readings is what may show a change in the room, so it is not taken for noise.
        is_back[self.start - 2 : self.start] = False
        changes = steps[: self.start - 1][~is_same[: self.start - 1]]
        repeats = np.append(steps[is_same], (values[2:] - values[:-2])[is_back])
        return changes[~np.isnan(changes)], repeats[~np.isnan(repeats)]

    def _shows_effect(self) -> bool:
        """On a dead board, a change of mask moves a reading no more than a repeat does."""
        amplitudes = 10 ** ((self.powers_db - np.nanmax(self.powers_db)) / 20)
        distinct, (changes, repeats) = np.unique(amplitudes[~np.isnan(amplitudes)]), self._steps(amplitudes)
        if len(distinct) < 2 or len(repeats) < 2 or not changes.any():
            return len(distinct) > 1
        spread, turns = float(np.mean(changes**2)), np.diff(amplitudes[self.start :])[::2]
        turns = turns[~np.isnan(turns)]
        if turns.sum() ** 2 > _DEVIATIONS**2 * spread * len(turns):
            return True
        # A meter that rounds can repeat itself exactly.
        share = min(max(float(np.mean(repeats**2)), np.diff(distinct).min() ** 2 / 6) / spread, 1)
        # Chernoff's bound on the chance that noise alone makes the repeats so quiet.
        return bool((share * math.exp(1 - share)) ** (len(repeats) / 2) < _CHANCE)


def judged(answer: Learned, gain: Gain, station: Bench, client: Client) -> Learned:
    """The answer, with no trust if the last readings contradict it. A dead board raises `DeadBoard`."""
    if gain.is_in_doubt:
        common.warn(f"it is not clear that the masks move the readings, so {2 * MOST_PAIRS} more are taken.")
        gain.check_board(
            lambda digits: station.levels.as_read(station.measure(station.board.mask_of(digits)))
        )
    predicted_db = None
    if answer.fit and answer.fit.trusted and answer.model:
        best = station.board.mask_of(gain.best)
        (objective,) = station.ask(partial(client.evaluate, [best], **answer.model, goal=station.levels.goal))
        predicted_db = objective.goal.value if objective.goal else objective.power_db
    return findings.contradicted(answer, gain.shortfall_db(predicted_db))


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


def _mean_db(powers_db: Reals) -> float:
    """NaN if none has arrived."""
    arrived = powers_db[~np.isnan(powers_db)]
    return 10 * math.log10(np.mean(10 ** (arrived / 10))) if len(arrived) else math.nan

"""A user's reports, on the clock of the feed."""

from dataclasses import dataclass, field

import numpy as np

from rismask.base.arrays import Reals

_MOST_LOST = 4  # in a row, through which a phone's smoothing is followed
_FEWEST_GAPS = 8  # that show a user's own interval


@dataclass(frozen=True, eq=False)
class Reports:
    times_s: Reals = field(default_factory=lambda: np.zeros(0))  # rising
    power_db: Reals = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, rows: slice) -> "Reports":
        return Reports(self.times_s[rows], self.power_db[rows])

    def __add__(self, later: "Reports") -> "Reports":
        return Reports(np.append(self.times_s, later.times_s), np.append(self.power_db, later.power_db))

    def count_until(self, time_s: float) -> int:
        return int(self.times_s.searchsorted(time_s, "right"))

    @property
    def likeliest_step(self) -> int:
        """The first report after it, if their level has stepped once."""
        return int(np.abs((self.power_db - self.power_db.mean()).cumsum()).argmax()) + 1

    def inserted(self, place: int, time_s: float, power_db: float) -> "Reports":
        times_s, levels_db = self.times_s, self.power_db
        return Reports(
            np.concatenate([times_s[:place], (time_s,), times_s[place:]]),
            np.concatenate([levels_db[:place], (power_db,), levels_db[place:]]),
        )

    def ticks(self, interval_s: float) -> tuple["Reports", Reals]:
        """With NaN for the reports that were lost, and each one's number on the user's own clock.

        A long gap gets no entries, so the numbers jump there.
        """
        gaps = np.diff(self.times_s)
        usual = float(np.sort(gaps)[len(gaps) // 2]) if len(gaps) >= _FEWEST_GAPS else interval_s
        steps = np.clip(np.rint(gaps / usual), 1, 1e6)
        numbers = np.append(0, steps.cumsum())
        counts = np.append(np.where(steps > _MOST_LOST + 1, 1, steps), 1).astype(np.int64)
        firsts = counts.cumsum() - counts
        ticks = (numbers - firsts).repeat(counts) + np.arange(counts.sum())
        power_db = np.full(len(ticks), np.nan)
        power_db[firsts] = self.power_db
        return Reports(np.interp(ticks, numbers, self.times_s), power_db), ticks.astype(np.float64)

"""From readings to reports: each once, and with a time on the service's clock."""

import math
from collections import OrderedDict
from statistics import median
from typing import NamedTuple

from rismask_client._cli.feeding.format import Reading
from rismask_client._cli.feeding.times import SourceClock
from rismask_client._cli.notices import Notices

_REMEMBERED = 2**15  # readings, to know a repeat by
_MOST_USERS, _GAPS = 1024, 16
_APART_S = 1e-5


class Report(NamedTuple):
    user: str
    time_s: float
    power_db: float


class Reporter:
    """With no `clock`, the source's times are trusted."""

    def __init__(self, clock: SourceClock | None, notices: Notices) -> None:
        self._clock, self._notices = clock, notices
        self._seen = OrderedDict[tuple[str, float], float]()
        self._last_s = OrderedDict[str, float]()
        self._gaps_s: list[float] = []

    @property
    def interval_s(self) -> float | None:
        """From one report of a user to the next, once that is known."""
        return median(self._gaps_s) if len(self._gaps_s) == _GAPS else None

    def reports(self, readings: list[Reading], arrived_s: float, *, is_whole_file: bool) -> list[Report]:
        untimed = [each for each in readings if each.stamp_s is None]
        return self._timed(readings, arrived_s) + self._untimed(untimed, arrived_s, is_whole_file)

    def _timed(self, readings: list[Reading], arrived_s: float) -> list[Report]:
        timed = [
            (each, each.stamp_s)
            for each in readings
            if each.stamp_s is not None and self._is_new(each, each.stamp_s)
        ]
        behind_s = (
            self._clock.behind_s(max(at_s for _, at_s in timed), arrived_s) if timed and self._clock else 0
        )
        return [self._noted(each, at_s + behind_s) for each, at_s in timed]

    def _untimed(self, untimed: list[Reading], arrived_s: float, is_whole_file: bool) -> list[Report]:
        """Of a whole file, only each user's last reading can be placed."""
        last = list({each.user: each for each in untimed}.values())
        if len(untimed) > 2 * len(last) and not is_whole_file:
            self._notices.trouble(
                "buffer",
                "readings with no time came in a burst, so their times are wrong. "
                "If the writer buffers its output, start it with stdbuf -oL",
            )
        reports = []
        for each in last if is_whole_file else untimed:
            after_s = self._last_s.get(each.user, -math.inf) + _APART_S
            reports.append(self._noted(each, after_s if 0 < after_s - arrived_s < 1 else arrived_s))
        return reports

    def _is_new(self, reading: Reading, stamp_s: float) -> bool:
        if (before_db := self._seen.get((reading.user, stamp_s))) is None:
            self._seen[reading.user, stamp_s] = reading.power_db
            if len(self._seen) > _REMEMBERED:
                self._seen.popitem(last=False)
        elif before_db != reading.power_db:
            self._notices.trouble(
                "coarse",
                "a user has two levels at one time, and the first is kept. "
                "If the times are too coarse, add --time-field ''",
            )
        return before_db is None

    def _noted(self, reading: Reading, time_s: float) -> Report:
        report = Report(reading.user, round(time_s, 6), reading.power_db)
        gap_s = report.time_s - self._last_s.pop(report.user, math.inf)
        if gap_s > 100 * _APART_S and len(self._gaps_s) < _GAPS:
            self._gaps_s.append(gap_s)
        self._last_s[report.user] = report.time_s
        if len(self._last_s) > _MOST_USERS:
            self._last_s.popitem(last=False)
        return report

"""From a source's times to the service's clock."""

import contextlib
import math
import re
from collections import deque
from datetime import UTC, datetime
from statistics import median

from rismask_client._cli.feeding.format import Unusable
from rismask_client._cli.notices import Notices

_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_LATEST_S = 1e11  # a larger number is in a smaller unit
_ZONE_S = 900  # all time zones are multiples of it
_EARLY_S = 0.1  # by which a right time may lie after its record's arrival
_FIRST_S = 10.0  # a first record may have waited for this program to start
# A clock is judged by the records of so long, if most of them are late by the same time to within the last.
_JUDGED_S, _FEWEST, _STEADY_S = 2.0, 3, 0.25
_SLEW = 0.02


def stamp_of(value: object, unit: str = "") -> float:
    """From Unix time, or from ISO 8601. With no zone it counts as UTC, which `SourceClock` corrects."""
    text = str(value).strip()[:64]
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text.replace(",", ".")) * _SECONDS.get(unit, 1)):
            for factor in _SECONDS.values():
                if 0 <= number * factor < _LATEST_S:
                    return number * factor
    with contextlib.suppress(ValueError, OverflowError):
        if re.search(r"\d:\d\d:\d|T\d{6}", text):
            moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    raise Unusable("a time that is not in Unix seconds, nor in ISO 8601 with seconds; see --time-field")


class SourceClock:
    """A record that seems late may have been held up, or may have a clock that is behind.

    Only a clock is off by the same time in record after record. Times that are right, or right in some zone,
    are kept to the digit.
    """

    def __init__(self, prompt_s: float, notices: Notices) -> None:
        self._prompt_s, self._notices = prompt_s, notices
        self._behind_s: float | None = None
        self._recent = deque[tuple[float, float]](maxlen=256)  # arrivals, and how late they seemed

    def behind_s(self, newest_s: float, arrived_s: float) -> float:
        """What to add to the times of records that arrived together."""
        late_s = arrived_s - newest_s
        self._recent.append((arrived_s, late_s))
        while len(self._recent) > _FEWEST and abs(arrived_s - self._recent[1][0]) >= _JUDGED_S:
            self._recent.popleft()
        lates_s = [each for _, each in self._recent]
        if self._behind_s is None:
            self._behind_s = self._corrected(late_s, _FIRST_S)
        elif (
            len(lates_s) >= _FEWEST
            and arrived_s - self._recent[0][0] >= _JUDGED_S
            and median(lates_s) - min(lates_s) < _STEADY_S
        ):
            is_drift = self._behind_s % _ZONE_S and abs(min(lates_s) - self._behind_s) < _STEADY_S
            slewed_s = self._behind_s + _SLEW * (min(lates_s) - self._behind_s)
            self._behind_s = slewed_s if is_drift else self._corrected(min(lates_s), self._prompt_s)
        # No report is from the future.
        return late_s if late_s < self._behind_s - _EARLY_S else self._behind_s

    def _corrected(self, late_s: float, prompt_s: float) -> float:
        zone_s = round(late_s / _ZONE_S) * _ZONE_S
        behind_s = float(zone_s) if -_EARLY_S <= late_s - zone_s <= prompt_s else late_s
        if behind_s and behind_s != self._behind_s:
            off = f"{abs(behind_s):,.1f} s {'behind' if behind_s > 0 else 'ahead'}"
            self._notices.trouble(
                "clock",
                f"the source's times are {off}, and are corrected. If they are right, add --trust-times",
            )
        return behind_s

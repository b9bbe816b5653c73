"""A follower's latest masks with their readings, and what those show of the meter."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from rismask.base.arrays import Bits, Reals
from rismask.base.notes import Note
from rismask.readings.meter import Meter, StatedMeter
from rismask.readings.parsing import unit_notes
from rismask.readings.record import Readings
from rismask.readings.signs import SUSPECTED, signs_of

KEPT = 48
_LATEST = 12  # the readings that say what the meter does now
# So many of those must tie at the top to call for a check. A meter that rounds has many ties anyway.
_TIES, _ROUNDED_TIES = 4, 11
# A search that has failed for so long repeats some masks for a while, which shows a lag. Three in four
# searches after a blockage are over by then. One that has never had a lock starts sooner.
_PATIENCE, _FIRST_PATIENCE = 128, 64
_REPEATED = 0.382  # of the masks. The golden section spaces them so that no lag looks like another


class Role(IntEnum):
    """What a mask was shown for."""

    BEAM = 0
    SEARCH = 1
    METER_CHECK = 2


@dataclass(frozen=True)
class History:
    masks: Bits  # [K, N], the oldest first
    roles: Bits  # [K]
    heard_db: Reals  # the readings that came after the first of them. The last answer's are still to come
    stuck_db: float = math.nan  # a reading that did not fall when the beam did
    found_lag: int = 0  # that the readings show, beyond the stated one
    patience: int = KEPT + _FIRST_PATIENCE  # readings until a lag is looked for. Locked ones add to them

    @classmethod
    def none(cls, num_cells: int) -> "History":
        return cls(np.zeros((0, num_cells), np.uint8), np.zeros(0, np.uint8), np.zeros(0))

    @property
    def num_asked(self) -> int:
        return len(self.masks) - len(self.heard_db)

    def with_reading(self, power_db: float) -> "History":
        """In float32, as a state keeps it, so that equal readings stay equal."""
        heard_db = np.append(self.heard_db, float(np.float32(min(max(power_db, -1000), 1000))))
        is_passed = np.count_nonzero(heard_db[-_LATEST:] > self.stuck_db) > 1
        return replace(self, heard_db=heard_db, stuck_db=math.nan if is_passed else self.stuck_db)

    def with_masks(self, masks: list[Bits], roles: list[Role], most: int) -> "History":
        dropped = max(len(self.masks) + len(masks) - most, 0)
        return replace(
            self,
            masks=np.vstack([self.masks[dropped:], *masks]),
            roles=np.append(self.roles[dropped:], roles).astype(np.uint8),
            heard_db=self.heard_db[dropped:],
        )

    def latest(self, meter: Meter) -> tuple[int, float]:
        """The mask that the newest reading belongs to, which may be before the first, and its level in dB."""
        return len(self.heard_db) - 1 - meter.lag, float(meter.unsmoothed(self.heard_db[-2:])[-1])

    @property
    def top_db(self) -> float:
        return float(np.fmax.reduce(self.heard_db[-_LATEST:], initial=-math.inf))

    @property
    def wants_check(self) -> bool:
        """Whether the readings tie so often that the meter may be frozen, or at its ceiling."""
        ties = np.count_nonzero(self.heard_db[-_LATEST:] == self.top_db)
        if ties < _TIES or (self.roles[-2 * _LATEST :] == Role.METER_CHECK).any():
            return False
        return bool(ties >= _ROUNDED_TIES) or not self._readings.step_db

    def checked(self, share: float) -> "History":
        """After a check, whose reading fell by this share of what was due."""
        if share < 0.4:
            return replace(self, stuck_db=self.top_db)
        is_steady = np.count_nonzero(self.heard_db[-_LATEST:] == self.top_db) >= _ROUNDED_TIES - 1
        return replace(self, stuck_db=math.nan) if share > 0.8 and is_steady else self

    def wants_repeat(self, turn: int) -> bool:
        """Of the mask that comes so many readings from now."""
        return 0 < self.patience - turn <= KEPT and (self.patience - turn) * _REPEATED % 1 < _REPEATED

    def waited(self, meter: Meter, is_locked: bool) -> "History":
        """One reading later. A late meter gives brief locks too, so only a long one shows that it is not."""
        if is_locked and self.patience > KEPT:
            patience = min(self.patience + 1, KEPT + _PATIENCE)
            return replace(self, found_lag=self.found_lag * (patience > self.patience), patience=patience)
        if self.patience > 1:
            return replace(self, patience=self.patience - 1)
        found = signs_of(
            self._readings.through(meter).aligned(), StatedMeter(None, meter.smoothing), SUSPECTED
        ).meter
        lag = found.lag or self.found_lag
        return replace(self, found_lag=lag, patience=KEPT + (_FIRST_PATIENCE if lag else _PATIENCE))

    @property
    def is_silent(self) -> bool:
        return len(self.heard_db) >= _LATEST and all(map(math.isnan, self.heard_db[-_LATEST:]))

    def faults(self, meter: Meter) -> list[Note]:
        """Of the meter. Any of them rules out a lock."""
        notes = unit_notes(self.heard_db[-_LATEST:]) if len(self.heard_db) > 2 else []
        searched_db = self.heard_db[self.roles[: len(self.heard_db)] == Role.SEARCH][-2 * _LATEST :]
        if (self.heard_db[-2 * _LATEST :] == self.stuck_db).any():
            notes.append(Note("meter_stuck", "power_db", level_db=self.stuck_db))
        elif len(searched_db) == 2 * _LATEST and not np.ptp(searched_db) and searched_db[0] == self.top_db:
            notes.append(Note("constant_readings"))
        if self.found_lag:
            notes.append(Note("meter_lags", lag=meter.lag + self.found_lag, is_allowed_for=False))
        return notes

    @property
    def _readings(self) -> Readings:
        return Readings.of(self.masks[: len(self.heard_db)], self.heard_db)

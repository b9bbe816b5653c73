"""All that a follower carries from one call to the next, and the state that this puts it in."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

from rismask.base.arrays import Bits, Reals
from rismask.following.filters import AIM, GAIN, RATES
from rismask.following.history import History
from rismask.following.track import Track
from rismask.readings.record import Readings

RANGE_DB = 120
# These were chosen together, on simulated walks and on the ray-traced one.
YOUNG = 8  # for so many readings a track's gain is still being found
SETTLED = 4 * YOUNG  # and after so many it should stand out
KEPT_POWER, _LOCKED_POWER = 3, 9  # over the noise floor, that a path needs to be kept, and to count as locked
_CALM = 0.006  # the noise over the power of a path that has no stronger rival
FORGETTING = 0.997  # of what a search has shown of the room, at each reading
SURE_OF_DIRECT = 0.9
# Chosen on 40 simulated walks beside a direct path, whose receiver vanishes.
_DELIVERED = 0.3  # the least `delivered` of a locked path


class Stage(Enum):
    ACQUIRING = auto()  # there is no track, so every mask searches
    CONFIRMING = auto()  # no reading has shown yet that the stated start is a path
    SETTLING = auto()  # the track is young
    TRACKING = auto()  # it stands out. Only this can be `locked`
    FAINT = auto()  # it does not, but still may
    DOUBTED = auto()  # it has had its time, so a search looks for a better path


@dataclass(frozen=True)
class Lost:
    """The strongest path that has gone, and may come back."""

    aim: Reals
    rates: Reals
    gain: float
    age: int = 0


@dataclass
class Followed:
    """Amplitudes are in units of `unit_db`."""

    sightings: Readings  # the search's latest
    history: History
    track: Track | None = None
    lost: Lost | None = None
    unit_db: float = math.nan  # the first reading
    count: int = 0  # readings so far
    age: int = 0  # those since the track began; 0 until one has shown that a stated start is a path
    peak: float = 0  # the track's gain of late; 0 until it has had a reading
    direct: float = 0  # the size of d, where the search has shown one
    noise_floor: float = 0  # the power that the search's masks reflected when they met no path
    rest: float = 0  # readings until the search's next mask; negative while there is no search
    usual_direct: float = 0  # the size of the track's d, which is slow to fall
    delivered: float = 1  # the share of the track's gain by which its readings have passed that, of late
    outliers: int = 0  # the latest readings in a row that were far from what the track predicted

    @property
    def stage(self) -> Stage:
        if (track := self.track) is None:
            return Stage.ACQUIRING
        if self.age <= YOUNG:
            return Stage.SETTLING if self.age else Stage.CONFIRMING
        # A path stands out from the noise, from a mask that misses it, and from what is not known of it.
        rest = max(track.noise, self.noise_floor, float(track.covariance[GAIN, GAIN]))
        # A level of |d| fits a beam that is out of phase, but it fits no beam at all just as well.
        if self.delivered >= _DELIVERED and track.gain**2 > _LOCKED_POWER * rest:
            return Stage.TRACKING
        return Stage.DOUBTED if self.age > SETTLED else Stage.FAINT

    @property
    def unrest(self) -> float:
        """A stronger path reaches the beam by its side lobes, and makes the readings noisy."""
        track = self.track
        return 1 if track is None else min(max(track.noise / (_CALM * track.gain**2 + 1e-30), 1), 4)

    def grow_older(self) -> None:
        """By one reading."""
        self.count += 1
        self.age += self.age > 0
        self.direct, self.noise_floor = FORGETTING * self.direct, FORGETTING**2 * self.noise_floor
        self.rest = max(self.rest - self.unrest, 0) if self.rest > 0 else self.rest
        self.lost = self.lost and replace(self.lost, age=self.lost.age + 1)

    def amplitude(self, power_db: float) -> float:
        """A search begins anew at a level that is out of range: the first reading may have been a fault."""
        is_in_range = abs(power_db - self.unit_db) <= RANGE_DB
        if math.isnan(self.unit_db) or (self.track is None and not is_in_range):
            self.unit_db, self.sightings, self.lost = power_db, self.sightings[:0], None
        return float(10 ** (min(max(power_db - self.unit_db, -RANGE_DB), RANGE_DB) / 20))

    def sight(self, mask: Bits, amplitude: float, most: int) -> None:
        self.sightings = self.sightings.with_reading(mask, amplitude, self.count)[-most:]

    def drop_track(self, *, may_return: bool) -> None:
        track, lost = self.track, self.lost
        if track and may_return and (lost is None or (self.peak > lost.gain and self.age > 2 * YOUNG)):
            self.lost = Lost(track.mean[AIM], track.mean[RATES], self.peak)
        self.track, self.rest = None, 0

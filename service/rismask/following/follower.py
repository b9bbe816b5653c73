"""When to stay on a path, and when to look for another."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rismask.base.arrays import Bits, Reals
from rismask.following.filters import AIM, GAIN, RATES
from rismask.following.panel import Panel
from rismask.following.scout import ENOUGH, Hopes, Outlook, Sightings
from rismask.following.sky import Sky
from rismask.following.track import Track, rates_of

RANGE_DB = 120
# These were chosen together, on simulated walks and on the ray-traced one. docs/following.md has the method.
_START_M = 0.08  # the deviation of each coordinate of a stated start
_DROP = 0.45  # a path is lost if its gain falls to this share of what it has been of late
_YOUNG, _GRACE = 8, 0.7  # for so many readings a track's gain is still being found, and may fall further
_BACK = 0.55  # a path with this share of a lost one's gain ends the search for that
_KEPT, _LOCKED = 3, 9  # the power over the haze that a path needs to be kept, and to count as locked
_FRESH_ODDS, _TWIN_ODDS = 8.0, 0.8  # of any path, and of one behind another lobe of a new track's beam
_DOUBT_ODDS = 2.0  # of a better path than one that does not lock
_RETURN_ODDS, _ELSEWHERE = 0.012, 0.2  # at each reading, of a lost path's return; and over that, of another
_GO_ON, _ADOPT = 0.35, 0.9  # the chances of a better path that keep a search going, and that end it
_REST, _FIRST_REST = 12.0, 5.0  # readings on a track between two masks of a search
_CALM = 0.006  # the noise over the power of a path that has no stronger rival
_DITHER, _LEAST_DITHER, _MOST_DITHER = 1.35, 0.08, 0.35  # in deviations, and its limits in beam widths
_TURN = 2.1  # radians from one mask's offset to the next
_FORGETTING = 0.997  # of what a search has shown of the room, at each reading
_SURE_OF_DIRECT = 0.9
# These two were chosen on 40 simulated walks beside a direct path, whose receiver vanishes.
_DELIVERED = 0.3  # the least `delivered` of a locked path
_OF_LATE = 0.1  # the latest reading's share in that, and in a rising `usual_direct`


@dataclass(frozen=True)
class Lost:
    """The strongest path that has gone, and may come back."""

    aim: Reals
    rates: Reals
    gain: float
    age: int = 0


@dataclass
class Memory:
    """All that is carried from one call to the next. Amplitudes are in units of `unit_db`."""

    sightings: Sightings
    shown: Bits  # [P, N]: the last answer's masks
    scouting: Bits  # [P]: which of them belong to the search
    track: Track | None = None
    lost: Lost | None = None
    unit_db: float = math.nan  # the first reading
    count: int = 0  # readings so far
    age: int = 0  # those since the track began; 0 until one has shown that a stated start is a path
    peak: float = 0  # the track's gain of late; 0 until it has had a reading
    direct: float = 0  # the size of d, where the search has shown one
    haze: float = 0  # the power that the search's masks reflected when they met no path
    rest: float = 0  # readings until the search's next mask; negative while there is no search
    usual_direct: float = 0  # the size of the track's d, which is slow to fall
    delivered: float = 1  # the share of the track's gain by which its readings have passed that, of late


@dataclass
class Follower:
    panel: Panel
    memory: Memory
    step_m: float  # from one reading to the next
    most_sightings: int
    is_searching: bool = field(default=False, init=False)  # all of the masks that it shows are the search's
    _outlook: Outlook | None = field(default=None, init=False)

    @classmethod
    def starting(cls, panel: Panel, step_m: float, most_sightings: int) -> "Follower":
        sightings = Sightings.none(panel.cells.count)
        memory = Memory(sightings, sightings.masks, np.zeros(0, np.uint8))
        follower = cls(panel, memory, step_m, most_sightings)
        if len(panel.scene.rx):
            memory.track, memory.rest = follower._stated(panel.aim_at(panel.scene.rx[0]), 1, 0), 1
        return follower

    @property
    def is_locked(self) -> bool:
        track = self.memory.track
        # A level of |d| fits a beam that is out of phase, but it fits no beam at all just as well.
        if track is None or self.memory.age <= _YOUNG or self.memory.delivered < _DELIVERED:
            return False
        # A path stands out from the noise, from a mask that misses it, and from what is not known of it.
        return track.gain**2 > _LOCKED * max(
            track.noise, self.memory.haze, float(track.covariance[GAIN, GAIN])
        )

    def hear(self, mask: Bits, is_scouting: bool, power_db: float) -> None:
        """One reading, which is NaN if it was lost."""
        memory, self._outlook = self.memory, None
        memory.count += 1
        memory.age += memory.age > 0
        memory.direct, memory.haze = _FORGETTING * memory.direct, _FORGETTING**2 * memory.haze
        memory.rest = max(memory.rest - self._unrest, 0) if memory.rest > 0 else memory.rest
        sightings = memory.sightings
        memory.sightings = Sightings(sightings.masks, sightings.amplitudes, sightings.ages + 1)
        memory.lost = memory.lost and replace(memory.lost, age=memory.lost.age + 1)
        if not math.isnan(power_db):
            amplitude = self._amplitude(power_db)
            if is_scouting:
                self._scouted(mask, amplitude)
            elif memory.track is not None:
                self._tracked(memory.track, mask, amplitude)
        if memory.track is not None:
            memory.track = memory.track.moved(self.panel, self.step_m, memory.direct)

    def show(self, count: int, rng: np.random.Generator) -> None:
        """Choose the next masks."""
        memory, masks, scouting = self.memory, [], []
        track, before = memory.track, memory.shown[-1] if len(memory.shown) else None
        self.is_searching = track is None or (
            memory.rest == 0 and memory.age > 0 and self.outlook.chance > _GO_ON
        )
        for index in range(count):
            scouting.append(self.is_searching or index == math.ceil(memory.rest))
            if scouting[-1] and track is not None and not memory.age:
                wave, direct = np.exp(2j * np.pi * rng.random(self.panel.cells.count)), 0j
            elif track is None or scouting[-1]:
                wave, direct = self.outlook.wave(rng), 0j
            else:
                wave = self.panel.waves(self._dithered(track, memory.count + index)[None])[0]
                direct = track.drawn_direct(rng)
            masks.append(before := self.panel.best_mask(wave, direct, before))
            if track is not None and index < count - 1:
                track = track.moved(self.panel, self.step_m, memory.direct)
        memory.shown, memory.scouting = np.array(masks), np.array(scouting, np.uint8)

    @property
    def outlook(self) -> Outlook:
        if self._outlook is None:
            self._outlook = self._looked()
        return self._outlook

    @property
    def _is_in_doubt(self) -> bool:
        return self.memory.age > 4 * _YOUNG and not self.is_locked

    @property
    def _unrest(self) -> float:
        """A stronger path reaches the beam by its side lobes, and makes the readings noisy."""
        track = self.memory.track
        return 1 if track is None else min(max(track.noise / (_CALM * track.gain**2 + 1e-30), 1), 4)

    def _amplitude(self, power_db: float) -> float:
        """A search begins anew at a level that is out of range: the first reading may have been a fault."""
        memory = self.memory
        is_in_range = abs(power_db - memory.unit_db) <= RANGE_DB
        if math.isnan(memory.unit_db) or (memory.track is None and not is_in_range):
            memory.unit_db, memory.sightings, memory.lost = (
                power_db,
                Sightings.none(self.panel.cells.count),
                None,
            )
        return float(10 ** (min(max(power_db - memory.unit_db, -RANGE_DB), RANGE_DB) / 20))

    def _stated(self, aim: Reals, gain: float, direct: float) -> Track:
        deviations = np.append(rates_of(self.panel, aim, _START_M), 0.15 * aim[2] + 0.01)
        return Track.starting(
            aim, deviations, rates_of(self.panel, aim, self.step_m), gain, direct, 0.1 * gain
        )

    def _dithered(self, track: Track, number: int) -> Reals:
        """On a circle about the estimate, since a beam's peak is flat and shows nothing of a move."""
        *sines, bend = (math.sqrt(abs(variance)) for variance in track.covariance.diagonal()[AIM].tolist())
        first, second = (min(max(_DITHER * each, _LEAST_DITHER), _MOST_DITHER) for each in sines)
        # A mask that may change little needs several readings to get to one side.
        angle = number * min(_TURN, 8 * (self.panel.max_changes or math.inf) / self.panel.cells.count)
        steps = (first * math.cos(angle), second * math.sin(angle), min(bend, 0.5) * (-1) ** (number % 2))
        return self.panel.possible(track.mean[AIM] + steps if number else track.mean[AIM])

    def _tracked(self, track: Track, mask: Bits, amplitude: float) -> None:
        memory, panel = self.memory, self.panel
        if not memory.peak:
            memory.peak = amplitude / max(0.9 * self._beam(track, mask), 1e-3)
            track = self._stated(track.mean[AIM], memory.peak, 0)
        memory.track = heard = track.heard(panel, panel.sent(mask[None])[0], amplitude)
        is_young = memory.age <= _YOUNG
        self._weigh_against_no_beam(heard, amplitude, is_young)
        if is_young and memory.haze:
            memory.sightings = memory.sightings.with_reading(mask, amplitude, self.most_sightings)
        if heard.gain < _DROP * memory.peak * (_GRACE if is_young else 1) or (
            heard.gain**2 < _KEPT * memory.haze and not is_young
        ):
            self._lose(track, mask, amplitude)
        elif memory.lost is not None and heard.gain > _BACK * memory.lost.gain and not is_young:
            memory.lost = None
        elif memory.rest < 0 and self._is_in_doubt:
            memory.rest = 0
        # A gain may fall as fast as the range can grow. More is a shadow's edge, or a slip to a side lobe.
        fall = 1 if is_young else 0.001 + 0.7 * self.step_m * float(heard.mean[2]) * panel.units[2]
        memory.peak += max(0.05 * (heard.gain - memory.peak), -fall * memory.peak)

    def _weigh_against_no_beam(self, track: Track, amplitude: float, is_young: bool) -> None:
        """The filters can shrink d until its level passes for a beam, but d does not go with the beam."""
        memory, direct = self.memory, math.sqrt(track.direct_power)
        if is_young:
            memory.delivered, memory.usual_direct = 1, 0
            return
        rate = _OF_LATE if direct > memory.usual_direct else 1 - _FORGETTING
        memory.usual_direct += rate * (direct - memory.usual_direct)
        share = (amplitude - memory.usual_direct) / max(track.gain, 1e-30)
        memory.delivered += _OF_LATE * (min(max(share, -1), 1) - memory.delivered)

    def _remember(self, track: Track) -> None:
        memory = self.memory
        if memory.lost is None or (memory.peak > memory.lost.gain and memory.age > 2 * _YOUNG):
            memory.lost = Lost(track.mean[AIM], track.mean[RATES], memory.peak)

    def _lose(self, track: Track, mask: Bits, amplitude: float) -> None:
        memory = self.memory
        self._remember(track)
        if memory.age > 2 * _YOUNG:
            memory.sightings = memory.sightings.with_reading(mask, amplitude, 1)
        memory.track, memory.rest = None, 0

    def _checked(self, track: Track, mask: Bits, amplitude: float) -> None:
        """The reading of a mask with no beam. Without it, d could pass for a path at the stated start."""
        memory = self.memory
        memory.age, memory.rest = (1, -1) if memory.peak else (0, 1)
        # Under `max_changes` much of the beam is left, and the reading shows little.
        if memory.peak and amplitude > memory.peak * (_DROP**2 + self._beam(track, mask)):
            memory.peak, memory.rest = 0.8 * max(memory.peak, amplitude), 1
            memory.track = self._stated(track.mean[AIM], memory.peak, amplitude)
            memory.direct = _SURE_OF_DIRECT * amplitude * (amplitude > _DROP * memory.peak)
            memory.sightings = memory.sightings.with_reading(mask, amplitude, self.most_sightings)

    def _beam(self, track: Track, mask: Bits) -> float:
        return abs(complex(self.panel.sent(mask[None])[0] @ self.panel.waves(track.mean[None, AIM])[0]))

    def _scouted(self, mask: Bits, amplitude: float) -> None:
        memory = self.memory
        if memory.track is not None and not memory.age:
            self._checked(memory.track, mask, amplitude)
            return
        memory.sightings = memory.sightings.with_reading(mask, amplitude, self.most_sightings)
        outlook, count = self.outlook, len(memory.sightings.ages)
        if count >= ENOUGH:
            memory.direct, memory.haze = (
                _SURE_OF_DIRECT * outlook.direct * (outlook.direct**2 > 2 * outlook.haze),
                outlook.haze,
            )
        # A search for a path that beats a doubted track would go on for ever once that has faded.
        is_stale = self._is_in_doubt and (memory.sightings.ages < _YOUNG).sum() == _YOUNG
        if memory.track is not None and (is_stale or memory.track.gain**2 < _KEPT * memory.haze):
            if is_stale:
                self._remember(memory.track)
            memory.track, memory.rest, self._outlook = None, 0, None
            outlook = self.outlook
        # A track is given up only for a path that has been heard to be about as strong.
        is_heard = memory.track is None or abs(amplitude - outlook.direct) > 0.8 * memory.track.gain
        found = outlook.found() if outlook.chance > _ADOPT and count > 1 and is_heard else None
        if found is not None:
            # The older sightings may be from before that path appeared.
            (aim, memory.peak), memory.sightings = found, memory.sightings.latest(2 * ENOUGH)
            deviations, rates = (
                np.array([0.25, 0.25, 0.6 * aim[2] + 0.01]),
                rates_of(self.panel, aim, self.step_m),
            )
            memory.track = Track.starting(
                aim, deviations, rates, memory.peak, outlook.direct, math.sqrt(outlook.haze)
            )
            memory.age, memory.rest, self._outlook = 1, _FIRST_REST, None
        elif memory.track is not None and count < ENOUGH:
            memory.rest = 1
        elif memory.track is not None and not outlook.chance > _GO_ON:
            is_done = memory.lost is None and not self._is_in_doubt
            memory.rest = -1 if is_done else _REST + (memory.lost.age // 100 if memory.lost else 0)

    def _looked(self) -> Outlook:
        memory, panel, lost, track = self.memory, self.panel, self.memory.lost, self.memory.track
        # A reflection comes from farther away than the path that it stands in for.
        sky = Sky(panel, panel.usual_bend if lost is None else (0.5 * lost.aim[2] + 0.3 * panel.usual_bend))
        rate = max(rates_of(panel, np.array([0, 0, sky.bend]), self.step_m))
        span = 1.2 / max(rate, 0.005)
        elsewhere = sky.anywhere if lost is None else sky.instead_of(lost.aim, lost.rates)
        if track is None:
            first = _FRESH_ODDS * elsewhere
        else:
            first = _TWIN_ODDS * sky.behind(track.mean[AIM]) if memory.age < span else 0 * elsewhere
        if track is not None and self._is_in_doubt:
            first = first + _DOUBT_ODDS * elsewhere
        later = _ELSEWHERE * elsewhere
        if lost is not None:
            # It goes on about as it went, though less and less surely.
            gone = 200 * -math.expm1(-lost.age / 200)
            spreads = 0.3 + gone * (0.7 * np.abs(lost.rates) + 0.05 * rate)
            later += sky.near(lost.aim[:2] + 0.6 * gone * lost.rates, spreads)
        return Outlook.of(
            sky, memory.sightings, Hopes(first, _RETURN_ODDS * self._unrest * later, span), track
        )

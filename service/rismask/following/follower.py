"""When to stay on a path, and when to look for another."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.following.acquisition import ENOUGH, Hopes, Outlook
from rismask.following.directions import Directions
from rismask.following.filters import AIM, GAIN, RATES
from rismask.following.history import KEPT, History, Role
from rismask.following.panel import Panel
from rismask.following.track import Track, rates_of
from rismask.readings.meter import DB, Meter
from rismask.readings.record import Readings

RANGE_DB = 120
# These were chosen together, on simulated walks and on the ray-traced one. docs/following.md has the method.
_START_M = 0.08  # the deviation of each coordinate of a stated start
_DROP = 0.45  # a path is lost if its gain falls to this share of what it has been of late
_YOUNG, _GRACE = 8, 0.7  # for so many readings a track's gain is still being found, and may fall further
_BACK = 0.55  # a path with this share of a lost one's gain ends the search for that
_KEPT, _LOCKED = 3, 9  # the power over the noise floor that a path needs to be kept, and to count as locked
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
# An outlier is 8 dB from what was predicted. Three in a row come once in 8,000 readings if one in 20 is one.
_FAR, _MOST_OUTLIERS = 2.5, 2
# The share of the cells that a check of the meter turns, for 3 dB; and the least fall that whole dB show.
_SPOILED, _SHOWN_DB = 0.15, 1.4


@dataclass(frozen=True)
class Lost:
    """The strongest path that has gone, and may come back."""

    aim: Reals
    rates: Reals
    gain: float
    age: int = 0


@dataclass
class Followed:
    """All that is carried from one call to the next. Amplitudes are in units of `unit_db`."""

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


@dataclass
class Follower:
    panel: Panel
    meter: Meter
    memory: Followed
    step_m: float  # from one reading to the next
    most_sightings: int
    is_searching: bool = field(default=False, init=False)  # all of the masks that it shows are the search's
    _outlook: Outlook | None = field(default=None, init=False)

    @classmethod
    def starting(cls, panel: Panel, meter: Meter, step_m: float, most_sightings: int) -> "Follower":
        history = History.none(panel.cells.count)
        memory = Followed(Readings.of(history.masks, history.heard_db), history)
        follower = cls(panel, meter, memory, step_m, most_sightings)
        if len(panel.scene.rx):
            memory.track, memory.rest = follower._stated(panel.aim_at(panel.scene.rx[0]), 1, 0), 1
        return follower

    @property
    def is_locked(self) -> bool:
        """The track stands out, the meter is live, and the newest reading was as the track predicted."""
        memory = self.memory
        if memory.outliers or self.is_searching or not self._stands_out:
            return False
        return not (memory.history.is_silent or memory.history.faults(self.meter))

    @property
    def _stands_out(self) -> bool:
        track = self.memory.track
        # A level of |d| fits a beam that is out of phase, but it fits no beam at all just as well.
        if track is None or self.memory.age <= _YOUNG or self.memory.delivered < _DELIVERED:
            return False
        # A path stands out from the noise, from a mask that misses it, and from what is not known of it.
        return track.gain**2 > _LOCKED * max(
            track.noise, self.memory.noise_floor, float(track.covariance[GAIN, GAIN])
        )

    def hear(self, power_db: float) -> None:
        """One reading, which is NaN if it was lost."""
        memory = self.memory
        memory.history = history = memory.history.with_reading(power_db)
        place, level_db = history.latest(self.meter)
        if place < 0:
            return
        self._age()
        if not math.isnan(level_db):
            mask, role, amplitude = history.masks[place], history.roles[place], self._amplitude(level_db)
            if role == Role.SEARCH:
                self._scouted(mask, amplitude)
            elif memory.track is not None and role == Role.METER_CHECK:
                self._check_meter(memory.track, place, level_db)
            elif memory.track is not None and not self._is_outlier(memory.track, mask, amplitude):
                self._tracked(memory.track, mask, amplitude)
        if memory.track is not None:
            memory.track = memory.track.moved(self.panel, self.step_m, memory.direct)
        memory.history = memory.history.waited(self.meter, self._stands_out and memory.age > 4 * _YOUNG)

    def show(self, count: int, most_masks: int, seed: int) -> None:
        """Choose the next masks. The track is carried on past those whose readings are still to come."""
        memory, history, track = self.memory, self.memory.history, self.memory.track
        waiting = min(self.meter.lag, len(history.masks))
        masks, roles = (
            list(history.masks[-1:]),
            list(map(Role, history.roles[len(history.roles) - waiting :])),
        )
        rng = np.random.default_rng([seed, memory.count + waiting])
        self.is_searching = track is None or (
            memory.rest == 0 and memory.age > 0 and self.outlook.chance > _GO_ON
        )
        for turn in range(waiting + count):
            if turn and track is not None:
                track = track.moved(self.panel, self.step_m, memory.direct)
            if turn >= waiting:
                roles.append(role := self._role(roles))
                if masks and history.wants_repeat(turn):
                    masks.append(masks[-1])
                    continue
                wave, direct = self._wave(role, track, memory.count + turn, rng)
                masks.append(self.panel.best_mask(wave, direct, masks[-1] if masks else None))
        # A track and many sightings leave room for fewer masks in a state.
        kept = KEPT if track is None else min(KEPT, KEPT + KEPT // 2 - len(memory.sightings))
        kept = min(max(kept, count + self.meter.lag + 1), most_masks)
        memory.history = history.with_masks(masks[-count:], roles[-count:], kept)

    def _age(self) -> None:
        memory, self._outlook = self.memory, None
        memory.count += 1
        memory.age += memory.age > 0
        memory.direct, memory.noise_floor = _FORGETTING * memory.direct, _FORGETTING**2 * memory.noise_floor
        memory.rest = max(memory.rest - self._unrest, 0) if memory.rest > 0 else memory.rest
        memory.lost = memory.lost and replace(memory.lost, age=memory.lost.age + 1)

    def _role(self, unread: list[Role]) -> Role:
        """Of the mask that comes after these."""
        if self.is_searching or (0 <= self.memory.rest <= len(unread) and Role.SEARCH not in unread):
            return Role.SEARCH
        is_due = Role.METER_CHECK not in unread and self.memory.history.wants_check and self._stands_out
        return Role.METER_CHECK if is_due else Role.BEAM

    def _wave(
        self, role: Role, track: Track | None, number: int, rng: np.random.Generator
    ) -> tuple[Complexes, complex]:
        """The wave that a mask is to be best for, and the direct path beside it."""
        count = self.panel.cells.count
        if role == Role.SEARCH and track is not None and not self.memory.age:
            return np.exp(2j * np.pi * rng.random(count)), 0j
        if role == Role.SEARCH or track is None:
            return self.outlook.wave(rng), 0j
        wave, direct = self.panel.waves(self._dithered(track, number)[None])[0], track.drawn_direct(rng)
        if role == Role.METER_CHECK:
            wave *= np.where(rng.random(count) < min(_SPOILED / (1 - self.meter.smoothing), 0.4), -1, 1)
        return wave, direct

    def _is_outlier(self, track: Track, mask: Bits, amplitude: float) -> bool:
        """Far from any sum of the beam and d. Only a few in a row are, since the path may have gone."""
        memory, beam, direct = (
            self.memory,
            track.gain * self._beam(track, mask),
            math.sqrt(track.direct_power),
        )
        scatter = 2 * math.sqrt(track.noise)
        is_far = not (abs(beam - direct) - scatter) / _FAR < amplitude < _FAR * (beam + direct + scatter)
        memory.outliers = (memory.outliers + 1) * (is_far and memory.age > 0)
        return 0 < memory.outliers <= _MOST_OUTLIERS

    def _check_meter(self, track: Track, place: int, level_db: float) -> None:
        """A beam with some cells spoiled is weaker, however it is aimed. A stuck meter does not show that."""
        history, direct = self.memory.history, math.sqrt(track.direct_power)
        whole, spoiled = (
            direct + track.gain * self._beam(track, mask) + 1e-30
            for mask in history.masks[[max(place - 1, 0), place]]
        )
        if (due_db := DB * math.log(whole / spoiled)) * (1 - self.meter.smoothing) > _SHOWN_DB:
            self.memory.history = history.checked((history.top_db - level_db) / due_db)

    def _sighted(self, mask: Bits, amplitude: float, most: int | None = None) -> None:
        memory = self.memory
        memory.sightings = memory.sightings.with_reading(mask, amplitude, memory.count)[
            -(most or self.most_sightings) :
        ]

    @property
    def outlook(self) -> Outlook:
        if self._outlook is None:
            self._outlook = self._looked()
        return self._outlook

    @property
    def _is_in_doubt(self) -> bool:
        return self.memory.age > 4 * _YOUNG and not self._stands_out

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
            memory.unit_db, memory.sightings, memory.lost = power_db, memory.sightings[:0], None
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
        if is_young and memory.noise_floor:
            self._sighted(mask, amplitude)
        if heard.gain < _DROP * memory.peak * (_GRACE if is_young else 1) or (
            heard.gain**2 < _KEPT * memory.noise_floor and not is_young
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
            self._sighted(mask, amplitude, 1)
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
            self._sighted(mask, amplitude)

    def _beam(self, track: Track, mask: Bits) -> float:
        return abs(complex(self.panel.sent(mask[None])[0] @ self.panel.waves(track.mean[None, AIM])[0]))

    def _scouted(self, mask: Bits, amplitude: float) -> None:
        memory = self.memory
        if memory.track is not None and not memory.age:
            self._checked(memory.track, mask, amplitude)
            return
        self._sighted(mask, amplitude)
        outlook, count = self.outlook, len(memory.sightings)
        if count >= ENOUGH:
            memory.direct, memory.noise_floor = (
                _SURE_OF_DIRECT * outlook.direct * (outlook.direct**2 > 2 * outlook.noise_floor),
                outlook.noise_floor,
            )
        # A search for a path that beats a doubted track would go on for ever once that has faded.
        is_stale = self._is_in_doubt and (memory.sightings.times > memory.count - _YOUNG).sum() == _YOUNG
        if memory.track is not None and (is_stale or memory.track.gain**2 < _KEPT * memory.noise_floor):
            if is_stale:
                self._remember(memory.track)
            memory.track, memory.rest, self._outlook = None, 0, None
            outlook = self.outlook
        # A track is given up only for a path that has been heard to be about as strong.
        is_heard = memory.track is None or abs(amplitude - outlook.direct) > 0.8 * memory.track.gain
        found = outlook.found() if outlook.chance > _ADOPT and count > 1 and is_heard else None
        if found is not None:
            # The older sightings may be from before that path appeared.
            (aim, memory.peak), memory.sightings = found, memory.sightings[-2 * ENOUGH :]
            deviations, rates = (
                np.array([0.25, 0.25, 0.6 * aim[2] + 0.01]),
                rates_of(self.panel, aim, self.step_m),
            )
            memory.track = Track.starting(
                aim, deviations, rates, memory.peak, outlook.direct, math.sqrt(outlook.noise_floor)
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
        directions = Directions(
            panel, panel.usual_bend if lost is None else (0.5 * lost.aim[2] + 0.3 * panel.usual_bend)
        )
        rate = max(rates_of(panel, np.array([0, 0, directions.bend]), self.step_m))
        span = 1.2 / max(rate, 0.005)
        elsewhere = directions.anywhere if lost is None else directions.instead_of(lost.aim, lost.rates)
        if track is None:
            first = _FRESH_ODDS * elsewhere
        else:
            first = _TWIN_ODDS * directions.behind(track.mean[AIM]) if memory.age < span else 0 * elsewhere
        if track is not None and self._is_in_doubt:
            first = first + _DOUBT_ODDS * elsewhere
        later = _ELSEWHERE * elsewhere
        if lost is not None:
            # It goes on about as it went, though less and less surely.
            gone = 200 * -math.expm1(-lost.age / 200)
            spreads = 0.3 + gone * (0.7 * np.abs(lost.rates) + 0.05 * rate)
            later += directions.near(lost.aim[:2] + 0.6 * gone * lost.rates, spreads)
        return Outlook.of(
            directions,
            memory.sightings,
            memory.count,
            Hopes(first, _RETURN_ODDS * self._unrest * later, span),
            track,
        )

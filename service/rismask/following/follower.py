"""A follower's two steps. It gives each reading to the part that asked for it, and chooses the next masks.

On a path, each mask is the exact best one for an aim on a small circle about the estimate, and for a likely
direct path. With coupling, it is then improved by a few solves of the surface. After a loss, the search
expects a reflection in line with the old path, as a wall or a floor gives. It also expects the old path to
come back, about where it was heading.
"""

import math

import numpy as np

from rismask.base.arrays import Complexes
from rismask.following.history import KEPT, History, Role
from rismask.following.memory import SETTLED, Followed, Stage
from rismask.following.panel import Panel
from rismask.following.searcher import Searcher
from rismask.following.track import Track
from rismask.following.tracker import Tracker
from rismask.readings.meter import DB, Meter
from rismask.readings.record import Readings

# The share of the cells that a check of the meter turns, for 3 dB; and the least fall that whole dB show.
_SPOILED, _SHOWN_DB = 0.15, 1.4


class Follower:
    def __init__(
        self, panel: Panel, meter: Meter, memory: Followed | None, step_m: float, most_sightings: int
    ) -> None:
        """The receiver goes about `step_m` from one reading to the next."""
        history = History.none(panel.cells.count) if memory is None else memory.history
        self.memory = memory or Followed(Readings.of(history.masks, history.heard_db), history)
        self.panel, self.meter, self.step_m = panel, meter, step_m
        self.tracker = Tracker(panel, self.memory, step_m, most_sightings)
        self.searcher = Searcher(panel, self.memory, step_m, most_sightings)
        self.is_searching = False  # all of the masks that it shows are the search's
        if memory is None and len(panel.scene.rx):
            self.memory.track, self.memory.rest = (
                self.tracker.stated(panel.aim_at(panel.scene.rx[0]), 1, 0),
                1,
            )

    @property
    def is_locked(self) -> bool:
        """The track stands out, the newest reading was as the track predicted, and readings arrive."""
        memory = self.memory
        if memory.stage is not Stage.TRACKING or memory.outliers or self.is_searching:
            return False
        return not memory.history.is_silent

    def hear(self, power_db: float) -> None:
        """One reading, which is NaN if it was lost."""
        memory = self.memory
        memory.history = memory.history.with_reading(power_db)
        place, level_db = memory.history.latest(self.meter)
        if place < 0:
            return
        memory.grow_older()
        if not math.isnan(level_db):
            self._pass_on(place, level_db)
        if memory.track is not None:
            memory.track = memory.track.moved(self.panel, self.step_m, memory.direct)
        is_lasting = memory.stage is Stage.TRACKING and memory.age > SETTLED
        memory.history = memory.history.waited(self.meter, is_lasting)

    def show(self, count: int, most_masks: int, seed: int) -> None:
        """Choose the next masks. The track is carried on past those whose readings are still to come."""
        memory, history, track = self.memory, self.memory.history, self.memory.track
        waiting, masks = min(self.meter.lag, len(history.masks)), list(history.masks[-1:])
        roles = list(map(Role, history.roles[len(history.roles) - waiting :]))
        rng = np.random.default_rng([seed, memory.count + waiting])
        self.is_searching = track is None or (
            memory.rest == 0 and memory.age > 0 and self.searcher.is_hopeful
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

    def _pass_on(self, place: int, level_db: float) -> None:
        memory, amplitude = self.memory, self.memory.amplitude(level_db)
        mask, role, track = memory.history.masks[place], memory.history.roles[place], memory.track
        if role == Role.SEARCH and (track is None or memory.stage is not Stage.CONFIRMING):
            self.searcher.hear(mask, amplitude)
        elif track is None:
            return
        elif role == Role.SEARCH:
            self.tracker.confirm(track, mask, amplitude)
        elif role == Role.METER_CHECK:
            self._check_meter(track, place, level_db)
        else:
            self.tracker.hear(track, mask, amplitude)

    def _role(self, unread: list[Role]) -> Role:
        """Of the mask that comes after these."""
        memory = self.memory
        if self.is_searching or (0 <= memory.rest <= len(unread) and Role.SEARCH not in unread):
            return Role.SEARCH
        is_due = Role.METER_CHECK not in unread and memory.history.wants_check
        return Role.METER_CHECK if is_due and memory.stage is Stage.TRACKING else Role.BEAM

    def _wave(
        self, role: Role, track: Track | None, number: int, rng: np.random.Generator
    ) -> tuple[Complexes, complex]:
        """The wave that a mask is to be best for, and the direct path beside it."""
        count = self.panel.cells.count
        if role == Role.SEARCH and self.memory.stage is Stage.CONFIRMING:
            return np.exp(2j * np.pi * rng.random(count)), 0j
        if role == Role.SEARCH or track is None:
            return self.searcher.outlook.wave(rng), 0j
        wave = self.panel.waves(self.tracker.dithered(track, number)[None])[0]
        direct = track.drawn_direct(rng)
        if role == Role.METER_CHECK:
            wave *= np.where(rng.random(count) < min(_SPOILED / (1 - self.meter.smoothing), 0.4), -1, 1)
        return wave, direct

    def _check_meter(self, track: Track, place: int, level_db: float) -> None:
        """A beam with some cells spoiled is weaker, however it is aimed. A stuck meter does not show that."""
        history, direct = self.memory.history, math.sqrt(track.direct_power)
        whole, spoiled = (
            direct + track.gain * self.tracker.beam(track, mask) + 1e-30
            for mask in history.masks[[max(place - 1, 0), place]]
        )
        if (due_db := DB * math.log(whole / spoiled)) * (1 - self.meter.smoothing) > _SHOWN_DB:
            self.memory.history = history.checked((history.top_db - level_db) / due_db)

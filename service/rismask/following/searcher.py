"""Off a path, or beside a poor one: where another may be, and what a search's reading says of that."""

import math
from dataclasses import dataclass, field

import numpy as np

from rismask.base.arrays import Bits, Reals
from rismask.following.acquisition import ENOUGH, Hopes, Outlook
from rismask.following.directions import Directions
from rismask.following.filters import AIM
from rismask.following.memory import KEPT_POWER, SURE_OF_DIRECT, YOUNG, Followed, Stage
from rismask.following.panel import Panel
from rismask.following.track import Track, rates_of

# These were chosen together, on simulated walks and on the ray-traced one.
_FRESH_ODDS, _TWIN_ODDS = 8.0, 0.8  # of any path, and of one behind another lobe of a new track's beam
_DOUBT_ODDS = 2.0  # of a better path than one that does not lock
_RETURN_ODDS, _ELSEWHERE = 0.012, 0.2  # at each reading, of a lost path's return; and over that, of another
_GO_ON, _ADOPT = 0.35, 0.9  # the chances of a better path that keep a search going, and that end it
_REST, _FIRST_REST = 12.0, 5.0  # readings on a track between two masks of a search


@dataclass
class Searcher:
    panel: Panel
    memory: Followed
    step_m: float  # from one reading to the next
    most_sightings: int
    _outlook: tuple[int, bool, Outlook] | None = field(default=None, init=False)

    @property
    def outlook(self) -> Outlook:
        """It is dear, so it is kept until the next reading, or until a track begins or ends."""
        now = self.memory.count, self.memory.track is None
        if self._outlook is None or self._outlook[:2] != now:
            self._outlook = (*now, self._looked())
        return self._outlook[2]

    @property
    def is_hopeful(self) -> bool:
        return self.outlook.chance > _GO_ON

    def hear(self, mask: Bits, amplitude: float) -> None:
        """Learn the room, give up a track that has faded, and then adopt a path or plan the next look."""
        memory = self.memory
        memory.sight(mask, amplitude, self.most_sightings)
        outlook, count = self.outlook, len(memory.sightings)
        if count >= ENOUGH:
            memory.direct = SURE_OF_DIRECT * outlook.direct * (outlook.direct**2 > 2 * outlook.noise_floor)
            memory.noise_floor = outlook.noise_floor
        # A search for a path that beats a doubted track would go on for ever once that has faded.
        is_busy = (memory.sightings.times > memory.count - YOUNG).sum() == YOUNG
        is_stale = bool(is_busy) and memory.stage is Stage.DOUBTED
        if memory.track is not None and (is_stale or memory.track.gain**2 < KEPT_POWER * memory.noise_floor):
            memory.drop_track(may_return=is_stale)
            outlook = self.outlook
        # A track is given up only for a path that has been heard to be about as strong.
        is_heard = memory.track is None or abs(amplitude - outlook.direct) > 0.8 * memory.track.gain
        if found := outlook.found() if outlook.chance > _ADOPT and count > 1 and is_heard else None:
            self._adopt(outlook, *found)
        elif memory.track is not None and count < ENOUGH:
            memory.rest = 1
        elif memory.track is not None and not self.is_hopeful:
            is_done = memory.lost is None and memory.stage is not Stage.DOUBTED
            memory.rest = -1 if is_done else _REST + (memory.lost.age // 100 if memory.lost else 0)

    def _adopt(self, outlook: Outlook, aim: Reals, gain: float) -> None:
        memory, deviations = self.memory, np.array([0.25, 0.25, 0.6 * aim[2] + 0.01])
        rates, doubt = rates_of(self.panel, aim, self.step_m), math.sqrt(outlook.noise_floor)
        memory.track = Track.starting(aim, deviations, rates, gain, outlook.direct, doubt)
        # The older sightings may be from before that path appeared.
        memory.peak, memory.sightings = gain, memory.sightings[-2 * ENOUGH :]
        memory.age, memory.rest, self._outlook = 1, _FIRST_REST, None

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
        if memory.stage is Stage.DOUBTED:
            first = first + _DOUBT_ODDS * elsewhere
        later = _ELSEWHERE * elsewhere
        if lost is not None:
            # It goes on about as it went, though less and less surely.
            gone = 200 * -math.expm1(-lost.age / 200)
            spreads = 0.3 + gone * (0.7 * np.abs(lost.rates) + 0.05 * rate)
            later += directions.near(lost.aim[:2] + 0.6 * gone * lost.rates, spreads)
        hopes = Hopes(first, _RETURN_ODDS * memory.unrest * later, span)
        return Outlook.of(directions, memory.sightings, memory.count, hopes, track)

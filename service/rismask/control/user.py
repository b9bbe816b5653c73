"""One user: its reports, what is believed of it, and how far that can be trusted."""

import math
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.control.beliefs import Belief, CodebookBelief, LinkBelief
from rismask.control.prediction import Prediction
from rismask.control.reports import Reports
from rismask.control.settings import Settings
from rismask.control.timeline import Timeline, Timing
from rismask.control.walk import Walk
from rismask.fitting.link import DECISIVE
from rismask.readings.record import Readings

UNKNOWN_DB = 12.0  # what a user that has not been found is taken to lack
# In reports: those that judge a belief, the fewest to fit one to, and the newest that are always kept.
_JUDGED, _FEWEST, _RECENT = 32, 12, 128
_LONGEST_UNFITTED = 2048
# Logarithms of odds: of a change, of an effect that is confirmed, of the most that it can lay by,
# and of one that is refuted during a search, whose beliefs are rough.
_CHANGED, _CONFIRMED, SURE_EFFECT, _REFUTED = 12.0, 13.0, 16.0, -10.0
_NEWS = 6.0  # the surprises after which a served user is fitted again
# What further paths may still add, for a search to end early and to end at all.
_FOUND_DB, _GIVEN_UP_DB = 1.0, 3.0
_WANDER_DB, _LEAST_WANDER_DB, _WANDER_REPORTS = 0.8, 0.3, 128
_STEP_DB = 0.8  # a level that steps by more than this, and than its wander allows, has changed
_UNNOTICED_S = 3.0  # for about so long, a walk goes on before it shows as a change
_STAYED = 48  # reports in one place, which end a walk
_LOST = (28, 64)  # and with no place, which start a search: after any change, and once a walk has been seen
# The work of a fit for 256 cells, during a search and after it.
_SEARCH_NS, _UPKEEP_NS = 1e8, 3e7


class Standing(StrEnum):
    SEARCHED = "searched"  # new, or changed
    SERVED = "served"  # its belief foretold its reports, and no probe may cost it more than `max_dip_db`
    UNREACHED = "unreached"  # the search found nothing that moves its reports


@dataclass(frozen=True, eq=False)
class Former:
    """What held before a change. It may hold again, as when someone has walked past."""

    belief: Belief
    reports: Reports


@dataclass(eq=False)
class User:
    settings: Settings
    last_s: float  # of its newest report
    judged_s: float  # reports up to this time have been judged
    floor_s: float  # and none up to this one is taken
    reports: Reports = field(default_factory=Reports)
    offered_db: list[float] = field(default_factory=list)  # the newest few, with any that were refused
    is_present: bool = True
    standing: Standing = Standing.SEARCHED
    belief: Belief | None = None
    former: Former | None = None
    age: int = 0  # the reports since its last change
    fitted_age: int = 0
    searched: int = 0  # reports, for which it has been searched. It falls again in calm times
    surprise: float = 0.0
    surprising: int = 0  # the reports since `surprise` was last 0
    news: float = 0.0
    effect: float = 0.0
    is_confirmed: bool = False
    sign: float = 0.0  # the same odds, since the board was last seen to have an effect
    wander_db: float = _WANDER_DB
    walk: Walk | None = None  # since its last change, until a new belief holds

    @property
    def is_credible(self) -> bool:
        """Whether its belief is more than a fit to noise."""
        return self.belief is not None and (self.belief.evidence > DECISIVE or self.is_confirmed)

    @property
    def is_tracked(self) -> bool:
        return self.walk is not None and self.walk.lost < _LOST[self.walk.has_left]

    @property
    def is_walking(self) -> bool:
        """Whether it may be. A search would then find nothing that lasts."""
        return self.walk is not None and self.is_tracked and self.walk.stayed < _STAYED

    @property
    def is_moving(self) -> bool:
        """Whether it has been followed from one place to another."""
        return self.walk is not None and self.is_walking and self.walk.has_left

    @property
    def aim(self) -> Belief | Walk | None:
        """What the best mask goes by. After a change, the former belief stands in during the search."""
        if self.is_credible and (self.walk is None or (not self.is_tracked and self.effect > 0)):
            return self.belief
        if self.walk is not None and (self.is_tracked or self.former is None or not self.need > 0.5):
            return self.walk
        return self.former.belief if self.former and self.standing == Standing.SEARCHED else None

    @property
    def sines(self) -> Reals:
        """[K, 2]: where its paths are, or were last."""
        if self.walk is not None:
            return np.asarray(np.median(self.walk.sines, axis=0)[None])
        belief = self.belief if self.is_confirmed or self.former is None else self.former.belief
        return np.zeros((0, 2)) if belief is None else belief.sines

    @property
    def stake_db(self) -> float:
        return UNKNOWN_DB if self.belief is None else float(self.belief.stakes_db.sum())

    @property
    def need(self) -> float:
        """The share of the masks that should be probes for it."""
        patience = self.settings.patience
        if self.is_walking:
            return 1.0
        if self.standing == Standing.SEARCHED:
            return min(1.25 * patience / (self.searched + 1), 1) ** 4
        return min(self._learning / 2 / (self.age + 1), 1) ** 2 / 2 * (self.standing == Standing.SERVED)

    @property
    def _learning(self) -> float:
        """The reports that its model needs. Each tells less if its level wanders."""
        return self.settings.patience * max(self.wander_db / _WANDER_DB, 1) ** 2

    def readings(self, timeline: Timeline, timing: Timing, newest: int | None = None) -> Readings:
        """Of the reports that have been judged."""
        end = self.reports.count_until(self.judged_s)
        reports = self.reports[max(end - (newest or end), 0) : end]
        return timeline.readings(reports, timing, self.settings.interval_s, self.wander_db)

    def judge(
        self, timeline: Timeline, timing: Timing, until_s: float, rng: np.random.Generator, *, is_probed: bool
    ) -> None:
        """Weigh the beliefs by the new reports up to this time."""
        end = self.reports.count_until(until_s)
        if (count := end - self.reports.count_until(self.judged_s)) < 2:
            return
        self.judged_s = float(self.reports.times_s[end - 1])
        if is_probed or self.standing != Standing.SEARCHED:
            self.age += count
            self.searched = max(self.searched + (count if self.standing == Standing.SEARCHED else -count), 0)
        if self.belief is None and self.former is None and self.walk is None:
            return
        readings = self.readings(timeline, timing, min(max(count + 8, _JUDGED), _RECENT))
        if self.former and self._returns(self.former, readings):
            return
        ticks = readings.times[readings.arrived]
        times_s = (
            self.judged_s - timing.lag_s + (readings.times - readings.times[-1]) * self.settings.interval_s
        )
        if (belief := self.belief) is not None and len(ticks):
            first = self._weigh(Prediction.of(belief, readings), ticks[-count:][0], end)
            if first is not None:
                if (
                    self.is_confirmed
                    and isinstance(belief, LinkBelief)
                    and len(belief.sines)
                    and not self.walk
                ):
                    self.walk = Walk.leaving(belief, max(times_s[0], times_s[-1] - _UNNOTICED_S), rng)
                self.start_anew(first)
        if self.walk is not None:
            self._follow(self.walk.after(readings, times_s, rng), end)

    def _follow(self, walk: Walk, end: int) -> None:
        """While the user is seen to go from place to place, only the newest reports can hold."""
        self.walk = walk
        if self.standing != Standing.SEARCHED or (self.is_confirmed and not self.is_tracked):
            self.walk = None
        if self.is_walking and self.age > _STAYED + _JUDGED // 2:
            self.start_anew(end - _STAYED)
            self.former, self.searched = None, 0

    def _weigh(self, prediction: Prediction, tick: float, end: int) -> int | None:
        """By the readings from this one on. It gives the first report after a change, if there was one."""
        new = prediction.ticks >= tick
        least = _REFUTED if self.is_confirmed and self.standing == Standing.SEARCHED else 0
        for surprise, effect in zip(prediction.surprises[new], prediction.effects[new], strict=True):
            self.surprise = max(self.surprise + float(surprise), 0)
            self.surprising = self.surprising + 1 if self.surprise else 0
            self.news += max(float(surprise), 0)
            self.effect = min(max(self.effect + float(effect), least), SURE_EFFECT)
            self.sign = max(self.sign + float(effect), 0)
        self.is_confirmed |= self.effect > _CONFIRMED
        if self.is_confirmed and self.effect <= least:
            return end - _FEWEST // 2
        if self.standing == Standing.SEARCHED:
            # A search is meant to surprise.
            self.surprise, self.surprising = 0, 0
            return None
        if self.surprise > _CHANGED or abs(prediction.offset_db) > _STEP_DB + 2.5 * self.wander_db:
            return end - min(max(self.surprising, 2), _FEWEST)
        share = min(int(new.sum()) / _WANDER_REPORTS, 1)
        wander = (1 - share) * self.wander_db**2 + share * (1.2 * prediction.offset_db) ** 2
        self.wander_db = max(math.sqrt(wander), _LEAST_WANDER_DB)
        return None

    def start_anew(self, first: int) -> None:
        """After a change, with the reports from this one on."""
        first = min(max(first, 0), len(self.reports) - 1)
        if self.standing == Standing.SERVED and self.belief is not None:
            self.former = Former(self.belief, self.reports[: max(first - _FEWEST // 2, 1)])
        if first:
            self.floor_s = max(self.floor_s, float(self.reports.times_s[first - 1]))
        self.reports, self.standing, self.belief = self.reports[first:], Standing.SEARCHED, None
        self.age, self.fitted_age = self.reports.count_until(self.judged_s), 0
        self.surprise, self.surprising, self.news, self.effect, self.is_confirmed = 0, 0, 0, 0, False

    def _returns(self, former: Former, readings: Readings) -> bool:
        """Whether the former belief has foretold the newest reports. It then holds again."""
        seen = Prediction.of(former.belief, readings)
        is_right = seen.surprises.sum() < -len(seen.ticks) / 3 and abs(seen.offset_db) < 0.6 + self.wander_db
        if len(seen.ticks) < _JUDGED // 2 or not is_right or seen.effects.sum() < _CONFIRMED:
            return False
        later = self.reports[max(self.reports.count_until(self.judged_s) - _JUDGED, 0) :]
        self.floor_s = max(self.floor_s, math.nextafter(later.times_s[0], -math.inf))
        self.reports, self.belief, self.former = former.reports + later, former.belief, None
        self.standing, self.effect, self.is_confirmed = Standing.SERVED, SURE_EFFECT, True
        # Whatever passed will pass again.
        self.sign, self.wander_db = SURE_EFFECT, max(self.wander_db, _WANDER_DB)
        self.age, self.fitted_age, self.walk = len(self.reports), len(self.reports), None
        return True

    @property
    def is_due(self) -> bool:
        """For a fit. Each waits for a share more reports, and a calm user's for far more."""
        waited = self.age - self.fitted_age
        if self.standing == Standing.SEARCHED or self.fitted_age < 1.5 * self._learning:
            return (
                not self.is_walking
                and self.age >= _FEWEST
                and waited >= min(max(self.fitted_age // 4, 8), _RECENT)
            )
        return waited >= (_RECENT if self.news > _NEWS else _LONGEST_UNFITTED)

    def fit(self, readings: Readings, stencil: Complexes, rng: np.random.Generator) -> None:
        settings, last = self.settings, self.belief or (self.former and self.former.belief)
        self.fitted_age, self.news, before = self.age, 0, self.belief.evidence if self.belief else 0
        if len(readings.mixing().rows) < _FEWEST * 3 // 4:
            return
        if settings.codebook is not None:
            self.belief = CodebookBelief.fitted(settings, settings.codebook, readings, rng)
        else:
            work_ns = _SEARCH_NS if self.standing == Standing.SEARCHED else _UPKEEP_NS
            work_ns *= max(settings.cells.count / 256, 1)
            seed = last if isinstance(last, LinkBelief) else None
            self.belief = LinkBelief.fitted(settings, readings, seed, stencil, work_ns, rng)
        if self.standing == Standing.SEARCHED:
            self.sign += max(self.belief.evidence - max(before, DECISIVE / 2), 0)
        self._promote()

    def _promote(self) -> None:
        patience, stake_db = self.settings.patience, self.stake_db
        is_found = self.age >= 0.6 * patience and stake_db < _FOUND_DB
        if self.is_confirmed and (is_found or self.age >= patience):
            self.standing, self.former = Standing.SERVED, None
        elif self.is_credible and self.age < 3 * patience:
            self.standing = Standing.SEARCHED if self.standing == Standing.UNREACHED else self.standing
        elif self.standing == Standing.SEARCHED and self.searched >= patience and stake_db < _GIVEN_UP_DB:
            self.standing = Standing.UNREACHED

    def prune(self) -> None:
        """The reports of a search teach most, so they stay beside the newest."""
        founding, count = 3 * self.settings.patience // 2, len(self.reports)
        if count > founding + _RECENT + _JUDGED:
            first, kept = (
                (0, founding + _RECENT // 2) if self.standing == Standing.SEARCHED else (founding, _RECENT)
            )
            self.floor_s = float(self.reports.times_s[-kept - 1])
            self.reports = self.reports[:first] + self.reports[-kept:]

    def spans_s(self, reach_s: float) -> list[Reals]:
        """The times [S, 2] whose masks its reports need."""
        spans = []
        for reports in (self.reports, *([self.former.reports] if self.former else [])):
            runs = np.split(reports.times_s, np.flatnonzero(np.diff(reports.times_s) > 2 * reach_s) + 1)
            spans += [run[[0, -1]] + [-reach_s, reach_s] for run in runs if len(run)]
        return spans

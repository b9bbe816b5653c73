"""One user: its reports, what is believed of it, and how far that can be trusted."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.control.beliefs import SOUND, Belief, CodebookBelief, LinkBelief
from rismask.control.reports import Reports
from rismask.control.settings import Settings
from rismask.control.timeline import Timeline, Timing
from rismask.control.walk import Walk
from rismask.fitting.link import DECISIVE
from rismask.readings.record import Readings

UNKNOWN_DB = 12.0  # what a user that has not been found is taken to lack
# In reports: those that judge a belief, the fewest to fit one to, and the newest that are always kept.
JUDGED, FEWEST, RECENT = 32, 12, 128
_LONGEST_UNFITTED = 2048
SURE_EFFECT = 16.0  # the most that the logarithm of the odds of an effect can lay by
_NEWS = 6.0  # the surprises after which a served user is fitted again
# What further paths may still add, for a search to end early and to end at all.
_FOUND_DB, _GIVEN_UP_DB = 1.0, 3.0
# Something may change before a user is found. Its reports are then of two links, and a fit to them either
# foretells nothing for all its evidence, or has far less than the −15 to −30 of paths that explain nothing.
_NO_EFFECT, _NO_ONE_LINK = 2.0, -45.0
WANDER_DB = 0.8  # that is expected at first
_STAYED = 48  # reports in one place, which end a walk
_LOST = (28, 64)  # and with no place, which start a search: after any change, and once a walk has been seen
_WALKING_PROBES = 0.4  # their share of a walker's masks


class Standing(StrEnum):
    SEARCHED = "searched"  # new, or changed
    SERVED = "served"  # its belief foretold its reports, and no probe may cost it more than `max_dip_db`
    UNREACHED = "unreached"  # the search found nothing that moves its reports


@dataclass(frozen=True, eq=False)
class Former:
    """What held before a change. It may hold again, as when someone has walked past."""

    belief: Belief
    reports: Reports

    def delayed(self, by_s: float) -> "Former":
        """For a feed whose delay has grown. Its last reports may have had either delay."""
        kept = self.reports[: max(len(self.reports) - 2 * JUDGED, 1)]
        return Former(self.belief, Reports(kept.times_s + by_s, kept.power_db))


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
    wander_db: float = WANDER_DB
    walk: Walk | None = None  # since its last change, until a new belief holds

    @property
    def is_credible(self) -> bool:
        """Whether its belief is more than a fit to noise."""
        return self.belief is not None and (self.belief.evidence > DECISIVE or self.is_confirmed)

    @property
    def is_likely(self) -> bool:
        """Whether it is, or may turn out to be. During a search that is better than nothing."""
        is_searched = self.standing == Standing.SEARCHED
        return self.is_credible or bool(
            self.belief and is_searched and self.belief.evidence + self.effect > 0
        )

    @property
    def is_tracked(self) -> bool:
        return self.walk is not None and self.walk.lost < _LOST[self.walk.has_left]

    @property
    def is_walking(self) -> bool:
        """Whether it may be. A search would then find nothing that lasts."""
        return self.walk is not None and self.is_tracked and self.walk.stayed < _STAYED

    @property
    def has_stopped(self) -> bool:
        """Whether its walk has stayed in one place. It is searched there, and keeps its beam meanwhile."""
        return self.is_tracked and not self.is_walking

    @property
    def is_moving(self) -> bool:
        """Whether it has been followed from one place to another."""
        return self.walk is not None and self.is_walking and self.walk.has_left

    @property
    def aim(self) -> Belief | Walk | None:
        """What the best mask goes by. After a change, the former belief stands in during the search."""
        is_searched = self.standing == Standing.SEARCHED
        if self.is_likely and (self.walk is None or (not self.is_tracked and self.effect > 0)):
            return self.belief
        if self.walk is not None and (self.is_tracked or self.former is None or not self.is_sought):
            return self.walk
        return self.former.belief if self.former and is_searched else None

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
            return _WALKING_PROBES
        if self.standing == Standing.SEARCHED:
            return min(1.25 * patience / (self.searched + 1), 1) ** 4
        return min(self._learning / 2 / (self.age + 1), 1) ** 2 / 2 * (self.standing == Standing.SERVED)

    @property
    def is_sought(self) -> bool:
        """Whether its search is in full swing. A walker's waits, and a long one fades."""
        return self.need > 0.5

    @property
    def _learning(self) -> float:
        """The reports that its model needs. It is up to twice as many if it lacks a path, or wanders."""
        more = max(self.stake_db / _FOUND_DB, (self.wander_db / WANDER_DB) ** 2)
        return self.settings.patience * min(max(more, 1), 2)

    def readings(self, timeline: Timeline, timing: Timing, newest: int | None = None) -> Readings:
        """Of the reports that have been judged."""
        end = self.reports.count_until(self.judged_s)
        reports = self.reports[max(end - (newest or end), 0) : end]
        return timeline.readings(reports, timing, self.settings.interval_s, self.wander_db)

    def start_anew(self, first: int) -> None:
        """After a change, with the reports from this one on."""
        first = min(max(first, 0), len(self.reports) - 1)
        if self.standing == Standing.SERVED and self.belief is not None:
            # If reports are judged late, many more than those that are kept came after the change.
            held = min(first, self.reports.count_until(self.judged_s) - self.surprising)
            self.former = Former(self.belief, self.reports[: max(held - FEWEST // 2, 1)])
        if first:
            self.floor_s = max(self.floor_s, float(self.reports.times_s[first - 1]))
        self.reports, self.standing, self.belief = self.reports[first:], Standing.SEARCHED, None
        self.age, self.fitted_age = self.reports.count_until(self.judged_s), 0
        self.surprise, self.surprising, self.news, self.effect, self.is_confirmed = 0, 0, 0, 0, False

    @property
    def is_due(self) -> bool:
        """For a fit. Each waits for a share more reports, and a calm user's for far more."""
        waited = self.age - self.fitted_age
        if self.standing == Standing.SEARCHED and self.is_confirmed and self.age >= self.settings.patience:
            # This fit ends its search.
            return waited > 0
        if self.standing == Standing.SEARCHED or self.fitted_age < 1.5 * self._learning:
            return (
                not self.is_walking
                and self.age >= FEWEST
                and waited >= min(max(self.fitted_age // 4, 8), RECENT)
            )
        return waited >= (RECENT if self.news > _NEWS else _LONGEST_UNFITTED)

    def fit(self, readings: Readings, stencil: Complexes, rng: np.random.Generator) -> None:
        settings, is_searched = self.settings, self.standing == Standing.SEARCHED
        self.fitted_age, self.news, before = self.age, 0, self.belief.evidence if self.belief else 0
        found: Belief | None
        if settings.codebook is not None:
            found = CodebookBelief.fitted(settings, settings.codebook, readings, rng)
        else:
            last, former = (
                each if isinstance(each, LinkBelief) else None
                for each in (self.belief, self.former and self.former.belief)
            )
            is_upkeep = not is_searched and self.stake_db < _GIVEN_UP_DB
            found = LinkBelief.fitted(settings, readings, last, former, stencil, rng, is_upkeep=is_upkeep)
        if found is None:
            return
        is_two_links = found.evidence < _NO_ONE_LINK or (before > SOUND and self.effect < _NO_EFFECT)
        # A codebook's evidence pays for each of its masks, and an untried one cannot be foretold.
        if is_two_links and not self.is_confirmed and isinstance(found, LinkBelief):
            self.start_anew(self.reports.likeliest_step)
            return
        self.belief = found
        if is_searched:
            self.sign += max(found.evidence - max(before, DECISIVE / 2), 0)
        self._promote()

    def _promote(self) -> None:
        patience, stake_db = self.settings.patience, self.stake_db
        is_found = self.age >= 0.6 * patience and stake_db < _FOUND_DB
        if self.is_confirmed and (is_found or self.age >= patience):
            self.standing, self.former = Standing.SERVED, None
        elif self.is_credible and self.age < 3 * patience:
            self.standing = Standing.SEARCHED if self.standing == Standing.UNREACHED else self.standing
        elif (
            self.standing == Standing.SEARCHED
            and self.searched >= patience
            and self.age >= patience / 2
            and stake_db < _GIVEN_UP_DB
        ):
            self.standing = Standing.UNREACHED

    def prune(self) -> None:
        """The reports of a search teach most, so they stay beside the newest."""
        founding, count = 2 * self.settings.patience, len(self.reports)
        if count > founding + RECENT + JUDGED:
            first, kept = (
                (0, founding + RECENT // 2) if self.standing == Standing.SEARCHED else (founding, RECENT)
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

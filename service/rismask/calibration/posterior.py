"""What the fits of the users' links say: the channels that may be true, and each mask's levels."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.base.caching import cached_property
from rismask.calibration.channels import Hops, problem_of
from rismask.calibration.setup import Setup
from rismask.fitting.link import FLOOR, ROUGH, Effort, Link, LinkFit
from rismask.fitting.plainest import plainest
from rismask.fitting.responses import Responses
from rismask.fitting.world import Rig
from rismask.problem.statement import Problem
from rismask.readings.meter import DB
from rismask.readings.record import kinds_of
from rismask.solvers.general.goals import Goal

# In simulated rooms, a model's doubtful parts begin to improve its mask from so many spare readings.
_ENOUGH_SPARE = 20
_PLAINEST_NS = 2e8
_ONE_PATH = 10  # unknowns, with the constant path and the meter's
_JITTER_DB = 0.6  # twice the usual deviation


def is_adrift(link: Link) -> bool:
    """Whether there are too few readings since a change to fit even one path."""
    return bool(link.readings.times[0]) and len(link.observed.values) < _ONE_PATH


@dataclass(frozen=True)
class UserPosterior:
    best: LinkFit  # the likeliest, with its cells' own errors
    rivals: list[LinkFit]  # all that were found, the likeliest first

    @property
    def link(self) -> Link:
        return self.best.link

    @cached_property
    def given(self) -> LinkFit:
        """The one that a caller gets."""
        if self.rivals[0].num_spare >= _ENOUGH_SPARE:
            return self.best
        return plainest([*self.rivals, self.best], Effort(_PLAINEST_NS))

    def odds(self, doubt: float = 1) -> Reals:
        """Of each rival. The evidence is surer than a rough model deserves, which `doubt` makes up for."""
        odds = np.exp([(each.evidence - self.rivals[0].evidence) / doubt for each in self.rivals])
        return np.asarray(odds / odds.sum())

    def predicted_db(self, masks: Bits, fit: LinkFit) -> Reals:
        """[P], at the readings' reference and without their drift."""
        fields = Responses(self.link.rig, masks).fields(fit.world)
        return DB * (np.log(fit.world.amplitudes(fields)) + math.log(self.link.unit))

    def levels_db(self, masks: Bits) -> Reals:
        """Of each mask: the mean of its prediction and of any readings that are no outliers.

        The prediction counts as two readings, but it is drawn to within the jitter of them first.
        """
        observed, fit = self.link.observed, self.best.fit
        errors = fit.errors.reshape(len(observed.values), -1)
        expected = np.ascontiguousarray(observed.values).view(np.float64) - errors
        read_db, expected_db = (
            DB * np.log(np.linalg.norm(each, axis=1) + 1e-30) for each in (observed.values, expected)
        )
        # A smoothed reading shows only a share of its own mask, and so has more jitter.
        shares, kinds = observed.own_shares, kinds_of(np.vstack([masks, observed.masks[observed.rows]]))[1]
        weights = observed.counts * shares**2 * fit.inliers[:: errors.shape[1]]
        counts, sums = (
            np.bincount(kinds[len(masks) :], each, kinds.max() + 1)[kinds[: len(masks)]]
            for each in (weights, weights * (read_db - expected_db) / shares)
        )
        apart_db, jitter_db = sums / np.maximum(counts, shares.min() ** 2), _JITTER_DB / shares.min()
        return np.asarray(
            self.predicted_db(masks, self.best)
            + apart_db
            - np.clip(apart_db, -jitter_db, jitter_db) * 2 / (2 + counts)
        )

    def draw(self, rng: np.random.Generator, effort: Effort, doubt: float, least: float = 0) -> Hops:
        """A channel that could have given the readings. Its cells' errors have the `least` variance."""
        index = int(rng.choice(len(self.rivals), p=self.odds(doubt)))
        chosen = self.rivals[index] if index else self.best
        rig, world = self.link.rig, chosen.world
        effort.spend(
            4e5
            + 3 * world.size * min(world.size, len(chosen.fit.errors))
            + rig.cells.count * (400 + 30 * world.constants.size)
        )
        step = world.at(chosen.fit.draw(rng))
        # Without errors of its own, a fit's cells may be off by as much as it leaves over.
        has, wanted = chosen.fit.components[ROUGH], least
        errors: Complexes = rng.standard_normal(2 * rig.num_entries * rig.cells.count).view(np.complex128)
        if not len(world.rough):
            has, wanted = 0, max(least, chosen.fit.components[FLOOR] / 2)
            world, step = (replace(each, rough=0 * errors) for each in (world, step))
        return Hops.of(rig, world, replace(step, rough=step.rough + math.sqrt(max(wanted - has, 0)) * errors))


@dataclass(frozen=True)
class Posterior:
    setup: Setup
    users: list[UserPosterior]

    @property
    def rig(self) -> Rig:
        return self.users[0].link.rig

    @property
    def goal(self) -> Goal:
        """For its problems."""
        columns = self.rig.blank.constants.size + (self.rig.num_entries > 1)
        return self.setup.users.goal(len(self.users) * columns)

    def problem(self, users: list[Hops]) -> Problem:
        """In a unit near 1, which only `max_min` needs to be the same for all."""
        if self.setup.users.kind == "max_min":
            units = np.array([user.link.unit for user in self.users])
            users = [hops.scaled(factor) for hops, factor in zip(users, units / units.max(), strict=True)]
        return problem_of(self.rig, users)

    def likeliest(self, *, is_smooth: bool = False) -> Problem:
        """With or without the cells' own errors."""
        fits = (user.rivals[0] if is_smooth else user.best for user in self.users)
        return self.problem([Hops.of(each.link.rig, each.world) for each in fits])

    def values_db(self, masks: Bits) -> Reals:
        """What each mask is worth under the goal, by the readings and the model together."""
        return self.setup.users.value_db(np.column_stack([user.levels_db(masks) for user in self.users]))

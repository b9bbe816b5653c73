"""The rounds of a tuning. It learns a scene, and climbs where there is none or it does not fit.

The first round aims beams at the places where the receiver may be. Up to five more measure the best masks of
drawn channels, and look for further paths. The last measures up to four finalists. Their readings enter the
model, which then picks the winner.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from rismask.base.arrays import Bits
from rismask.base.caching import cached_property
from rismask.calibration import probe_design, verification
from rismask.calibration.channels import coupled_share, quick_mask, setting_up_ns
from rismask.calibration.climb import Climb
from rismask.calibration.learning import (
    Lesson,
    could_have_taught,
    learn,
    learning_ns,
    posterior_of,
    search_ns,
)
from rismask.calibration.lines import first_cells, line_states
from rismask.calibration.posterior import Posterior, is_adrift
from rismask.calibration.setup import Setup
from rismask.calibration.users import Users
from rismask.channel.cells import Cells
from rismask.fitting.link import FLOOR, Effort
from rismask.fitting.world import Rig
from rismask.readings.meter import StatedMeter
from rismask.readings.record import Readings, kinds_of
from rismask.readings.signs import SIGNS_NS, SUSPECTED, signs_of, without_outliers

_ROUNDS, _FEWEST_A_ROUND = 6, 4
_OPENING_SHARE, _MOST_OPENING = 0.375, 64
# Of a search's work. Choosing the finalists takes a part of their round, and their readings teach little.
_FINALISTS_SHARE, _LAST_SHARE = 0.7, 0.3
_REPEATS = 2
_UNCOUPLED_ASKING = 1 / 8  # of the price of drawing masks for coupled cells. Measured
_JITTER = 0.07  # 0.6 dB, of a phone's reports. On a strong constant path it looks like a misfit


@dataclass(frozen=True)
class Taught:
    """What the rounds so far have taught. It follows from their readings, and only saves time."""

    readings: int = 0  # that have been learned from
    lessons: list[Lesson] = field(default_factory=list)  # one for each user, or none
    climbs_from: int | None = None  # the reading at which the model was given up


@dataclass(frozen=True)
class Step:
    masks: Bits  # to measure next
    best: Bits
    round_ends: list[int]
    taught: Taught
    posterior: Posterior | None = None  # while there is a model, and once the budget is spent


@dataclass(frozen=True)
class Campaign:
    cells: Cells
    users: Users
    meter: StatedMeter
    budget: int
    seed: int
    start: Bits | None  # the mask to measure first
    setup: Setup | None  # None climbs from the first reading

    @property
    def finals_from(self) -> int:
        return self.budget - verification.num_finals(self.budget)

    @cached_property
    def lesson_ends(self) -> list[int]:
        """The readings after which the model is fitted. Each round adds the same share to them."""
        last = self.finals_from
        first = min(
            max(round(_OPENING_SHARE * self.budget), 8), max(_MOST_OPENING, self.cells.num_lines // 8), last
        )
        ends = np.geomspace(first, last, min(_ROUNDS, 1 + (last - first) // _FEWEST_A_ROUND)).round()
        return [*map(int, ends[:-1]), last, self.budget]

    def cost_ns(self, taught: Taught, count: int, is_csi: bool) -> float:
        """A rough cost of `step` with so many readings."""
        climbing = 3e6 + (count + self.budget / 8) * 40 * self.cells.count
        if self.setup is None or taught.climbs_from is not None:
            climbing += 2 * SIGNS_NS * min(count / 160, 1)
        if self.setup is None:
            return climbing
        prior, ends = self.setup.priors[0], self._due(taught, count)
        drawing = len(self.users) * search_ns(prior, count, is_csi) / 3
        asking = _UNCOUPLED_ASKING * drawing + coupled_share(prior.rig) * (
            drawing + 3 * setting_up_ns(self.cells.count)
        )
        asking *= count >= self.lesson_ends[0]
        return climbing + asking + sum(learning_ns(self.setup, end, is_csi, self._share(end)) for end in ends)

    def could_have(self, taught: Taught, readings: Readings) -> bool:
        """Whether its rounds could have left this."""
        if not taught.lessons or self.setup is None:
            return not taught.readings
        return (
            taught.readings in self.lesson_ends
            and taught.climbs_from in (None, *self.lesson_ends[:-2])
            and could_have_taught(self.setup, readings[: taught.readings], taught.lessons)
        )

    def step(self, readings: Readings, taught: Taught) -> Step:
        """Learn from the rounds that have ended, and then ask for more readings or name the winner."""
        if self.setup is None:
            return self._climbed(readings, 0, self.start, taught)
        setup, count = self.setup, len(readings)
        for end in self._due(taught, count):
            if taught.climbs_from is None or end == self.budget:
                taught = self._learned(setup, readings[:end], taught)
        posterior = None
        if taught.lessons and (taught.climbs_from is None or count == self.budget):
            posterior = posterior_of(
                setup,
                readings[: taught.readings],
                taught.lessons,
                is_final=taught.readings >= self.finals_from,
            )
        if taught.climbs_from is not None:
            before = readings[: taught.climbs_from]
            start = verification.measured_best(before.through(signs_of(before, self.meter, SUSPECTED).meter))
            step = self._climbed(readings, taught.climbs_from, [*start, self.start][0], taught)
            return replace(step, posterior=posterior)
        if count == self.budget:
            return Step(
                readings.masks[:0], self._winner(readings, posterior), self.lesson_ends, taught, posterior
            )
        begun = max(at for at in [0, *self.lesson_ends] if at <= count)
        masks = self._round(
            setup, readings[:begun], posterior, min(at for at in self.lesson_ends if at > count)
        )
        best = masks[0] if posterior is None else _ranked(readings[:begun], posterior)[0]
        return Step(masks[count - begun :], best, self.lesson_ends, taught, posterior)

    def _due(self, taught: Taught, count: int) -> list[int]:
        ends = [end for end in self.lesson_ends if taught.readings < end <= count]
        return ends if taught.climbs_from is None else [end for end in ends if end == self.budget]

    def _share(self, readings: int) -> float:
        return {self.finals_from: _FINALISTS_SHARE, self.budget: _LAST_SHARE}.get(readings, 1)

    def _learned(self, setup: Setup, readings: Readings, taught: Taught) -> Taught:
        share, is_final = self._share(len(readings)), len(readings) >= self.finals_from
        lessons = learn(setup, readings, taught.lessons, share, is_final=is_final)
        if not lessons:
            return taught
        lines, left, (lesson, *others) = self.cells.num_lines, self.finals_from - len(readings), lessons
        # The model gets about as many readings as there are lines, if the climb can use those that are left.
        may_climb = len(readings) - lesson.since >= max(0.75 * lines, _MOST_OPENING) and left >= max(
            lines / 2, 24
        )
        gives_up = may_climb and not others and _misses_most(setup.priors[0].rig, lesson)
        return Taught(len(readings), lessons, len(readings) if gives_up else taught.climbs_from)

    def _round(self, setup: Setup, readings: Readings, posterior: Posterior | None, end: int) -> Bits:
        """The masks from these readings up to the reading `end`."""
        rng, count = np.random.default_rng([self.seed, len(readings), 1]), end - len(readings)
        if posterior is None:
            masks = probe_design.opening(setup, count, rng)
            if self.start is not None and not len(readings):
                masks[:_REPEATS] = self.start
            return masks
        if any(is_adrift(user.link) for user in posterior.users):
            return probe_design.nearby(posterior, count, rng)
        work_ns = len(self.users) * search_ns(setup.priors[0], len(readings), readings.is_csi)
        if len(readings) < self.finals_from:
            return probe_design.next_round(posterior, count, Effort(work_ns / 4), rng)
        measured, goal = _ranked(readings, posterior)[:3], posterior.goal
        likeliest = quick_mask(posterior.likeliest(), goal, Effort(0), measured[:1], work_ns / 8, 0)
        # The same world without its cells' errors has its best mask close by.
        smooth = quick_mask(
            posterior.likeliest(is_smooth=True), goal, Effort(0), [likeliest], work_ns / 40, 0
        )
        return verification.schedule([likeliest, measured[0], smooth, *measured[1:]], count)

    def _winner(self, readings: Readings, posterior: Posterior | None) -> Bits:
        """Among the last round's masks, and others that were shown twice. It must beat the start."""
        if posterior is None:
            return np.asarray(readings.masks[0])
        kinds, links = kinds_of(readings.masks)[1], [user.link for user in posterior.users]
        best = _ranked(
            readings[(readings.times >= self.finals_from) | (np.bincount(kinds)[kinds] > 1)], posterior
        )[0]
        if self.start is None or any(link.readings.times[0] for link in links):
            return best
        start_db = verification.start_db(
            self.users.as_one(readings).through(links[0].readings.meter), self.start
        )
        return self.start if posterior.values_db(best[None])[0] < start_db else best

    def _climbed(self, readings: Readings, begun: int, start: Bits | None, taught: Taught) -> Step:
        cells, lines, readings = self.cells, first_cells(self.cells), self.users.as_one(readings)
        climb = Climb(
            replace(readings[begun:], masks=readings.masks[begun:, lines]),
            self.meter,
            line_states(cells)[0],
            self.budget - begun,
            self.seed,
            None if start is None else start[lines],
        )
        starts = [begun + at for at in climb.round_starts]
        # The finals are the end of the climb's last round.
        count = min(verification.num_finals(self.budget), (starts[-1] - starts[-2]) // 2)
        masks, centre = map(cells.mask, climb.step(climb.budget - count))
        ends = [end for end in self.lesson_ends if end <= begun] + starts[1:]
        if len(readings) < self.budget - count:
            return Step(masks, centre, ends, taught)
        climbed = readings[: self.budget - count]
        meter = signs_of(climbed, self.meter, SUSPECTED).meter
        if len(readings) == self.budget:
            return Step(
                masks, verification.winner(readings.through(meter), count, centre, self.start), ends, taught
            )
        finalists = [
            centre,
            *([] if start is None else [start]),
            *verification.measured_best(without_outliers(climbed).through(meter)),
        ]
        return Step(
            verification.schedule(finalists, count)[len(readings) - self.budget :], centre, ends, taught
        )


def _misses_most(rig: Rig, lesson: Lesson) -> bool:
    """Whether a model misses more of the reflection than it has. Amplitudes show half of what it misses."""
    world = lesson.worlds[0]
    reflected, constant = (
        float((np.abs(each) ** 2).sum()) / (rig.num_tx * rig.num_rx)
        for each in (world.gains, world.constants)
    )
    return bool(2 * (lesson.components[0][FLOOR] - _JITTER**2 * constant) > reflected)


def _ranked(readings: Readings, posterior: Posterior) -> list[Bits]:
    """Their distinct masks, the best first."""
    masks = readings.masks[kinds_of(readings.masks)[0]]
    return list(masks[np.argsort(-posterior.values_db(masks), kind="stable")])

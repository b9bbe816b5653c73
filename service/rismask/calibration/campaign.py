"""The rounds of a tuning. It learns a scene, and climbs where there is none or it does not fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rismask.base.arrays import Bits
from rismask.calibration import finals, questions
from rismask.calibration.belief import Belief, coupled_share, problem_of, quick_mask, setting_up_ns
from rismask.calibration.climb import Climb
from rismask.calibration.learning import Lesson, learn, learning_ns, search_ns
from rismask.calibration.lines import first_cells, line_states
from rismask.calibration.link import FLOOR, Effort, Room
from rismask.calibration.readings import Log
from rismask.channel.cells import Cells

_ROUNDS, _FEWEST_A_ROUND = 6, 4
_OPENING_SHARE, _MOST_OPENING = 0.375, 64
# Of a search's work. Choosing the finalists takes a part of their round, and their readings teach little.
_FINALISTS_SHARE, _LAST_SHARE = 0.7, 0.3
_REPEATS = 2


@dataclass(frozen=True)
class Memory:
    """What the rounds so far have taught. It follows from their readings, and only saves time."""

    readings: int = 0  # that have been learned from
    lesson: Lesson | None = None
    climbs_from: int | None = None  # the reading at which the model was given up


@dataclass(frozen=True)
class Step:
    masks: Bits  # to measure next
    best: Bits
    round_ends: list[int]
    memory: Memory
    belief: Belief | None = None  # once the budget is spent


@dataclass(frozen=True)
class Campaign:
    cells: Cells
    budget: int
    seed: int
    start: Bits | None  # the mask to measure first
    room: Room | None  # None climbs from the first reading

    @property
    def finals_from(self) -> int:
        return self.budget - finals.num_finals(self.budget)

    @cached_property
    def lesson_ends(self) -> list[int]:
        """The readings after which the model is fitted. Each round adds the same share to them."""
        last = self.finals_from
        first = min(
            max(round(_OPENING_SHARE * self.budget), 8), max(_MOST_OPENING, self.cells.num_lines // 8), last
        )
        ends = np.geomspace(first, last, min(_ROUNDS, 1 + (last - first) // _FEWEST_A_ROUND)).round()
        return [*map(int, ends[:-1]), last, self.budget]

    def cost_ns(self, memory: Memory, count: int, is_csi: bool) -> float:
        """A rough cost of `step` with so many readings."""
        climbing = 3e6 + (count + self.budget / 8) * 40 * self.cells.count
        if self.room is None:
            return climbing
        ends = [end for end in self.lesson_ends if memory.readings < end <= count]
        ends = ends if memory.climbs_from is None else [end for end in ends if end == self.budget]
        rig = self.room.rig
        asking = search_ns(rig, count, is_csi) / 3 + coupled_share(rig) * 3 * setting_up_ns(rig.cells.count)
        asking *= count >= self.lesson_ends[0]
        return climbing + asking + sum(learning_ns(rig, end, is_csi, self._share(end)) for end in ends)

    def could_have(self, memory: Memory, log: Log) -> bool:
        """Whether its rounds could have left this memory."""
        if memory.lesson is None:
            return memory.readings == 0 or not log[: memory.readings].arrived.any()
        return (
            memory.readings in self.lesson_ends
            and memory.climbs_from in (None, *self.lesson_ends[:-2])
            and bool(memory.lesson.meter.mended(log[: memory.climbs_from or memory.readings]).arrived.any())
        )

    def step(self, log: Log, memory: Memory) -> Step:
        room = self.room
        if room is None:
            return self._climbed(log, 0, self.start, memory)
        for end in self.lesson_ends:
            if memory.readings < end <= len(log) and (memory.climbs_from is None or end == self.budget):
                memory = self._learned(room, log[:end], memory)
        belief = None
        if memory.lesson is not None and (memory.climbs_from is None or len(log) == self.budget):
            belief = memory.lesson.belief(room, log[: memory.readings], self.budget)
        if memory.climbs_from is not None:
            lag = 0 if memory.lesson is None else memory.lesson.meter.lag
            start = finals.measured_best(log[: memory.climbs_from].realigned(lag))[0]
            return replace(self._climbed(log, memory.climbs_from, start, memory), belief=belief)
        if len(log) == self.budget:
            return Step(log.masks[:0], self._winner(log, belief), self.lesson_ends, memory, belief)
        begun, end = (
            max(at for at in [0, *self.lesson_ends] if at <= len(log)),
            min(at for at in self.lesson_ends if at > len(log)),
        )
        masks = self._questions(room, log[:begun], belief, end - begun)
        best = masks[0] if belief is None else belief.link.observed.masks[belief.levels_db().argmax()]
        return Step(masks[len(log) - begun :], best, self.lesson_ends, memory)

    def _share(self, readings: int) -> float:
        return {self.finals_from: _FINALISTS_SHARE, self.budget: _LAST_SHARE}.get(readings, 1)

    def _learned(self, room: Room, log: Log, memory: Memory) -> Memory:
        if not log.arrived.any():
            return replace(memory, readings=len(log))
        lesson = learn(room, log, self.budget, memory.lesson, self._share(len(log)))
        lines, left = self.cells.num_lines, self.finals_from - len(log)
        # The model gets about as many readings as there are lines, if the climb can use those that are left.
        may_climb = len(log) >= max(0.75 * lines, _MOST_OPENING) and left >= max(lines / 2, 24)
        reflected = float((np.abs(lesson.worlds[0].gains) ** 2).sum()) / lesson.worlds[0].constants.size
        misfits = lesson.levels[0][FLOOR] > reflected
        return Memory(len(log), lesson, len(log) if may_climb and misfits else memory.climbs_from)

    def _questions(self, room: Room, log: Log, belief: Belief | None, count: int) -> Bits:
        rng = np.random.default_rng([self.seed, len(log), 1])
        if belief is None:
            masks = questions.beams(room, count, rng, anywhere=not len(room.rig.scene.rx))
            if self.start is not None and not len(log):
                masks[:_REPEATS] = self.start
            return masks
        work_ns = search_ns(room.rig, len(log), log.is_csi)
        if len(log) < self.finals_from:
            return questions.guesses(belief, count, Effort(work_ns / 4), rng)
        measured = list(belief.link.observed.masks[np.argsort(-belief.levels_db(), kind="stable")[:3]])
        problems = (problem_of(room.rig, each.world) for each in (belief.best, belief.rivals[0]))
        likeliest = quick_mask(next(problems), Effort(0), measured[:1], work_ns / 8, 0)
        # The same world without its cells' errors has its best mask close by.
        smooth = quick_mask(next(problems), Effort(0), [likeliest], work_ns / 40, 0)
        return finals.schedule([likeliest, measured[0], smooth, *measured[1:]], count)

    def _winner(self, log: Log, belief: Belief | None) -> Bits:
        """Among the masks of the last round, and any other that was read more than once."""
        if belief is None:
            return np.asarray(log.masks[0])
        observed = belief.link.observed
        is_final = np.array(
            [(log.masks[self.finals_from :] == mask).all(axis=1).any() for mask in observed.masks]
        )
        rivals = is_final | (observed.counts > 1) if is_final.any() else ~is_final
        return np.asarray(observed.masks[np.where(rivals, belief.levels_db(), -np.inf).argmax()])

    def _climbed(self, log: Log, begun: int, start: Bits | None, memory: Memory) -> Step:
        cells, lines = self.cells, first_cells(self.cells)
        own = Log(log.masks[begun:, lines], log.as_powers().values[begun:])
        climb = Climb(
            own,
            line_states(cells)[0],
            self.budget - begun,
            self.seed,
            None if start is None else start[lines],
        )
        starts = [begun + at for at in climb.round_starts]
        # The finals are the end of the climb's last round.
        count = min(finals.num_finals(self.budget), (starts[-1] - starts[-2]) // 2)
        masks, centre = map(cells.mask, climb.step(climb.budget - count))
        ends = [end for end in self.lesson_ends if end <= begun] + starts[1:]
        if len(log) < self.budget - count:
            return Step(masks, centre, ends, memory)
        if len(log) == self.budget:
            return Step(masks, finals.winner(log, count, centre), ends, memory)
        finalists = [
            centre,
            *([] if start is None else [start]),
            *finals.measured_best(log[: self.budget - count]),
        ]
        return Step(finals.schedule(finalists, count)[len(log) - self.budget :], centre, ends, memory)

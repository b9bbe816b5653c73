"""A tuning's `state`: its memory as text, with a digest of the request and the readings that it came from.

Its body is that digest and float64 numbers.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.errors import InputError
from rismask.base.sealed import DIGEST, MAX_CHARACTERS, damaged, hashed, seal, unseal
from rismask.calibration.campaign import Campaign, Memory
from rismask.calibration.learning import Lesson
from rismask.calibration.link import NUM_LEVELS
from rismask.calibration.meter import MOST_LAG, Meter
from rismask.calibration.readings import Log
from rismask.calibration.search import MOST_PATHS, MOST_RIVALS
from rismask.fitting.world import Rig

_VERSION = 1
_LARGEST = 1e10


@dataclass(frozen=True)
class State:
    count: int  # of the readings that had been sent
    digest: bytes
    memory: Memory

    @classmethod
    def parse(cls, text: object, rig: Rig | None) -> "State":
        body = unseal(text, _VERSION)
        if len(body) < DIGEST or (len(body) - DIGEST) % 8:
            raise damaged()
        numbers = _Numbers(np.frombuffer(body[DIGEST:], "<f8"))
        count = numbers.whole(2**20)
        readings, climbs_from = numbers.whole(count), numbers.whole(count)
        lesson = _lesson(numbers, rig) if numbers.left else None
        if numbers.left or (climbs_from and lesson is None):
            raise _foreign()
        return cls(count, body[:DIGEST], Memory(readings, lesson, climbs_from or None))

    @classmethod
    def of(cls, request: bytes, log: Log, memory: Memory) -> "State":
        """`request` stands for all of a call but its readings."""
        # There are many NaNs, and a client need not send the same one each time.
        values = np.nan_to_num(log.values, nan=-1.0)
        return cls(len(log), hashed(request, log.masks.tobytes(), values.tobytes()), memory)

    def check(self, request: bytes, log: Log, campaign: Campaign) -> None:
        if self.count > len(log) or State.of(request, log[: self.count], self.memory).digest != self.digest:
            raise _foreign()
        if not campaign.could_have(self.memory, log):
            raise damaged()

    @property
    def text(self) -> str:
        memory, lesson = self.memory, self.memory.lesson
        numbers: list[object] = [self.count, memory.readings, memory.climbs_from or 0]
        if lesson is not None:
            meter = lesson.meter
            numbers += [meter.lag, meter.keeps_phase, meter.ceiling, lesson.unit, len(lesson.worlds)]
            for world, levels in zip(lesson.worlds, lesson.levels, strict=True):
                numbers += [len(world.stencil), len(world.owners), *world.owners, *world.values, *levels]
        text = seal(_VERSION, self.digest + np.array(numbers, "<f8").tobytes())
        # With very many antennas the memory does not fit, and the next call works it out again.
        return text if len(text) <= MAX_CHARACTERS else replace(self, memory=Memory()).text


class _Numbers:
    def __init__(self, values: Reals) -> None:
        self.values, self.left = values, len(values)

    def take(self, count: int, low: float, high: float) -> Reals:
        taken = self.values[len(self.values) - self.left :][:count]
        self.left -= count
        if self.left < 0 or not ((taken >= low) & (taken <= high)).all():
            raise _foreign()
        return taken.astype(np.float64)

    def whole(self, most: int) -> int:
        return int(self.take(1, 0, most)[0])


def _lesson(numbers: _Numbers, rig: Rig | None) -> Lesson:
    if rig is None:
        raise _foreign()
    lag, keeps_phase = numbers.whole(MOST_LAG), bool(numbers.whole(1))
    ceiling, unit = float(numbers.take(1, 1e-300, math.inf)[0]), float(numbers.take(1, 1e-300, 1e160)[0])
    worlds, levels = [], []
    for _ in range(max(numbers.whole(MOST_RIVALS), 1)):
        entries = numbers.whole(rig.stencil_sizes[-1] * rig.may_couple)
        form = replace(rig.blank, stencil=np.zeros(entries, np.complex128))
        for owner in numbers.take(numbers.whole(MOST_PATHS), 0, rig.num_rx - 1):
            form = form.with_path(np.zeros(3), int(owner), np.zeros(rig.num_tx, np.complex128))
        if not len(form.gains):
            raise _foreign()
        worlds.append(form.at(numbers.take(form.size, -_LARGEST, _LARGEST)))
        levels.append(numbers.take(NUM_LEVELS, 1e-40, _LARGEST**2))
    return Lesson(Meter(lag, ceiling, keeps_phase), unit, worlds, levels)


def _foreign() -> InputError:
    return InputError(
        "state",
        "is from other readings, or from another scene, budget or seed; send the last answer's state with "
        "all masks and readings so far, or leave it out",
    )

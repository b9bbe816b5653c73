"""A tuning's `state`: what it has been taught, with a digest of the request and the readings that taught it.

Its body is that digest and float64 numbers.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.errors import InputError
from rismask.base.sealed import DIGEST, MAX_CHARACTERS, damaged, hashed, seal, unseal
from rismask.calibration.campaign import Campaign, Taught
from rismask.calibration.learning import Lesson
from rismask.calibration.setup import Setup
from rismask.fitting.link import NUM_COMPONENTS
from rismask.fitting.path_search import MOST_PATHS, MOST_RIVALS
from rismask.fitting.world import Rig
from rismask.readings.meter import MAX_LAG, Meter
from rismask.readings.record import Readings

# Version 1 is that of release e6d0f25. It begins in the same way, and its model is worked out again.
_VERSION = 2
_LARGEST = 1e10


@dataclass(frozen=True)
class TuningState:
    count: int  # of the readings that had been sent
    digest: bytes
    taught: Taught

    @classmethod
    def parse(cls, text: object, setup: Setup | None) -> "TuningState":
        version, body = unseal(text, _VERSION)
        if len(body) < DIGEST or (len(body) - DIGEST) % 8:
            raise damaged()
        numbers = _Numbers(np.frombuffer(body[DIGEST:], "<f8"))
        count = numbers.whole(2**20)
        if version < _VERSION:
            return cls(count, body[:DIGEST], Taught())
        readings, climbs_from = numbers.whole(count), numbers.whole(count)
        priors = setup.priors if setup is not None and numbers.left else []
        lessons = [_lesson(numbers, prior.rig, readings) for prior in priors]
        if numbers.left or (climbs_from and not lessons):
            raise _foreign()
        return cls(count, body[:DIGEST], Taught(readings, lessons, climbs_from or None))

    @classmethod
    def of(cls, request: bytes, readings: Readings, taught: Taught) -> "TuningState":
        """`request` stands for all of a call but its readings."""
        # There are many NaNs, and a client need not send the same one each time.
        values = np.nan_to_num(readings.values, nan=-1.0)
        return cls(len(readings), hashed(request, readings.masks.tobytes(), values.tobytes()), taught)

    def check(self, request: bytes, readings: Readings, campaign: Campaign) -> None:
        if (
            self.count > len(readings)
            or self.of(request, readings[: self.count], self.taught).digest != self.digest
        ):
            raise _foreign()
        worlds = [world for lesson in self.taught.lessons for world in lesson.worlds]
        is_shared = len(self.taught.lessons) == 1 or len({world.stencil.tobytes() for world in worlds}) < 2
        if not (is_shared and campaign.could_have(self.taught, readings)):
            raise damaged()

    @property
    def text(self) -> str:
        taught = self.taught
        numbers: list[object] = [self.count, taught.readings, taught.climbs_from or 0]
        for lesson in taught.lessons:
            meter = lesson.meter
            numbers += [meter.lag, meter.smoothing, meter.floor, meter.ceiling, meter.keeps_phase]
            numbers += [lesson.since, lesson.unit, len(lesson.worlds)]
            for world, components in zip(lesson.worlds, lesson.components, strict=True):
                numbers += [len(world.stencil), len(world.owners), *world.owners, *world.values, *components]
        text = seal(_VERSION, self.digest + np.array(numbers, "<f8").tobytes())
        if len(text) <= MAX_CHARACTERS:
            return text
        # With very many antennas or paths it does not fit, and the next call works it out again.
        return replace(self, taught=Taught()).text


class _Numbers:
    def __init__(self, values: Reals) -> None:
        self.values, self.left = values, len(values)

    def take(self, count: int, low: float, high: float) -> Reals:
        taken = self.values[len(self.values) - self.left :][:count]
        self.left -= count
        if self.left < 0 or not ((taken >= low) & (taken <= high)).all():
            raise _foreign()
        return taken.astype(np.float64)

    def one(self, low: float, high: float) -> float:
        return float(self.take(1, low, high)[0])

    def whole(self, most: int) -> int:
        return int(self.one(0, most))


def _lesson(numbers: _Numbers, rig: Rig, count: int) -> Lesson:
    meter = Meter(
        numbers.whole(MAX_LAG),
        numbers.one(0, math.nextafter(1, 0)),
        numbers.one(0, 1e160),
        numbers.one(1e-300, math.inf),
        bool(numbers.whole(1)),
    )
    since, unit, worlds, components = numbers.whole(count), numbers.one(1e-300, 1e160), [], []
    for _ in range(max(numbers.whole(MOST_RIVALS), 1)):
        entries = numbers.whole(rig.stencil_sizes[-1] * rig.may_couple)
        form = replace(rig.blank, stencil=np.zeros(entries, np.complex128))
        for owner in numbers.take(numbers.whole(MOST_PATHS), 0, rig.num_rx - 1):
            form = form.with_path(np.zeros(3), int(owner), np.zeros(rig.num_gains, np.complex128))
        if not len(form.gains):
            raise _foreign()
        worlds.append(form.at(numbers.take(form.size, -_LARGEST, _LARGEST)))
        components.append(numbers.take(NUM_COMPONENTS, 1e-40, _LARGEST**2))
    return Lesson(meter, since, unit, worlds, components)


def _foreign() -> InputError:
    return InputError(
        "state",
        "is from other readings, or from another scene, budget, seed, goal or meter; send the last answer's "
        "state with all masks and readings so far, or leave it out",
    )

"""From a log to a belief: meters compete, worlds are searched for, and the best is refined."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Reals
from rismask.calibration.belief import Belief
from rismask.calibration.link import FLOOR, ROUGH, Effort, Explanation, Link, Room
from rismask.calibration.meter import Meter
from rismask.calibration.observed import Observed
from rismask.calibration.readings import Log
from rismask.calibration.search import Search
from rismask.calibration.trust import MIN_R2
from rismask.fitting.fitter import step_ns
from rismask.fitting.world import Rig, World, response_ns

# The most that a search looks at: masks, and real numbers.
_SEARCHED_MASKS, _SEARCHED_VALUES = 384, 8192
# The worlds that it finds are fitted to at most so many masks, and masks × cells. More would add little.
_FITTED_MASKS, _FITTED_ENTRIES = 768, 2**20
_POLISHING_STEPS = 6
# A search gets so many steps, but this much work for 256 cells and in proportion for more, up to the limit.
_STEPS, _SEARCH_NS, _MOST_SEARCH_NS = (30, 600), 0.85e9, 4.5e9
# In the logarithm of the evidence: by how much a faulty meter must win.
_DECISIVE = 8.0
_TIED = 1.01


@dataclass(frozen=True)
class Lesson:
    """What a search found, as numbers alone. It gives the belief again, and the next search its seeds."""

    meter: Meter
    unit: float
    worlds: list[World]
    levels: list[Reals]  # of each world's fit

    def belief(self, room: Room, log: Log, planned: int) -> Belief:
        link = Link(room, _observed(room.rig, log, self.meter, planned))
        effort = Effort(search_ns(room.rig, len(log), log.is_csi) / 3)
        rivals = [
            link.explain(world, effort, 0, levels=levels)
            for world, levels in zip(self.worlds, self.levels, strict=True)
        ]
        return Belief(_roughened(rivals[0], effort), rivals, self.meter)


def search_ns(rig: Rig, num_masks: int, is_csi: bool) -> float:
    """The work that one search is given."""
    each_ns = _step_ns(rig, min(num_masks, _most_searched(rig, is_csi)), is_csi)
    allowed_ns = min(_SEARCH_NS * max(rig.cells.count / 256, 1) ** 1.2, _MOST_SEARCH_NS)
    return float(np.clip(allowed_ns, _STEPS[0] * each_ns, _STEPS[1] * each_ns))


def learning_ns(rig: Rig, num_masks: int, is_csi: bool, share: float) -> float:
    """A rough cost of `learn` and of its lesson's belief."""
    # A search mostly runs out of moves first. It uses more than the usual work with many masks, or few steps.
    searched, work_ns = min(num_masks, _most_searched(rig, is_csi)), search_ns(rig, num_masks, is_csi)
    needy = max(
        searched / _most_searched(rig, is_csi), 3 * _STEPS[0] * _step_ns(rig, searched, is_csi) / work_ns
    )
    spent = 0.7 * min(share, 1) + max(share - 1, 0) * min(needy, 1)
    whole_steps = 4 + 2 * _POLISHING_STEPS * (num_masks > _most_searched(rig, is_csi))
    return (
        spent * work_ns
        + whole_steps * _step_ns(rig, min(num_masks, _most_fitted(rig, is_csi)), is_csi)
        + 10 * num_masks * rig.cells.count
    )


def learn(room: Room, log: Log, planned: int, last: Lesson | None, share: float = 1) -> Lesson:
    """`planned` is how many readings there will be in all, and `share` multiplies the work."""
    work_ns, most = share * search_ns(room.rig, len(log), log.is_csi), _most_searched(room.rig, log.is_csi)
    meter = _first_meter(log, last)

    def linked(meter: Meter) -> Link:
        return Link(room, _observed(room.rig, log, meter, planned).thinned(most))

    # Past that many masks, earlier rounds have done most of the search, and the polishing needs the time.
    link, effort = linked(meter), Effort(work_ns / 3 if last is not None and len(log) > most else work_ns)
    seeds = [] if last is None else [world.scaled(last.unit / link.observed.unit) for world in last.worlds]
    found = Search(link, effort).run(seeds)
    for other in _other_meters(meter, log):
        if found[0].r2 < MIN_R2:
            rivals = Search(linked(other), Effort(work_ns / 5)).run([])
            if rivals[0].gain > found[0].gain + _DECISIVE and rivals[0].r2 > MIN_R2:
                meter, found = other, rivals
    if not found[0].link.observed.is_csi and meter.ceiling == math.inf:
        meter, found = _if_clipped(meter, found, Effort(work_ns / 10))
    elif np.abs(found[0].fields).max() < _TIED * found[0].link.observed.ceiling and not log.is_csi:
        # The best masks of a symmetric scene tie too, and the model then predicts nothing above them.
        meter = replace(meter, ceiling=math.inf)
    whole = _observed(room.rig, log, meter, planned)
    if len(whole.masks) > most:
        link, effort = (
            Link(room, whole),
            Effort(work_ns / 4 + _POLISHING_STEPS * _step_ns(room.rig, len(whole.masks), log.is_csi)),
        )
        found = [
            link.explain(each.world, effort, _POLISHING_STEPS, levels=each.fit.components)
            for each in found[:2]
        ]
        found.sort(key=lambda each: -each.evidence)
    return Lesson(meter, whole.unit, [each.world for each in found], [each.fit.components for each in found])


def _first_meter(log: Log, last: Lesson | None) -> Meter:
    """What the readings show of it by themselves, and what the last search found."""
    shown = Meter.of(log)
    meter = shown if log.values.shape[1] == 1 else Meter(shown.lag)
    if last is not None:
        meter = replace(meter, lag=shown.lag or last.meter.lag, keeps_phase=last.meter.keeps_phase)
    return meter if meter.mended(log).arrived.any() else Meter()


def _other_meters(meter: Meter, log: Log) -> list[Meter]:
    others = [replace(meter, lag=int(not meter.lag))] * bool(log.arrived.sum() > 1)
    has_one_phase = log.is_csi and log.values.shape[1] == 1
    return others + [replace(meter, keeps_phase=not meter.keeps_phase)] * has_one_phase


def _if_clipped(meter: Meter, found: list[Explanation], effort: Effort) -> tuple[Meter, list[Explanation]]:
    """Where noise comes after the ceiling, no two readings are alike, and only the model can show it."""
    best, observed = found[0], found[0].link.observed
    ceiling = float(np.median(np.sort(observed.values.real[:, 0])[-max(len(observed.masks) // 8, 4) :]))
    clipped = Link(best.link.room, replace(observed, ceiling=ceiling)).explain(
        best.world, effort, 10, levels=best.fit.components
    )
    if clipped.evidence > best.evidence + _DECISIVE and np.abs(clipped.fields).max() > 1.25 * ceiling > 0:
        return replace(meter, ceiling=ceiling * observed.unit), [clipped]
    return meter, found


def _roughened(best: Explanation, effort: Effort) -> Explanation:
    """With each cell's own error as an unknown too, where that is affordable.

    Those errors stand for all that the paths miss. Few readings cannot tell them from noise, and many can.
    """
    world, masks = best.world, best.link.observed.masks
    if world.constants.size > 1 or masks.size > _FITTED_ENTRIES:
        return best
    levels = best.fit.components.copy()
    levels[FLOOR] = levels[ROUGH] = levels[FLOOR] / 2
    start = replace(world, rough=np.zeros(masks.shape[1], np.complex128))
    # The stencil is held, or it would turn resonant only to make do with smaller errors.
    return best.with_held_waves(start, effort, 8, levels)


def _observed(rig: Rig, log: Log, meter: Meter, planned: int) -> Observed:
    return Observed.of(log, meter, planned, rig.cells.num_masks).thinned(_most_fitted(rig, log.is_csi))


def _most_fitted(rig: Rig, is_csi: bool) -> int:
    most = min(
        _FITTED_MASKS, _FITTED_ENTRIES // rig.cells.count, _SEARCHED_VALUES // (rig.num_tx * rig.num_rx)
    )
    return max(most, _most_searched(rig, is_csi))


def _most_searched(rig: Rig, is_csi: bool) -> int:
    return min(_SEARCHED_MASKS, max(_SEARCHED_VALUES // (rig.num_tx * rig.num_rx * (1 + is_csi)), 32))


def _step_ns(rig: Rig, num_masks: int, is_csi: bool) -> float:
    """Of a world with a few paths, and with the smallest stencil that it may have."""
    world = rig.blank
    if rig.may_couple and not len(world.stencil):
        world = replace(world, stencil=np.zeros(rig.stencil_sizes[0], np.complex128))
    world = world.with_path(np.zeros(3), 0, np.zeros(rig.num_tx, np.complex128))
    return response_ns(rig, world, num_masks) + step_ns(
        num_masks * world.constants.size * (1 + is_csi), world.size
    )

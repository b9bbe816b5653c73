"""From readings to a posterior: search each user's paths, then ask what the meter and the room have done."""

from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Reals
from rismask.calibration.posterior import Posterior, UserPosterior, is_adrift
from rismask.calibration.setup import Setup
from rismask.calibration.trust import MIN_R2
from rismask.fitting.change import change_of
from rismask.fitting.fitter import step_ns
from rismask.fitting.link import FLOOR, ROUGH, Effort, Link, LinkFit
from rismask.fitting.link_prior import LinkPrior
from rismask.fitting.meter_fit import best_timing, can_fit, with_best_limits, with_timing
from rismask.fitting.path_search import PathSearch, is_same
from rismask.fitting.plainest import PART_ODDS
from rismask.fitting.responses import response_ns
from rismask.fitting.shared_stencil import with_best_stencil
from rismask.fitting.world import World
from rismask.readings.meter import Meter
from rismask.readings.parsing import MAX_USERS
from rismask.readings.record import Readings

# The most that a search looks at: masks, and real numbers.
_SEARCHED_MASKS, _SEARCHED_VALUES = 384, 8192
# The worlds that it finds are fitted to at most so many masks, and masks × cells. More would add little.
_FITTED_MASKS, _FITTED_ENTRIES = 768, 2**20
_POLISHING_STEPS, _WIDENING_STEPS = 6, 25
_SPARE_AN_ENTRY = 4  # readings, for a stencil that the evidence does not ask for
_WIDER_ERROR = 1.25  # the most by which that stencil may multiply the error of left-out readings
# A search gets so many steps, but this much work for 256 cells and in proportion for more, up to the limit.
_STEPS, _SEARCH_NS, _MOST_SEARCH_NS = (30, 600), 0.85e9, 4.5e9
# Of a search's work: for each rival meter, and for each of several users, whose masks teach all of them.
_RIVAL_SHARE, _USER_SHARE = 0.03, 0.15
# So many users are enough to show the meter and the stencil that all share.
_TELLING_USERS = 3
_SURELY_SPENT = 0.2  # of the work that a search is allowed, in its price. Measured


@dataclass(frozen=True)
class Lesson:
    """What one user's search found, as numbers alone. It gives the posterior, and the next search's seeds."""

    meter: Meter
    since: int  # the first reading after the last change
    unit: float
    worlds: list[World]
    components: list[Reals]  # of each world's fit


def learn(
    setup: Setup, readings: Readings, last: list[Lesson], share: float, *, is_final: bool
) -> list[Lesson]:
    """A lesson for each user, or none if a user has no reading yet. `share` multiplies the work."""
    priors = setup.priors
    lessons: list[Lesson | None] = [*last] if last else [None] * len(priors)
    own = [_own(setup, readings, user, lesson) for user, lesson in enumerate(lessons)]
    if not all(map(can_fit, own)):
        return []
    work_ns, most = (
        share * search_ns(priors[0], len(readings), readings.is_csi),
        _most_searched(priors[0], readings.is_csi),
    )
    # Past that many masks, earlier rounds have done most of the search, and the polishing needs the time.
    first_ns = work_ns / 3 if last and len(readings) > most else work_ns
    users = [_searched(*each, first_ns) for each in zip(priors, own, lessons, strict=True)]
    users = _with_timing(setup, [_with_limits(rivals, work_ns) for rivals in users], work_ns)
    users = _with_stencil(users, work_ns) if len(users) > 1 else users
    users = [_since_change(rivals, work_ns) for rivals in users]
    if is_final and len(users) == 1:
        users = [_widened(users[0], work_ns / 2)]
    return [_lesson(_polished(rivals, work_ns), MAX_USERS // len(users)) for rivals in users]


def posterior_of(
    setup: Setup, readings: Readings, lessons: list[Lesson], *, is_final: bool = True
) -> Posterior:
    users = []
    for user, (prior, lesson) in enumerate(zip(setup.priors, lessons, strict=True)):
        link = Link(
            prior, _own(setup, readings, user, lesson), _most_fitted(prior, readings.is_csi), lesson.unit
        )
        effort = Effort(search_ns(prior, len(readings), readings.is_csi) / 3)
        rivals = [
            link.explain(world, effort, 0, components=components)
            for world, components in zip(lesson.worlds, lesson.components, strict=True)
        ]
        # Few readings cannot tell the cells' errors from noise, and until the end a draw stands in for them.
        is_rough = is_final or 2 * len(readings) > setup.cells.num_lines
        users.append(UserPosterior(_roughened(rivals[0], effort) if is_rough else rivals[0], rivals))
    return Posterior(setup, users)


def could_have_taught(setup: Setup, readings: Readings, lessons: list[Lesson]) -> bool:
    return all(can_fit(_own(setup, readings, user, lesson)) for user, lesson in enumerate(lessons))


def _own(setup: Setup, readings: Readings, user: int, lesson: Lesson | None) -> Readings:
    own = readings.of_user(user)
    return own.through(setup.meter.plainest) if lesson is None else own[lesson.since :].through(lesson.meter)


def _searched(prior: LinkPrior, readings: Readings, last: Lesson | None, work_ns: float) -> list[LinkFit]:
    link = Link(prior, readings, _most_searched(prior, readings.is_csi))
    return _from(
        link, [] if last is None else [each.scaled(last.unit / link.unit) for each in last.worlds], work_ns
    )


def _from(link: Link, seeds: list[World], work_ns: float) -> list[LinkFit]:
    stencil = seeds[0].stencil if seeds and link.prior.is_shared else None
    return PathSearch(link, Effort(work_ns), stencil).run(seeds)


def _with_timing(setup: Setup, users: list[list[LinkFit]], work_ns: float) -> list[list[LinkFit]]:
    """Other lags are tried only where most users' models are poor."""
    is_poor = np.median([rivals[0].r2 for rivals in users]) < MIN_R2
    telling = [users[user][0] for user in _telling(users)]
    meter = best_timing(telling, setup.meter, is_poor * _RIVAL_SHARE * work_ns / _share(setup.priors[0]))
    moved = [with_timing(rivals[0].link.readings, meter) for rivals in users]
    before = telling[0].link.readings.meter
    if meter == before or not all(map(can_fit, moved)):
        return users
    # A slightly better smoothing leaves the worlds much as they were.
    is_near = (
        replace(meter, smoothing=before.smoothing) == before and abs(meter.smoothing - before.smoothing) < 0.1
    )
    links = (rivals[0].link.like(readings) for rivals, readings in zip(users, moved, strict=True))
    if is_near:
        return [
            _from(link, [each.world for each in rivals], work_ns / 5)
            for link, rivals in zip(links, users, strict=True)
        ]
    return [
        _with_limits(_from(link, [rivals[0].world], work_ns), work_ns)
        for link, rivals in zip(links, users, strict=True)
    ]


def _with_stencil(users: list[list[LinkFit]], work_ns: float) -> list[list[LinkFit]]:
    telling, before = _telling(users), users[0][0].world.stencil
    found = with_best_stencil([users[user][0] for user in telling], Effort(work_ns / _USER_SHARE))
    stencil, fitted = found[0].stencil, dict(zip(telling, found, strict=True))
    if not len(stencil):
        return users
    seeds = (
        [fitted.get(user, rivals[0].world)] + [each.world for each in rivals[1:]]
        for user, rivals in enumerate(users)
    )
    return [
        _from(
            rivals[0].link,
            [replace(each, stencil=stencil) for each in own],
            work_ns / (1 if len(stencil) > len(before) else 5),
        )
        for rivals, own in zip(users, seeds, strict=True)
    ]


def _telling(users: list[list[LinkFit]]) -> list[int]:
    """The users whose levels the masks move most."""
    spreads = [float(np.nanstd(rivals[0].link.readings.nepers)) for rivals in users]
    return sorted(range(len(users)), key=lambda user: -spreads[user])[:_TELLING_USERS]


def _with_limits(rivals: list[LinkFit], work_ns: float) -> list[LinkFit]:
    """A search that had the wrong limits has bent its worlds to them."""
    best = with_best_limits(rivals[0])
    return rivals if best is rivals[0] else _from(best.link, [best.world], work_ns / 2)


def _since_change(rivals: list[LinkFit], work_ns: float) -> list[LinkFit]:
    """The readings before a change are dropped. The surface and the strongest path are where to start."""
    if (before := change_of(rivals[0])) is None:
        return rivals
    link, world = rivals[0].link, before.world
    while world.has_spare_path:
        world = world.without_weakest_path()
    since = before.link.readings.times[-1] - link.readings.meter.lag
    later = link.like(link.readings[link.readings.times > since])
    return [later.explain(world, Effort(0), 0)] if is_adrift(later) else _from(later, [world], work_ns)


def _widened(rivals: list[LinkFit], work_ns: float) -> list[LinkFit]:
    """Where neighbours surely couple, so do further cells. One link hardly shows it; the next needs it."""
    best, sizes = rivals[0], [len(each.world.stencil) for each in rivals]
    stencil = best.link.rig.widened(best.world.stencil)
    is_smallest = sizes[0] == best.link.rig.stencil_sizes[0]
    if stencil is None or not (is_smallest and all(sizes)) or best.num_spare < _SPARE_AN_ENTRY * len(stencil):
        return rivals
    start = replace(best.world, stencil=stencil)
    wider = best.link.explain(start, Effort(work_ns), _WIDENING_STEPS, components=best.fit.components)
    # The evidence charges for each entry, and the more so the more readings there are. Prediction does not.
    if not 1 - wider.r2 < _WIDER_ERROR * (1 - best.r2):
        return rivals
    others = (each for each, size in zip(rivals, sizes, strict=True) if size > sizes[0])
    return [wider, *(each for each in others if not is_same(each, wider))]


def _polished(rivals: list[LinkFit], work_ns: float) -> list[LinkFit]:
    """With the masks that the search had no room for."""
    link = rivals[0].link
    if len(link.readings) <= link.most:
        return rivals
    whole = Link(link.prior, link.readings, _most_fitted(link.prior, link.readings.is_csi), link.unit)
    effort = Effort(work_ns / 4 + _POLISHING_STEPS * whole.step_ns(rivals[0].world))
    polished = (each.refitted(whole, effort, _POLISHING_STEPS) for each in rivals[:2])
    return sorted(polished, key=lambda each: -each.evidence)


def _lesson(rivals: list[LinkFit], most: int) -> Lesson:
    """Coupling leads only on strong evidence, since the next link takes a learned one as nearly known."""
    link = rivals[0].link
    rivals = sorted(rivals, key=lambda each: PART_ODDS * bool(len(each.world.stencil)) - each.evidence)[:most]
    worlds, components = [each.world for each in rivals], [each.fit.components for each in rivals]
    return Lesson(link.readings.meter, int(link.readings.times[0]), link.unit, worlds, components)


def _roughened(best: LinkFit, effort: Effort) -> LinkFit:
    """With each cell's own error as an unknown too, where that is affordable.

    Those errors stand for all that the paths miss.
    """
    world, masks, entries = best.world, best.link.observed.masks, best.link.rig.num_entries
    if world.constants.size > entries or masks.size * entries > _FITTED_ENTRIES:
        return best
    components = best.fit.components.copy()
    components[FLOOR] = components[ROUGH] = components[FLOOR] / 2
    start = replace(world, rough=np.zeros(entries * masks.shape[1], np.complex128))
    # The stencil is held, or it would turn resonant only to make do with smaller errors.
    return best.with_held_waves(start, effort, 8, components)


def search_ns(prior: LinkPrior, num_masks: int, is_csi: bool) -> float:
    """The work that one user's search is given."""
    each_ns = _step_ns(prior, min(num_masks, _most_searched(prior, is_csi)), is_csi)
    allowed_ns = min(_SEARCH_NS * max(prior.rig.cells.count / 256, 1) ** 1.2, _MOST_SEARCH_NS)
    return _share(prior) * float(np.clip(allowed_ns, _STEPS[0] * each_ns, _STEPS[1] * each_ns))


def learning_ns(setup: Setup, num_masks: int, is_csi: bool, share: float) -> float:
    """A rough cost of `learn` and of its posterior."""
    prior = setup.priors[0]
    # A search mostly runs out of moves first. It uses more than the usual work with many masks, or few steps.
    searched, work_ns = min(num_masks, _most_searched(prior, is_csi)), search_ns(prior, num_masks, is_csi)
    needy = max(
        searched / _most_searched(prior, is_csi), 3 * _STEPS[0] * _step_ns(prior, searched, is_csi) / work_ns
    )
    spent = _SURELY_SPENT * min(share, 1) + (share - min(share, 1) / 2) * min(needy, 1)
    whole_steps = 4 + 2 * _POLISHING_STEPS * (num_masks > _most_searched(prior, is_csi))
    return len(setup.users) * (
        spent * work_ns
        + whole_steps * _step_ns(prior, min(num_masks, _most_fitted(prior, is_csi)), is_csi)
        + 10 * num_masks * prior.rig.cells.count
    )


def _share(prior: LinkPrior) -> float:
    return _USER_SHARE if prior.is_shared else 1


def _most_fitted(prior: LinkPrior, is_csi: bool) -> int:
    rig = prior.rig
    most = min(
        _FITTED_MASKS, _FITTED_ENTRIES // rig.cells.count, _SEARCHED_VALUES // (rig.num_tx * rig.num_rx)
    )
    return max(most, _most_searched(prior, is_csi))


def _most_searched(prior: LinkPrior, is_csi: bool) -> int:
    columns = prior.rig.num_tx * prior.rig.num_rx
    return min(_SEARCHED_MASKS, max(_SEARCHED_VALUES // (columns * (1 + is_csi)), 32))


def _step_ns(prior: LinkPrior, num_masks: int, is_csi: bool) -> float:
    """Of a world with a few paths, and with the smallest stencil that it may have."""
    rig, world = prior.rig, prior.rig.blank
    if rig.may_couple and not len(world.stencil):
        world = replace(world, stencil=np.zeros(rig.stencil_sizes[0], np.complex128))
    world = world.with_path(np.zeros(3), 0, np.zeros(rig.num_gains, np.complex128))
    return response_ns(rig, world, num_masks, held=prior.is_shared) + step_ns(
        num_masks * rig.num_tx * rig.num_rx * (1 + is_csi), world.size
    )

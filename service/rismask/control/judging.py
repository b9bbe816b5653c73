"""Holding a user's new reports against what was believed before them, and what follows if they differ.

Each user has two sums of log odds, as in Page's CUSUM test. One is for errors that have grown, which is a
change. The other is for the model against masks that move nothing. A user is served once that sum is high,
and is searched again when it has run out.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rismask.base.arrays import Reals
from rismask.control.beliefs import SOUND, Belief, LinkBelief
from rismask.control.prediction import Prediction
from rismask.control.state import Mode, State
from rismask.control.timeline import Timeline, Timing
from rismask.control.user import (
    FEWEST,
    JUDGED,
    RECENT,
    SURE_EFFECT,
    WANDER_DB,
    Former,
    Standing,
    User,
)
from rismask.control.walk import Walk
from rismask.fitting.link import DECISIVE
from rismask.readings.record import Readings

# Logarithms of odds: of a change, of an effect that is confirmed, and of one that is refuted during a search,
# whose beliefs are rough.
_CHANGED, _CONFIRMED, _REFUTED = 12.0, 13.0, -10.0
# A level has changed if it is off by a step and so many wanders, or more if the checks still go as foretold.
_STEP_DB, _WANDERS = 0.8, (3.0, 4.5)
_RIGHT_DB = 0.6  # it is right within this and one wander
# The wander is learned from so many offsets, each cut at so many wanders, so that it cannot keep up with a
# walk. An offset is a mean, and is cut, so it shows only a share of the wander.
_LEAST_WANDER_DB, _WANDER_REPORTS, _MOST_WANDERS, _SHOWN_WANDER = 0.3, (128, 1024), 1.2, 0.75
_UNNOTICED_S = 3.0  # for about so long, a walk goes on before it shows as a change


def judge(
    state: State, user: User, timeline: Timeline, timing: Timing, time_s: float, rng: np.random.Generator
) -> None:
    """Weigh its belief, its former belief and its walk by the new reports whose masks are known by now."""
    end = user.reports.count_until(time_s + min(timing.delay_s, 0))
    if (count := end - user.reports.count_until(user.judged_s)) < 2:
        return
    user.judged_s, is_searched = float(user.reports.times_s[end - 1]), user.standing == Standing.SEARCHED
    if state.mode == Mode.AUTO or not is_searched:
        user.age, user.searched = user.age + count, max(user.searched + (count if is_searched else -count), 0)
    if user.belief is None and user.former is None and user.walk is None:
        return
    newest = user.readings(timeline, timing, min(max(count + 8, JUDGED), RECENT))
    if user.former and _has_returned(user, user.former, newest):
        return
    ticks = newest.times[newest.arrived]
    times_s = user.judged_s - timing.lag_s + (newest.times - newest.times[-1]) * state.settings.interval_s
    if (belief := user.belief) is not None and len(ticks):
        changed = _weigh(user, belief, Prediction.of(belief, newest), ticks[-count:][0])
        if changed and not _is_amended(state, user, partial(user.readings, timeline, timing), newest, rng):
            user.walk = user.walk or _walk_from(belief, times_s, rng)
            user.start_anew(end - changed)
    if user.walk is not None:
        _follow(user, user.walk.after(newest, times_s, rng), end)


def _weigh(user: User, belief: Belief, prediction: Prediction, tick: float) -> int:
    """By the readings from this one on. It gives how many of the newest came after a change, if any did."""
    new, is_searched = prediction.ticks >= tick, user.standing == Standing.SEARCHED
    least = _REFUTED if user.is_confirmed and is_searched else 0
    for surprise, effect in zip(prediction.surprises[new], prediction.effects[new], strict=True):
        # A search is meant to surprise.
        user.surprise = 0 if is_searched else max(user.surprise + float(surprise), 0)
        user.surprising = user.surprising + 1 if user.surprise else 0
        user.news += max(float(surprise), 0)
        user.effect = min(max(user.effect + float(effect), least), SURE_EFFECT)
        user.sign = max(user.sign + float(effect), 0)
    user.is_confirmed |= user.effect > _CONFIRMED
    if user.is_confirmed and user.effect <= least:
        if not is_searched or belief.evidence > DECISIVE:
            return FEWEST // 2
        # It was only a guess.
        user.is_confirmed, user.effect = False, 0
    if is_searched:
        return 0
    most_db = _STEP_DB + _WANDERS[user.effect > _CONFIRMED] * user.wander_db
    if user.surprise > _CHANGED or abs(prediction.offset_db) > most_db:
        return min(max(user.surprising, 2), FEWEST)
    share = min(int(new.sum()) / float(np.clip(user.age, *_WANDER_REPORTS)), 1)
    seen_db = min(abs(prediction.offset_db), _MOST_WANDERS * user.wander_db) / _SHOWN_WANDER
    user.wander_db = max(math.sqrt((1 - share) * user.wander_db**2 + share * seen_db**2), _LEAST_WANDER_DB)
    return 0


def _is_amended(
    state: State, user: User, readings: Callable[[], Readings], newest: Readings, rng: np.random.Generator
) -> bool:
    """Whether a new fit explains all reports, with no more noise. The room has then not changed."""
    belief = user.belief
    if not isinstance(belief, LinkBelief) or (user.standing != Standing.SEARCHED and not user.effect > 0):
        return False
    amended = LinkBelief.fitted(state.settings, readings(), belief, None, state.stencil, rng)
    if amended is None or amended.evidence < belief.evidence - DECISIVE / 2:
        return False
    seen = Prediction.of(amended.as_noisy_as(belief), newest)
    if seen.surprises[-max(user.surprising, 1) :].sum() > 0 or not _is_level(user, seen):
        return False
    user.belief, user.fitted_age, user.effect = amended, user.age, max(user.effect, 0)
    user.surprise, user.surprising, user.news = 0, 0, 0
    return True


def _has_returned(user: User, former: Former, newest: Readings) -> bool:
    """Whether the former belief has foretold the newest reports. It then holds again."""
    if not foretells(user, former.belief, newest):
        return False
    later = user.reports[max(user.reports.count_until(user.judged_s) - JUDGED, 0) :]
    user.floor_s = max(user.floor_s, math.nextafter(later.times_s[0], -math.inf))
    user.reports, user.belief, user.former = former.reports + later, former.belief, None
    user.standing, user.effect, user.is_confirmed = Standing.SERVED, SURE_EFFECT, True
    # Whatever passed will pass again.
    user.sign, user.wander_db = SURE_EFFECT, max(user.wander_db, WANDER_DB)
    user.age, user.fitted_age, user.walk = len(user.reports), len(user.reports), None
    return True


def foretells(user: User, belief: Belief, newest: Readings) -> bool:
    seen = Prediction.of(belief, newest)
    is_right = seen.surprises.sum() < -len(seen.ticks) / 3 and _is_level(user, seen)
    return bool(len(seen.ticks) >= JUDGED // 2 and is_right and seen.effects.sum() >= _CONFIRMED)


def _is_level(user: User, seen: Prediction) -> bool:
    return abs(seen.offset_db) < _RIGHT_DB + user.wander_db


def _walk_from(belief: Belief, times_s: Reals, rng: np.random.Generator) -> Walk | None:
    if not (isinstance(belief, LinkBelief) and belief.evidence > SOUND and len(belief.sines)):
        return None
    return Walk.leaving(belief, max(times_s[0], times_s[-1] - _UNNOTICED_S), rng)


def _follow(user: User, walk: Walk, end: int) -> None:
    """While the user is seen to go from place to place, only the newest reports can hold."""
    user.walk = walk
    if user.standing != Standing.SEARCHED or (user.is_confirmed and not _is_followed(user)):
        user.walk = None
    if user.is_moving and user.age > JUDGED:
        user.start_anew(end - JUDGED // 2)
        user.former, user.searched = None, 0


def _is_followed(user: User) -> bool:
    """Whether its walk still knows better than its belief. One that has stopped may be on a lesser path."""
    if not user.has_stopped or user.belief is None:
        return user.is_tracked
    apart = np.abs(user.sines - user.belief.sines[:1]) / user.settings.prior.grid.beam_widths
    return bool(apart.max(initial=0) < 1)

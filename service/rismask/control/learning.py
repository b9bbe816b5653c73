"""What a controller makes of the reports so far: it judges its beliefs, and fits them anew."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from rismask.base.arrays import Bits, Reals
from rismask.control.beliefs import Belief, LinkBelief
from rismask.control.judging import foretells, judge
from rismask.control.stages import change_stage, share_change
from rismask.control.state import Mode, State
from rismask.control.timeline import Timeline, Timing
from rismask.control.timing import agree, all_lags, is_rough, lags_near, refined, with_best_smoothing
from rismask.control.user import JUDGED, User
from rismask.fitting.link import Effort, LinkFit
from rismask.fitting.shared_stencil import with_best_stencil
from rismask.readings.meter import DB

_TELLING_USERS = 3  # are enough to show what all share
_COUPLING_NS = 3e8


def learn(state: State, timeline: Timeline, time_s: float, rng: np.random.Generator) -> None:
    users = list(state.present.values())
    if state.timing is not None:
        for user in users:
            judge(state, user, timeline, state.timing, time_s, rng)
    share_change(users)
    if state.mode != Mode.AUTO:
        return
    change_stage(state, timeline, users, time_s)
    due = [user for user in users if user.is_due]
    if due and state.timing is not None:
        state.timing = _with_timing(state, timeline, _with_new_delay(state, timeline, state.timing))
        for user in users if _with_coupling(state, timeline, state.timing) else due:
            user.fit(user.readings(timeline, state.timing), state.stencil, rng)


def _telling(state: State) -> list[tuple[User, Belief]]:
    """The users whose beliefs explain most."""
    users = [(user, user.belief) for user in state.present.values() if user.belief]
    # If a long search has found no one, a wrong timing may be the cause.
    users = [each for each in users if each[0].is_likely] or [
        each for each in users if each[0].age > state.settings.patience // 2
    ]
    return sorted(users, key=lambda each: -each[1].evidence)[:_TELLING_USERS]


def _with_new_delay(state: State, timeline: Timeline, timing: Timing) -> Timing:
    """A delay that has changed looks like a change of all users. Their former beliefs then show it."""
    users = [(user, user.former.belief) for user in state.present.values() if user.former][:_TELLING_USERS]
    is_stated = state.settings.delay_s is not None
    if is_stated or not users or any(user.is_confirmed for user in state.present.values()):
        return timing
    newest = [(user.reports[-JUDGED:], partial(_levels_db, belief)) for user, belief in users]
    found = refined(state.settings, timeline, timing, newest, all_lags(state.settings))
    if agree(state.settings, found, timing):
        return timing
    if not any(foretells(user, belief, user.readings(timeline, found, JUDGED)) for user, belief in users):
        return timing
    for user in state.users.values():
        user.former = user.former and user.former.delayed(found.lag_s - timing.lag_s)
    return found


def _with_timing(state: State, timeline: Timeline, timing: Timing) -> Timing:
    """It is refined while it is rough, or the beliefs that tell most are still taking shape."""
    telling = _telling(state)
    age = min((user.age for user, _ in telling), default=math.inf)
    waited = (state.num_reports - state.refitted) / len(state.present)
    is_settled = age > 2 * state.settings.patience and not is_rough(state.settings, timing)
    if is_settled or waited < max(min(age, 2 * state.settings.patience) / 3, 16) or not telling:
        return timing
    state.refitted = state.num_reports
    users = [
        (user.reports[: user.reports.count_until(user.judged_s)], partial(_levels_db, belief))
        for user, belief in telling
    ]
    timing = refined(state.settings, timeline, timing, users, lags_near(state.settings, timing))
    fits = _fits(state, timeline, timing, telling) if state.settings.smoothing is None else []
    return with_best_smoothing(timing, fits) if fits else timing


def _fits(
    state: State, timeline: Timeline, timing: Timing, users: Sequence[tuple[User, Belief]]
) -> list[LinkFit]:
    return [
        belief.as_fit(user.readings(timeline, timing), state.stencil)
        for user, belief in users
        if isinstance(belief, LinkBelief)
    ]


def _levels_db(belief: Belief, masks: Bits) -> Reals:
    return np.asarray(DB * belief.nepers(masks, 1)[0])


def _with_coupling(state: State, timeline: Timeline, timing: Timing) -> bool:
    """Whether the stencil has changed. It is looked for ever more seldom, since a board keeps its own."""
    patience = state.settings.patience
    telling = [
        (user, belief)
        for user, belief in _telling(state)
        if isinstance(belief, LinkBelief) and user.is_confirmed and patience // 2 <= user.age < 3 * patience
    ]
    if not telling or state.num_reports < 1.7 * state.coupled or not state.settings.prior.rig.may_couple:
        return False
    state.coupled = state.num_reports
    fits = _fits(state, timeline, timing, telling)
    state.stencil = with_best_stencil(fits, Effort(_COUPLING_NS * len(fits)))[0].stencil
    return bool(len(state.stencil))

"""What a controller makes of the reports so far: it judges its beliefs, and fits them anew."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rismask.base.arrays import Bits, Reals
from rismask.control.beliefs import Belief, LinkBelief
from rismask.control.stages import change_stage, end_walks_in_step
from rismask.control.state import Mode, State
from rismask.control.timeline import Timeline, Timing
from rismask.control.timing import best_smoothing, refined
from rismask.control.user import Standing, User
from rismask.fitting.link import Effort, LinkFit
from rismask.fitting.shared_stencil import with_best_stencil
from rismask.readings.meter import DB

_TELLING_USERS = 3  # are enough to show what all share
_COUPLING_NS = 3e8


def learn(state: State, timeline: Timeline, time_s: float, rng: np.random.Generator) -> None:
    users, is_probed = list(state.present.values()), state.mode == Mode.AUTO
    if state.timing is not None:
        for user in users:
            user.judge(
                timeline, state.timing, time_s + min(state.timing.delay_s, 0), rng, is_probed=is_probed
            )
    end_walks_in_step(users)
    if not is_probed:
        return
    change_stage(state, timeline, users, time_s)
    due = [user for user in users if user.is_due]
    if due and state.timing is not None:
        state.timing = _with_timing(state, timeline, state.timing)
        for user in users if _with_coupling(state, timeline, state.timing) else due:
            user.fit(user.readings(timeline, state.timing), state.stencil, rng)


def _telling(state: State) -> list[tuple[User, Belief]]:
    """The users whose beliefs explain most."""
    users = [(user, user.belief) for user in state.present.values() if user.belief and user.is_credible]
    return sorted(users, key=lambda each: -each[1].evidence)[:_TELLING_USERS]


def _with_timing(state: State, timeline: Timeline, timing: Timing) -> Timing:
    """It is refined while a search gives masks that differ enough."""
    telling = [(user, belief) for user, belief in _telling(state) if user.standing == Standing.SEARCHED]
    age = max((user.age for user, _ in telling), default=0)
    if not telling or state.num_reports < state.refitted + max(age / 3, 16) * len(state.present):
        return timing
    state.refitted = state.num_reports
    users = [
        (user.reports[: user.reports.count_until(user.judged_s)], partial(_levels_db, belief))
        for user, belief in telling
    ]
    timing = refined(state.settings, timeline, timing, users)
    fits = _fits(state, timeline, timing, telling) if state.settings.smoothing is None else []
    return replace(timing, smoothing=best_smoothing(fits)) if fits else timing


def _fits(
    state: State, timeline: Timeline, timing: Timing, users: Sequence[tuple[User, Belief]]
) -> list[LinkFit]:
    return [
        belief.with_stencil(state.stencil).as_fit(user.readings(timeline, timing))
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

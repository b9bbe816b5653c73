"""How a controller goes from stage to stage, by whether its masks are seen to move any report.

Sounding repeats a few masks, whose repeats show the delay and any effect with no model of the room. It begins
at the start, unless the timing is stated, and whenever probes have moved no report for long. If they still
move none, the board is dead. Any effect makes it run again.
"""

from dataclasses import replace

from rismask.control.reports import Reports
from rismask.control.state import Stage, State
from rismask.control.timeline import Timeline, Timing
from rismask.control.timing import SURE, agree, is_rough, sounded
from rismask.control.user import Standing, User

# In probes: before the timing is first looked for, and the least between two looks. The most is
# less while faint users are looked for.
_FIRST_LOOK, _NEXT_LOOK, _LATEST_LOOK = 16, 6, (128, 8)
# With no effect for so many, sounding begins. With none for so many more, the board counts as dead.
_IN_DOUBT, _DEAD = 24, 40
_NEVER_WORKED = 0.55  # of a search's length, which a board gets instead if it has not worked yet
_STILL_DB = 1.8  # a still phone's reports have a deviation of about 1.2 dB
_SIGN, _SURE_SIGN = 5.0, 9.0  # logarithms of the odds that show an effect: of a belief, and with none
_AT_ONCE = 32  # reports
_WORTH_A_FIT = 0.3  # the chance of a timing. A fit under it is a sharper test than sounding is
_REVIVED = 20  # the reports that are taken to have come after a board's recovery


def share_change(users: list[User]) -> None:
    """If half of the users have changed at once, it was the board or the room: all have, and none walks."""
    changed = [user for user in users if user.former is not None and user.age < _AT_ONCE]
    if len(changed) >= max(sum(user.standing == Standing.SERVED for user in users), 2):
        for user in users:
            if user.standing != Standing.SEARCHED and user.age > 2 * _AT_ONCE:
                user.start_anew(len(user.reports) - min(each.age for each in changed))
            user.walk = None


def change_stage(state: State, timeline: Timeline, users: list[User], time_s: float) -> None:
    if any(
        user.sign > _SIGN or (user.is_walking and not _are_still([user.reports[-_DEAD:]])) for user in users
    ):
        _run(state, time_s)
    elif state.stage == Stage.RUNNING:
        if state.probes >= _IN_DOUBT:
            state.enter(Stage.SOUNDING)
            if state.timing is not None and is_rough(state.settings, state.timing) and not state.has_found:
                # Nothing has borne it out.
                state.is_timed = False
    elif state.probes >= max(
        state.sounded + min(max(state.sounded // 6, _NEXT_LOOK), _LATEST_LOOK[state.is_faint]), _FIRST_LOOK
    ):
        _sound(state, timeline, users, time_s)


def _sound(state: State, timeline: Timeline, users: list[User], time_s: float) -> None:
    """The timing that is known is tried first, since that takes less evidence."""
    reports = [user.reports[user.reports.count_until(state.moved_s) :] for user in users]
    settings, known, state.sounded = state.settings, state.timing if state.is_timed else None, state.probes
    if known is not None:
        stated = replace(settings, delay_s=known.delay_s, smoothing=known.smoothing, window_s=known.window_s)
        if sounded(stated, timeline, reports).evidence > _SURE_SIGN:
            _run(state, time_s)
            return
    timing, chance, evidence, state.telling = sounded(settings, timeline, reports)
    # What held for users who have all gone is only a first guess for new ones.
    is_borne_out = known is not None and any(user.former or user.is_confirmed for user in users)
    if timing is not None and chance > SURE and evidence > (_SURE_SIGN if is_borne_out else _SIGN / 2):
        if is_borne_out and not agree(settings, timing, state.rival):
            # A board that comes back half way fits a wrong timing, so later reports must find the same.
            state.rival, state.moved_s = timing, time_s
            return
        _retime(state, known if known and not is_borne_out and agree(settings, timing, known) else timing)
        _run(state, time_s)
    elif timing is not None and known is None and chance > _WORTH_A_FIT and state.probes > _IN_DOUBT:
        _retime(state, timing)
    has_worked = evidence < _SIGN and any(user.former or user.standing == Standing.SERVED for user in users)
    most = _DEAD if has_worked else _NEVER_WORKED * settings.patience
    if state.stage == Stage.SOUNDING and state.probes >= most:
        if _are_still([each[-_DEAD:] for each in reports]):
            state.stage, state.basis = Stage.DEAD, []
            state.best = state.best if state.proven is None else state.proven
            for user in (user for user in users if user.standing == Standing.SERVED):
                user.start_anew(len(user.reports) - _REVIVED)
        elif known is not None:
            state.enter(Stage.RUNNING)


def _retime(state: State, timing: Timing) -> None:
    """What was fitted under another delay is void."""
    if state.timing is not None and not agree(state.settings, timing, state.timing):
        for user in (user for user in state.users.values() if not user.is_confirmed):
            user.belief, user.fitted_age, user.effect, user.searched = None, 0, 0, 0
    state.timing = timing


def _are_still(users: list[Reports]) -> bool:
    """Whether any user's are. Those of a user who walks say nothing of the board."""
    return any(len(each) > 1 and each.power_db.std() < _STILL_DB for each in users)


def _run(state: State, time_s: float) -> None:
    """The masks have been seen to move a report."""
    for user in state.users.values():
        if state.stage == Stage.DEAD and user.standing != Standing.SERVED:
            user.standing, user.searched, user.walk = Standing.SEARCHED, 0, None
            if not user.is_credible and (user.former or state.probes > 2 * state.settings.patience):
                user.start_anew(len(user.reports) - _REVIVED)
        user.sign = 0
    state.moved_s, state.proven, state.is_timed, state.rival = time_s, state.best, True, None
    state.enter(Stage.RUNNING)

"""What a controller answers, and how it judges its own health."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from rismask.base.answers import Answered, as_json
from rismask.base.arrays import Bits, Reals
from rismask.base.masks import Mask
from rismask.base.wording import worded
from rismask.channel.spherical import position_at
from rismask.control.settings import Settings
from rismask.control.state import Counts, Slot, Stage, State
from rismask.control.user import UNKNOWN_DB, Standing, User
from rismask.readings.meter import DB

Health = Literal["learning", "ok", "no_effect", "no_reports", "no_gateway"]
HEALTHS = get_args(Health)

_OK_DB = 1.5  # the most that the best mask may be expected to lack
_OF_THE_STAKE = 0.25  # it counts each gain that a path may have, and the path's whole beam
# What a model misses of a user's mean level under random masks: a part of its own, and one that all share.
# The first grows with the gain, since few reports come from so far below the best level.
_OWN_DB, _OF_THE_GAIN, _SHARED_DB = 0.25, 0.06, 0.2
_OF_THE_STRETCH = 0.7  # a mask that is held shows its level whatever the smoothing


@dataclass(frozen=True, kw_only=True)
class Showing:
    id: int
    """For `shown`."""
    mask: Mask
    hold_s: float
    frame: bytes | None = None
    """The mask as `wiring` asked for it."""
    index: int | None = None
    """Its place in the `codebook`."""

    @property
    def raw(self) -> dict[str, Any]:
        return dict(as_json(vars(self)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ControlStep(Answered):
    masks: list[Showing]
    """To show in this order, each for its `hold_s`."""
    best: Mask
    """To show if the next step cannot be asked for."""
    best_frame: bytes | None
    best_index: int | None


@dataclass(frozen=True, kw_only=True, eq=False)
class UserStatus:
    user: str
    standing: str
    """searched, served or unreached."""
    level_db: float | None
    """To expect under the best mask, at the user's own reference."""
    gain_db: float | None
    """That level, less the mean in dB under masks that are drawn at random."""
    direction: Reals | None
    """A unit vector from the surface's centre along the user's strongest path."""
    last_report_s: float
    moving: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ControlStatus(Answered):
    health: str
    """learning, ok, no_effect, no_reports or no_gateway."""
    mode: str
    best: Mask
    """The mask that it would leave on the board."""
    gain_db: float | None
    """What the users gain from `best` in the mean, over masks that are drawn at random."""
    gain_std_db: float | None
    users: list[UserStatus]
    delay_s: float | None
    smoothing: float | None
    window_s: float | None
    num_reports: int
    counts: Counts

    _nullable = ("gain_db", "gain_std_db", "delay_s", "smoothing", "window_s")


def step_of(settings: Settings, slots: list[Slot], best: Bits) -> ControlStep:
    indices = settings.indices(np.array([best, *(slot.mask for slot in slots)])).tolist()
    first, *others = (None if index < 0 else index for index in indices)
    masks = [
        Showing(
            id=slot.id,
            mask=settings.mask(slot.mask),
            hold_s=slot.hold_s,
            frame=settings.frame(slot.mask),
            index=index,
        )
        for slot, index in zip(slots, others, strict=True)
    ]
    return ControlStep(
        masks=masks, best=settings.mask(best), best_frame=settings.frame(best), best_index=first, warnings=[]
    )


def status_of(state: State, time_s: float) -> ControlStatus:
    settings, health, present = state.settings, _health(state, time_s), state.present
    users = [_user_status(state, name, user) for name, user in present.items()]
    gain_db = gain_std_db = None
    if health in ("ok", "learning") and any(each.gain_db is not None for each in users):
        stds_db = np.array([_gain_std_db(state, user) for user in present.values()])
        gains_db = [UNKNOWN_DB / 4 if each.gain_db is None else each.gain_db for each in users]
        gain_db = float(np.mean(gains_db))
        # A wrong smoothing stretches all users' levels alike.
        stretch = state.timing.smoothing_std / (1 - state.timing.smoothing) if state.timing else 0
        gain_std_db = math.hypot(*stds_db / len(users), _SHARED_DB, _OF_THE_STRETCH * stretch * gain_db)
    timing = state.timing if state.timing and state.is_timed else settings
    notes = settings.prior.rig.scene.notes() + settings.cells.notes()
    return ControlStatus(
        health=health,
        mode=state.mode.value,
        best=settings.mask(state.left_on),
        gain_db=gain_db,
        gain_std_db=gain_std_db,
        users=users,
        delay_s=timing.delay_s,
        smoothing=timing.smoothing,
        window_s=timing.window_s,
        num_reports=state.num_reports,
        counts=replace(state.counts),
        warnings=worded(notes),
        notes=notes,
    )


def _health(state: State, time_s: float) -> Health:
    if not state.slots or time_s > state.slots[-1].start_s + state.slots[-1].hold_s + state.silence_s:
        return "no_gateway"
    if not state.hears(time_s):
        return "no_reports"
    if state.stage == Stage.DEAD:
        return "no_effect"
    if state.stage == Stage.SOUNDING or not any(
        user.standing == Standing.SERVED and _is_judged(state, user, time_s) for user, _ in state.weighed
    ):
        return "learning"
    users, priorities = zip(*state.weighed, strict=True)
    lacks_db = [
        UNKNOWN_DB if user.standing == Standing.SEARCHED else user.stake_db * _OF_THE_STAKE for user in users
    ]
    is_fair = state.settings.goal == "fair"
    return (
        "ok"
        if (np.average(lacks_db, weights=priorities) if is_fair else max(lacks_db)) < _OK_DB
        else "learning"
    )


def _is_judged(state: State, user: User, time_s: float) -> bool:
    """Whether its belief has been held against recent reports."""
    return time_s - user.judged_s <= 2 * state.silence_s + max(state.settings.min_hold_s, 0) * 2


def _is_known(user: User) -> bool:
    return user.is_confirmed or user.standing == Standing.UNREACHED


def _user_status(state: State, name: str, user: User) -> UserStatus:
    belief, level_db, gain_db, direction = user.belief, None, None, None
    if belief is not None and _is_known(user):
        level_db = DB * float(belief.nepers(state.left_on[None], 1)[0, 0])
        gain_db = (level_db - DB * float(belief.random_nepers[0])) * user.is_credible
    if len(user.sines) and (user.is_confirmed or user.is_walking):
        ris, sines = state.settings.prior.rig.scene.ris, user.sines[0]
        direction = position_at(ris, sines / max(float(np.linalg.norm(sines)), 1), 1) - ris.center
        direction /= np.linalg.norm(direction)
    return UserStatus(
        user=name,
        standing=user.standing.value,
        level_db=level_db,
        gain_db=gain_db,
        direction=direction,
        last_report_s=user.last_s,
        moving=user.is_moving,
    )


def _gain_std_db(state: State, user: User) -> float:
    if user.belief is None or not _is_known(user):
        return UNKNOWN_DB / 2
    gains_db = DB * (user.belief.nepers(state.left_on[None])[:, 0] - user.belief.random_nepers)
    return math.hypot(
        math.sqrt(np.mean((gains_db[1:] - gains_db[0]) ** 2)),
        _OWN_DB,
        _OF_THE_GAIN * gains_db[0],
        user.wander_db,
    )

"""The best mask, and whether to show that or a probe."""

import math

import numpy as np

from rismask.base.arrays import Bits, Reals
from rismask.control import beams
from rismask.control.beliefs import NUM_DRAWS, Belief, LinkBelief
from rismask.control.settings import Settings
from rismask.control.state import Mode, Stage, State
from rismask.control.user import SURE_EFFECT, Standing, User
from rismask.control.walk import Walk
from rismask.readings.meter import DB

_DOUBTFUL_CHECKS = 1 / 2  # the share of the masks that test a doubtful user
_DOUBTFUL = 3.0  # by how much the logarithm of the odds of an effect has fallen
_MOST_PROBES = 0.85  # beside served users, whose reports show an effect only against the best mask
_OF_THE_DIP = 0.85  # that a probe is planned for, which leaves room for the beliefs' errors
_POOL, _TELLING = 6, 0.5  # the masks that sounding repeats, and the share of those that stand out
_RENEWED, _BRISK = (0.25, 0.8), 24  # the share of new masks, before and after so many
_BESIDE_SOUNDING = 0.7  # the share of the masks with which a search goes on
_WORTHWHILE_DB = 0.05  # what a new best mask must gain


def renew_best(state: State, time_s: float, rng: np.random.Generator) -> None:
    """If someone walks, or if a belief, a priority or the goal has changed."""
    if state.mode == Mode.PINNED or state.stage == Stage.DEAD:
        return
    aims = [(aim, priority) for user, priority in state.weighed if (aim := user.aim) is not None]
    users = [(aim, priority) for aim, priority in aims if not isinstance(aim, Walk)]
    if len(users) < len(aims):
        placed = [(aim, priority) for aim, priority in aims if isinstance(aim, LinkBelief | Walk)]
        state.basis, state.best = [], beams.wide_mask(state, placed, time_s + state.settings.interval_s, rng)
        return
    basis = [
        float(state.settings.goal == "fair"),
        *(each for aim, share in users for each in (aim.evidence, share)),
    ]
    if not users or basis == state.basis:
        return
    state.basis, masks = basis, state.settings.codebook
    if masks is None:
        links = [(belief, priority) for belief, priority in users if isinstance(belief, LinkBelief)]
        masks = beams.best_mask(state, links)[None]
    values_db = _values_db(state.settings, users, np.vstack([state.best, masks]), 0)
    if values_db.max() > values_db[0] + _WORTHWHILE_DB:
        state.best = masks[int(values_db.argmax()) - 1]


def next_mask(state: State, time_s: float, rng: np.random.Generator) -> Bits:
    if state.mode != Mode.AUTO or not state.hears(state.stepped_s or 0):
        return state.left_on
    if state.users and not state.weighed:
        return state.best
    is_fitted = any(user.belief is not None and user.is_sought for user, _ in state.weighed)
    is_running = state.stage == Stage.RUNNING or (is_fitted and rng.random() < _BESIDE_SOUNDING)
    mask = (
        _running_mask(state, time_s, rng)
        if is_running and state.users
        else _sounding_mask(state, time_s, rng)
    )
    state.probes += bool(state.users) and mask.tobytes() != state.best.tobytes()
    return mask


def is_in_doubt(state: State) -> bool:
    """Whether served users' reports have lately shown less of the masks than they should."""
    return bool(np.linalg.norm(_doubts(state)) > _DOUBTFUL)


def _doubts(state: State) -> Reals:
    return np.array(
        [(user.standing == Standing.SERVED) * (SURE_EFFECT - user.effect) for user, _ in state.weighed]
    )


def _running_mask(state: State, time_s: float, rng: np.random.Generator) -> Bits:
    """The best mask, or a probe for a user who is searched or in doubt, or else now and then a check."""
    users, priorities = zip(*state.weighed, strict=True)
    needs, is_served = np.array([(user.need, user.standing == Standing.SERVED) for user in users]).T
    share = max(needs.max(), _DOUBTFUL_CHECKS * is_in_doubt(state))
    # Drawn at random, checks would leave long gaps.
    state.owed += beams.CHECKS * min(math.sqrt(max(is_served.sum(), 1)), 2)
    if rng.random() >= (min(share, _MOST_PROBES) if is_served.any() else share) and state.owed < 1:
        return state.best
    state.owed = max(state.owed - 1, 0)
    shares = ((needs + beams.CHECKS * (_doubts(state) / _DOUBTFUL) ** 2) * priorities + 0.01).cumsum()
    return _probe(state, users[int(shares.searchsorted(rng.random() * shares[-1]))], time_s, rng)


def _sounding_mask(state: State, time_s: float, rng: np.random.Generator) -> Bits:
    """One of a few in turn, which are slowly replaced. A board that comes back shows it under the best."""
    if state.telling and rng.random() < _TELLING:
        return state.telling[int(rng.integers(len(state.telling)))]
    if len(state.pool) < _POOL - 2 or rng.random() < _RENEWED[state.probes > _BRISK]:
        state.pool = [*state.pool[1 - _POOL :], _probe(state, None, time_s, rng)]
        return state.pool[-1]
    if any(user.former for user in state.users.values()) and rng.random() < 1 / _POOL:
        return state.best
    return state.pool[int(rng.integers(len(state.pool)))]


def _probe(state: State, user: User | None, time_s: float, rng: np.random.Generator) -> Bits:
    """The first of the candidates that no served user is expected to mind."""
    codebook = state.settings.codebook
    masks = (
        beams.candidates(state, user, time_s + state.settings.interval_s, rng)
        if codebook is None
        else _entries(state, codebook, rng)
    )
    masks = np.vstack([masks, state.best])
    dips_db = np.zeros(len(masks))
    for each, _ in state.weighed:
        dips_db = np.maximum(dips_db, _dips_db(each, masks, time_s, rng))
    is_allowed = dips_db <= _OF_THE_DIP * state.settings.max_dip_db
    if codebook is not None:
        is_allowed[:-1] &= (masks[:-1] != state.best).any(axis=1) | (rng.random() < 0.2)
        state.untested += 0.02 * (1 - state.untested)
        state.untested[state.settings.indices(masks[[is_allowed.argmax()]])] *= 0.3
    return np.asarray(masks[is_allowed.argmax()])


def _dips_db(user: User, masks: Bits, time_s: float, rng: np.random.Generator) -> Reals:
    """What each mask may cost it against the last one. A user who is searched for has no level to keep."""
    if user.walk is not None and user.has_stopped:
        places = user.walk.listeners(time_s, NUM_DRAWS, rng)
        levels = places.nepers(user.settings.cells.coefficients(masks)).mean(axis=0)
        return np.asarray(DB * (levels[-1] - levels))
    if user.belief is None or user.standing == Standing.SEARCHED:
        return np.zeros(len(masks))
    levels = user.belief.nepers(masks)
    dips = levels[:, -1:] - levels
    return np.asarray(DB * (dips[0] + dips[1:].std(axis=0)))


def _entries(state: State, codebook: Bits, rng: np.random.Generator) -> Bits:
    """A codebook's masks, in the order of their hopes. One that has not been tried has the highest."""
    users = [(user.belief, priority) for user, priority in state.weighed if user.belief is not None]
    hopes = np.ones(len(codebook))
    if users:
        draws_db = _values_db(state.settings, users, codebook, slice(1, None))
        apart_db = draws_db - draws_db[:, state.settings.indices(state.best[None])]
        hopes = np.maximum(apart_db.mean(axis=0) + 3.5 * apart_db.std(axis=0), 0) + 0.1
        hopes += sum(belief.stakes_db for belief, _ in users)
    return codebook[np.argsort(-hopes * state.untested * rng.uniform(0.7, 1, len(hopes)), kind="stable")]


def _values_db(
    settings: Settings, users: list[tuple[Belief, float]], masks: Bits, draws: int | slice
) -> Reals:
    """The goal's, [P] or [draws, P]."""
    levels_db = DB * np.array([belief.nepers(masks)[draws] for belief, _ in users])
    if settings.goal == "max_min":
        return np.asarray(levels_db.min(axis=0))
    return np.asarray(np.average(levels_db, axis=0, weights=[priority for _, priority in users]))

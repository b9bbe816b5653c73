"""Masks for a board whose cells can all be set: the best one, and probes that cost its users little.

A *pull* has a complex number for each cell. It asks each line for the level whose reflections, times those
numbers, add most to the real part.

A probe has a wish: beams where a further path may be, the best mask of drawn models, or less for some users.
It leaves the best mask in the lines where that costs the served users least for what the wish gains.
"""

import numpy as np
from scipy.special import expit

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.calibration.channels import problem_of, quick_mask
from rismask.calibration.lines import aligned
from rismask.calibration.users import Users
from rismask.control.beliefs import LinkBelief, Listeners
from rismask.control.settings import Settings
from rismask.control.state import State
from rismask.control.user import UNKNOWN_DB, Standing, User
from rismask.control.walk import Walk
from rismask.fitting.link import Effort

_SEARCH_NS, _SMOOTH_SEARCH_NS = 2e7, 3e6  # the second is for `fair` with no coupling, which has few peaks
_ROUNDS, _DAMPING = 8, 0.4
_SHARPNESS = {"fair": 1, "max_min": 3}  # a user's weight falls with this power of its power
# How hard a wish pulls against the users that are served, from all the way to not at all.
_STRENGTHS = np.r_[1e4, np.geomspace(4, 0.1, 18), 0]
# As in a tuning: what guesses may still gain, the evidence that makes a belief 3 to 1, and a look's beams.
_KNOWN_DB, _CREDIBLE, _BEAMS_A_LOOK, _LINES_A_BEAM = 0.7, 4, 2, 128
_NEARBY_BEAMS, _NEARBY_ODDS = 1.2, 30  # where a user that has changed is likely to be, and how much more
_LEFT_BY_A_BEAM, _BEAM, _REGAINED = 0.2, 0.52, 0.03
_FEW, _MANY = 3, 24  # of a walker's likely places: for a probe, and for the best mask
_WALK_PROBES = {False: 0.25, True: 0.5}  # their share during a search, by whether the walk is tracked
CHECKS = 1 / 12  # the share of the masks that test one calm user
_OWN_CHECKS, _CHECKED_TOO = 0.7, 0.3  # of those, the ones against its beam, and of the other users in them
_RANDOM_PROBES = 14  # that sounding begins with. They move all users' reports, and a beam only those of a few
_MOST_NOISE = 1.2  # beside a pull of 1, which changes about a quarter of the lines


def best_mask(state: State, users: list[tuple[LinkBelief, float]]) -> Bits:
    settings, shares = state.settings, np.array([priority for _, priority in users])
    units = np.array([belief.unit for belief, _ in users])
    factors = 1 / (units if settings.goal == "fair" else units.max() + 0 * units)
    hops = [belief.hops.scaled(factor) for (belief, _), factor in zip(users, factors, strict=True)]
    goal = Users(settings.goal, shares / shares.sum()).goal(sum(each.direct.size for each in hops))
    problem = problem_of(settings.prior.rig, hops)
    search_ns = _SMOOTH_SEARCH_NS if problem.is_linear and settings.goal == "fair" else _SEARCH_NS
    return quick_mask(problem, goal, Effort(0), [state.best], search_ns, 0)


def wide_mask(
    state: State, users: list[tuple[LinkBelief | Walk, float]], time_s: float, rng: np.random.Generator
) -> Bits:
    """The best over many places where walkers may be by then. Their beams widen with the doubt."""
    parts = [
        aim.listeners(time_s, _MANY, rng) if isinstance(aim, Walk) else aim.listeners.taken([0])
        for aim, _ in users
    ]
    counts = np.array([len(each.direct) for each in parts])
    shares = (np.array([priority for _, priority in users]) / counts).repeat(counts)
    pull = pull_of(state.settings, Listeners.joined(parts), shares, state.best, _ROUNDS)
    return state.settings.cells.mask(aligned(state.settings.cells, pull))


def pull_of(settings: Settings, listeners: Listeners, shares: Reals, mask: Bits, rounds: int) -> Complexes:
    """[N]: towards the goal's best mask for these listeners, by damped steps up its slope from `mask`."""
    cells, pull = settings.cells, np.zeros(settings.cells.count, np.complex128)
    cascaded = listeners.cascaded.reshape(-1, cells.count)
    for done in range(rounds):
        mask = cells.mask(aligned(cells, pull)) if done else mask
        fields = listeners.direct + (cascaded @ cells.coefficients(mask)).reshape(listeners.direct.shape)
        powers = (fields.real**2 + fields.imag**2).sum(axis=1) + 1e-100
        weights = shares * (powers.min() / powers) ** _SHARPNESS[settings.goal]
        pull += (_unit((weights[:, None] * fields.conj()).ravel() @ cascaded) - pull) * (
            _DAMPING if done else 1
        )
    return _unit(pull)


def candidates(state: State, user: User | None, time_s: float, rng: np.random.Generator) -> Bits:
    """Probes for this user, from the boldest down to the best mask. With no user, they look for any."""
    settings, cells = state.settings, state.settings.cells
    served = [belief.listeners.taken([0]) for belief, _ in _beliefs(state, Standing.SERVED)]
    served += [
        each.walk.listeners(time_s, 1, rng) for each, _ in state.weighed if each.walk and each.has_stopped
    ]
    if user is not None:
        wish = _wish(state, user, time_s, rng)
    else:
        wish = _gaussian(rng, cells.count) if state.probes < _RANDOM_PROBES else _look(state, None, rng)
    along = cells.tabulate(wish[:, None])[0][..., 0].real
    if not served:
        return cells.mask(along.argmax(axis=1).astype(np.uint8)[None])
    anchor = pull_of(settings, Listeners.joined(served), np.ones(len(served)), state.best, 1)
    held, levels = cells.tabulate(anchor[:, None])[0][..., 0].real, cells.line_levels(state.best)
    lines = np.arange(len(levels))
    costs = np.maximum(held[lines, levels, None] - held, 0)
    costs += 0.1 * costs.mean() + 1e-9
    costs[lines, levels] = 0
    return cells.mask((_STRENGTHS[:, None, None] * along - costs).argmax(axis=2).astype(np.uint8))


def _wish(state: State, user: User, time_s: float, rng: np.random.Generator) -> Complexes:
    """Follow a walker, check a served user, or else look or guess, by what each may gain."""
    if user.walk is not None and (user.is_walking or rng.random() < _WALK_PROBES[user.is_tracked]):
        listeners = user.walk.listeners(time_s, _FEW, rng)
        return pull_of(state.settings, listeners, np.ones(_FEW), state.best, _ROUNDS)
    if user.standing == Standing.SERVED and rng.random() < _OWN_CHECKS * CHECKS / (CHECKS + user.need):
        served = (belief for belief, _ in _beliefs(state, Standing.SERVED))
        return _away(state, [each for each in served if each is user.belief or rng.random() < _CHECKED_TOO])
    known_db = 0.0
    if user.belief is not None:
        known_db = (
            _KNOWN_DB * float(expit(user.belief.evidence / _CREDIBLE)) + user.is_tracked * user.stake_db
        )
    is_look = rng.random() * (user.stake_db + known_db) >= known_db
    return _look(state, user, rng) if is_look else _guess(state, user, rng)


def _beliefs(state: State, *standings: Standing) -> list[tuple[LinkBelief, float]]:
    return [
        (user.belief, priority)
        for user, priority in state.weighed
        if user.standing in standings and isinstance(user.belief, LinkBelief)
    ]


def _away(state: State, users: list[LinkBelief]) -> Complexes:
    """Against these users' beams alone. That shows a user who has gone into the beam of another."""
    listeners = Listeners.joined([belief.listeners.taken([0]) for belief in users])
    return -pull_of(state.settings, listeners, np.ones(len(users)), state.best, 1)


def _guess(state: State, user: User, rng: np.random.Generator) -> Complexes:
    """The best mask of links that may be true (Thompson sampling), or the same beams at other phases."""
    standings = (Standing.SEARCHED,) if user.standing == Standing.SEARCHED else tuple(Standing)
    users = [
        (belief.draw(rng), priority)
        for belief, priority in _beliefs(state, *standings)
        if belief is user.belief or rng.random() < expit(belief.evidence / _CREDIBLE)
    ]
    listeners, shares = Listeners.joined([each for each, _ in users]), np.array([each for _, each in users])
    if rng.random() < 0.5:
        wish = pull_of(state.settings, listeners, shares, state.best, _ROUNDS)
    else:
        mixes = _gaussian(rng, listeners.direct.size).reshape(listeners.direct.shape)
        wish = _unit(np.sum([_unit(each) for each in (mixes[:, None] @ listeners.cascaded)[:, 0]], axis=0))
    return _unit(wish + max(rng.uniform(-0.5, 1), 0) * _MOST_NOISE * _gaussian(rng, len(wish)))


def _look(state: State, user: User | None, rng: np.random.Generator) -> Complexes:
    """Beams where a path is likeliest to be that has not been found, by the stakes of all who need them.

    Half of the looks also have a beam at the user's strongest path. Against that, a weak one shows its phase.
    """
    prior, cells = state.settings.prior, state.settings.cells
    grid, (lit, ahead) = prior.grid, prior.ahead
    stakes = sum(
        (priority * max(each.need, 0.02) * _stakes_db(each) for each, priority in state.weighed),
        1e-6 * prior.expected,
    )
    stakes = stakes * rng.uniform(0.5, 1, len(stakes))
    state.untested += _REGAINED * (1 - state.untested)
    sines = []
    for _ in range(1 if state.is_faint else max(_BEAMS_A_LOOK, cells.num_lines // _LINES_A_BEAM)):
        sines.append(grid.sines[int((stakes * state.untested).argmax())])
        beams = grid.beams_from(sines[-1][None])[:, 0]
        state.untested *= 1 - (1 - _LEFT_BY_A_BEAM) * np.exp(-((beams / _BEAM) ** 2))
    if (
        user is not None
        and user.belief
        and user.is_credible
        and len(user.belief.sines)
        and rng.random() < 0.5
    ):
        sines.append(user.belief.sines[0])
    first, second = (grid.ramps(axis, np.array(sines)[:, axis], 0) for axis in (0, 1))
    return _unit(lit * ahead * ((first.T * np.exp(2j * np.pi * rng.random(len(sines)))) @ second).ravel())


def _stakes_db(user: User) -> Reals:
    prior = user.settings.prior
    stakes = UNKNOWN_DB * prior.expected if user.belief is None else user.belief.stakes_db
    if user.is_confirmed or not (user.former or user.walk) or not len(user.sines):
        return stakes
    near = np.exp(-((prior.grid.beams_from(user.sines[:1])[:, 0] / _NEARBY_BEAMS) ** 2) / 2)
    return np.asarray(stakes * (1 + _NEARBY_ODDS * near))


def _gaussian(rng: np.random.Generator, count: int) -> Complexes:
    return np.asarray(rng.standard_normal(2 * count).view(np.complex128) / np.sqrt(2))


def _unit(pull: Complexes) -> Complexes:
    return np.asarray(pull / (np.sqrt(np.vdot(pull, pull).real / len(pull)) + 1e-300))

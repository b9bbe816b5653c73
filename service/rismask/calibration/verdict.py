"""What a posterior gives the judge of a mask: its predictions, the mask's regrets, and its own doubts."""

import math
from dataclasses import replace

import numpy as np

from rismask.base.arrays import Bits, Reals
from rismask.base.notes import Note
from rismask.calibration.channels import coupled_share, quick_mask, setting_up_ns
from rismask.calibration.posterior import Posterior, UserPosterior, is_adrift
from rismask.calibration.setup import Setup
from rismask.calibration.trust import MIN_R2, WITH_SCENE, Causes, Checked, pooled
from rismask.fitting.link import DECISIVE, EXPLAINS_NOTHING, Effort, LinkFit
from rismask.optimizing.optimizer import solving_ns
from rismask.readings.meter import DB, Meter
from rismask.readings.signs import Signs, signs_of
from rismask.solvers.options import Options

_FEWEST_DRAWS, _MOST_DRAWS = 3, 40
_DRAWS_NS, _DRAW_NS = 4e8, 1e7
# Distinct masks that a fit must not use up, if what it leaves over is to say how good it is.
_FEWEST_SPARE = 8
_DOUBT = 2.0
_MOST_UNFACTORED = 0.02  # of the power: about 0.1 dB
_NOISE_DB = 1.2  # of a phone that lies still. Larger errors may be paths that the model has not found


def verdict_ns(setup: Setup) -> float:
    """A rough cost of `checked`."""
    rig = setup.priors[0].rig
    count, layout = rig.cells.count, rig.scene.layout._replace(num_rx=rig.num_rx)
    each_ns = len(setup.users) * count * (400 + 30 * layout.size) + _DRAW_NS * (len(setup.users) > 1)
    each_ns += solving_ns(count, layout, rig.cells.num_states, "power", Options(certificate="none"))
    plain, coupled = (
        float(np.clip(_DRAWS_NS, _FEWEST_DRAWS * each, _MOST_DRAWS * each))
        for each in (each_ns, each_ns + 2.5 * setting_up_ns(count))
    )
    return plain + coupled_share(rig) * (coupled - plain)


def checked(posterior: Posterior, mask: Bits, meter: Meter, notes: list[Note]) -> Checked:
    """`mask` is the one to be judged. The rest is what has been found of the readings."""
    setup = posterior.setup
    served = [user for user, share in zip(posterior.users, setup.users.shares, strict=True) if share]
    readings, errors = pooled([user.best.judged for user in served])
    # A few lines have hardly so many masks.
    is_checked = all(
        user.rivals[0].num_spare >= min(_FEWEST_SPARE, setup.cells.num_masks / 4) for user in served
    )
    return Checked(
        readings,
        errors[: None if is_checked else 0],
        _regrets_db(posterior, mask),
        _unfactored(served[0].given),
        notes,
        meter,
        "check_scene",
        WITH_SCENE,
    )


def faults(posterior: Posterior) -> tuple[Meter, list[Note]]:
    """The meter, and notes on it, the room and the board. A model must explain something to show them."""
    stated, users = posterior.setup.meter, posterior.users
    telling = [
        user.link.readings.meter
        for user in users
        if user.best.r2 >= EXPLAINS_NOTHING or user.rivals[0].gain > DECISIVE or is_adrift(user.link)
    ]
    signs = [Signs(each, True) for each in telling] or [
        signs_of(user.link.readings, stated) for user in users
    ]
    meter = replace(signs[0].meter, ceiling=min(each.meter.ceiling for each in signs))
    changes = [
        Note("changed", reading=since, user=number) if len(users) > 1 else Note("changed", reading=since)
        for number, user in enumerate(users)
        if (since := int(user.link.readings.times[0]))
    ]
    return meter, stated.notes(meter) + changes + [Note("no_effect")] * (
        not any(each.has_effect for each in signs)
    )


def _regrets_db(posterior: Posterior, mask: Bits) -> Reals:
    """What the mask loses in channels that could have given the readings."""
    rng, effort, goal = np.random.default_rng(0), Effort(_DRAWS_NS), posterior.goal
    users = [(user, _least_errors(user)) for user in posterior.users]
    regrets: list[float] = []
    while len(regrets) < _FEWEST_DRAWS or (len(regrets) < _MOST_DRAWS and effort.left_ns > 0):
        problem = posterior.problem([user.draw(rng, effort, _DOUBT, least) for user, least in users])
        better = quick_mask(problem, goal, effort, [mask], _DRAW_NS, len(regrets))
        most, given = (goal.value(problem.received(each) + 1e-150) or 0 for each in (better, mask))
        regrets.append(max(most - given, 0))
    # A step of a stencil along a straight line can end near a resonance, which the readings rule out.
    is_coupled = posterior.rig.stencil(posterior.users[0].best.world) is not None
    return np.minimum(regrets, np.quantile(regrets, 0.75 if is_coupled else 1))


def _least_errors(user: UserPosterior) -> float:
    """The least variance of the cells' errors: that which was stated, or all that a poor model misses."""
    best, link = user.best, user.link
    reflected = float((np.abs(best.world.gains) ** 2).sum()) / best.world.constants.size
    stated = math.radians(link.prior.tolerances.cell_deg or 0) ** 2 * reflected / 2
    if best.r2 >= MIN_R2:
        return stated
    noise = (_NOISE_DB / DB * float(np.median(abs(link.observed.values)))) ** 2
    missed = (float(np.mean(best.judged[1] ** 2)) - noise) / float(link.observed.own_shares.min()) ** 2
    return max(stated, missed / link.rig.num_entries)


def _unfactored(best: LinkFit) -> Causes:
    """A coupled model is two hops, which cannot hold a gain that each pair of antennas has of its own."""
    if not len(best.world.stencil) or best.link.rig.num_tx == 1:
        return {}
    powers = np.linalg.svd(best.world.gains, compute_uv=False) ** 2
    share = float(powers[1:].sum() / (powers.sum() + 1e-300))
    return {"misfit": {"share": share}} if share > _MOST_UNFACTORED else {}

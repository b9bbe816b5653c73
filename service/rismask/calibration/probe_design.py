"""The masks whose readings teach a scene's model most."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from rismask.base.arrays import Bits, Reals
from rismask.base.checkpoints import checkpoint
from rismask.calibration.channels import Hops, quick_mask
from rismask.calibration.lines import aligned, changed, first_cells
from rismask.calibration.posterior import Posterior, UserPosterior, is_adrift
from rismask.calibration.setup import Setup
from rismask.channel.cells import Cells
from rismask.fitting.link import EXPLAINS_NOTHING, Effort, LinkFit, LinkPrior
from rismask.fitting.meter_fit import can_fit
from rismask.fitting.path_search import PathSearch

# These shares were set by trials on the full-wave surfaces and the office, whose losses hardly depend on
# them. Of the cells, the most that are changed in a single beam, in several, and in a likely best mask.
_OF_A_BEAM, _OF_BEAMS, _OF_A_GUESS = 0.3, 0.1, (0.1, 0.4)
# Of a round, as much looks for paths as the model's R² is below the first, up to the second.
_FOUND_R2, _MOST_LOOKING = 0.9, 0.6
_BLIND = 0.3  # of those masks, which follow no lead
_BLIND_ROUND = 32
_BEAMS_AT_LEADS, _GOOD_LEADS = 3, 6
_NEARBY_BEAMS = 1.4  # widths of a beam: half a metre at 3 m, for 16×16 cells
_DOUBT = 3.0
_SEARCH_NS = 1e7
# The additive recurrence of the plastic number, whose points fill a square evenly at any count.
_EVENLY = np.array([0.7548776662466927, 0.5698402909980532])


def opening(setup: Setup, count: int, rng: np.random.Generator) -> Bits:
    """The first round, which looks for each stated pair of antennas in turn."""
    priors = setup.openings[:count]
    masks = np.empty((count, setup.cells.count), np.uint8)
    for turn, prior in enumerate(priors):
        own = masks[turn :: len(priors)]
        own[:] = _beams(prior, len(own), rng, anywhere=not len(setup.scene.rx))
    return masks


def _beams(prior: LinkPrior, count: int, rng: np.random.Generator, *, anywhere: bool) -> Bits:
    """Beams at the places where the receiver may be, with some cells changed at random.

    Where those places are many, a mask has several beams. Unlike a random mask, it then either finds a path
    or clearly does not, however many weak paths there are and however strongly the cells couple.
    """
    rig, world, surface = prior.rig, prior.rig.blank, prior.rig.scene.ris
    steps = surface.spacing_m / rig.scene.wavelength_m
    reach = np.minimum(1 / (2 * steps), 1)
    if anywhere:
        world = world.with_path(np.array([0, 0, prior.bend]), 0, np.ones(rig.num_gains, np.complex128))
    else:
        ranges = np.linalg.norm(world.antennas - surface.center, axis=1)
        angles = prior.search_m / np.maximum(ranges, prior.search_m + 1e-9)
        reach = np.minimum(reach, 1.5 * np.hypot(angles[0], angles[rig.num_tx]))
    each = max(round(float(np.maximum(2 * reach * steps * surface.shape, 1).prod()) / count), 1)
    spots = (rng.random(2) + np.arange(count * each)[:, None] * _EVENLY) % 1
    sines = reach * (2 * spots - 1 if anywhere else ndtri(spots) / 2)
    waves = rig.waves(world)[0]
    base = (waves[0] * waves[-1 if anywhere else rig.num_tx]).reshape(surface.shape)
    masks = np.empty((count, rig.cells.num_lines), np.uint8)
    for mask, chosen in zip(masks, rng.permutation(sines).reshape(count, each, 2), strict=True):
        checkpoint()
        first, second = (
            np.exp(1j * rig.scene.wavenumber * np.outer(chosen[:, axis], surface.steps_m[axis]))
            for axis in (0, 1)
        )
        mask[:] = aligned(
            rig.cells, (base * ((first.T * np.exp(2j * np.pi * rng.random(each))) @ second)).ravel()
        )
    return _varied(rig.cells, masks, rng.uniform(0, _OF_A_BEAM if each == 1 else _OF_BEAMS, count), rng)


def nearby(posterior: Posterior, count: int, rng: np.random.Generator) -> Bits:
    """After a change: beams all around each path that is known to have gone, which keep the other users'."""
    rig, masks = posterior.rig, []
    surface, users = rig.scene.ris, [Hops.of(user.link.rig, user.rivals[0].world) for user in posterior.users]
    # A sunflower's seeds fill a disc evenly at any count.
    spots = np.sqrt((np.arange(count) + 0.5) / count) * np.exp(
        2j * np.pi * (_EVENLY[0] * np.arange(count) + rng.random())
    )
    for spot in _NEARBY_BEAMS * spots:
        first, second = (
            np.exp(2j * np.pi * beams * np.arange(cells) / cells)
            for beams, cells in zip((spot.real, spot.imag), surface.shape, strict=True)
        )
        turned = [
            hops._replace(heard=hops.heard * np.outer(first, second).ravel())
            if is_adrift(user.link)
            else hops
            for hops, user in zip(users, posterior.users, strict=True)
        ]
        masks.append(quick_mask(posterior.problem(turned), posterior.goal, Effort(0), [], _SEARCH_NS, 0))
    return np.array(masks)


def guesses(posterior: Posterior, count: int, effort: Effort, rng: np.random.Generator) -> Bits:
    """The best masks of worlds that may be true (Thompson sampling), and variations of them.

    While a user's model predicts poorly, a part of the round looks for more of its paths.
    """
    users, cells = posterior.users, posterior.rig.cells
    needs = (
        np.clip([_FOUND_R2 - user.best.r2 for user in users], 0, _MOST_LOOKING) * posterior.setup.users.shares
    )
    looking = round(count * float(needs.sum()))
    found: list[Bits] = []
    while len(found) < count - looking and (effort.left_ns > 0 or not found):
        problem = posterior.problem([user.draw(rng, effort, _DOUBT) for user in users])
        if problem.is_linear and len(found) % 2:
            # A power shows only what is in phase with the sum, so beams of other phases show the rest.
            cascaded = problem.source.channel.cascaded
            found.append(
                aligned(cells, cascaded @ rng.standard_normal(2 * cascaded.shape[1]).view(np.complex128))
            )
        else:
            found.append(
                quick_mask(problem, posterior.goal, effort, [], _SEARCH_NS, int(rng.integers(2**31)))[
                    first_cells(cells)
                ]
            )
    order = np.arange(count - looking)
    rates = rng.uniform(*_OF_A_GUESS, len(order)) * ((order >= len(found)) | (rng.random(len(order)) > 0.5))
    masks = _varied(cells, np.array(found, np.uint8)[order % len(found)], rates, rng)
    if not looking:
        return masks
    shares = np.diff(np.round(looking * np.append(0, needs.cumsum()) / needs.sum())).astype(int)
    looks = [
        _looking(user, posterior.setup.meter.lags, share, rng)
        for user, share in zip(users, shares, strict=True)
        if share
    ]
    return rng.permutation(np.vstack([masks, *looks]))


def _looking(user: UserPosterior, lags: list[int], count: int, rng: np.random.Generator) -> Bits:
    prior = user.link.prior
    blind, anywhere = round(count * _BLIND), not len(prior.rig.scene.rx) or bool(rng.integers(2))
    wide = _beams(prior, max(blind, _BLIND_ROUND), rng, anywhere=anywhere)[:blind]
    return np.vstack([wide, _at_leads(user, _leads(user.rivals[0], lags), count - blind, rng)])


def _leads(fit: LinkFit, lags: list[int]) -> Reals:
    """The likeliest first. While a model explains nothing, each lag is open and has its own."""
    link, readings = fit.link, fit.link.readings
    others = (readings.through(replace(readings.meter, lag=lag)) for lag in lags if lag != readings.meter.lag)
    fits = [fit] + [
        fit.refitted(link.like(each), Effort(0), 0)
        for each in others
        if fit.r2 < EXPLAINS_NOTHING and can_fit(each)
    ]
    leads = [PathSearch(each.link, Effort(0)).leads(each) for each in fits]
    return np.array([lead for rank in zip(*leads, strict=False) for lead in rank][: len(leads[0])])


def _at_leads(user: UserPosterior, leads: Reals, count: int, rng: np.random.Generator) -> Bits:
    """Each is a few beams: at paths that have been found, and at the likeliest places of others."""
    rig, world = user.link.rig, user.best.world
    waves = rig.waves(replace(world, bearings=np.vstack([world.bearings, leads])))[0]
    paths = waves[0] * waves[rig.num_tx :]
    chances = np.append(np.ones(len(world.gains)), 1 / (1 + np.arange(len(leads)) / _GOOD_LEADS))
    masks = np.empty((count, rig.cells.num_lines), np.uint8)
    for mask in masks:
        checkpoint()
        chosen = rng.choice(
            len(paths), min(_BEAMS_AT_LEADS, len(paths)), replace=False, p=chances / chances.sum()
        )
        mask[:] = aligned(rig.cells, np.exp(2j * np.pi * rng.random(len(chosen))) @ paths[chosen])
    return rig.cells.mask(masks)


def _varied(cells: Cells, levels: Bits, rates: Reals, rng: np.random.Generator) -> Bits:
    """Whole masks from the lines' levels, each with its share of the lines changed."""
    return cells.mask(
        changed(levels, rng.random(levels.shape, np.float32) < rates[:, None], cells.num_states, rng)
    )

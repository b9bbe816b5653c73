"""The masks whose readings teach a scene's model most."""

import numpy as np
from scipy.special import expit, ndtri

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.base.checkpoints import checkpoint
from rismask.calibration.channels import Hops, quick_mask
from rismask.calibration.lines import aligned, changed, first_cells
from rismask.calibration.posterior import Posterior, is_adrift
from rismask.calibration.setup import Setup
from rismask.channel.cells import Cells
from rismask.fitting.further_path import stakes_db
from rismask.fitting.link import DECISIVE, Effort, LinkFit
from rismask.fitting.link_prior import LinkPrior

# These shares were set by trials on the full-wave surfaces and the office, whose losses hardly depend on
# them. Of the cells, the most that are changed in a single beam, in several, and in a likely best mask.
_OF_A_BEAM, _OF_BEAMS, _OF_A_GUESS = 0.3, 0.1, (0.1, 0.4)
# These were set on the reference floor and on six traced ones, by how soon weak users were found.
_SWEPT = 0.075  # the opening's beams, for each direction of the grid
_BEAMS_A_LOOK, _LINES_A_BEAM = 2, 128  # at least, and else a beam for so many lines
# What guesses may still gain of the known paths, and the gain in evidence that makes those 3 to 1.
_KNOWN_DB, _CREDIBLE = 0.7, 4
_MOST_IF_PLACED = 0.5  # of a round, that looks for other paths than a stated receiver's
_NEARBY_BEAMS = 1.4  # widths of a beam: half a metre at 3 m, for 16×16 cells
_DOUBT = 3.0
_SEARCH_NS = 1e7
# The additive recurrence of the plastic number, whose points fill a square evenly at any count.
_EVENLY = np.array([0.7548776662466927, 0.5698402909980532])


def opening(setup: Setup, count: int, rng: np.random.Generator) -> Bits:
    """The first round, which looks for each stated pair of antennas in turn, or else for any receiver."""
    priors = setup.openings[:count]
    masks = np.empty((count, setup.cells.count), np.uint8)
    for turn, prior in enumerate(priors):
        own = masks[turn :: len(priors)]
        own[:] = _evenly(prior, len(own), rng)
    if not len(setup.scene.rx) and count > 1:
        # The first mask stays, since risctl knows the log of any release by it.
        prior, grid = priors[0], priors[0].grid
        each = max(round(_SWEPT * len(grid.sines) / count), 1)
        sines = grid.likeliest(prior.expected * rng.uniform(0.7, 1, len(grid.sines)), (count - 1) * each)
        masks[1:] = _beams(prior, prior.ahead.prod(axis=0), rng.permutation(sines).reshape(-1, each, 2), rng)
    return masks


def _evenly(prior: LinkPrior, count: int, rng: np.random.Generator) -> Bits:
    """Beams at the places where the receiver may be. Where those are many, a mask has several."""
    rig, surface, is_placed = prior.rig, prior.rig.scene.ris, bool(len(prior.rig.scene.rx))
    steps = surface.spacing_m / rig.scene.wavelength_m
    reach = np.minimum(np.minimum(1 / (2 * steps), 1), 1.5 * prior.off_aim if is_placed else 1)
    each = max(round(float(np.maximum(2 * reach * steps * surface.shape, 1).prod()) / count), 1)
    spots = (rng.random(2) + np.arange(count * each)[:, None] * _EVENLY) % 1
    sines = reach * (ndtri(spots) / 2 if is_placed else 2 * spots - 1)
    waves = rig.waves(rig.blank)[0][[0, rig.num_tx]] if is_placed else prior.ahead
    return _beams(prior, waves.prod(axis=0), rng.permutation(sines).reshape(count, each, 2), rng)


def _beams(prior: LinkPrior, base: Complexes, sines: Reals, rng: np.random.Generator) -> Bits:
    """For each row of `sines` [P, K, 2], K beams that are turned by so much from `base`.

    Unlike a random mask, such a one either finds a path or clearly does not, however many weak paths there
    are and however strongly the cells couple. Some cells are changed at random.
    """
    cells, count, each = prior.rig.cells, len(sines), len(sines[0])
    levels = np.array([aligned(cells, base * _turns(prior, own, rng)) for own in sines], np.uint8)
    return _varied(cells, levels, rng.uniform(0, _OF_A_BEAM if each == 1 else _OF_BEAMS, count), rng)


def _turns(prior: LinkPrior, sines: Reals, rng: np.random.Generator) -> Complexes:
    """[N]: the sum of plane waves, each at a random phase."""
    checkpoint()
    first, second = (prior.grid.ramps(axis, sines[:, axis], 0) for axis in (0, 1))
    return np.ravel((first.T * np.exp(2j * np.pi * rng.random(len(sines)))) @ second)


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


def next_round(posterior: Posterior, count: int, effort: Effort, rng: np.random.Generator) -> Bits:
    """Guesses at the best mask, and looks for further paths. Each user's looks go by what is at stake."""
    fits = [user.rivals[0] for user in posterior.users]
    stakes = [stakes_db(fit, posterior.setup.meter) for fit in fits]
    further_db, is_placed = np.sum(stakes, axis=1), bool(len(posterior.setup.scene.rx))
    # A guess teaches nothing while a fit's paths are noise, unless a stated place keeps it near a real one.
    known_db = _KNOWN_DB * (1 if is_placed else expit([fit.gain / _CREDIBLE for fit in fits]))
    looking = np.minimum(further_db / (further_db + known_db + 1e-9), _MOST_IF_PLACED if is_placed else 1)
    needs = looking * posterior.setup.users.shares
    shares = np.diff(np.minimum(np.round(count * np.append(0, needs.cumsum())), count - 1)).astype(int)
    looks = [_looks(*each, rng) for each in zip(fits, stakes, shares, strict=True) if each[2]]
    return rng.permutation(np.vstack([_guesses(posterior, count - shares.sum(), effort, rng), *looks]))


def _guesses(posterior: Posterior, count: int, effort: Effort, rng: np.random.Generator) -> Bits:
    """The best masks of worlds that may be true (Thompson sampling), and variations of them."""
    users, cells = posterior.users, posterior.rig.cells
    found: list[Bits] = []
    while len(found) < count and (effort.left_ns > 0 or not found):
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
    order = np.arange(count)
    rates = rng.uniform(*_OF_A_GUESS, len(order)) * ((order >= len(found)) | (rng.random(len(order)) > 0.5))
    return _varied(cells, np.array(found, np.uint8)[order % len(found)], rates, rng)


def _looks(fit: LinkFit, stakes: Reals, count: int, rng: np.random.Generator) -> Bits:
    """Beams at the likeliest places of a further path.

    Half of the masks also have a beam at a path that is known. Against that, a weak one shows its phase.
    """
    prior, rig = fit.link.prior, fit.link.rig
    (lit, ahead), known = prior.ahead, rig.waves(fit.world)[0][rig.num_tx :]
    each = max(_BEAMS_A_LOOK, rig.cells.num_lines // _LINES_A_BEAM)
    sines = prior.grid.likeliest(stakes, count * each).reshape(-1, count, 2).swapaxes(0, 1)
    levels = []
    for own in sines:
        is_beside = fit.gain > DECISIVE and rng.random() < 0.5
        beside = is_beside * known[rng.integers(len(known))] * np.exp(2j * np.pi * rng.random())
        levels.append(aligned(rig.cells, lit * (ahead * _turns(prior, own, rng) + beside)))
    return rig.cells.mask(np.array(levels))


def _varied(cells: Cells, levels: Bits, rates: Reals, rng: np.random.Generator) -> Bits:
    """Whole masks from the lines' levels, each with its share of the lines changed."""
    return cells.mask(
        changed(levels, rng.random(levels.shape, np.float32) < rates[:, None], cells.num_states, rng)
    )

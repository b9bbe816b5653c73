"""The masks whose readings teach a scene's model most."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from rismask.base.arrays import Bits, Reals
from rismask.base.checkpoints import checkpoint
from rismask.calibration.belief import Belief, quick_mask
from rismask.calibration.lines import aligned, changed, first_cells
from rismask.calibration.link import Effort, Room
from rismask.calibration.search import Search
from rismask.channel.cells import Cells

# These shares were set by trials on the full-wave surfaces and the office, whose losses hardly depend on
# them. Of the cells, the most that are changed in a single beam, in several, and in a likely best mask.
_OF_A_BEAM, _OF_BEAMS, _OF_A_GUESS = 0.3, 0.1, (0.1, 0.4)
# Of a round, as much looks for paths as the model's R² is below the first, up to the second.
_FOUND_R2, _MOST_LOOKING = 0.9, 0.6
_BLIND = 0.3  # of those masks, which follow no lead
_BLIND_ROUND = 32
_BEAMS_AT_LEADS, _GOOD_LEADS = 3, 6
_DOUBT = 3.0
_SEARCH_NS = 1e7
# The additive recurrence of the plastic number, whose points fill a square evenly at any count.
_EVENLY = np.array([0.7548776662466927, 0.5698402909980532])


def beams(room: Room, count: int, rng: np.random.Generator, *, anywhere: bool) -> Bits:
    """Beams at the places where the receiver may be, with some cells changed at random.

    Where those places are many, a mask has several beams. Unlike a random mask, it then either finds a path
    or clearly does not, however many weak paths there are and however strongly the cells couple.
    """
    rig, world, surface = room.rig, room.rig.blank, room.rig.scene.ris
    steps = surface.spacing_m / rig.scene.wavelength_m
    reach = np.minimum(1 / (2 * steps), 1)
    if anywhere:
        world = world.with_path(np.array([0, 0, room.bend]), 0, np.ones(rig.num_tx, np.complex128))
    else:
        ranges = np.linalg.norm(world.antennas - surface.center, axis=1)
        angles = room.search_m / np.maximum(ranges, room.search_m + 1e-9)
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


def guesses(belief: Belief, count: int, effort: Effort, rng: np.random.Generator) -> Bits:
    """The best masks of worlds that may be true (Thompson sampling), and variations of them.

    While the model predicts poorly, a part of the round looks for more paths.
    """
    room, cells = belief.link.room, belief.link.rig.cells
    looking = round(count * float(np.clip(_FOUND_R2 - belief.best.r2, 0, _MOST_LOOKING)))
    found: list[Bits] = []
    while len(found) < count - looking and (effort.left_ns > 0 or not found):
        problem = belief.draw(rng, effort, _DOUBT)
        if problem.is_linear and len(found) % 2:
            # A power shows only what is in phase with the sum, so beams of other phases show the rest.
            cascaded = problem.source.channel.cascaded
            found.append(
                aligned(cells, cascaded @ rng.standard_normal(2 * cascaded.shape[1]).view(np.complex128))
            )
        else:
            found.append(
                quick_mask(problem, effort, [], _SEARCH_NS, int(rng.integers(2**31)))[first_cells(cells)]
            )
    order = np.arange(count - looking)
    rates = rng.uniform(*_OF_A_GUESS, len(order)) * ((order >= len(found)) | (rng.random(len(order)) > 0.5))
    masks = _varied(cells, np.array(found, np.uint8)[order % len(found)], rates, rng)
    if not looking:
        return masks
    blind, anywhere = round(looking * _BLIND), not len(room.rig.scene.rx) or bool(rng.integers(2))
    wide = beams(room, max(blind, _BLIND_ROUND), rng, anywhere=anywhere)[:blind]
    return rng.permutation(np.vstack([masks, wide, _at_leads(belief, looking - blind, rng)]))


def _at_leads(belief: Belief, count: int, rng: np.random.Generator) -> Bits:
    """Each is a few beams: at paths that have been found, and at the likeliest places of others."""
    rig, world = belief.link.rig, belief.best.world
    leads = Search(belief.link, Effort(0)).leads(belief.rivals[0])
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

"""Where a path may be that a fit has missed, and what finding it would gain.

A fit knows only the paths that it has. So every direction of the grid is weighed here, at several gains and
phases, against there being no such path. A direction that no mask has tested keeps its odds.
"""

import math
from dataclasses import replace

import numpy as np

from rismask.base.arrays import Reals
from rismask.fitting.direction_grid import SAME_BEAM
from rismask.fitting.link import BEYOND_DOUBT, Link, LinkFit
from rismask.fitting.meter_fit import rival_meters
from rismask.fitting.responses import Responses
from rismask.fitting.scan import Scan, weights_of
from rismask.fitting.world import World
from rismask.readings.meter import DB, Meter, StatedMeter

# The gains reach from a path that random masks show plainly, down to one whose whole beam has this share of
# their amplitude. At each of them, these are the odds that there is a path.
_GAINS, _FAINTEST, _ODDS = 8, 0.4, 0.5
# A path's phase against the field so far. Over a band, only a part of it keeps one, or none does.
_PHASORS = np.r_[0.9 * np.exp(2j * np.pi * np.arange(8) / 8), 0.4 * 1j ** (np.arange(4) + 0.5), np.zeros(4)]
_PLAIN_ODDS = 4  # of the meter that has no unstated fault, against each other one


def stakes_db(fit: LinkFit, stated: StatedMeter) -> Reals:
    """[G], on the prior's grid: the chance of a further path, times what it would add to the best level.

    The fit's own paths may be noise. So the readings are also weighed with none of them, through each meter
    that is still possible.
    """
    link, world, amplitudes = fit.link, fit.world, fit.world.amplitudes(fit.fields)
    beam = max(2 / math.pi * math.sqrt(link.rig.cells.num_lines), 1)
    gains = link.observed.median(amplitudes) * np.geomspace(_FAINTEST / beam, 1, _GAINS)
    chances = _chances({link: 1}, world, gains)
    if fit.gain < BEYOND_DOUBT:
        meters, plain = [link.readings.meter, *rival_meters([link.readings], stated)], stated.plainest
        links = {
            link.like(link.readings.through(each)): _PLAIN_ODDS if _timing(each) == _timing(plain) else 1
            for each in meters
        }
        chances = (chances + _chances(links, replace(world, gains=0 * world.gains), gains)) / 2
    worth_db = DB / 2 * np.log1p((beam * gains / amplitudes.max()) ** 2)
    is_new = (link.prior.grid.beams_from(link.rig.sines(world)) > SAME_BEAM).all(axis=1)
    return np.asarray(chances @ worth_db * (is_new | (fit.gain < 0)))


def _timing(meter: Meter) -> tuple[int, float]:
    return meter.lag, meter.smoothing


def _chances(links: dict[Link, int], world: World, gains: Reals) -> Reals:
    """[G, gains]: of a path beside this world's. Each link has one of the rival meters, with its odds."""
    merits = np.array([_merits(link, world, gains) for link in links])
    top = np.maximum(merits.max(axis=(0, 1)), 0)
    ratios = np.average(np.exp(merits - top), axis=0, weights=list(links.values()))
    odds = _ODDS * next(iter(links)).prior.expected[:, None] * ratios
    return np.asarray(odds / (odds.sum(axis=0) + np.exp(-top)))


def _merits(link: Link, world: World, gains: Reals) -> Reals:
    """[G, gains]: the logarithm of the likelihood with each path, at any phase, over that without."""
    observed, rows = link.observed, link.observed.scanned
    responses = Responses(link.rig, observed.masks[observed.rows[rows]])
    sent, fields = (
        responses.sent(world)[0] * link.prior.ahead[1].astype(np.complex64),
        responses.fields(world),
    )
    phases = np.angle(fields[:, np.abs(fields).sum(axis=0).argmax()])
    readings = np.linalg.norm(observed.unsmoothed[rows], axis=1)
    merits = (
        Scan(link.prior.grid)
        .merits(
            sent,
            world.amplitudes(fields) * np.exp(1j * phases),
            readings,
            weights_of(readings),
            gains.repeat(len(_PHASORS)),
            np.tile(_PHASORS, len(gains)),
        )
        .reshape(len(gains), len(_PHASORS), -1)
    )
    top = merits.max(axis=1)
    return np.asarray(top + np.log(np.exp(np.maximum(merits - top[:, None], -60)).mean(axis=1)), np.float64).T

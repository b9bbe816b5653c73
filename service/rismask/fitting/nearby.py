"""A link that has changed only a little, as when the board is turned. Few readings then fit all its paths."""

import math
from dataclasses import replace

import numpy as np

from rismask.base.arrays import Reals, Waves
from rismask.fitting.fitter import LeastSquares
from rismask.fitting.link import Effort, Link, LinkFit
from rismask.fitting.world import World

# In widths of a beam: the shifts that all paths may share, their deviation, and that of each path's own.
_SHIFTS, _SHARED, _OWN = np.arange(-3, 3.1, 0.25), 1.5, 0.25
_OF_A_GAIN = 0.25  # the deviation of each part
_STEPS = 12
_FAR = 0.25  # nepers, from which an error counts as an outlier among the shifts


def nearby_fit(link: Link, former: World) -> LinkFit:
    """All of the former paths are shifted alike, and then each may change a little."""
    shift = _likeliest_shift(link, former)
    expected = replace(former, bearings=former.bearings + np.append(shift * link.prior.grid.beam_widths, 0))
    found = _NearbyLink(link, expected).explain(expected, Effort(math.inf), _STEPS)
    # The shift was taken from the readings, so its odds still count.
    odds = 2 * math.log(_OWN / _SHARED) - float(shift @ shift) / (2 * _SHARED**2)
    return replace(found, held_evidence=odds)


class _NearbyLink(Link):
    def __init__(self, link: Link, expected: World) -> None:
        """It shares all that the link has worked out of its readings."""
        vars(self).update(vars(link))
        self.expected = expected

    def task(self, world: World, held: Waves | None) -> LeastSquares:
        task, expected, places = super().task(world, held), self.expected, world.places
        for name in ("bearings", "gains"):
            task.mean[places[name]] = expected.values[places[name]]
        own = np.append(_OWN * self.prior.grid.beam_widths, _OWN * self.prior.bend)
        task.deviation[places["bearings"]] = np.tile(own, len(expected.bearings))
        sizes = np.linalg.norm(expected.gains, axis=1).repeat(2 * self.rig.num_gains)
        task.deviation[places["gains"]] = _OF_A_GAIN * sizes
        return task


def _likeliest_shift(link: Link, world: World) -> Reals:
    """[2], in widths of a beam."""
    rig, observed, grid = link.rig, link.observed, link.prior.grid
    sent = link.responses.sent(world)[0]
    heard = rig.heard(world, rig.waves(world)[0][rig.num_tx :])[:, 0]
    shifts = np.outer(grid.beam_widths, _SHIFTS)
    first, second = (grid.ramps(axis, shifts[axis], 0).astype(np.complex64) for axis in (0, 1))
    through = (sent * heard[:, None].astype(np.complex64)).reshape(len(heard), -1, *rig.scene.ris.shape)
    fields = (first @ through @ second.T).reshape(*through.shape[:2], -1) + world.constants[..., None]
    levels = np.log((np.abs(fields) ** 2).sum(axis=0) + world.noise_floor**2 + 1e-20).T / 2
    levels = levels if observed.mixing is None else observed.mixing.expected(levels)
    costs = 2 * np.log1p(((np.log(observed.values.real[:, 0]) - levels) / _FAR) ** 2).sum(axis=1)
    costs += np.add.outer(_SHIFTS**2, _SHIFTS**2).ravel() / (2 * _SHARED**2)
    return _SHIFTS[list(divmod(int(costs.argmin()), len(_SHIFTS)))]

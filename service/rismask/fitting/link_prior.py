"""What is expected of one user's link before any reading: where its antennas are, and its paths."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.base.caching import cached_property
from rismask.channel.tolerances import Tolerances
from rismask.fitting.direction_grid import DirectionGrid
from rismask.fitting.scan import Scan
from rismask.fitting.world import Rig

UNSAID_M = 0.15  # the deviation to expect of each coordinate of an antenna
# Rooms are wider than high. So this share of the paths is about level, within this deviation of a sine.
_LEVEL, _LEVEL_SINE = 0.75, 0.2
_UNSEEN = 0.15  # the odds of sines that no direction has. An echo of the transmitter can shift a path there


@dataclass(frozen=True)
class LinkPrior:
    """A rig, and how well it is known."""

    rig: Rig
    tolerances: Tolerances
    span: int  # the readings that there will be in all, over which the meter drifts. With 0, it does not
    is_shared: bool = False  # with other users, so that this one's fit moves no transmitter and no stencil

    @cached_property
    def antenna_m(self) -> Reals:
        """[Nt + R]: each antenna's deviation, and NaN where it was left unsaid."""
        ends = np.array([0 if self.is_shared else self.tolerances.tx_m, self.tolerances.rx_m], float)
        return ends.repeat([self.rig.num_tx, len(self.rig.scene.rx)])

    @property
    def search_m(self) -> Reals:
        """The deviations to search over."""
        return np.asarray(np.nan_to_num(self.antenna_m, nan=1.5 * UNSAID_M))

    @cached_property
    def bend(self) -> float:
        """The 1/range to expect of a path, and its deviation: that of a few metres, or nearer on a bench."""
        scene = self.rig.scene
        return max(0.25, 0.4 / max(math.dist(scene.tx[0], scene.ris.center), 10 * scene.wavelength_m))

    @cached_property
    def ahead(self) -> Complexes:
        """[2, N]: the first transmitter's wave, and that of a path along the normal."""
        rig, gains = self.rig, np.ones(self.rig.num_gains, np.complex128)
        return rig.waves(rig.blank.with_path(np.array([0, 0, self.bend]), 0, gains))[0][[0, -1]]

    @cached_property
    def grid(self) -> DirectionGrid:
        return DirectionGrid(self.rig.scene.ris, self.rig.scene.wavenumber)

    @cached_property
    def scan(self) -> Scan:
        """For a path from anywhere. It tries the middle half of the ranges, and a descent does the rest."""
        grid = replace(self.grid, bend=self.bend / 2)
        return Scan(grid, self.odds_of(grid.sines))

    @property
    def off_aim(self) -> float:
        """The deviation of the direction sines from the first stated pair's."""
        ranges = np.linalg.norm(self.rig.blank.antennas - self.rig.scene.ris.center, axis=1)
        angles = self.search_m / np.maximum(ranges, self.search_m + 1e-9)
        return float(np.hypot(angles[0], angles[self.rig.num_tx]))

    def odds_of(self, sines: Reals) -> Reals:
        """[K]: the logarithm of how much likelier a path is at these, [K, 2], than in just any direction."""
        sines = sines - self.grid.periods * np.round(sines / self.grid.periods)
        upwards = self.rig.scene.ris.axes[:2, 2]
        level = np.exp(-((sines @ upwards / _LEVEL_SINE) ** 2) / 2)
        # The mean of that over all directions, nearly.
        usual = 1 / math.hypot(1, float(np.linalg.norm(upwards)) / (1.6 * _LEVEL_SINE))
        return np.log(
            (1 - _LEVEL + _LEVEL * level / usual) * np.where((sines**2).sum(axis=1) < 1, 1, _UNSEEN)
        )

    @cached_property
    def expected(self) -> Reals:
        """[G]: each direction's share of the paths. Half of them are near any stated receiver."""
        shares = np.exp(self.odds_of(self.grid.sines))
        shares /= shares.sum()
        if not len(self.rig.scene.rx):
            return np.asarray(shares)
        spread = 1 + self.off_aim / float(self.grid.beam_widths.min())
        near = (1 + (self.grid.beams_from(self.rig.sines(self.rig.blank)).min(axis=1) / spread) ** 2) ** -2
        return np.asarray(shares + near / near.sum()) / 2

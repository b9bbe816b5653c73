"""What to expect of a stencil before any reading."""

from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.base.caching import cached_property
from rismask.channel.stencil import wave_gains
from rismask.fitting.fitter import Fit
from rismask.fitting.world import Rig

# The deviation of a neighbour's entry: if nothing is stated, and about a stated one.
_NEIGHBOUR, _STATED_NEIGHBOUR = 0.12, 0.008
# The logarithm of the odds against each wider stencil.
_STAGE_ODDS = 1.5
_PASSIVE_SLACK = 0.02  # by how much a fit may let a stencil amplify
# A cell's own entry. Near 1 a lossless state resonates, and a fit then hangs on the others' last digits.
_MOST_OWN = 0.75


def usual_neighbour(rig: Rig) -> float:
    return _STATED_NEIGHBOUR if rig.scene.is_coupled else _NEIGHBOUR


def calls_for(start: Fit, num_entries: int) -> bool:
    """Whether so many new entries, all still 0, promise more than they would gain on noise (a score test)."""
    return start.promise > num_entries


@dataclass(frozen=True)
class StencilPrior:
    rig: Rig
    size: int  # of the entries that are added to the stated ones

    @property
    def odds(self) -> float:
        """Their logarithm. Readings that say nothing of a wider stencil would not count against it."""
        stages = {size for size in self.rig.stencil_sizes if len(self.rig.blank.stencil) < size <= self.size}
        return -_STAGE_ODDS * len(stages)

    @property
    def deviations(self) -> Reals:
        """[2·size], over a neighbour's. Coupling falls as 1/distance, and before a wall as its square."""
        apart = self.rig.apart(self.rig.offsets[: self.size])
        return np.asarray((np.maximum(2 * apart, 1) ** -1.5 * np.where(apart > 0, 1, 2)).repeat(2))

    def passivity(self, added: Complexes, place: slice, num_unknowns: int) -> tuple[Reals, Reals]:
        """Constraints, without which few readings can be fitted by a resonance that is not there."""
        own = self._standing[:, : self.size]
        gains = self._standing @ self.rig.entries(added)
        excess = np.maximum(np.abs(gains) - np.maximum(np.abs(gains - own @ added), 1), 0)
        jacobian = np.zeros((len(gains), num_unknowns))
        jacobian[:, place] = ((np.exp(1j * np.angle(gains)) * (excess > 0))[:, None] * own).view(np.float64)
        return -excess / _PASSIVE_SLACK, jacobian / _PASSIVE_SLACK

    @cached_property
    def _standing(self) -> Reals:
        count = len(self.rig.entries(np.zeros(self.size, np.complex128)))
        own = np.eye(1, count) / _MOST_OWN
        return np.vstack([wave_gains(self.rig.offsets[:count], self.rig.scene.ris.shape), own])

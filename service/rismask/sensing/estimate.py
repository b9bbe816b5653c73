"""What an estimator gives back."""

import math
from dataclasses import dataclass, field

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.notes import Note

FALSE_ALARM_RATE = 1e-3
# Noise alone gives a model odds of this logarithm no more often than that (Markov's inequality).
DECISIVE = -math.log(FALSE_ALARM_RATE)
# Positions farther apart than this many wavelengths are distinct.
DISTINCT = 0.25
MAX_CANDIDATES = 10
MAX_TARGETS = 4
# A position is a rival unless its likelihood is below e^−7 of the best.
RIVAL = 7.0

INCOMPLETE = Note("incomplete_search")


@dataclass(frozen=True, eq=False)
class Target:
    """In metres."""

    position: Reals
    std_m: Reals | None
    covariance_m2: Reals | None = None
    """[3, 3]. `std_m` is the root of its diagonal."""
    error_m: float | None = None
    """In a simulation: the distance to the nearest true target."""


def target_at(position: Reals, covariance_m2: Reals) -> Target:
    return Target(position, np.sqrt(np.abs(covariance_m2.diagonal())), (covariance_m2 + covariance_m2.T) / 2)


@dataclass(frozen=True)
class Estimate:
    targets: list[Target]  # the strongest first; none if nothing was detected
    model_fits: bool
    notes: list[Note]
    ambiguous: bool = False
    candidates: list[Reals] = field(default_factory=list)


def probes_needed(num_targets: int) -> int:
    """Each target takes a position and two gains of every column. Some must be left to judge the noise."""
    return 4 + 4 * num_targets

"""What an estimator gives back."""

from dataclasses import dataclass, field

from rismask.arrays import Reals

FALSE_ALARM_RATE = 1e-3
# Positions farther apart than this many wavelengths are distinct.
DISTINCT = 0.25
MAX_CANDIDATES = 10
MAX_TARGETS = 4
# A position is a rival unless its likelihood is below e^−7 of the best.
RIVAL = 7.0

INCOMPLETE = (
    "These probes cannot narrow down so large a region, so only a part of it was searched. Use more sensing "
    "cells or probes, or a smaller region."
)


@dataclass(frozen=True, eq=False)
class Target:
    """In metres."""

    position: Reals
    std_m: Reals | None


@dataclass(frozen=True)
class Estimate:
    targets: list[Target]  # the strongest first; none if nothing was detected
    model_fits: bool
    warnings: list[str]
    ambiguous: bool = False
    candidates: list[Reals] = field(default_factory=list)

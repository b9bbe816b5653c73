"""What an estimator gives back."""

from dataclasses import dataclass, field

from rismask.arrays import Reals
from rismask.notes import Note

FALSE_ALARM_RATE = 1e-3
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


@dataclass(frozen=True)
class Estimate:
    targets: list[Target]  # the strongest first; none if nothing was detected
    model_fits: bool
    notes: list[Note]
    ambiguous: bool = False
    candidates: list[Reals] = field(default_factory=list)

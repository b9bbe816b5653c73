"""Two models of the room compete for the readings: the scene exactly as stated, and a rough one.

The exact model runs if the scene wins on the empty room's readings, and its result stands if it leaves only
noise. Otherwise the tolerant model runs too. A result that fits then beats one that does not, and one with a
target beats one with none.
"""

from dataclasses import replace

from rismask.base.arrays import Complexes
from rismask.base.checkpoints import stage
from rismask.base.notes import Note
from rismask.sensing.estimate import Estimate
from rismask.sensing.exact_room import ExactRoom
from rismask.sensing.likelihood_map import Shares
from rismask.sensing.task import Task
from rismask.sensing.tolerant import estimator
from rismask.sensing.tolerant.model import ASSUMED_DEG, ASSUMED_M

_FELL_BACK = Note("assumed_tolerances", antenna_m=ASSUMED_M, cell_deg=ASSUMED_DEG)
_NEVER_EXACT = Note("coupled_tolerances", antenna_m=ASSUMED_M, cell_deg=ASSUMED_DEG)


def estimate_targets(
    task: Task, coefficients: Complexes, csi: Complexes, measured: Complexes | None
) -> tuple[Estimate, Shares]:
    """The estimate, and the share of the echo that a point explains. `measured` is the background, if any.

    The exact model enters unless the odds are against it. The rough one is dearer, so it enters only if no
    estimate fits yet. One that fits beats one that does not, and then one with a target beats one with none.
    """
    has_rival = task.method == "joint" and estimator.can_locate(coefficients)
    exact = ExactRoom(task, coefficients, csi, measured, has_rival)
    entrants, begun = list[tuple[Estimate, Shares]](), 0.0
    if exact.is_plausible(exact.beforehand):
        begun = 0.5
        with stage(0, begun):
            estimate, shares, odds = exact.locate()
        entrants += [(estimate, shares)] * exact.is_plausible(odds)
    if has_rival and not any(estimate.model_fits for estimate, _ in entrants):
        with stage(begun, 1):
            estimate, shares = estimator.locate(task, coefficients, csi, measured)
        entrants.insert(0, (replace(estimate, notes=estimate.notes + _assumed(task)), shares))
    return max(entrants, key=lambda each: (each[0].model_fits, bool(each[0].targets)))


def _assumed(task: Task) -> list[Note]:
    return [_NEVER_EXACT if task.scene.is_coupled else _FELL_BACK] * (task.tolerances is None)

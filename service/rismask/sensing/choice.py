"""Which model of the room the readings are fitted with."""

from dataclasses import replace

from rismask.arrays import Complexes
from rismask.channel.tolerances import Tolerances
from rismask.checkpoints import stage
from rismask.notes import Note
from rismask.sensing import joint
from rismask.sensing.echo import background
from rismask.sensing.estimate import Estimate
from rismask.sensing.likelihood_map import Shares, exact_shares
from rismask.sensing.several import locate_several
from rismask.sensing.task import Task
from rismask.sensing.tolerant import estimator, survey
from rismask.sensing.tolerant.coherence import NOT_COHERENT
from rismask.sensing.tolerant.model import Room

# What a tape measure and an ordinary board give.
ASSUMED = Tolerances(antenna_m=0.015, cell_deg=8)
_FELL_BACK = Note("assumed_tolerances", antenna_m=ASSUMED.antenna_m, cell_deg=ASSUMED.cell_deg)
_FEWEST_CELLS = 4


def estimate_targets(
    task: Task, coefficients: Complexes, csi: Complexes, measured: Complexes | None
) -> tuple[Estimate, Shares]:
    """The estimate, and the share of the echo that a point explains. `measured` is the background, if any."""
    scene = task.scene
    room = Room.of(scene, coefficients, task.tolerances or ASSUMED)
    can_tolerate = (
        len(room.cells) >= _FEWEST_CELLS and len(csi) >= estimator.probes_needed(1) and task.method == "joint"
    )

    def tolerantly() -> tuple[Estimate, Shares]:
        located = estimator.locate(room, csi, measured, task.region, task.max_targets)
        return located.estimate, Shares(located.explained, envelope=True)

    if task.tolerances is not None and can_tolerate:
        return tolerantly()
    observation = joint.observe(
        scene, coefficients, csi, background(scene, coefficients) if measured is None else measured
    )
    shares = exact_shares(observation, task.region, scene.wavelength_m)
    is_own_model = task.simulation is not None and task.simulation.is_exact
    if (
        not is_own_model
        and len(csi) >= estimator.probes_needed(1)
        and not survey.has_steady_phase(room, csi, measured)
    ):
        exact = joint.locate(observation, task.region, scene.wavelength_m)
        if exact.targets and exact.model_fits:
            return exact, shares
        exact = Estimate([], False, [NOT_COHERENT])
    else:
        with stage(0, 0.4):
            exact = joint.locate(observation, task.region, scene.wavelength_m)
    if task.tolerances is not None:
        return _without_trust(exact, task), shares
    # With few receivers a misplaced antenna only shifts the echo's source, which leaves no residual.
    if len(scene.rx) < 3 and can_tolerate and exact.targets and measured is not None and measured.any():
        misplaced = survey.shows_misplaced_antennas(room, measured, task.region)
        exact = replace(exact, model_fits=False) if misplaced else exact
    if task.max_targets > 1 and exact.targets:
        first = exact.targets[0].position
        with stage(0.4, 0.7):
            several = locate_several(observation, task.region, first, task.max_targets, scene.wavelength_m)
        if several is not None:
            return several, shares
    if exact.model_fits or not can_tolerate:
        return exact, shares
    with stage(0.7, 1):
        loose, loose_shares = tolerantly()
    if exact.targets and not loose.targets and NOT_COHERENT not in loose.notes and not loose.model_fits:
        return exact, shares
    return replace(loose, notes=[*loose.notes, _FELL_BACK]), loose_shares


def _without_trust(exact: Estimate, task: Task) -> Estimate:
    """With tolerances and hardly a cell that varies, an echo can be noticed and not placed."""
    targets = [replace(target, std_m=task.region.extent / 12**0.5) for target in exact.targets]
    return replace(
        exact,
        targets=targets,
        ambiguous=bool(targets),
        candidates=[target.position for target in targets],
        notes=[Note("few_sensing_cells"), *exact.notes],
    )

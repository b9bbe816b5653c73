"""Whether the room is exactly as its scene says, or only roughly."""

from dataclasses import replace

import numpy as np

from rismask.base.arrays import Complexes, magnitude_of
from rismask.base.checkpoints import stage
from rismask.base.notes import Note
from rismask.sensing import joint
from rismask.sensing.echo import background, echo
from rismask.sensing.estimate import RIVAL, Estimate, probes_needed, target_at
from rismask.sensing.likelihood_map import Shares, exact_shares
from rismask.sensing.several import locate_several
from rismask.sensing.task import Task
from rismask.sensing.tolerant import estimator
from rismask.sensing.tolerant.coherence import NOT_COHERENT
from rismask.sensing.tolerant.exactness import Exactness, exactness
from rismask.sensing.tolerant.model import ASSUMED_DEG, ASSUMED_M

_FELL_BACK = Note("assumed_tolerances", antenna_m=ASSUMED_M, cell_deg=ASSUMED_DEG)
_NEVER_EXACT = Note("coupled_tolerances", antenna_m=ASSUMED_M, cell_deg=ASSUMED_DEG)
_EXACT = Exactness(np.inf, is_steady=True)


def estimate_targets(
    task: Task, coefficients: Complexes, csi: Complexes, measured: Complexes | None
) -> tuple[Estimate, Shares]:
    """The estimate, and the share of the echo that a point explains. `measured` is the background, if any."""
    can_tolerate = task.method == "joint" and estimator.can_locate(coefficients)

    def roughly(*notes: Note) -> tuple[Estimate, Shares]:
        estimate, shares = estimator.locate(task, coefficients, csi, measured)
        return replace(estimate, notes=[*estimate.notes, *notes]), shares

    if can_tolerate and (task.tolerances is not None or task.scene.is_coupled):
        return roughly(_NEVER_EXACT) if task.tolerances is None else roughly()
    stated = background(task.scene, coefficients)
    room = _EXACT if measured is None else _exactness(task, coefficients, measured, stated)
    if can_tolerate and room.odds < 0:
        return roughly(_FELL_BACK)
    empty = stated if measured is None else measured
    with stage(0, 0.5):
        exact, shares = _exactly(task, coefficients, csi, empty)
    if not _vouches_for_room(measured, task, can_tolerate):
        left = csi - _echoes(task, coefficients, csi - empty, exact)
        room = min(room, _exactness(task, coefficients, left, stated))
    if can_tolerate and (room.odds < 0 or not exact.model_fits):
        with stage(0.5, 1):
            rough, rough_shares = roughly(_FELL_BACK)
        if room.odds < 0 or _says_as_much(rough, exact):
            return rough, rough_shares
    return _with_doubts(exact, room, task), shares


def _vouches_for_room(measured: Complexes | None, task: Task, can_tolerate: bool) -> bool:
    """In one column any misfit looks like noise, so a background that fits is not enough."""
    return measured is not None and (not measured.any() or (task.scene.num_columns > 1 and can_tolerate))


def _says_as_much(rough: Estimate, exact: Estimate) -> bool:
    return bool(rough.targets) or rough.model_fits or not exact.targets


def _with_doubts(exact: Estimate, room: Exactness, task: Task) -> Estimate:
    is_placed = bool(exact.targets) and exact.model_fits
    if not (room.is_steady or is_placed):
        return Estimate([], False, [NOT_COHERENT])
    if task.tolerances is not None:
        return _without_trust(exact, task)
    return replace(exact, notes=exact.notes + [Note("assumed_exact")] * (is_placed and room.odds < RIVAL))


def _exactly(
    task: Task, coefficients: Complexes, csi: Complexes, empty: Complexes
) -> tuple[Estimate, Shares]:
    observation, wavelength_m = joint.observe(task.scene, coefficients, csi, empty), task.scene.wavelength_m
    with stage(0, 0.6):
        one = joint.locate(observation, task.region, wavelength_m)
    several = None
    if task.max_targets > 1 and one.targets and task.tolerances is None:
        with stage(0.6, 1):
            several = locate_several(
                observation, task.region, one.targets[0].position, task.max_targets, wavelength_m
            )
    return several or one, exact_shares(observation, task.region, wavelength_m)


def _exactness(task: Task, coefficients: Complexes, empty: Complexes, stated: Complexes) -> Exactness:
    """Of readings with no target in them. Zeros say that the caller has subtracted the room."""
    if task.simulation is not None and task.simulation.is_exact:
        return _EXACT
    if len(empty) < probes_needed(1) or not empty.any():
        return Exactness(0, is_steady=True)
    return exactness(estimator.readings_of(task.scene, coefficients, empty, stated, task.region, None))


def _echoes(task: Task, coefficients: Complexes, changes: Complexes, exact: Estimate) -> Complexes:
    """The part of `changes` that the exact estimate's targets explain, if they can be relied on."""
    shapes = [
        echo(task.scene, coefficients, target.position[None]).ravel()
        for target in exact.targets
        if not exact.ambiguous
    ]
    design = np.reshape([shape / magnitude_of(shape) for shape in shapes], (len(shapes), changes.size)).T
    return np.reshape(design @ np.linalg.lstsq(design, changes.ravel())[0], changes.shape)


def _without_trust(exact: Estimate, task: Task) -> Estimate:
    """With tolerances and hardly a cell that varies, an echo can be noticed and not placed."""
    targets = [target_at(target.position, task.region.covariance) for target in exact.targets]
    return replace(
        exact,
        targets=targets,
        ambiguous=bool(targets),
        candidates=[target.position for target in targets],
        notes=[Note("few_sensing_cells"), *exact.notes],
    )

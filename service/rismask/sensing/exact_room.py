"""The targets in a room that is exactly as its scene says, and the odds that it is."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import Complexes, magnitude_of
from rismask.base.caching import cached_property
from rismask.base.checkpoints import stage
from rismask.base.notes import Note
from rismask.sensing import joint
from rismask.sensing.echo import background, echo
from rismask.sensing.estimate import RIVAL, Estimate, probes_needed, target_at
from rismask.sensing.likelihood_map import Shares, exact_shares
from rismask.sensing.several import locate_several
from rismask.sensing.task import Task
from rismask.sensing.tolerant.coherence import NOT_COHERENT
from rismask.sensing.tolerant.estimator import sounding_of
from rismask.sensing.tolerant.exactness import Exactness, exactness

_CERTAIN, _OPEN, _RULED_OUT = (Exactness(odds, is_steady=True) for odds in (math.inf, 0, -math.inf))


@dataclass(frozen=True)
class ExactRoom:
    task: Task
    coefficients: Complexes
    csi: Complexes
    measured: Complexes | None  # the background. Zeros say that the caller has subtracted the room
    has_rival: bool  # whether a rough model could place a target with these masks

    @cached_property
    def beforehand(self) -> Exactness:
        """By what the caller says of the room, and by its background."""
        if self.has_rival and (self.task.tolerances is not None or self.task.scene.is_coupled):
            return _RULED_OUT
        return _CERTAIN if self.measured is None else self._by_empty_room(self.measured)

    def is_plausible(self, room: Exactness) -> bool:
        return not (self.has_rival and room.odds < 0)

    def locate(self) -> tuple[Estimate, Shares, Exactness]:
        """Also the odds by what its targets leave of the readings, unless the background vouches for them."""
        task, empty, room = (
            self.task,
            self._stated if self.measured is None else self.measured,
            self.beforehand,
        )
        observation, wavelength_m = (
            joint.observe(task.scene, self.coefficients, self.csi, empty),
            task.scene.wavelength_m,
        )
        with stage(0, 0.6):
            found = joint.locate(observation, task.region, wavelength_m)
        if task.max_targets > 1 and found.targets and task.tolerances is None:
            with stage(0.6, 1):
                first = found.targets[0].position
                found = (
                    locate_several(observation, task.region, first, task.max_targets, wavelength_m) or found
                )
        if not self._is_vouched_for:
            room = min(room, self._by_empty_room(self.csi - self._echoes(self.csi - empty, found)))
        return self._with_doubts(found, room), exact_shares(observation, task.region, wavelength_m), room

    @cached_property
    def _stated(self) -> Complexes:
        return background(self.task.scene, self.coefficients)

    @property
    def _is_vouched_for(self) -> bool:
        """In one column any misfit looks like noise, so a background that fits is not enough."""
        if self.measured is None:
            return False
        return not self.measured.any() or (self.task.scene.num_columns > 1 and self.has_rival)

    def _by_empty_room(self, empty: Complexes) -> Exactness:
        task = self.task
        if task.simulation is not None and task.simulation.is_exact:
            return _CERTAIN
        if len(empty) < probes_needed(1) or not empty.any():
            return _OPEN
        return exactness(sounding_of(task.scene, self.coefficients, empty, self._stated, task.region, None))

    def _echoes(self, changes: Complexes, found: Estimate) -> Complexes:
        """The part of `changes` that these targets explain, if they can be relied on."""
        shapes = [
            echo(self.task.scene, self.coefficients, target.position[None]).ravel()
            for target in found.targets
            if not found.ambiguous
        ]
        design = np.reshape([shape / magnitude_of(shape) for shape in shapes], (len(shapes), changes.size)).T
        return np.reshape(design @ np.linalg.lstsq(design, changes.ravel())[0], changes.shape)

    def _with_doubts(self, found: Estimate, room: Exactness) -> Estimate:
        is_placed = bool(found.targets) and found.model_fits
        if not (room.is_steady or is_placed):
            return Estimate([], False, [NOT_COHERENT])
        if self.task.tolerances is None:
            return replace(
                found, notes=found.notes + [Note("assumed_exact")] * (is_placed and room.odds < RIVAL)
            )
        # With tolerances and hardly a cell that varies, an echo can be noticed and not placed.
        targets = [target_at(target.position, self.task.region.covariance) for target in found.targets]
        return replace(
            found,
            targets=targets,
            ambiguous=bool(targets),
            candidates=[target.position for target in targets],
            notes=[Note("few_sensing_cells"), *found.notes],
        )

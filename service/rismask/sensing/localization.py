"""Carrying out a task in rounds: choose masks, take their reading, and at the end give the result."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.base.checkpoints import checkpoint, stage
from rismask.base.notes import Note
from rismask.base.wording import worded
from rismask.problem.solution import norm_db
from rismask.sensing.choice import estimate_targets
from rismask.sensing.echo import background
from rismask.sensing.estimate import DISTINCT, MAX_CANDIDATES, Estimate, Target
from rismask.sensing.likelihood_map import likelihood_map
from rismask.sensing.location import Location
from rismask.sensing.scan import Scanner
from rismask.sensing.simulation import SimulatedRadio, Simulation
from rismask.sensing.split import split_cells
from rismask.sensing.task import Reading, Task, most_probes

# The share of a scan's progress that its rounds take.
_SCAN_SHARE = 0.8
# A scan keeps about so many measurements of its grid, and half of its refinement, to check its answer.
_SCAN_WITNESSES = 48


@dataclass(frozen=True)
class RoundState:
    """All that one round hands to the next. Its fields are part of the stored format."""

    rounds_done: int
    masks_measured: int
    communication_cells: Integers
    next_masks: Bits  # empty once all rounds are done
    # The measurements that the result is fitted to.
    masks: Bits
    csi: Complexes
    background: Complexes
    # A scan's points, those of `next_masks` last, and its correlation z at those measured.
    points: Reals = field(default_factory=lambda: np.empty((0, 3)))
    correlations: Complexes = field(default_factory=lambda: np.empty(0, np.complex128))


class Localization:
    def __init__(self, task: Task) -> None:
        self.task = task

    def run(self, measure: Callable[[Bits], Any] | None = None) -> Location:
        """The whole task. `measure` takes the readings of a live one."""
        task = self.task
        if task.recorded is not None:
            masks, reading = task.recorded
            return self.finish(
                self.advance(self._first_state(np.empty(0, np.int64), masks), reading), reading
            )
        if task.simulation is not None:
            return self._simulate(task.simulation)
        if measure is None:
            raise ValueError("a live task needs its rounds fed")
        state = self.start()
        while True:
            masks = state.next_masks
            taken = measure(masks.copy())
            given = taken._asdict() if hasattr(taken, "background") else {"csi": taken}
            reading = Reading.parse(given, len(masks), task.scene.num_columns)
            state = self.advance(state, reading)
            if not len(state.next_masks):
                return self.finish(state, reading)

    def _simulate(self, simulation: Simulation) -> Location:
        task = self.task
        radio = SimulatedRadio(simulation, task.scene, np.random.default_rng([task.seed, 3]))
        state, total, communication = self.start(), 0.0, 0.0
        while len(state.next_masks):
            checkpoint(self.progress(state))
            coefficients = task.cells.coefficients(state.next_masks)
            reading = Reading(*radio.measure(coefficients))
            total += float((np.abs(reading.csi) ** 2).sum())
            communication += float((np.abs(radio.room(coefficients, task.scene)) ** 2).sum())
            state = self.advance(state, reading)
        location = self.finish(state, reading)
        targets = [
            replace(
                found,
                error_m=min(
                    (float(np.linalg.norm(found.position - true)) for true in simulation.targets),
                    default=None,
                ),
            )
            for found in location.targets
        ]
        return replace(
            location,
            simulated=True,
            targets=targets,
            error_m=targets[0].error_m if targets else None,
            total_power_db=norm_db((total / state.masks_measured) ** 0.5),
            communication_power_db=norm_db((communication / state.masks_measured) ** 0.5),
        )

    def start(self) -> RoundState:
        task = self.task
        plan = split_cells(task.scene, task.cells, task.communication_cells, task.seed, task.goal)
        if task.method == "joint":
            return self._first_state(plan.communication_cells, plan.probes(task.probes, task.seed))
        scanner = Scanner(task.scene, task.region, plan.cells, task.seed)
        points = scanner.coarse[: scanner.batch_size]
        return replace(self._first_state(plan.communication_cells, scanner.masks_for(points)), points=points)

    def advance(self, state: RoundState, reading: Reading) -> RoundState:
        """Take in the reading of `state.next_masks`, and choose the masks that follow."""
        task, masks = self.task, state.next_masks
        empty_room = reading.background
        if empty_room is None:
            empty_room = background(task.scene, task.cells.coefficients(masks))
        following = replace(
            state,
            rounds_done=state.rounds_done + 1,
            masks_measured=state.masks_measured + len(masks),
            next_masks=masks[:0],
        )
        if task.method == "joint":
            return replace(following, masks=masks, csi=reading.csi, background=empty_room)

        scanner = self._scanner(state)
        templates = scanner.templates(state.points[-len(masks) :], masks)
        correlations = np.append(state.correlations, (templates * (reading.csi - empty_room)).sum(axis=1))
        kept = self._witnesses(scanner, state)
        following = replace(
            following,
            masks=np.vstack([state.masks, masks[kept]]),
            csi=np.vstack([state.csi, reading.csi[kept]]),
            background=np.vstack([state.background, empty_room[kept]]),
            correlations=correlations,
        )
        if following.rounds_done == scanner.num_rounds:
            return following
        points = scanner.next_points(following.rounds_done, state.points, correlations)
        return replace(
            following, points=np.vstack([state.points, points]), next_masks=scanner.masks_for(points)
        )

    def progress(self, state: RoundState) -> float:
        if self.task.method == "joint":
            return 0.1
        return _SCAN_SHARE * state.rounds_done / self._scanner(state).num_rounds

    def finish(self, state: RoundState, last_reading: Reading) -> Location:
        task = self.task
        last = slice(-max(most_probes(task.scene), 3), None)
        # A scan's rounds may have come with a background or without, and the state has one for each.
        has_background = last_reading.background is not None or task.method == "scan"
        with stage(self.progress(state), 1):
            estimate, shares = estimate_targets(
                task,
                task.cells.coefficients(state.masks[last]),
                state.csi[last],
                state.background[last] if has_background else None,
            )
        if task.method == "scan":
            estimate = self._scan_estimate(state.points[state.correlations.real.argmax()], estimate)
        through = (
            estimate.targets[0].position if estimate.targets else (task.region.low + task.region.high) / 2
        )
        notes = task.notes() + estimate.notes
        return Location(
            targets=estimate.targets,
            ambiguous=estimate.ambiguous,
            candidates=np.reshape(estimate.candidates, (-1, 3)),
            model_fits=estimate.model_fits,
            probes_used=state.masks_measured,
            warnings=worded(notes),
            notes=notes,
            map=likelihood_map(shares, task.region, through) if task.wants_map else None,
        )

    def _first_state(self, communication_cells: Integers, masks: Bits) -> RoundState:
        nothing = np.empty((0, self.task.scene.num_columns), np.complex128)
        return RoundState(0, 0, communication_cells, masks, masks[:0], nothing, nothing)

    def _scanner(self, state: RoundState) -> Scanner:
        # Every mask carries the communication bits, so they need no place of their own in the state.
        any_mask = state.next_masks[0] if len(state.next_masks) else state.masks[0]
        cells = self.task.cells.holding(state.communication_cells, any_mask)
        return Scanner(self.task.scene, self.task.region, cells, self.task.seed)

    def _witnesses(self, scanner: Scanner, state: RoundState) -> slice:
        """Which masks of this round to keep: an even sample."""
        if state.rounds_done < scanner.coarse_rounds:
            return slice(None, None, -(-len(scanner.coarse) // _SCAN_WITNESSES))
        return slice(None, None, 2)

    def _scan_estimate(self, peak: Reals, check: Estimate) -> Estimate:
        """The paper's estimate. η has no noise model, so a fit to the same measurements judges it."""
        if not check.targets:
            return check
        fitted, limit_m = check.targets[0].position, DISTINCT * self.task.scene.wavelength_m
        others = [point for point in check.candidates or [fitted] if np.linalg.norm(point - peak) > limit_m]
        ambiguous = check.ambiguous or bool(others)
        disagrees = bool(np.linalg.norm(fitted - peak) > limit_m)
        return replace(
            check,
            targets=[Target(peak, None)],
            ambiguous=ambiguous,
            candidates=[peak, *others][:MAX_CANDIDATES] if ambiguous else [],
            notes=check.notes + [Note("scan_disagrees")] * disagrees,
        )

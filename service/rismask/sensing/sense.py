"""The public functions of sensing."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike

from rismask.base import checks, limits
from rismask.base.answers import Answered
from rismask.base.arrays import Bits, Integers
from rismask.base.errors import InputError
from rismask.base.masks import Mask, check_mask_count
from rismask.base.wording import worded
from rismask.base.work import Work, capability
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.optimizing.optimizer import solving_ns
from rismask.problem.goals import goal_kind
from rismask.problem.solution import Objective
from rismask.sensing.localization import Localization
from rismask.sensing.location import Location
from rismask.sensing.split import (
    DEFAULT_PROBES,
    MAX_PROBES,
    parse_communication_cells,
    solved_sizes,
    split_cells,
)
from rismask.sensing.task import Task
from rismask.solvers.options import Options


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Answered):
    """Which cells keep the link up, and the masks with which the others probe."""

    communication_cells: Integers
    communication: Objective
    """Of the direct path plus the communication cells."""
    masks: list[Mask]


@capability
def plan(
    scene: Mapping[str, Any],
    *,
    communication_cells: ArrayLike = 0,
    goal: Mapping[str, Any] | None = None,
    probes: int = DEFAULT_PROBES,
    seed: int = 0,
    cells: Mapping[str, Any] | None = None,
) -> Work[Plan]:
    """Split the cells between a link and sensing, and give the masks to measure.

    Args:
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`.
        communication_cells: the numbers of the cells that serve the link, or how many to choose.
        goal: what the link's cells maximise, as for `optimize`. The default is the power.
        probes: how many masks to measure.
        seed: the same seed gives the same masks.
        cells: `states` (complex [2] or [N, 2]), `fixed` ({cell: bit}) and `groups` ([N] labels).

    Returns:
        `communication_cells`, their `communication` objective, and `masks`.
    """
    room = Scene.parse_narrowband(scene, "sensing")
    count = checks.whole("probes", probes, 1, MAX_PROBES)
    seed = checks.whole("seed", seed, 0, limits.MAX_SEED)
    check_mask_count("probes", count, room.num_cells)

    def run() -> Plan:
        surface = Cells.parse_for_sensing(cells, room.num_cells)
        wanted = parse_communication_cells(communication_cells, surface)
        split = split_cells(room, surface, wanted, seed, goal)
        notes = room.notes(surface.states) + surface.notes() + split.notes(wanted)
        return Plan(
            communication_cells=split.communication_cells,
            communication=split.communication,
            masks=[Mask.of(bits) for bits in split.probes(count, seed)],
            warnings=worded(notes),
            notes=notes,
        )

    solves = solved_sizes(communication_cells, room.num_cells)
    cost_ns = 1e6 + room.cost_ns + count * (5e3 + 30 * room.num_cells) + 5 * room.num_cells * room.num_columns
    cost_ns += sum(
        solving_ns(
            size, room.layout, 2, goal_kind(goal), Options(certificate="none"), coupled=room.is_coupled
        )
        for size in solves
    )
    return Work(run, cost_ns, room.num_cells, room.cells_field)


@capability
def locate(
    scene: Mapping[str, Any],
    region: Mapping[str, Any],
    *,
    simulation: Mapping[str, Any] | None = None,
    measurements: Mapping[str, Any] | None = None,
    measure: Callable[[Bits], Any] | None = None,
    live: Mapping[str, Any] | None = None,
    method: Literal["joint", "scan"] = "joint",
    communication_cells: ArrayLike = 0,
    probes: int = DEFAULT_PROBES,
    seed: int = 0,
    cells: Mapping[str, Any] | None = None,
    goal: Mapping[str, Any] | None = None,
    tolerances: Mapping[str, Any] | None = None,
    max_targets: int = 1,
    map: bool = False,
) -> Work[Location]:
    """Locate targets from their echoes. Give one of `simulation`, `measurements` and `measure`.

    Args:
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`.
        region: the box to search, as `min` and `max`, each [x, y, z] in metres.
        simulation: `target` ([x, y, z] in metres, or None), its complex `reflection`, or `targets` that each
            have a `position` and a `reflection`; `snr_db`; `errors` like `tolerances`; a true stencil
            `coupling`; and the flags `background`, `second_path` and `phase_jumps`.
        measurements: P `masks`, their `csi` (complex [P, Nt·Nr]) and optionally a `background` of that
            shape, measured with no target.
        measure: called with masks as uint8 [P, N]. It returns their CSI, or a named tuple of `csi` and
            `background`.
        live: the empty mapping of a live job's request. It goes with `measure`.
        method: "joint" fits all readings at once. "scan" is the paper's beam search.
        communication_cells: the numbers of the cells that serve the link, or how many to choose.
        probes: how many masks "joint" measures.
        seed: for the masks and the simulated noise.
        cells: `states` (complex [2] or [N, 2]), `fixed` ({cell: bit}) and `groups` ([N] labels).
        goal: what the link's cells maximise, as for `optimize`. The default is the power.
        tolerances: how well the room is known: the deviations `antenna_m` of each coordinate, in metres, and
            `cell_deg` of each cell's phase, in degrees. Each receiver then has an unknown gain of its own.
        max_targets: how many targets there may be, up to 4.
        map: whether to add a map of the likelihood.

    Returns:
        `detected`, the `targets` with `position`, `std_m` and `covariance_m2` in metres, `ambiguous` and
        `warnings`.
    """
    if live is not None and measure is None:
        raise InputError("measure", "is required for a live request: it is the function that takes readings")
    task = Task.parse(
        {
            "scene": scene,
            "region": region,
            "simulation": simulation,
            "measurements": measurements,
            "live": None if measure is None else {},
            "method": method,
            "communication_cells": communication_cells,
            "probes": probes,
            "seed": seed,
            "cells": cells,
            "goal": goal,
            "tolerances": tolerances,
            "max_targets": max_targets,
            "map": map,
        }
    )
    # How much of the region is searched follows from the readings, so there is no estimate. The service runs
    # this as a job, which the limits of `Task` admit.
    return Work(
        lambda: Localization(task).run(measure), math.inf, task.scene.num_cells, task.scene.cells_field, True
    )

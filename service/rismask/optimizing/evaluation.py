"""What given masks do: at the receivers, and over a plane."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rismask.base import checks
from rismask.base.answers import Answered
from rismask.base.arrays import Bits, Reals
from rismask.base.checkpoints import checkpoint
from rismask.base.complex_arrays import ComplexLike
from rismask.base.errors import InputError
from rismask.base.masks import MaskLike, listed_masks, parse_mask, parse_masks
from rismask.base.wording import worded
from rismask.base.work import Work, capability
from rismask.channel.cells import Cells
from rismask.channel.field import Plane, in_db, map_cost_ns, power_over
from rismask.channel.network import solving_once_ns
from rismask.channel.site import Site, parse_scene
from rismask.problem.goals import goal_kind, goal_notes, judge, parse_goal
from rismask.problem.solution import Listing, Objective, norm_db
from rismask.problem.statement import Problem, parse_source
from rismask.solvers.general.goals import Goal
from rismask.solvers.general.sharing import THOROUGH, sharing_ns

_MAX_RECEIVER_POWERS = _MAX_ARRAY_ENTRIES = 2**20


@capability
def evaluate(
    masks: Iterable[MaskLike],
    *,
    cascaded: ComplexLike | None = None,
    direct: ComplexLike | None = None,
    tx_ris: ComplexLike | None = None,
    ris_rx: ComplexLike | None = None,
    coupling: ComplexLike | None = None,
    surfaces: ArrayLike | None = None,
    channel: Mapping[str, Any] | None = None,
    scene: Mapping[str, Any] | None = None,
    goal: Mapping[str, Any] | None = None,
    weights: ArrayLike | None = None,
    cells: Mapping[str, Any] | None = None,
    response: bool = False,
) -> Work[Listing[Objective]]:
    """The power that each of some masks yields.

    A channel's arrays may have a last axis of F subcarriers.

    Args:
        masks: P masks. Each is a `Mask`, an array [N] of levels, or a mapping with `bits`, `hex` or `levels`.
        cascaded: complex [N] or [N, M]: the path through each cell, for each column.
        direct: complex [M] or [Nt, Nr]: the path that passes no cell.
        tx_ris: complex [N, Nt]: from each transmitter to each cell, in place of `cascaded`.
        ris_rx: complex [N, Nr]: from each cell to each receiver.
        coupling: complex [N, N]: the scattering matrix between the cells' ports. It needs the two hops.
        surfaces: the number of cells of each surface, if the channel's are those of several.
        channel: those arrays in one mapping, as a request has them.
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`, in place of a channel.
            `ris` may be a list of surfaces.
        goal: its `kind` is "power", "max_min", "fair", "sinr" (with the `interference` columns and
            `noise_db`), "rate" or "sum_rate" (with `snr_db`). "fair" and "sum_rate" take `priorities` [Nr].
            It adds `goal` and `receivers_db` to each objective, and "sum_rate" `precoder` and `rates`.
        weights: [M] or [M, F], linear: the factor on each column's power.
        cells: `states` (complex [Q], [N, Q] or [1 or N, Q, F]), `fixed` ({cell: level}) and `groups` ([N]
            labels).
        response: whether to add `response` to each objective: H under its mask, [Nt, Nr] or [Nt, Nr, F].

    Returns:
        A list of P objectives, each with `power_db`. The list also has `warnings`.
    """
    source = parse_source(
        scene,
        channel,
        cascaded=cascaded,
        direct=direct,
        tx_ris=tx_ris,
        ris_rx=ris_rx,
        coupling=coupling,
        surfaces=surfaces,
    )
    listed = listed_masks("masks", masks)
    if goal is not None and len(listed) * source.layout.num_rx > _MAX_RECEIVER_POWERS:
        raise InputError(
            "masks",
            f"has {len(listed):,} masks; with a goal the limit on masks × receivers is "
            f"{_MAX_RECEIVER_POWERS:,}",
        )
    layout, kind, wants_response = source.layout, goal_kind(goal), checks.flag("response", response)
    num_arrays = wants_response + (kind == "sum_rate")
    if len(listed) * layout.size * num_arrays > _MAX_ARRAY_ENTRIES:
        raise InputError(
            "masks",
            f"has {len(listed):,} masks; the limit on the entries of their responses and precoders is "
            f"{_MAX_ARRAY_ENTRIES:,}, and each has {layout.size * num_arrays:,}",
        )

    def run() -> Listing[Objective]:
        problem = Problem.parse(source, cells=cells, weights=weights)
        wanted = None if goal is None else parse_goal(goal, problem)
        parsed = parse_masks("masks", listed, source.num_cells, problem.cells.num_states)
        objectives = [objective_of(problem, levels, wanted, wants_response) for levels in parsed]
        values = [item.goal for item in objectives if item.goal is not None]
        best = max(values, key=lambda item: -math.inf if item.value is None else item.value, default=None)
        return Listing(
            "objectives", objectives, problem.notes(parsed) + (goal_notes(best, source) if best else [])
        )

    entries, extra = source.num_cells * (layout.size + 4), 1 + 4 * (kind == "sinr")
    judging = (
        layout.size * (30 + (kind == "rate") * (40 + 2 * min(layout[:2])))
        + (kind == "rate") * 1e3 * layout.num_subcarriers
    )
    judging += 300 * layout.size * num_arrays + (kind == "sum_rate") * (3e5 + sharing_ns(layout, THOROUGH))
    solving = source.is_coupled * layout.num_subcarriers * solving_once_ns(source.num_cells, source.bandwidth)
    cost_ns = (
        source.cost_ns + 20 * entries + len(listed) * (extra * (25e3 + 1.5 * entries + solving) + judging)
    )
    return Work(run, cost_ns, source.num_cells, source.cells_field)


def objective_of(
    problem: Problem, levels: Bits, goal: Goal | None, wants_response: bool = False
) -> Objective:
    checkpoint()
    received = problem.weighted(unweighted := problem.unweighted(levels))
    norm, receivers = problem.norms(received)
    response = problem.source.layout.as_matrix(unweighted) if wants_response else None
    if goal is None:
        return Objective(norm=norm, response=response)
    judged = judge(goal, problem, levels, received)
    return Objective(norm=norm, goal=judged, receivers_db=list(map(norm_db, receivers)), response=response)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FieldMap(Answered):
    """The power over a rectangle, whose coordinates u and v are named by `axes`."""

    axes: list[str]
    u_m: Reals
    v_m: Reals
    power_db: Reals
    """[len(v_m), len(u_m)], and −inf where no power arrives."""
    at_m: float | None = None
    """The third coordinate."""

    _nullable = ("at_m",)


@capability
def field(
    scene: Mapping[str, Any],
    mask: MaskLike,
    plane: Mapping[str, Any],
    *,
    cells: Mapping[str, Any] | None = None,
) -> Work[FieldMap]:
    """Where a mask sends the power: what one receiver would get at each point of a rectangle.

    Args:
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`: one surface or a list.
        mask: a `Mask`, an array [N] of levels, or a mapping with `bits`, `hex` or `levels`.
        plane: the rectangle. It cuts `axis` ("x", "y" or "z") at `at_m`. `min` and `max` are its corners
            in the other two coordinates, in metres, and `resolution` is the points along each ([64, 64]).
        cells: `states` (complex [Q], [N, Q] or [1 or N, Q, F]), `fixed` ({cell: level}) and `groups` ([N]
            labels).

    Returns:
        `power_db` as [v, u], summed over transmitters and subcarriers, at `u_m` and `v_m`.
    """
    room, grid = parse_scene(scene), Plane.parse(plane)
    site = room if isinstance(room, Site) else Site([room], False)

    def run() -> FieldMap:
        surface = Cells.parse(cells, room.num_cells, room.layout.num_subcarriers)
        levels = parse_mask("mask", mask, room.num_cells, surface.num_states)
        power: Reals = np.reshape(power_over(grid, site, surface.by_subcarrier(levels)), (len(grid.v_m), -1))
        notes = room.notes(surface.states) + surface.notes(levels[None])
        return FieldMap(
            axes=grid.axes,
            at_m=grid.at_m,
            u_m=grid.u_m,
            v_m=grid.v_m,
            power_db=in_db(power),
            warnings=worded(notes),
            notes=notes,
        )

    return Work(run, map_cost_ns(grid, site), room.num_cells, room.cells_field)

"""What given masks do: at the receivers, and over a plane."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rismask.arrays import Reals
from rismask.channel.cells import Cells
from rismask.channel.field import Plane, in_db, map_cost_ns, power_over, with_nulls
from rismask.channel.problem import Problem, parse_source
from rismask.channel.scene import Scene
from rismask.checkpoints import checkpoint
from rismask.complex_arrays import ComplexLike
from rismask.masks import MaskLike, listed_masks, parse_mask, parse_masks
from rismask.solution import Listing, Objective
from rismask.work import Work, capability


@capability
def evaluate(
    masks: Iterable[MaskLike],
    *,
    cascaded: ComplexLike | None = None,
    direct: ComplexLike | None = None,
    tx_ris: ComplexLike | None = None,
    ris_rx: ComplexLike | None = None,
    channel: Mapping[str, Any] | None = None,
    scene: Mapping[str, Any] | None = None,
    weights: ArrayLike | None = None,
    cells: Mapping[str, Any] | None = None,
) -> Work[Listing[Objective]]:
    """The power that each of some masks yields.

    Args:
        masks: P masks. Each is a `Mask`, an array [N] of 0 and 1, or a mapping with `bits` or `hex`.
        cascaded: complex [N] or [N, M]: the path through each cell, for each column.
        direct: complex [M] or [Nt, Nr]: the path that passes no cell.
        tx_ris: complex [N, Nt]: from each transmitter to each cell, in place of `cascaded`.
        ris_rx: complex [N, Nr]: from each cell to each receiver.
        channel: those arrays in one mapping, as a request has them.
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`, in place of a channel.
        weights: [M], linear: the factor on each column's power.
        cells: `states` (complex [2] or [N, 2]), `fixed` ({cell: bit}) and `groups` ([N] labels).

    Returns:
        A list of P objectives, each with `power_db`. The list also has `warnings`.
    """
    source = parse_source(scene, channel, cascaded=cascaded, direct=direct, tx_ris=tx_ris, ris_rx=ris_rx)
    listed = listed_masks("masks", masks)

    def run() -> Listing[Objective]:
        parsed = parse_masks("masks", listed, source.num_cells)
        problem = Problem.parse(source, cells=cells, weights=weights)
        objectives = []
        for bits in parsed:
            checkpoint()
            objectives.append(Objective(norm=problem.norms(bits)[0]))
        return Listing("objectives", objectives, problem.notes(parsed))

    entries = source.num_cells * (source.num_columns + 4)
    return Work(run, 40 * entries + len(listed) * (25e3 + 2 * entries), source.num_cells, source.cells_field)


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldMap:
    """The power over a rectangle, whose coordinates u and v are named by `axes`."""

    axes: list[str]
    u_m: Reals
    v_m: Reals
    power_db: Reals
    """[len(v_m), len(u_m)], and −inf where no power arrives."""
    warnings: list[str]

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        grid = {"axes": self.axes, "u_m": self.u_m.tolist(), "v_m": self.v_m.tolist()}
        return grid | {"power_db": with_nulls(self.power_db), "warnings": self.warnings}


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
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`.
        mask: a `Mask`, an array [N] of 0 and 1, or a mapping with `bits` or `hex`.
        plane: the rectangle. It cuts `axis` ("x", "y" or "z") at `at_m`. `min` and `max` are its corners
            in the other two coordinates, in metres, and `resolution` is the points along each ([64, 64]).
        cells: `states` (complex [2] or [N, 2]), `fixed` ({cell: bit}) and `groups` ([N] labels).

    Returns:
        `power_db` as [v, u], summed over the transmitters, at `u_m` and `v_m`.
    """
    room, grid = Scene.parse(scene), Plane.parse(plane)

    def run() -> FieldMap:
        surface = Cells.parse(cells, room.num_cells)
        bits = parse_mask("mask", mask, room.num_cells)
        power: Reals = np.reshape(power_over(grid, room, surface.coefficients(bits)), (len(grid.v_m), -1))
        warnings = room.notes() + surface.notes(bits[None])
        return FieldMap(axes=grid.axes, u_m=grid.u_m, v_m=grid.v_m, power_db=in_db(power), warnings=warnings)

    return Work(run, map_cost_ns(grid, room), room.num_cells, room.cells_field)

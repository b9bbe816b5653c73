"""The public functions of calibration."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike

from rismask.base import checks, limits
from rismask.base.complex_arrays import ComplexLike
from rismask.base.errors import InputError
from rismask.base.masks import (
    PARSING_NS,
    Mask,
    MaskLike,
    bits_for,
    check_mask_count,
    count_cells,
    listed_masks,
    parse_masks,
)
from rismask.base.notes import Note
from rismask.base.work import Work, capability
from rismask.calibration import probes, regression
from rismask.calibration.line_fit import fit_free
from rismask.calibration.results import Calibration
from rismask.calibration.scene_fit import check_beside, fit_scene, scene_fit_ns
from rismask.calibration.setup import Setup
from rismask.calibration.users import Users
from rismask.channel.cells import Cells, count_states
from rismask.channel.model import RawChannel
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.problem.solution import Listing
from rismask.readings.parsing import check_arrived, parse_meter, parse_readings, unit_notes
from rismask.readings.record import Readings


@capability
def calibration_probes(
    num_cells: int,
    mode: Literal["csi", "power"],
    *,
    count: int | None = None,
    seed: int = 0,
    around: Calibration | Mapping[str, Any] | None = None,
    cells: Mapping[str, Any] | None = None,
) -> Work[Listing[Mask]]:
    """The masks to measure on a surface whose channel is unknown.

    Args:
        num_cells: N.
        mode: "csi" if the receiver reports complex gains, "power" if it reports only a level.
        count: how many masks. The default is 2N for "csi", 8N for "power" and 4N with `around`.
        seed: the same seed gives the same masks.
        around: a first fit, or its `channel`, for a second round of power readings.
        cells: `states` (complex [Q] or [N, Q]), `fixed` ({cell: level}) and `groups` ([N] labels). The masks
            then use all states and obey the rest, and N counts the free cells or groups.

    Returns:
        A list of masks. The list also has `warnings`.
    """
    num_cells = probes.check_cells(num_cells, mode)
    surface = Cells.parse(cells, num_cells)
    if not surface.num_lines:
        raise InputError("cells.fixed", "leaves no cell to measure")
    total = probes.probe_count(surface, mode, count, second_round=around is not None)
    seed = checks.whole("seed", seed, 0, limits.MAX_SEED)

    def run() -> Listing[Mask]:
        notes = []
        if around is None:
            masks = probes.first_round(surface, mode, total, seed)
            if total < (needed := probes.masks_needed(surface.num_lines, mode)):
                notes.append(Note("few_probes", "count", needed=needed, count=total))
        else:
            estimate = {"cascaded": around.cascaded} if hasattr(around, "cascaded") else around
            masks = probes.second_round(RawChannel.parse(estimate), surface, total, seed)
        return Listing("masks", (Mask.of(levels, bits_for(surface.num_states)) for levels in masks), notes)

    cell_ns = 3 * bits_for(surface.num_states) if around is None else 20 * surface.num_states
    return Work(run, total * (1e4 + cell_ns * num_cells), num_cells, "num_cells")


@capability
def calibration_fit(
    masks: Iterable[MaskLike],
    *,
    csi: ComplexLike | None = None,
    power_db: ArrayLike | None = None,
    num_cells: int | None = None,
    scene: Mapping[str, Any] | None = None,
    cells: Mapping[str, Any] | None = None,
    tolerances: Mapping[str, Any] | None = None,
    goal: Mapping[str, Any] | None = None,
    meter: Mapping[str, Any] | None = None,
) -> Work[Calibration]:
    """The channel that explains some readings, how far to trust it, and its best mask.

    Args:
        masks: the P masks that were measured. Each is a `Mask`, an array [N] of levels, or a mapping with
            `bits`, `hex` or `levels`.
        csi: complex [P] or [P, M]: the gain that the receiver measured under each mask.
        power_db: in place of `csi`: [P], or [P, U] with a column for each user, in dB against any reference.
            With a scene, each may be a mean over a band and over antennas. None or NaN is a lost reading.
        num_cells: N. It is needed only if the masks are hex alone and never set their last bit.
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`. Positions, paths by way of
            walls and coupling are then fitted in place of N free cells, for which far fewer readings will
            do. Leave `rx` out if the receivers' places are unknown.
        cells: `states` (complex [Q] or [N, Q]), `fixed` ({cell: level}) and `groups` ([N] labels).
        tolerances: with a scene, the deviations `antenna_m` of each coordinate, in metres, and `cell_deg` of
            each cell's phase, in degrees. `tx_m` and `rx_m` take the place of `antenna_m` for one end.
        goal: for several users, its `kind` is "fair" (the default, with `priorities` [U] if wanted) or
            "max_min", which needs all of them at one reference.
        meter: `lag`, the masks by which each reading is late, and `smoothing`, the share of the reading
            before in each reading in dB. What is left out is learned.

    Returns:
        The quality `fit`, the solution `best`, what it gives the `users`, the `model` that predicts the
        readings, and its linear form `cascaded` and `direct`.
    """
    if (csi is None) == (power_db is None):
        raise InputError("csi", "exactly one of csi and power_db is needed")
    mode = "power" if csi is None else "csi"
    listed = listed_masks("masks", masks)
    if not 0 < len(listed) <= probes.MAX_MASKS:
        raise InputError("masks", f"has {len(listed):,} masks; expected 1 to {probes.MAX_MASKS:,}")
    parse = Scene.parse if csi is None else partial(Scene.parse_narrowband, purpose="a fit of csi")
    room = None if scene is None else parse(scene, rx_optional=True)
    check_beside(room, num_cells, tolerances)
    num_states = count_states(cells)
    size, size_field = (
        (room.num_cells, room.cells_field) if room else _size(listed, num_cells, mode, num_states)
    )
    check_mask_count("masks", len(listed), size)
    given = parse_readings(power_db, csi, len(listed))
    limits.check_size("csi", size, given[0].size)
    check_arrived(given)
    users, told = Users.of(goal, given), parse_meter(meter, given)
    known = Tolerances() if tolerances is None else Tolerances.parse(tolerances, by_end=True)
    setup = None if room is None else Setup.of(room, Cells(size), known, users, told, len(listed), given)

    def run() -> Calibration:
        stated, flat = Cells.parse(cells, size, len(room.frequencies_hz) if room else 1), given.ndim == 1
        readings = Readings.of(parse_masks("masks", listed, size, stated.num_states), given)
        if (readings.masks == readings.masks[0]).all():
            raise InputError("masks", "are all the same, so the readings say nothing of any cell")
        if setup is None:
            return fit_free(stated, users, told, readings, unit_notes(given), flat=flat)
        return fit_scene(replace(setup, cells=stated), scene or {}, readings, unit_notes(given), flat=flat)

    if setup is None:
        cost_ns = len(users) * regression.work_ns(
            len(listed), size, given[0].size // len(users), mode, num_states
        )
    else:
        cost_ns = scene_fit_ns(setup, (len(listed), given[0].size), csi is not None)
    return Work(run, cost_ns + len(listed) * PARSING_NS, size, size_field)


def _size(masks: Sequence[MaskLike], num_cells: int | None, mode: str, num_states: int) -> tuple[int, str]:
    """N with no scene, and the field that says it."""
    if num_cells is not None:
        return probes.check_cells(num_cells, mode), "num_cells"
    if not (size := count_cells(masks, bits_for(num_states))):
        raise InputError("masks[0]", "has no cells")
    limits.check_cells("masks", size, probes.MAX_CELLS[mode])
    return size, "masks"

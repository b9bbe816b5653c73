"""The fit of a scene to readings that have all been taken."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.calibration import findings, lines, verdict
from rismask.calibration.answer import LinearForm, answer, best_of
from rismask.calibration.channels import coupled_share
from rismask.calibration.learning import learn, learning_ns, posterior_of
from rismask.calibration.results import Calibration
from rismask.calibration.setup import MAX_COLUMNS, MAX_VALUES, Setup
from rismask.channel.cells import Cells
from rismask.channel.layout import Layout
from rismask.channel.scene import Scene
from rismask.compute.threads import one_thread
from rismask.optimizing.optimizer import solving_ns
from rismask.readings.record import Readings, kinds_of
from rismask.solvers.options import Options

# One fit has no earlier round to start from, so it gets the work of two.
_SHARE = 2.0


@one_thread()
def fit_scene(
    setup: Setup, given: Mapping[str, Any], readings: Readings, notes: list[Note], *, flat: bool
) -> Calibration:
    """`given` is the request's scene, and `flat` says that the readings had no axis of columns."""
    if given.get("fitted_to") == setup.mark is not None:
        setup = setup.unlearned()
        given = dict(given) | {
            "ris": {name: part for name, part in given["ris"].items() if name != "coupling"}
        }
    stated, setup = setup.cells, replace(setup, cells=_as_wired(setup.cells, readings))
    setup.check_paths()
    lessons = learn(setup, readings, [], _SHARE, is_final=True)
    if not lessons:
        raise InputError(
            "meter.lag", f"is {setup.meter.lag}, which leaves a user with no reading of any mask"
        )
    posterior = posterior_of(setup, readings, lessons)
    problem, axes = findings.model_of(posterior), findings.axes_of(posterior, flat=flat)
    model = findings.request_of(problem, axes)
    best = None if problem.is_linear else best_of(model, setup.users)
    around = readings.masks[0] if best is None else best.mask.levels
    linear = LinearForm.of(*findings.linear_form(problem, around), problem.cells, axes)
    best = best or best_of(linear._asdict(), setup.users)
    meter, faults = verdict.faults(posterior)
    checked = verdict.checked(posterior, best.mask.levels, meter, notes + faults)
    levels = findings.users_of(posterior, best.mask.levels)
    fitted = answer(linear, model, best, checked, levels, setup.scene.notes() + stated.notes(readings.masks))
    moved, std_m = findings.fitted_scene(posterior, given, is_trusted=fitted.fit.trusted)
    return replace(fitted, scene=moved, std_m=std_m)


def _as_wired(stated: Cells, readings: Readings) -> Cells:
    """With the groups and stuck cells that the masks show."""
    switched = lines.as_switched(Cells(stated.count, stated.states), readings.masks)
    count = len(kinds_of(readings.masks)[0])
    # Among a few masks, some cells are alike by chance, and the scene knows what each does.
    is_wired = count > 2 * math.log2(stated.count) + 4 or 2 * switched.num_lines < min(
        stated.count, 2 ** (count / 2)
    )
    return lines.obeying_both(switched, stated) if is_wired else stated


def scene_fit_ns(setup: Setup, shape: tuple[int, int], is_csi: bool) -> float:
    """A rough cost of `fit_scene` for readings of this shape. Sizes past the limits are refused here."""
    (count, columns), rig, tolerances = shape, setup.priors[0].rig, setup.tolerances
    if is_csi:
        _check_csi(setup.scene, count, columns)
    columns = rig.num_tx * rig.num_rx
    movable = rig.num_tx * (tolerances.tx_m != 0) + rig.num_rx * (
        tolerances.rx_m != 0 or not len(rig.scene.rx)
    )
    unknowns = (3 + is_csi) * columns + 3 * movable
    if count * columns * (1 + is_csi) <= unknowns:
        needed = unknowns // (columns * (1 + is_csi)) + 1
        raise InputError(
            "masks",
            f"has {count} masks, which are fewer readings than the scene's {unknowns} unknowns need; "
            f"measure at least {needed}, and 64 are advised",
        )
    layout = (
        Layout(1, len(setup.users), rig.num_entries + 1)
        if setup.is_mean
        else Layout(rig.num_tx, rig.num_rx, 1)
    )
    solving = solving_ns(rig.cells.count, layout, 2, "power", Options(), coupled=True)
    return (
        coupled_share(rig) * solving
        + learning_ns(setup, count, is_csi, _SHARE)
        + verdict.verdict_ns(setup)
        + setup.scene.cost_ns
    )


def _check_csi(scene: Scene, count: int, columns: int) -> None:
    if len(scene.tx) > 1 and not len(scene.rx):
        raise InputError("scene.rx", "is required with the CSI of several transmitters")
    if columns != (links := len(scene.tx) * max(len(scene.rx), 1)):
        raise InputError("csi", f"has {columns} for each mask, and the scene has {links} pairs of antennas")
    if count * columns > MAX_VALUES or columns > MAX_COLUMNS:
        raise InputError(
            "masks",
            f"make {count * columns:,} readings; with a scene the limit is {MAX_VALUES:,}, in "
            f"{MAX_COLUMNS} columns",
        )


def check_beside(scene: Scene | None, num_cells: object, tolerances: object) -> None:
    """The arguments that must agree with a scene, or with there being none."""
    if scene is None and tolerances is not None:
        raise InputError("tolerances", "are those of a scene, and none was given")
    if scene is not None and num_cells not in (None, scene.num_cells):
        raise InputError("num_cells", f"is {num_cells}, and the scene has {scene.num_cells} cells")

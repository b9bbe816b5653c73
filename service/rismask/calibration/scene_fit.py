"""The fit of a scene to a log."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rismask.base.errors import InputError
from rismask.calibration import findings, lines
from rismask.calibration.answer import answer, best_of
from rismask.calibration.belief import coupled_share
from rismask.calibration.learning import learn, learning_ns
from rismask.calibration.link import Room
from rismask.calibration.readings import Log, kinds_of
from rismask.calibration.results import Calibration
from rismask.calibration.trust import Causes
from rismask.channel.cells import Cells
from rismask.channel.layout import Layout
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.compute.threads import one_thread
from rismask.fitting.world import Rig
from rismask.optimizing.optimizer import solving_ns
from rismask.solvers.options import Options

MAX_VALUES = 2**15
MAX_COLUMNS = 64
# One fit has no earlier round to start from, so it gets the work of two.
_SHARE = 2.0


@one_thread()
def fit_scene(
    scene: Scene,
    given: Mapping[str, Any],
    stated: Cells,
    tolerances: Tolerances,
    log: Log,
    doubts: Causes,
    *,
    flat: bool,
) -> Calibration:
    """`given` is the request's scene, and `flat` says that the readings had no axis of columns."""
    check_paths(scene)
    switched = lines.as_switched(Cells(stated.count, stated.states), log.masks)
    count = len(kinds_of(log.masks)[0])
    # Among a few masks, some cells are alike by chance, and the scene knows what each does.
    is_wired = count > 2 * math.log2(stated.count) + 4 or 2 * switched.num_lines < min(
        stated.count, 2 ** (count / 2)
    )
    room = Room(Rig(scene, lines.obeying_both(switched, stated) if is_wired else stated), tolerances)
    belief = learn(room, log, len(log), None, _SHARE).belief(room, log, len(log))
    problem = findings.model_of(belief)
    model = findings.request_of(problem, flat=flat)
    best = None if problem.is_linear else best_of(model)
    linear = findings.linear_form(problem, log.masks[0] if best is None else best.mask.levels)
    notes = scene.notes() + stated.notes(log.masks)
    fitted = answer(
        *linear,
        problem.cells,
        best,
        model,
        lambda mask: findings.checked(belief, mask, doubts),
        notes,
        flat=flat,
    )
    moved, std_m = findings.fitted_scene(belief, given)
    return replace(fitted, scene=moved, std_m=std_m)


def scene_fit_ns(scene: Scene, tolerances: Tolerances, shape: tuple[int, int], is_csi: bool) -> float:
    """A rough cost of `fit_scene` for readings of this shape. Sizes past the limits are refused here."""
    rig = Rig(scene, Cells(scene.num_cells))
    (count, columns), links = shape, rig.num_tx * rig.num_rx
    if rig.num_tx > 1 and not len(scene.rx):
        raise InputError("scene.rx", "is required with several transmitters")
    if columns != links:
        raise InputError(
            "csi" if is_csi else "power_db",
            f"has {columns} for each mask, and the scene has {links} pairs of antennas"
            + ("" if is_csi else "; powers are fitted for one transmitter and one receiver"),
        )
    if count * columns > MAX_VALUES or columns > MAX_COLUMNS:
        raise InputError(
            "masks",
            f"make {count * columns:,} readings; with a scene the limit is {MAX_VALUES:,}, in "
            f"{MAX_COLUMNS} columns",
        )
    movable = rig.num_tx * (tolerances.tx_m != 0) + rig.num_rx * (tolerances.rx_m != 0 or not len(scene.rx))
    unknowns = (3 + is_csi) * columns + 3 * movable
    if count * columns * (1 + is_csi) <= unknowns:
        needed = unknowns // (columns * (1 + is_csi)) + 1
        raise InputError(
            "masks",
            f"has {count} masks, which are fewer readings than the scene's {unknowns} unknowns need; "
            f"measure at least {needed}, and 64 are advised",
        )
    solving = solving_ns(
        scene.num_cells, Layout(rig.num_tx, rig.num_rx, 1), 2, "power", Options(), coupled=True
    )
    return (
        coupled_share(rig) * solving
        + learning_ns(rig, count, is_csi, _SHARE)
        + findings.findings_ns(rig)
        + scene.cost_ns
    )


def check_paths(scene: Scene) -> None:
    lit = scene.tx_ris
    paths = scene.channel.cascaded if len(scene.rx) else lit
    if not paths.any(axis=0).all():
        raise InputError(
            "scene", "has an antenna with no path to the surface; check ris.normal and the antennas' aim"
        )
    # Reading it refuses a stencil that is not passive.
    _ = scene.coupling


def check_beside(scene: Scene | None, num_cells: object, tolerances: object) -> None:
    """The arguments that must agree with a scene, or with there being none."""
    if scene is None and tolerances is not None:
        raise InputError("tolerances", "are those of a scene, and none was given")
    if scene is not None and num_cells not in (None, scene.num_cells):
        raise InputError("num_cells", f"is {num_cells}, and the scene has {scene.num_cells} cells")

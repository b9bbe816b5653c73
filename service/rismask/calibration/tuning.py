"""The public function that finds a mask by measuring."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import astuple, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rismask.base import checks, limits
from rismask.base.arrays import Complexes, Reals
from rismask.base.complex_arrays import ComplexLike, parse_complex
from rismask.base.errors import InputError
from rismask.base.masks import (
    PARSING_NS,
    Mask,
    MaskLike,
    bits_for,
    check_mask_count,
    listed_masks,
    parse_masks,
)
from rismask.base.notes import Note
from rismask.base.wording import worded
from rismask.base.work import Work, capability
from rismask.calibration import findings, verdict
from rismask.calibration.campaign import Campaign, Step, Taught
from rismask.calibration.probes import MAX_MASKS, READINGS_PER_CELL
from rismask.calibration.results import Tuning
from rismask.calibration.scene_fit import check_beside
from rismask.calibration.setup import Setup
from rismask.calibration.state import TuningState
from rismask.calibration.trust import judge
from rismask.calibration.users import Users
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.compute.threads import one_thread
from rismask.optimizing.optimizer import optimize
from rismask.problem.changes import parse_start
from rismask.problem.solution import Solution
from rismask.readings.meter import DB, Meter, StatedMeter
from rismask.readings.parsing import MAX_USERS, check_arrived, parse_meter, parse_readings, unit_notes
from rismask.readings.record import Readings
from rismask.readings.signs import signs_of

MAX_CELLS = 4096
MIN_BUDGET = 4
_FEW_READINGS_A_LINE = 4
# So many readings must have been taken before most of them being lost, or their not moving, is a fault.
_JUDGED_FROM = 16


@capability
def tune(
    num_cells: int | None = None,
    budget: int | None = None,
    *,
    masks: Iterable[MaskLike] | None = None,
    power_db: ArrayLike | None = None,
    csi: ComplexLike | None = None,
    seed: int = 0,
    scene: Mapping[str, Any] | None = None,
    cells: Mapping[str, Any] | None = None,
    tolerances: Mapping[str, Any] | None = None,
    start: MaskLike | None = None,
    state: str | None = None,
    num_users: int | None = None,
    goal: Mapping[str, Any] | None = None,
    meter: Mapping[str, Any] | None = None,
) -> Work[Tuning]:
    """The next masks to measure on the way to the most power.

    With a scene it learns the surface and the room, and about a hundred readings will do. Without one it
    climbs with no model. Call it again with all readings so far, in the order taken, until it gives no masks.

    Args:
        num_cells: N. A scene also says it.
        budget: how many masks there will be in all. The default is 8 for each free cell or group.
        masks: the P masks measured so far. Each is a `Mask`, an array [N] of levels, or a mapping with
            `bits`, `hex` or `levels`.
        power_db: [P], or [P, U] with a column for each user, in dB against any reference. Each may be a mean
            over a band and over antennas. None or NaN is a lost reading.
        csi: complex [P] or [P, M], in place of `power_db`. Its phase is used only where a scene shows it
            to be steady, so it may drift.
        seed: the same seed and readings give the same masks.
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`. Leave `rx` out if the
            receivers' places are unknown or hidden. A stated `ris.coupling` is taken as nearly known.
        cells: `states` (complex [Q] or [N, Q]), `fixed` ({cell: level}) and `groups` ([N] labels).
        tolerances: with a scene, the deviations `antenna_m` of each coordinate, in metres, and `cell_deg` of
            each cell's phase, in degrees. `tx_m` and `rx_m` take the place of `antenna_m` for one end.
        start: the mask to start from. The default is the scene's best.
        state: the last answer's `state`. It only saves time.
        num_users: U, which the first call cannot tell from its readings. `scene.rx` then has U places.
        goal: for several users, its `kind` is "fair" (the default, with `priorities` [U] if wanted) or
            "max_min", which needs all of them at one reference.
        meter: `lag`, the masks by which each reading is late, and `smoothing`, the share of the reading
            before in each reading in dB. What is left out is learned.

    Returns:
        The `masks` to measure next, the `best` mask so far, the `progress` of the rounds and a `state`. With
        a scene, the last answer also has the `fit`, `model`, `users` and `scene` of `calibration_fit`.
    """
    room = None if scene is None else Scene.parse(scene, rx_optional=True)
    surface, size_field = _surface(room, num_cells, cells, tolerances)
    total, listed = _budget(budget, surface), [] if masks is None else listed_masks("masks", masks)
    given = _given(len(listed), total, power_db, csi)
    users, stated = _users(num_users, goal, given), parse_meter(meter, given)
    known = Tolerances() if tolerances is None else Tolerances.parse(tolerances, by_end=True)
    campaign = Campaign(
        surface,
        users,
        stated,
        total,
        checks.whole("seed", seed, 0, limits.MAX_SEED),
        None if start is None else parse_start(start, surface),
        None if room is None else Setup.of(room, surface, known, users, stated, total, given),
    )
    kept = None if state is None else TuningState.parse(state, campaign.setup)
    taught = Taught() if kept is None else kept.taught
    # The rounds need the scene's best mask only as their first.
    solving = None
    if start is None and room is not None and len(room.rx) and len(listed) < 2:
        solving = optimize.prepare(scene=scene, cells=cells, goal=users.request, certificate="none")

    def run() -> Tuning:
        shown = parse_masks("masks", listed, surface.count, surface.num_states) if listed else None
        readings = Readings.of(np.empty((0, surface.count), np.uint8) if shown is None else shown, given)
        request = _identity(campaign, known)
        if kept is not None:
            kept.check(request, readings, campaign)
        step = _stepped(campaign, readings, taught, solving)
        state = TuningState.of(request, readings, step.taught).text
        return _answer(campaign, readings, step, unit_notes(given), state, scene or {})

    cost_ns = campaign.cost_ns(taught, len(listed), csi is not None) + (len(listed) + total / 8) * PARSING_NS
    cost_ns += solving.cost_ns if solving else 0
    cost_ns += verdict.verdict_ns(campaign.setup) if campaign.setup and len(listed) == total else 0
    return Work(one_thread()(run), cost_ns, surface.count, size_field)


def _surface(room: Scene | None, num_cells: object, cells: object, tolerances: object) -> tuple[Cells, str]:
    """With the field that says how many cells there are."""
    check_beside(room, num_cells, tolerances)
    if room is None and num_cells is None:
        raise InputError("num_cells", "is required, unless there is a scene")
    size_field = room.cells_field if room else "num_cells"
    size = room.num_cells if room else checks.whole("num_cells", num_cells, 1, MAX_CELLS)
    limits.check_cells(size_field, size, MAX_CELLS)
    surface = Cells.parse(cells, size, len(room.frequencies_hz) if room else 1)
    if not surface.num_lines:
        raise InputError("cells.fixed", "leaves no cell to tune")
    return surface, size_field


def _budget(budget: object, cells: Cells) -> int:
    usual = min(max(READINGS_PER_CELL["power"] * cells.num_lines, 48), limits.MAX_MASK_BITS // cells.count)
    total = checks.whole("budget", usual if budget is None else budget, MIN_BUDGET, MAX_MASKS)
    check_mask_count("budget", total, cells.count)
    return total


def _given(count: int, budget: int, power_db: object, csi: object) -> Complexes | Reals:
    """The readings of so many masks."""
    if count > budget:
        raise InputError("masks", f"has {count:,} masks, which is more than the budget of {budget:,}")
    if not count:
        given = {name: value for name, value in (("power_db", power_db), ("csi", csi)) if value is not None}
        if any(parse_complex(name, value).size for name, value in given.items()):
            raise InputError("masks", "is required with readings: they are the masks that were measured")
        return np.empty(0)
    if (power_db is None) == (csi is None):
        raise InputError("csi", "exactly one of csi and power_db is needed with masks")
    readings = parse_readings(power_db, csi, count)
    if count >= min(_JUDGED_FROM, budget):
        check_arrived(readings)
    return readings


def _users(num_users: object, goal: object, given: Complexes | Reals) -> Users:
    if num_users is None:
        return Users.of(goal, given)
    count = checks.whole("num_users", num_users, 1, MAX_USERS)
    if len(given) and count != (found := 1 if np.iscomplexobj(given) else given[0].size):
        raise InputError(
            "num_users",
            f"is {count}, and the readings are those of {found}; power_db needs a column for each user",
        )
    return Users.of(goal, given, count)


def _identity(campaign: Campaign, tolerances: Tolerances) -> bytes:
    """All that the rounds depend on, besides the readings."""
    cells = campaign.cells
    parts = [
        campaign.budget,
        campaign.seed,
        astuple(tolerances),
        campaign.start,
        cells.count,
        cells.states,
        cells.line,
        cells.fixed_levels,
    ]
    if campaign.setup is not None:
        scene, surface = campaign.setup.scene, campaign.setup.scene.ris
        parts += [scene.frequencies_hz, scene.tx, scene.rx, surface.cells, surface.pattern, surface.stencil]
        parts += [
            part
            for antenna in (scene.tx_antenna, scene.rx_antenna)
            for part in (astuple(antenna) if antenna else [None])
        ]
    # A request that release e6d0f25 could have had keeps its digest.
    parts += [astuple(campaign.meter)] * (campaign.meter != StatedMeter())
    return b"|".join(
        part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode() for part in parts
    )


def _stepped(campaign: Campaign, readings: Readings, taught: Taught, solving: Work[Solution] | None) -> Step:
    setup = campaign.setup
    if setup is None:
        return campaign.step(readings, taught)
    setup.check_paths()
    if campaign.start is None and len(setup.scene.rx):
        campaign = replace(
            campaign, start=readings.masks[0] if solving is None else solving.run().mask.levels
        )
    is_whole = not setup.is_mean and readings.values.shape[1] == len(setup.scene.tx) * max(
        len(setup.scene.rx), 1
    )
    return campaign.step(readings if is_whole else readings.as_powers(), taught)


def _answer(
    campaign: Campaign,
    readings: Readings,
    step: Step,
    notes: list[Note],
    state: str,
    scene: Mapping[str, Any],
) -> Tuning:
    """`notes` are those on the readings' unit."""
    cells, posterior, more = campaign.cells, step.posterior, dict[str, Any]()
    meter, faults = _faults(campaign, readings, step)
    notes = notes + faults
    if posterior is not None and not len(step.masks):
        more["fit"], notes = judge(verdict.checked(posterior, step.best, meter, notes))
        more["scene"], more["std_m"] = findings.fitted_scene(posterior, scene, is_trusted=more["fit"].trusted)
        axes = findings.axes_of(posterior, flat=posterior.rig.num_tx * posterior.rig.num_rx == 1)
        more["model"] = findings.request_of(findings.model_of(posterior, step.best), axes)
        more["users"] = findings.users_of(posterior, step.best)
    notes += (campaign.setup.scene.notes() if campaign.setup else []) + cells.notes(readings.masks)
    notes += _advice(campaign, step)
    return Tuning(
        masks=[Mask.of(levels, bits_for(cells.num_states)) for levels in step.masks],
        best=Mask.of(step.best, bits_for(cells.num_states)),
        progress=_progress(campaign.users.as_one(readings), step.round_ends),
        warnings=worded(notes),
        notes=notes,
        state=state,
        **more,
    )


def _faults(campaign: Campaign, readings: Readings, step: Step) -> tuple[Meter, list[Note]]:
    """The meter, and notes on it, the room and the board."""
    one = campaign.users.as_one(readings)
    if one.arrived.sum() > MIN_BUDGET and not np.ptp(one.amplitudes[one.arrived]):
        return campaign.meter.plainest, [Note("constant_readings"), Note("no_effect")]
    if step.posterior is not None and step.taught.climbs_from is None:
        return verdict.faults(step.posterior)
    meter, has_effect = signs_of(one, campaign.meter)
    return meter, campaign.meter.notes(meter) + [Note("no_effect")] * (
        not has_effect and len(one) >= _JUDGED_FROM
    )


def _advice(campaign: Campaign, step: Step) -> list[Note]:
    budget, num_lines = campaign.budget, campaign.cells.num_lines
    if step.taught.climbs_from is not None:
        return [Note("scene_misfit", "scene", readings=step.taught.climbs_from)]
    if campaign.setup is None and budget < _FEW_READINGS_A_LINE * num_lines:
        advised = READINGS_PER_CELL["power"] * num_lines
        return [Note("small_budget", "budget", budget=budget, free_cells=num_lines, advised=advised)]
    return []


def _progress(readings: Readings, ends: list[int]) -> dict[str, list[float]]:
    """A round with no reading is left out."""
    progress: dict[str, list[float]] = {"readings": [], "power_db": []}
    for first, end in pairwise([0, *ends]):
        levels_db = DB * readings[first:end].nepers[readings[first:end].arrived]
        if end <= len(readings) and len(levels_db):
            progress["readings"].append(end)
            peak_db = float(levels_db.max())
            progress["power_db"].append(
                peak_db + 10 * math.log10(np.mean(10 ** ((levels_db - peak_db) / 10)))
            )
    return progress

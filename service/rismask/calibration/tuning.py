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
from rismask.calibration import findings
from rismask.calibration.campaign import Campaign, Memory, Step
from rismask.calibration.link import Room
from rismask.calibration.meter import Meter
from rismask.calibration.probes import MAX_MASKS, READINGS_PER_CELL
from rismask.calibration.readings import Log, check_arrived, looks_linear, parse_csi, parse_powers
from rismask.calibration.results import Tuning
from rismask.calibration.scene_fit import MAX_COLUMNS, MAX_VALUES, check_beside, check_paths
from rismask.calibration.state import State
from rismask.calibration.trust import judge
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.compute.threads import one_thread
from rismask.fitting.world import Rig
from rismask.optimizing.optimizer import optimize
from rismask.problem.changes import parse_start

MAX_CELLS = 4096
MIN_BUDGET = 4
_FEW_READINGS_A_LINE = 4
# So many readings must have been taken before most of them being lost is a fault.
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
) -> Work[Tuning]:
    """The next masks to measure on the way to the most power.

    With a scene it learns the surface and the room, and about a hundred readings will do. Without one it
    climbs with no model. Call it again with all readings so far, in the order taken, until it gives no masks.

    Args:
        num_cells: N. A scene also says it.
        budget: how many readings there will be in all. The default is 8 for each free cell or group.
        masks: the P masks measured so far. Each is a `Mask`, an array [N] of levels, or a mapping with
            `bits`, `hex` or `levels`.
        power_db: [P], in dB against any reference. None or NaN is a lost reading.
        csi: complex [P] or [P, M], in place of `power_db`. Its phase is used only where a scene shows it
            to be steady, so it may drift.
        seed: the same seed and readings give the same masks.
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`. Leave `rx` out for one
            receiver whose place is unknown or hidden. A stated `ris.coupling` is taken as nearly known.
        cells: `states` (complex [Q] or [N, Q]), `fixed` ({cell: level}) and `groups` ([N] labels).
        tolerances: with a scene, the deviations `antenna_m` of each coordinate, in metres, and `cell_deg` of
            each cell's phase, in degrees. `tx_m` and `rx_m` take the place of `antenna_m` for one end.
        start: the mask to start from. The default is the scene's best.
        state: the last answer's `state`. It only saves time.

    Returns:
        The `masks` to measure next, the `best` mask so far, the `progress` of the rounds and a `state`. With
        a scene, the last answer also has the `fit`, `model` and `scene` of `calibration_fit`.
    """
    room = None if scene is None else Scene.parse(scene, rx_optional=True)
    check_beside(room, num_cells, tolerances)
    if room is None and num_cells is None:
        raise InputError("num_cells", "is required, unless there is a scene")
    size_field = room.cells_field if room else "num_cells"
    size = room.num_cells if room else checks.whole("num_cells", num_cells, 1, MAX_CELLS)
    limits.check_cells(size_field, size, MAX_CELLS)
    surface = Cells.parse(cells, size, len(room.frequencies_hz) if room else 1)
    if not surface.num_lines:
        raise InputError("cells.fixed", "leaves no cell to tune")
    usual = min(max(READINGS_PER_CELL["power"] * surface.num_lines, 48), limits.MAX_MASK_BITS // size)
    total = checks.whole("budget", usual if budget is None else budget, MIN_BUDGET, MAX_MASKS)
    check_mask_count("budget", total, size)
    seed = checks.whole("seed", seed, 0, limits.MAX_SEED)
    listed = [] if masks is None else listed_masks("masks", masks)
    if len(listed) > total:
        raise InputError("masks", f"has {len(listed):,} masks, which is more than the budget of {total:,}")
    readings = _readings(len(listed), power_db, csi)
    if len(listed) >= min(_JUDGED_FROM, total):
        check_arrived(readings)
    known = Tolerances() if tolerances is None else Tolerances.parse(tolerances, by_end=True)
    first = None if start is None else parse_start(start, surface)
    rig = Rig(room, surface) if room is not None and _can_learn(room, readings, total) else None
    campaign = Campaign(surface, total, seed, first, None if rig is None else Room(rig, known))
    kept = None if state is None else State.parse(state, rig)
    memory = Memory() if kept is None else kept.memory
    # A model's rounds need the scene's best mask only as their first.
    is_past_it = rig is not None and len(listed) >= 2
    solves = first is None and room is not None and len(room.rx) and not is_past_it
    solving = optimize.prepare(scene=scene, cells=cells, certificate="none") if solves else None

    def run() -> Tuning:
        masks = (
            parse_masks("masks", listed, size, surface.num_states)
            if listed
            else np.empty((0, size), np.uint8)
        )
        log, request = Log.of(masks, readings), _identity(campaign, room, known)
        if kept is not None:
            kept.check(request, log, campaign)
        started = campaign
        if solving is not None or is_past_it:
            started = replace(campaign, start=masks[0] if solving is None else solving.run().mask.levels)
        if rig is not None:
            check_paths(rig.scene)
        is_whole = rig is not None and log.values.shape[1] == rig.num_tx * rig.num_rx
        step = started.step(log if is_whole else log.as_powers(), memory)
        notes = (
            (room.notes() if room else []) + surface.notes(masks) + _notes(log, readings, started, step, room)
        )
        answer = Tuning(
            masks=[Mask.of(levels, bits_for(surface.num_states)) for levels in step.masks],
            best=Mask.of(step.best, bits_for(surface.num_states)),
            progress=_progress(log, step.round_ends),
            warnings=worded(notes),
            notes=notes,
            state=State.of(request, log, step.memory).text,
        )
        return _with_findings(answer, step, scene or {})

    cost_ns = campaign.cost_ns(memory, len(listed), csi is not None) + (len(listed) + total / 8) * PARSING_NS
    cost_ns += (solving.cost_ns if solving else 0) + (
        findings.findings_ns(rig) if rig and len(listed) == total else 0
    )
    return Work(run if rig is None else one_thread()(run), cost_ns, size, size_field)


def _readings(count: int, power_db: object, csi: object) -> Complexes | Reals:
    given = {name: value for name, value in (("power_db", power_db), ("csi", csi)) if value is not None}
    if not count:
        if any(parse_complex(name, value).size for name, value in given.items()):
            raise InputError("masks", "is required with readings: they are the masks that were measured")
        return np.empty(0)
    if len(given) != 1:
        raise InputError("csi", "exactly one of csi and power_db is needed with masks")
    return parse_powers(power_db, count) if csi is None else parse_csi(csi, count)


def _can_learn(scene: Scene, readings: Complexes | Reals, budget: int) -> bool:
    """The model is for one frequency, and one link or the CSI of each. Other scenes only give the start."""
    links = len(scene.tx) * max(len(scene.rx), 1)
    is_narrow = len(scene.frequencies_hz) == 1
    if not len(scene.rx):
        if links > 1 or not is_narrow:
            raise InputError("scene.rx", "is required with several transmitters or subcarriers")
        return True
    if links > 1 and (readings.shape[1:] != (links,) or links > MAX_COLUMNS or budget * links > MAX_VALUES):
        return False
    return is_narrow and bool(scene.channel.cascaded.any(axis=0).all())


def _identity(campaign: Campaign, scene: Scene | None, tolerances: Tolerances) -> bytes:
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
    if scene is not None:
        surface = scene.ris
        parts += [scene.frequencies_hz, scene.tx, scene.rx, surface.cells, surface.pattern, surface.stencil]
        parts += [
            part
            for antenna in (scene.tx_antenna, scene.rx_antenna)
            for part in (astuple(antenna) if antenna else [None])
        ]
    return b"|".join(
        part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode() for part in parts
    )


def _progress(log: Log, ends: list[int]) -> dict[str, list[float]]:
    """A round with no reading is left out."""
    progress: dict[str, list[float]] = {"readings": [], "power_db": []}
    for first, end in pairwise([0, *ends]):
        levels_db = log[first:end].power_db[log[first:end].arrived]
        if end <= len(log) and len(levels_db):
            progress["readings"].append(end)
            peak_db = float(levels_db.max())
            progress["power_db"].append(
                peak_db + 10 * math.log10(np.mean(10 ** ((levels_db - peak_db) / 10)))
            )
    return progress


def _notes(
    log: Log, readings: Complexes | Reals, campaign: Campaign, step: Step, scene: Scene | None
) -> list[Note]:
    notes = [Note("not_decibels", "power_db")] if not log.is_csi and looks_linear(readings.real) else []
    if log.arrived.sum() > MIN_BUDGET and not np.ptp(log.amplitudes[log.arrived]):
        notes.append(Note("constant_readings"))
    shown, lesson = Meter.of(log), step.memory.lesson
    if lesson is not None:
        has_model = step.memory.climbs_from is None
        shown = Meter(lesson.meter.lag or shown.lag, lesson.meter.ceiling if has_model else shown.ceiling)
    notes += shown.notes()
    if step.memory.climbs_from is not None:
        notes.append(Note("scene_misfit", "scene", readings=step.memory.climbs_from))
    budget, num_lines = campaign.budget, campaign.cells.num_lines
    if scene is None and budget < _FEW_READINGS_A_LINE * num_lines:
        advised = READINGS_PER_CELL["power"] * num_lines
        notes.append(Note("small_budget", "budget", budget=budget, free_cells=num_lines, advised=advised))
    return notes


def _with_findings(answer: Tuning, step: Step, given: Mapping[str, Any]) -> Tuning:
    belief = step.belief
    if belief is None:
        return answer
    doubts = {
        note.code: note.facts
        for note in answer.notes
        if note.code in ("not_decibels", "meter_lags", "meter_clips")
    }
    quality, verdict = judge(findings.checked(belief, step.best, doubts))
    scene, std_m = findings.fitted_scene(belief, given)
    model = findings.request_of(findings.model_of(belief), flat=belief.best.world.constants.size == 1)
    # The verdict names these too.
    notes = verdict + [note for note in answer.notes if note.code not in quality.causes]
    return replace(
        answer, fit=quality, model=model, scene=scene, std_m=std_m, notes=notes, warnings=worded(notes)
    )

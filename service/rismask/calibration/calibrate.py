"""The public functions of calibration."""

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rismask import checks, limits
from rismask.arrays import Bits, Complexes, Reals, level_of
from rismask.calibration import fit, lines, probes
from rismask.calibration.readings import looks_linear, parse_csi, parse_powers
from rismask.calibration.scene_fit import fit_scene, scene_fit_ns
from rismask.calibration.trust import Fitted, Quality, judge
from rismask.channel.cells import Cells
from rismask.channel.model import RawChannel
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.checkpoints import checkpoint
from rismask.complex_arrays import ComplexLike, encode_complex
from rismask.errors import InputError
from rismask.masks import PARSING_NS, Mask, MaskLike, check_mask_count, count_cells, listed_masks, parse_masks
from rismask.notes import Note
from rismask.optimizer import optimize
from rismask.printing import one_line
from rismask.solution import Listing, Solution
from rismask.wording import warnings_json, worded
from rismask.work import Work, capability


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """A fitted channel, with the cells' states folded in, and its best mask."""

    cascaded: Complexes
    direct: Complexes
    fit: Quality
    best: Solution
    warnings: list[str]
    notes: list[Note] = dataclasses.field(default_factory=list, repr=False)
    cells: dict[str, Any] | None = None
    """The `groups` and `fixed` that `best` obeys, if there are any."""
    scene: dict[str, Any] | None = None
    """The scene that was fitted, with its antennas where the readings put them."""
    std_m: dict[str, Reals] | None = None
    """The deviations of those positions: `tx` [Nt, 3] and `rx` [Nr, 3]."""

    @property
    def channel(self) -> dict[str, Complexes]:
        """As `optimize` takes it."""
        return {"cascaded": self.cascaded, "direct": self.direct}

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        content = {
            "channel": {name: encode_complex(array) for name, array in self.channel.items()},
            "fit": dict(vars(self.fit)),
            "best": self.best.raw,
            **warnings_json(self),
        }
        deviations = self.std_m and {end: values.tolist() for end, values in self.std_m.items()}
        extras = {"cells": self.cells, "scene": self.scene, "std_m": deviations}
        return content | {name: value for name, value in extras.items() if value is not None}

    def __repr__(self) -> str:
        return one_line(self, "trusted" if self.fit.trusted else "NOT TRUSTED", f"best={self.best}")


@capability
def calibration_probes(
    num_cells: int,
    mode: Literal["csi", "power"],
    *,
    count: int | None = None,
    seed: int = 0,
    around: Calibration | Mapping[str, Any] | None = None,
) -> Work[Listing[Mask]]:
    """The masks to measure on a surface whose channel is unknown.

    Args:
        num_cells: N.
        mode: "csi" if the receiver reports complex gains, "power" if it reports only a level.
        count: how many masks. The default is 2N for "csi", 8N for "power" and 4N with `around`.
        seed: the same seed gives the same masks.
        around: a first fit, or its `channel`, for a second round of power readings.

    Returns:
        A list of masks. The list also has `warnings`.
    """
    num_cells = probes.check_cells(num_cells, mode)
    total = probes.probe_count(num_cells, mode, count, second_round=around is not None)
    seed = checks.whole("seed", seed, 0, limits.MAX_SEED)

    def run() -> Listing[Mask]:
        notes = []
        if around is None:
            masks = probes.first_round(num_cells, mode, total, seed)
            if total < (needed := probes.masks_needed(num_cells, mode)):
                notes.append(Note("few_probes", "count", needed=needed, count=total))
        else:
            estimate = {"cascaded": around.cascaded} if hasattr(around, "cascaded") else around
            masks = probes.second_round(RawChannel.parse(estimate), num_cells, total, seed)
        return Listing("masks", map(Mask.of, masks), notes)

    return Work(run, total * (7e3 + (3 if around is None else 25) * num_cells), num_cells, "num_cells")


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
) -> Work[Calibration]:
    """The channel that explains some readings, how far to trust it, and its best mask.

    Args:
        masks: the P masks that were measured. Each is a `Mask`, an array [N] of 0 and 1, or a mapping with
            `bits` or `hex`.
        csi: complex [P] or [P, M]: the gain that the receiver measured under each mask.
        power_db: [P], in dB against any reference, in place of `csi`.
        num_cells: N. It is needed only if the masks are hex alone and never set their last bit.
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`. Its few unknowns are then
            fitted in place of N free cells, for which some dozens of readings will do.
        cells: `states` (complex [2] or [N, 2]), `fixed` ({cell: bit}) and `groups` ([N] labels).
        tolerances: with a scene, the deviations `antenna_m` of each coordinate, in metres, and `cell_deg` of
            each cell's phase, in degrees.

    Returns:
        `cascaded` and `direct` for bits 0 and 1 as +1 and −1, the quality `fit`, and the solution `best`.
    """
    if (csi is None) == (power_db is None):
        raise InputError("csi", "exactly one of csi and power_db is needed")
    mode = "power" if csi is None else "csi"
    listed = listed_masks("masks", masks)
    if not 0 < len(listed) <= probes.MAX_MASKS:
        raise InputError("masks", f"has {len(listed):,} masks; expected 1 to {probes.MAX_MASKS:,}")
    room = None if scene is None else Scene.parse_narrowband(scene, "a fit")
    if room is None and tolerances is not None:
        raise InputError("tolerances", "are those of a scene, and none was given")
    if room is not None and num_cells not in (None, room.num_cells):
        raise InputError("num_cells", f"is {num_cells}, and the scene has {room.num_cells} cells")
    size = (
        room.num_cells
        if room
        else probes.check_cells(count_cells(listed) if num_cells is None else num_cells, mode)
    )
    check_mask_count("masks", len(listed), size)
    readings = parse_powers(power_db, len(listed)) if csi is None else parse_csi(csi, len(listed))
    limits.check_size("csi", size, readings[0].size)
    known = Tolerances() if tolerances is None else Tolerances.parse(tolerances)

    def run() -> Calibration:
        bits, stated = parse_masks("masks", listed, size), Cells.parse_one_bit(cells, size, "calibration")
        if (bits == bits[0]).all():
            raise InputError("masks", "are all the same, so the readings say nothing of any cell")
        if room is None:
            return _fit_lines(stated, bits, readings)
        return _fit_scene(room, dict(scene or {}), stated, known, bits, readings)

    if room is None:
        cost_ns = fit.work_ns(len(listed), size, readings[0].size, mode)
    else:
        cost_ns = scene_fit_ns(room, known, readings.reshape(len(listed), -1))
    cost_ns += len(listed) * PARSING_NS
    return Work(run, cost_ns, size, "num_cells" if room is None else room.cells_field)


def _fit_lines(stated: Cells, masks: Bits, readings: Complexes | Reals) -> Calibration:
    switched = lines.as_switched(Cells(stated.count), masks)
    checkpoint()
    by_line = masks[:, lines.first_cells(switched)]
    checkpoint()
    if np.iscomplexobj(readings):
        fitted = fit.fit_csi(by_line, readings.reshape(len(masks), -1).astype(np.complex128))
    else:
        fitted = fit.fit_power(by_line, readings.real)
    channel = fitted.channel * fitted.scale
    obeyed = lines.obeying_both(switched, stated)
    return _answer(
        fitted,
        by_line,
        readings,
        lines.spread(switched, channel[1:]),
        channel[0],
        obeyed,
        stated.notes(masks),
    )


def _fit_scene(
    room: Scene,
    given: dict[str, Any],
    stated: Cells,
    known: Tolerances,
    masks: Bits,
    readings: Complexes | Reals,
) -> Calibration:
    switched = lines.as_switched(Cells(stated.count), masks)
    # Among a few masks, some cells are alike by chance, and the scene knows what each does.
    is_wired = len(masks) > 2 * math.log2(stated.count) + 4 or 2 * switched.num_lines < min(
        stated.count, 2 ** (len(masks) / 2)
    )
    cells = replace(lines.obeying_both(switched, stated), states=stated.states) if is_wired else stated
    if np.iscomplexobj(readings):
        scale = level_of(readings)
        values = readings.reshape(len(masks), -1) / scale
    else:
        scale, values = 10 ** (readings.max() / 20), 10 ** ((readings[:, None] - readings.max()) / 20)
    checkpoint()
    surveyed = fit_scene(room, cells, known, masks, values, scale)
    notes = room.notes() + stated.notes(masks)
    answer = _answer(
        surveyed.fitted,
        masks[:, lines.first_cells(cells)],
        readings,
        surveyed.cascaded,
        surveyed.direct,
        cells,
        notes,
    )
    (tx, rx), (tx_std, rx_std) = (
        np.split(part, [len(room.tx)]) for part in (surveyed.positions, surveyed.std_m)
    )
    moved = json.loads(json.dumps(given | {"tx": tx, "rx": rx}, default=_as_json))
    return replace(answer, scene=moved, std_m={"tx": tx_std, "rx": rx_std})


def _as_json(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()


def _answer(
    fitted: Fitted,
    by_line: Bits,
    readings: Complexes | Reals,
    cascaded: Complexes,
    direct: Complexes,
    cells: Cells,
    notes: list[Note],
) -> Calibration:
    if not np.iscomplexobj(readings) and looks_linear(readings.real):
        fitted = replace(fitted, doubts=[*fitted.doubts, "not_decibels"])
    quality, verdict = judge(fitted, 1 - 2 * by_line.astype(np.float32))
    obeyed = lines.as_request(cells)
    best = optimize(cascaded, direct, cells=obeyed)
    # A fitted channel's phases and shape are ours, so warnings about a caller's slips do not apply to it.
    kept = [note for note in best.notes if note.code not in ("small_phases", "transposed")]
    best = replace(best, warnings=worded(kept), notes=kept)
    if readings.ndim == 1:
        cascaded, direct = cascaded[:, 0], direct.reshape(())
    return Calibration(
        cascaded=cascaded,
        direct=direct,
        fit=quality,
        best=best,
        warnings=worded(verdict + notes),
        notes=verdict + notes,
        cells=obeyed,
    )

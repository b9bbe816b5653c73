"""The public function that finds a mask by measuring."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rismask import checks, limits
from rismask.arrays import Reals
from rismask.calibration.climb import Climb
from rismask.calibration.lines import first_cells
from rismask.calibration.probes import MAX_MASKS, READINGS_PER_CELL
from rismask.calibration.readings import looks_linear, parse_csi, parse_powers
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.checkpoints import checkpoint
from rismask.complex_arrays import ComplexLike, parse_complex
from rismask.errors import InputError
from rismask.masks import PARSING_NS, Mask, MaskLike, check_mask_count, listed_masks, parse_masks
from rismask.notes import Note
from rismask.optimizer import optimize
from rismask.printing import one_line
from rismask.wording import warnings_json, worded
from rismask.work import Work, capability

MAX_CELLS = 4096
MIN_BUDGET = 4
_FEW_READINGS_A_LINE = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class Tuning:
    masks: list[Mask]
    """To measure next, in this order. It is empty once the budget is spent."""
    best: Mask
    progress: dict[str, list[float]]
    """For each whole round: the `readings` taken by its end, and the `power_db` of their mean."""
    warnings: list[str]
    notes: list[Note] = dataclasses.field(default_factory=list, repr=False)

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        masks = [mask.raw for mask in self.masks]
        return {"masks": masks, "best": self.best.raw, "progress": self.progress, **warnings_json(self)}

    def __repr__(self) -> str:
        return one_line(
            self, f"{len(self.masks)} masks to measure" if self.masks else "done", f"best={self.best}"
        )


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
) -> Work[Tuning]:
    """The next masks to measure on the way to the most power, with no model of the surface.

    It keeps no state. Call it again with all readings so far, in the order taken, until it gives no masks.

    Args:
        num_cells: N. A scene also says it.
        budget: how many readings there will be in all. The default is 8 for each free cell or group.
        masks: the P masks measured so far. Each is a `Mask`, an array [N] of 0 and 1, or a mapping with
            `bits` or `hex`.
        power_db: [P], in dB against any reference.
        csi: complex [P] or [P, M], in place of `power_db`. Only its power is used, so its phase may drift.
        seed: the same seed and readings give the same masks.
        scene: `frequency_hz`, `tx` [Nt, 3] and `rx` [Nr, 3] in metres, and `ris`. Its best mask is the start.
        cells: `states` (complex [2] or [N, 2]), `fixed` ({cell: bit}) and `groups` ([N] labels).

    Returns:
        The `masks` to measure next, the `best` mask so far, and the `progress` of the rounds.
    """
    room = None if scene is None else Scene.parse(scene)
    if room is None and num_cells is None:
        raise InputError("num_cells", "is required, unless there is a scene")
    if room is not None and num_cells not in (None, room.num_cells):
        raise InputError("num_cells", f"is {num_cells}, and the scene has {room.num_cells} cells")
    size = checks.whole("num_cells", room.num_cells if room else num_cells, 1, MAX_CELLS)
    surface = Cells.parse_one_bit(cells, size, "tuning", len(room.frequencies_hz) if room else 1)
    if not surface.num_lines:
        raise InputError("cells.fixed", "leaves no cell to tune")
    usual = min(max(READINGS_PER_CELL["power"] * surface.num_lines, 48), limits.MAX_MASK_BITS // size)
    total = checks.whole("budget", usual if budget is None else budget, MIN_BUDGET, MAX_MASKS)
    check_mask_count("budget", total, size)
    seed = checks.whole("seed", seed, 0, limits.MAX_SEED)
    listed = [] if masks is None else listed_masks("masks", masks)
    if len(listed) > total:
        raise InputError("masks", f"has {len(listed):,} masks, which is more than the budget of {total:,}")

    solving = None if room is None else optimize.prepare(scene=scene, cells=cells, certificate="none")

    def run() -> Tuning:
        levels_db = _levels_db(len(listed), power_db, csi)
        measured = parse_masks("masks", listed, size) if listed else np.empty((0, size), np.uint8)
        lines, peak_db = first_cells(surface), float(levels_db.max(initial=-1000))
        start = None if solving is None else solving.run().bits[lines]
        checkpoint()
        climb = Climb(measured[:, lines], 10 ** ((levels_db - peak_db) / 20), total, seed, start)
        following, best = climb.step()
        rounds = [(first, end) for first, end in pairwise(climb.round_starts) if end <= len(listed)]
        means = [float(np.mean(climb.amplitudes[first:end] ** 2)) + 1e-300 for first, end in rounds]
        notes = (
            (room.notes() if room else [])
            + surface.notes(measured)
            + _notes(levels_db, total, len(lines), room)
        )
        return Tuning(
            masks=[Mask.of(bits) for bits in surface.mask(following)],
            best=Mask.of(surface.mask(best)),
            progress={
                "readings": [end for _, end in rounds],
                "power_db": [peak_db + 10 * math.log10(mean) for mean in means],
            },
            warnings=worded(notes),
            notes=notes,
        )

    cost_ns = 3e6 + (len(listed) + total / 8) * (PARSING_NS + 40 * size) + (solving.cost_ns if solving else 0)
    return Work(run, cost_ns, size, "num_cells")


def _levels_db(count: int, power_db: object, csi: object) -> Reals:
    given = {name: value for name, value in (("power_db", power_db), ("csi", csi)) if value is not None}
    if not count:
        if any(parse_complex(name, value).size for name, value in given.items()):
            raise InputError("masks", "is required with readings: they are the masks that were measured")
        return np.empty(0)
    if len(given) != 1:
        raise InputError("csi", "exactly one of csi and power_db is needed with masks")
    if csi is None:
        return parse_powers(power_db, count)
    sizes = np.hypot.reduce(np.abs(parse_csi(csi, count)).reshape(count, -1), axis=1)
    return np.asarray(20 * np.log10(sizes + 1e-300))


def _notes(levels_db: Reals, budget: int, num_lines: int, room: Scene | None) -> list[Note]:
    notes = [Note("not_decibels", "power_db")] if looks_linear(levels_db) else []
    if len(levels_db) > MIN_BUDGET and not np.ptp(levels_db):
        notes.append(Note("constant_readings"))
    if room is None and budget < _FEW_READINGS_A_LINE * num_lines:
        advised = READINGS_PER_CELL["power"] * num_lines
        notes.append(Note("small_budget", "budget", budget=budget, free_cells=num_lines, advised=advised))
    return notes

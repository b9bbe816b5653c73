"""The public function that keeps a beam on a moving receiver."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rismask.base import checks, limits
from rismask.base.answers import Answered
from rismask.base.arrays import Reals
from rismask.base.errors import InputError
from rismask.base.masks import Mask, bits_for
from rismask.base.notes import Note
from rismask.base.wording import worded
from rismask.base.work import Work, capability
from rismask.channel.cells import Cells
from rismask.channel.coupled_waves import solve_ns
from rismask.channel.scene import Scene
from rismask.channel.wiring import Wiring
from rismask.following.filters import AIM
from rismask.following.follower import Follower
from rismask.following.memory import Followed
from rismask.following.panel import Panel
from rismask.following.state import MAX_BITS, as_text, parse_state, room_for
from rismask.problem.changes import parse_max_changes
from rismask.readings.meter import Meter, StatedMeter

INTERVAL_S, SPEED_M_S = 0.01, 1.5
MAX_INTERVAL_S, MAX_SPEED_M_S = 3600, 1000
# In a longer step, a receiver at the usual range crosses a fifth of the beam.
_LONGEST_STEP = 0.2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Following(Answered):
    masks: list[Mask]
    """To show next, in this order, with one reading for each."""
    frames: list[bytes] | None
    """The same, as `wiring` asked for them."""
    state: str
    """For the next call."""
    direction: Reals | None
    """A unit vector from the surface's centre along the beam's path, or None while there is none."""
    locked: bool
    """The readings show that the beam is on a path to the receiver."""

    _nullable = ("direction",)


@capability
def follow(
    scene: Mapping[str, Any],
    *,
    state: str | None = None,
    power_db: ArrayLike | None = None,
    count: int = 1,
    interval_s: float = INTERVAL_S,
    speed_m_s: float = SPEED_M_S,
    max_changes: int | None = None,
    cells: Mapping[str, Any] | None = None,
    wiring: Mapping[str, Any] | None = None,
    seed: int = 0,
    meter: Mapping[str, Any] | None = None,
) -> Work[Following]:
    """The next masks that keep a beam on one moving receiver. Show them, and call again with their readings.

    Args:
        scene: `frequency_hz`, one `tx` [1, 3] in metres, and `ris`. `rx` [1, 3] is where the receiver starts.
            Without it, the first masks search.
        state: the last answer's `state`; none at first.
        power_db: a reading for each mask of the last answer, in dB against any fixed reference. None or NaN
            is a lost reading.
        count: how many masks to give.
        interval_s: the time from one reading to the next.
        speed_m_s: about how fast the receiver moves.
        max_changes: the most cells that switch from one mask to the next.
        cells: `states` (complex [Q] or [N, Q]), `fixed` ({cell: level}) and `groups` ([N] labels).
        wiring: `order` ([N] cell numbers), `invert` and `lsb_first`. It adds `frames`.
        seed: the same seed, state and readings give the same masks.
        meter: `lag`, the masks by which each reading is late, and `smoothing`, the share of the reading
            before in each reading in dB. Each is 0 unless it is given.

    Returns:
        The `masks` to show next, the `state`, the `direction` of the beam's path, and whether it is `locked`.
    """
    panel = _panel(scene, cells, parse_max_changes(max_changes))
    room, width = panel.scene, bits_for(panel.cells.num_states)
    most_masks, most_sightings = room_for(room.num_cells * width)
    count, seed = checks.whole("count", count, 1, most_masks), checks.whole("seed", seed, 0, limits.MAX_SEED)
    told = _meter(meter, count, most_masks)
    step_m = checks.number("interval_s", interval_s, 0, MAX_INTERVAL_S)
    step_m *= checks.number("speed_m_s", speed_m_s, 0, MAX_SPEED_M_S)
    order = None if wiring is None else Wiring.parse(wiring, room.num_cells)
    memory = None if state is None else parse_state(state, panel)
    readings = _readings(power_db, memory)

    def run() -> Following:
        if memory is None:
            # Reading the coupling is what refuses a stencil that is not passive.
            room.coupling  # noqa: B018
        follower = Follower(panel, told, memory and dataclasses.replace(memory), step_m, most_sightings)
        for reading in readings:
            follower.hear(reading)
        follower.show(count, most_masks, seed)
        kept, shown = follower.memory, follower.memory.history.masks[-count:]
        faults = kept.history.faults(told)
        notes = room.notes() + panel.cells.notes() + faults
        if (beams := step_m * panel.usual_bend * panel.units[2] / panel.units[:2].min()) > _LONGEST_STEP:
            notes.append(
                Note(
                    "slow_readings", "interval_s", step_m=step_m, most_m=float(step_m * _LONGEST_STEP / beams)
                )
            )
        return Following(
            masks=[Mask.of(levels, width) for levels in shown],
            frames=None if order is None else [order.frame(levels, width) for levels in shown],
            state=as_text(kept, panel),
            direction=None if kept.track is None else panel.direction(kept.track.mean[AIM]),
            locked=follower.is_locked and not faults,
            warnings=worded(notes),
            notes=notes,
        )

    return Work(run, _cost_ns(panel, memory, count, most_sightings), room.num_cells, room.cells_field)


def _panel(scene: object, cells: object, max_changes: int | None) -> Panel:
    room = Scene.parse_narrowband(scene, "follow", rx_optional=True)
    for name, antennas in (("tx", room.tx), ("rx", room.rx)):
        if len(antennas) > 1:
            raise InputError(f"scene.{name}", f"has {len(antennas)} antennas; follow takes one")
    # The first test is before the cells, which take memory by their number.
    surface = Cells.parse(cells, room.num_cells) if room.num_cells <= MAX_BITS else None
    if surface is None or room.num_cells * bits_for(surface.num_states) > MAX_BITS:
        raise InputError(
            room.cells_field, f"has {room.num_cells:,} cells; follow takes masks of at most {MAX_BITS:,} bits"
        )
    if not surface.num_lines:
        raise InputError("cells.fixed", "leaves no cell to switch")
    return Panel(room, surface, max_changes)


def _meter(value: object, count: int, most_masks: int) -> Meter:
    """A state has to keep the masks whose readings are still to come, and the reading before those."""
    meter = StatedMeter.parse(value).plainest
    if count + max(meter.lag, meter.smoothing > 0) > most_masks:
        raise InputError(
            "meter",
            f"has a lag of {meter.lag}; with a count of {count}, a state has room for "
            f"{most_masks - count}, and a smoothing needs room for 1. Lower the count",
        )
    return meter


def _readings(power_db: object, memory: Followed | None) -> list[float]:
    readings = checks.reals("power_db", [] if power_db is None else power_db, lost=True)
    if memory is None and readings.size:
        raise InputError("state", "is required with power_db: it says which masks were measured")
    if memory is not None and (readings.ndim > 1 or readings.size != memory.history.num_asked):
        raise InputError(
            "power_db",
            f"has {readings.size} readings; expected a flat list of {memory.history.num_asked}, one for "
            "each mask of the last answer, with null for one that was lost",
        )
    return list(readings.ravel().tolist())


def _cost_ns(panel: Panel, memory: Followed | None, count: int, most_sightings: int) -> float:
    """Only the search's readings are dear."""
    num_cells, stencil = panel.cells.count, panel.scene.ris.stencil
    num_readings = 0 if memory is None else memory.history.num_asked
    looks = (
        0
        if memory is None
        else int(np.count_nonzero(memory.history.roles[-num_readings:]))
        + (memory.track is None or not memory.rest)
    )
    sighted = 0 if memory is None else min(len(memory.sightings) + looks, most_sightings)
    mask_ns = 1e5 + num_cells * panel.cells.num_states * (6 if panel.max_changes is None else 200)
    mask_ns += 4e5 * (panel.max_changes is not None)
    look_ns = 2e5 + num_cells * (25 + 35 * sighted) + mask_ns
    reading_ns = 2e5 + 50 * num_cells
    if stencil is not None:
        offsets = np.array([stencil.shape]) - 1
        once_ns = solve_ns(offsets, panel.scene.ris.shape, 8, 2)
        mask_ns, reading_ns, look_ns = (
            mask_ns + 4 * once_ns,
            reading_ns + once_ns,
            look_ns + (4 + sighted / 8) * once_ns,
        )
    return (
        3e5
        + panel.scene.cost_ns * (memory is None)
        + count * mask_ns
        + num_readings * reading_ns
        + looks * look_ns
    )

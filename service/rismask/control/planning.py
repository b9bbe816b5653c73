"""A step's masks: how long each is held, and the way from one to the next."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import shortest_path

from rismask.base.arrays import Bits
from rismask.control.choosing import next_mask
from rismask.control.settings import Settings, neighbours
from rismask.control.state import Slot, State
from rismask.problem.changes import change_limit_of

LONGEST_S = 2.0  # of a step's masks together
_INTERVALS_A_STEP, _MOST_SLOTS, _KEPT_SLOTS = 4, 64, 128
# Uneven holds sweep each user's clock across the switches, which shows the delay.
_UNEVEN, _WINDOWS_A_HOLD = (0.75, 1.25), 1.4
_FAINT_INTERVALS = 2  # a smoothing then lets most of a faint effect through
_PASSING = 1 / 16  # of an interval: the hold of a mask on the way to another


def plan(state: State, time_s: float, rng: np.random.Generator) -> list[Slot]:
    settings, slots = state.settings, list[Slot]()
    first_id, shown, end_s = state.slots[-1].id + 1 if state.slots else 0, _on_the_board(state), time_s
    intervals = 1 if any(user.is_walking for user, _ in state.weighed) else _INTERVALS_A_STEP - 0.5
    while end_s - time_s < intervals * settings.interval_s and len(slots) < _MOST_SLOTS:
        target = state.target or Slot(0, next_mask(state, end_s, rng), 0, _hold_s(state, rng))
        mask = target.mask if shown is None else _towards(settings, shown, target.mask, rng)
        is_there = mask.tobytes() == target.mask.tobytes()
        hold_s = target.hold_s if is_there else max(_PASSING * settings.interval_s, settings.min_hold_s)
        state.target = target
        if slots and end_s + hold_s > time_s + LONGEST_S - 1e-5:
            break
        if slots and mask.tobytes() == slots[-1].mask.tobytes():
            slots[-1] = replace(slots[-1], hold_s=slots[-1].hold_s + hold_s)
        else:
            slots.append(Slot(first_id + len(slots), mask, end_s, hold_s))
        state.target, shown, end_s = None if is_there else target, mask, end_s + hold_s
    keep_slots(state, slots)
    return slots


def keep_slots(state: State, slots: list[Slot]) -> None:
    """Earlier ones stay for a while, since a gateway that gets no answer tells their ids again."""
    oldest_s = slots[0].start_s - 2 * state.silence_s
    state.slots = [each for each in state.slots + slots if each.start_s >= oldest_s][-_KEPT_SLOTS:]


def _on_the_board(state: State) -> Bits | None:
    """A gateway that could not ask has shown the best mask."""
    if state.timeline is not None and state.timeline.known[-1]:
        return np.asarray(state.timeline.masks[-1])
    return None if state.shown_s is None else state.left_on


def _hold_s(state: State, rng: np.random.Generator) -> float:
    settings = state.settings
    window_s = state.timing.window_s if state.timing else settings.window_s or 0
    usual_s = max(settings.interval_s, _WINDOWS_A_HOLD * window_s, settings.min_hold_s / _UNEVEN[0])
    if state.is_faint and not state.is_timed:
        usual_s = max(usual_s, _FAINT_INTERVALS * settings.interval_s)
    return max(round(usual_s * rng.uniform(*_UNEVEN), 5), settings.min_hold_s)


def _towards(settings: Settings, shown: Bits, target: Bits, rng: np.random.Generator) -> Bits:
    """The next mask on the way, within `max_changes`."""
    most, cells, codebook = settings.max_changes, settings.cells, settings.codebook
    if most is None or np.count_nonzero(shown != target) <= most:
        return target
    if codebook is not None:
        here, there = settings.indices(np.array([shown, target]))
        before = shortest_path(neighbours(codebook, most), indices=there, return_predecessors=True)[1]
        return np.asarray(codebook[before[here]])
    change_limit, levels = change_limit_of(cells, shown, most), cells.line_levels(target)
    wanted = (levels[:, None] == np.arange(cells.num_states)) * rng.uniform(1, 2, (len(levels), 1))
    return target if change_limit is None else cells.mask(change_limit.aligned(wanted))

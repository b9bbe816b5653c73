"""A controller as copies that share only a journal. Any copy can serve, and one at a time learns.

Serving writes down what came in and what was planned, as an *entry* of JSON values. A copy that follows the
entries knows the same masks and reports. What the learning copy finds reaches the others as a snapshot of its
state, which is needed only when its `outline` changes. Entries are a stored format.
"""

import math
from collections.abc import Sequence
from typing import Any

from rismask.base.arrays import Bits
from rismask.base.masks import parse_mask
from rismask.control import choosing, intake, planning
from rismask.control.intake import Report, Shown
from rismask.control.learning import learn
from rismask.control.settings import Settings
from rismask.control.state import Mode, Slot, Stage, State

Entry = dict[str, Any]

_CALM_INTERVALS = 16  # whose reports are judged together, which costs little more than those of one step
# With a backlog it learns so often in all, but at least after every so many steps.
_LESSONS, _MOST_STEPS = 8, 8


def report(state: State, reports: list[Report], now_s: float) -> tuple[Entry | None, int]:
    """The entry, if they changed anything, and how many were new."""
    outcomes = intake.take_reports(state, reports, now_s)
    entry: Entry = {"now_s": now_s, "reports": outcomes["new"]}
    # A level that stays far off becomes the user's new reference.
    if far := [each for each in outcomes.get("out_of_range", ()) if math.isfinite(each.power_db)]:
        entry["far"] = far
    return entry if outcomes["new"] or far else None, len(outcomes["new"])


def step(state: State, time_s: float, shown: Shown | None, *, may_probe: bool) -> tuple[Entry, list[Slot]]:
    """Plan from what is known, with no learning."""
    entry: Entry = {"time_s": time_s, "shown": shown, "mode": state.mode.value}
    intake.take_shown(state, time_s, shown)
    mode, probes, settings = state.mode, state.probes, state.settings
    state.mode = mode if may_probe else Mode.HOLD
    slots, state.mode = planning.plan(state, time_s, state.new_rng()), mode
    best = settings.mask(state.left_on).hex
    digits = [settings.mask(slot.mask).hex for slot in slots]
    entry |= {
        "best": best,
        "first_id": slots[0].id,
        # Most masks are the best one, and are left empty.
        "masks": [[each * (each != best), slot.hold_s] for each, slot in zip(digits, slots, strict=True)],
        "probes": state.probes - probes,
        "owed": round(state.owed, 3),
    }
    if state.pool:
        entry["pool"] = [settings.mask(mask).hex for mask in state.pool]
    if state.target is not None:
        entry["target"] = [settings.mask(state.target.mask).hex, state.target.hold_s]
    return entry, slots


def mask_of(settings: Settings, digits: str) -> Bits:
    return parse_mask("mask", {"hex": digits}, settings.cells.count, settings.cells.num_states)


def slots_of(settings: Settings, entry: Entry) -> list[Slot]:
    slots, start_s, best = [], entry["time_s"], mask_of(settings, entry["best"])
    for number, (digits, hold_s) in enumerate(entry["masks"], entry["first_id"]):
        slots.append(Slot(number, mask_of(settings, digits) if digits else best, start_s, hold_s))
        start_s += hold_s
    return slots


def is_step(entry: Entry) -> bool:
    return "masks" in entry


def follow(state: State, entry: Entry, *, is_learning: bool = False) -> None:
    """As the copy that wrote it. Only `untested` is not followed: each copy keeps track of its own looks."""
    if not is_step(entry):
        reports = [Report(*each) for each in (*entry["reports"], *entry.get("far", ()))]
        intake.take_reports(state, reports, entry["now_s"])
        return
    settings, time_s, target = state.settings, entry["time_s"], entry.get("target")
    timeline, state.mode = intake.take_shown(state, time_s, entry["shown"]), Mode(entry["mode"])
    if is_learning:
        learn(state, timeline, time_s, rng := state.new_rng())
        choosing.renew_best(state, time_s, rng)
    planning.keep_slots(state, slots_of(settings, entry))
    state.probes, state.owed = state.probes + entry["probes"], entry["owed"]
    state.target = target and Slot(0, mask_of(settings, target[0]), 0, target[1])
    if state.stage != Stage.RUNNING:
        state.pool = [mask_of(settings, each) for each in entry.get("pool", ())]


def learn_from(state: State, entries: Sequence[Entry]) -> None:
    """Follow them, and learn at the last step and at some before."""
    left = sum(map(is_step, entries))
    stride, waited = min(left // _LESSONS, _MOST_STEPS), 0
    for entry in entries:
        is_learning = False
        if is_step(entry):
            left, waited = left - 1, waited + 1
            is_learning = not left or waited >= max(stride, 2 * calm_steps(state.settings) * is_calm(state))
            waited *= not is_learning
        follow(state, entry, is_learning=is_learning)


def is_calm(state: State) -> bool:
    """Whether the next masks hardly depend on the newest reports."""
    if state.mode != Mode.AUTO or state.stage == Stage.DEAD or not state.hears(state.stepped_s or 0):
        return True
    return state.stage == Stage.RUNNING and not any(
        user.is_sought or user.is_walking for user, _ in state.weighed
    )


def calm_steps(settings: Settings) -> int:
    """After so many, a calm surface should be judged again."""
    return round(_CALM_INTERVALS / min(max(planning.LONGEST_S / settings.interval_s, 2), 4))


def inherit(state: State, earlier: State) -> None:
    """Give a snapshot an earlier copy's looks, and what the same beliefs have already worked out."""
    state.untested = earlier.untested
    for name, user in state.users.items():
        belief = earlier.users[name].belief if name in earlier.users else None
        if belief is not None and user.belief is not None and belief.evidence == user.belief.evidence:
            user.belief = belief


def outline(state: State) -> object:
    """All that learning changes and serving depends on. What drifts slowly is rounded."""
    users = [
        (
            name,
            user.standing,
            user.is_confirmed,
            user.belief and user.belief.evidence,
            user.former is None,
            user.walk and user.walk.time_s,
            round(math.log2(user.need + 0.05)),
        )
        for name, user in state.users.items()
    ]
    board = (state.stage, state.sounded, state.timing, state.is_timed, state.best.tobytes())
    return board, choosing.is_in_doubt(state), users

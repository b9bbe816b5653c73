"""What a controller is told as it runs: reports, and which masks were shown. It counts what it refuses."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from statistics import median
from typing import NamedTuple

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Bits
from rismask.base.errors import InputError, brief
from rismask.control.settings import Settings, parse_name
from rismask.control.state import Mode, Slot, State
from rismask.control.timeline import Timeline
from rismask.control.timing import reach_s
from rismask.control.user import User
from rismask.readings.parsing import MAX_USERS

MAX_BATCH = 10_000
MAX_TIME_S = 1e11  # Unix milliseconds are beyond it
UNTIMED = -MAX_TIME_S
FORGOTTEN_S, _FORGOTTEN_INTERVALS = 600.0, 200
_MOST_DB, _FAR_DB, _OFFERED = 250, 50, 9
GRACE_S = 1.0  # for which a gateway leaves a step's last mask on, before it falls back on the best
_PRUNED_STEPS = 16


Shown = list[tuple[float, object]]  # times and ids


class Report(NamedTuple):
    time_s: float
    user: str
    power_db: float


def parse_time(field: str, value: object) -> float:
    time_s = _real(field, value)
    if not abs(time_s) <= MAX_TIME_S:
        raise InputError(field, f"got {brief(value)}; expected Unix seconds, not milliseconds")
    return time_s


def parse_reports(value: object, *, needs_times: bool = True) -> list[Report]:
    """A number that cannot be right is no error, and is counted later. A missing time is `UNTIMED`."""
    required, optional = (
        (("user", "time_s"), ("power_db",)) if needs_times else (("user",), ("power_db", "time_s"))
    )
    reports = []
    for field, given in _entries("reports", value, required, optional):
        time_s = _real(f"{field}.time_s", given.get("time_s", UNTIMED))
        power_db = _real(f"{field}.power_db", given.get("power_db", math.nan))
        reports.append(Report(time_s, parse_name(f"{field}.user", given["user"]), power_db))
    return reports


def parse_shown(value: object) -> Shown:
    entries = _entries("shown", value, ("id", "time_s"), ())
    return [(_real(f"{field}.time_s", given["time_s"]), given["id"]) for field, given in entries]


def parse_mode(settings: Settings, mode: object, mask: object) -> tuple[Mode, Bits | None]:
    chosen = Mode(checks.choice("mode", mode, [each.value for each in Mode]))
    if (mask is None) == (chosen == Mode.PINNED):
        raise InputError("mask", "is required to pin" if mask is None else "is only for the mode pinned")
    return chosen, None if mask is None else settings.parse_mask("mask", mask)


def _entries(
    field: str, value: object, required: tuple[str, ...], optional: tuple[str, ...]
) -> list[tuple[str, dict[str, object]]]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        names = ", ".join(required + optional)
        raise InputError(field, f"got {brief(value)}; expected a list of mappings with {names}")
    entries = []
    for index, entry in enumerate(value):
        if index == MAX_BATCH:
            raise InputError(field, f"has more than {MAX_BATCH:,} entries, which is the limit")
        name = f"{field}[{index}]"
        entries.append((name, checks.fields(name, entry, required=required, optional=optional)))
    return entries


def _real(field: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(field, f"got {brief(value)}; expected a number")
    return math.inf if isinstance(value, int) and abs(value) > 2**1000 else float(value)


def take_reports(state: State, reports: list[Report], now_s: float | None = None) -> dict[str, list[Report]]:
    """Gives them by their fault, or as `new`. Their order within the batch does not count.

    A caller that has a clock can tell `now_s`. Without it, the steps and the reports so far stand for that.
    """
    timed = [report for report in reports if abs(report.time_s) <= MAX_TIME_S]
    state.counts.from_the_future += len(reports) - len(timed)
    outcomes: dict[str, list[Report]] = {"new": []}
    for report in sorted(timed, key=lambda each: each[:2]):
        if fault := _fault_of(state, report, now_s):
            setattr(state.counts, fault, getattr(state.counts, fault) + 1)
        else:
            _take(state, report)
        outcomes.setdefault(fault or "new", []).append(report)
    return outcomes


def _fault_of(state: State, report: Report, now_s: float | None) -> str | None:
    """Its name among the counts."""
    user, time_s = state.users.get(report.user), report.time_s
    if state.stepped_s is not None:
        now_s = state.stepped_s if now_s is None else now_s
        # While the gateway is away, the reports themselves move the clock on.
        if time_s > max(_planned_s(state), state.heard_s or -math.inf, now_s) + state.silence_s:
            return "from_the_future"
        if time_s < min(state.stepped_s, now_s) - _forgotten_s(state):
            return "too_old"
    if user is not None:
        place = user.reports.count_until(time_s)
        if place and user.reports.times_s[place - 1] == time_s:
            return "repeated"
        if time_s <= user.floor_s:
            return "too_old"
    if not abs(report.power_db) <= _MOST_DB:
        return "out_of_range"
    if user is None:
        return None if _makes_room(state) else "too_many_users"
    # A level that stays far off is the user's new reference, so those that are refused count here too.
    others, user.offered_db = user.offered_db, [*user.offered_db[1 - _OFFERED :], report.power_db]
    return "out_of_range" if len(others) > 2 and abs(report.power_db - median(others)) > _FAR_DB else None


def _makes_room(state: State) -> bool:
    """For one more user. The one that has been away longest gives way."""
    if len(state.users) < MAX_USERS:
        return True
    away = [name for name, user in state.users.items() if not user.is_present]
    if away:
        del state.users[min(away, key=lambda name: state.users[name].last_s)]
    return bool(away)


def _take(state: State, report: Report) -> None:
    time_s = report.time_s
    if (user := state.users.get(report.user)) is None:
        user = User(state.settings, time_s, -MAX_TIME_S, -MAX_TIME_S, offered_db=[report.power_db])
        state.users[report.user] = user
    state.counts.out_of_order += time_s < user.last_s
    user.reports = user.reports.inserted(user.reports.count_until(time_s), time_s, report.power_db)
    user.is_present |= time_s > user.last_s
    user.last_s = max(user.last_s, time_s)
    user.prune()
    if state.heard_s is None or time_s > state.heard_s + state.silence_s / 2:
        state.resumed_s = time_s
    state.heard_s = time_s if state.heard_s is None else max(state.heard_s, time_s)
    state.num_reports += 1


def showings_of(state: State, time_s: float, shown: Shown | None) -> list[Slot]:
    """Each with its true start, in order. With no `shown`, the last step went as it was planned."""
    if shown is None:
        return [slot for slot in state.slots if (state.stepped_s or 0) <= slot.start_s < time_s]
    showings = []
    for at_s, given in shown:
        newest_first = reversed(state.slots) if isinstance(given, int | float | np.integer) else ()
        slot = next((each for each in newest_first if each.id == given), None)
        if slot is not None and slot.start_s - state.silence_s <= at_s <= time_s + GRACE_S:
            showings.append(replace(slot, start_s=at_s))
    return sorted(showings, key=lambda each: each.start_s)


def take_shown(state: State, time_s: float, shown: Shown | None) -> Timeline:
    """Move the clock to a step's time."""
    if state.timeline is None or state.stepped_s is None or time_s < state.stepped_s - state.silence_s:
        state.timeline = _begin(state, time_s)
    timeline, showings = state.timeline, showings_of(state, time_s, shown)
    state.counts.unknown_ids += len(shown or showings) - len(showings)
    for slot in showings:
        timeline = _lapsed(state, timeline, slot.start_s).with_shown(slot.start_s, slot.mask)
        state.shown_s = max(state.shown_s or -math.inf, slot.start_s + slot.hold_s + GRACE_S)
    timeline = _lapsed(state, timeline, time_s)
    # What was planned and not reached must not count as a part of the next plan.
    if state.slots and state.slots[-1].start_s > (before_s := time_s - 1e-6):
        state.slots = [replace(slot, start_s=min(slot.start_s, before_s)) for slot in state.slots]
    state.stepped_s, state.num_steps = time_s, state.num_steps + 1
    _see_who_left(state, time_s)
    if not state.num_steps % _PRUNED_STEPS:
        reach = reach_s(state.settings)
        spans = [span for user in state.users.values() for span in user.spans_s(reach)]
        timeline = timeline.keeping(np.array([*spans, [time_s - 4 * state.silence_s - reach, math.inf]]))
    state.timeline = timeline
    return timeline


def _lapsed(state: State, timeline: Timeline, time_s: float) -> Timeline:
    """If the gateway has said nothing up to this time, what the board showed is not known."""
    is_lapsed = state.shown_s is not None and time_s > state.shown_s >= timeline.starts_s[-1]
    return timeline.with_shown(state.shown_s or 0, None) if is_lapsed else timeline


def _begin(state: State, time_s: float) -> Timeline:
    """At the first step, or when the clock has jumped back. Reports that lie ahead of it cannot be right."""
    ahead = [name for name, user in state.users.items() if user.last_s > time_s + state.silence_s]
    for name in ahead if state.timeline is None else list(state.users):
        del state.users[name]
    state.heard_s = max((user.last_s for user in state.users.values()), default=None)
    state.resumed_s, state.moved_s, state.shown_s, state.slots = time_s, min(state.moved_s, time_s), None, []
    return Timeline.before(time_s, state.best)


def _see_who_left(state: State, time_s: float) -> None:
    """A user has left if it is silent while others are heard."""
    for name, user in list(state.users.items()):
        if time_s - user.last_s > _forgotten_s(state):
            del state.users[name]
        elif state.heard_s is not None and state.resumed_s is not None:
            user.is_present &= state.heard_s - max(user.last_s, state.resumed_s) <= state.silence_s


def _forgotten_s(state: State) -> float:
    return max(FORGOTTEN_S, _FORGOTTEN_INTERVALS * state.settings.interval_s)


def _planned_s(state: State) -> float:
    """The end of the last step's masks."""
    return state.slots[-1].start_s + state.slots[-1].hold_s if state.slots else -math.inf

"""What a step and a batch of reports do to a surface. Nothing here touches the database."""

import math
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from rismask.base.caching import cached_property
from rismask.base.sealed import hashed
from rismask.control import intake, replica
from rismask.control.answers import ControlStep, step_of
from rismask.control.intake import UNTIMED, Report, Shown
from rismask.control.replica import Entry
from rismask.service.store.errors import TooMany
from rismask.service.surfaces import records
from rismask.service.surfaces.clock import Clock
from rismask.service.surfaces.models import Model
from rismask.service.surfaces.records import Json, Row

Result = TypeVar("Result")

STEP_COST = 10  # in reports, for a surface's rate
BURST_S = 10  # of that rate may come at once


class Change(NamedTuple, Generic[Result]):
    answer: Result
    model: Model  # a draft, with its row from before the change
    columns: Json | None = None  # None if nothing is to be written
    entry: Entry | None = None

    @property
    def row_after(self) -> Row:
        row, state = self.model.row, self.model.state
        tally: Json = {"seq": row.seq + 1, "num_reports": state.num_reports, "counts": vars(state.counts)}
        return row._replace(**tally, **self.columns or {})


@dataclass(frozen=True)
class Step:
    time_s: float | None
    shown: Shown | None

    @property
    def cost(self) -> int:
        return STEP_COST + len(self.shown or ()) // STEP_COST

    @cached_property
    def mark(self) -> int | None:
        """With neither a time nor an id, one step is like another."""
        if self.time_s is None and not self.shown:
            return None
        return int.from_bytes(hashed(records.encoded([self.time_s, self.shown]))[:8], signed=True)

    def may_repeat(self, row: Row) -> bool:
        last_s = Clock(**row.clock).stepped_s
        if self.time_s is None:
            return self.mark is not None and self.mark == row.mark
        return last_s is not None and self.time_s <= last_s

    def repeated(self, model: Model, entry: Entry) -> Change[ControlStep]:
        settings = model.state.settings
        slots, best = replica.slots_of(settings, entry), replica.mask_of(settings, entry["best"])
        return Change(step_of(settings, slots, best), model)

    def applied(self, model: Model, rate: float) -> Change[ControlStep]:
        row, state = model.row, model.state
        paid_until = _paid(row, self.cost, rate)
        clock = Clock(**row.clock).after_step(self.time_s, row.now, state.silence_s)
        shown = self.shown and [(at_s - clock.skew_s, number) for at_s, number in self.shown]
        time_s = row.now if self.time_s is None else self.time_s - clock.skew_s
        entry, slots = replica.step(state, time_s, shown, may_probe=not model.is_lost)
        columns = {"num_steps": row.num_steps + 1, "mark": self.mark, "paid_until": paid_until}
        answer = step_of(state.settings, slots, state.left_on)
        return Change(answer, model, columns | {"clock": clock._asdict()}, entry)


@dataclass(frozen=True)
class Batch:
    reports: list[Report]

    @property
    def cost(self) -> int:
        return len(self.reports)

    def applied(self, model: Model, rate: float) -> Change[dict[str, int]]:
        """Its answer says how many were `new`, and how many had each fault."""
        row, state = model.row, model.state
        clock, paid_until = Clock(**row.clock), _paid(row, self.cost, rate)
        timed = [each._replace(time_s=row.now) if each.time_s == UNTIMED else each for each in self.reports]
        if times_s := sorted(each.time_s for each in timed if abs(each.time_s) < intake.MAX_TIME_S):
            # A few may be from the future.
            clock = clock.after_reports(times_s[len(times_s) * 7 // 8], row.now)
        entry, num_new = replica.report(state, timed, clock.time_for_reports(row.now, state.silence_s))
        faults = {kind: count - row.counts[kind] for kind, count in vars(state.counts).items()}
        outcomes = {"new": num_new} | {kind: count for kind, count in faults.items() if count}
        if faults["repeated"] == len(timed):
            return Change(outcomes, model)
        return Change(outcomes, model, {"paid_until": paid_until, "clock": clock._asdict()}, entry)


Call = Step | Batch
AnyChange = Change[Any]


def _paid(row: Row, cost: int, rate: float) -> float:
    """A token bucket, kept as the time at which it is full."""
    owed_s = max(row.paid_until - row.now, 0)
    if owed_s > BURST_S + intake.MAX_BATCH / rate:
        # No request costs so much, so the database's clock was set back.
        owed_s = 0
    if owed_s > BURST_S:
        detail = f"a surface is limited to {rate:g} reports a second, and a step counts as {STEP_COST}"
        raise TooMany(detail, math.ceil(owed_s - BURST_S))
    return row.now + owed_s + cost / rate

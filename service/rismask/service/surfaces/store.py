"""What an owner can do with surfaces. Each change is one transaction, and none of them learns."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import sqlalchemy as sa

from rismask.base.errors import InputError
from rismask.base.sealed import hashed
from rismask.control import intake, replica
from rismask.control.answers import ControlStep, step_of
from rismask.control.intake import UNTIMED, Report, Shown
from rismask.control.replica import Entry
from rismask.control.state import State
from rismask.service.runtime import metrics
from rismask.service.runtime.settings import Settings
from rismask.service.store.database import Database
from rismask.service.store.errors import NotFound, TooMany
from rismask.service.store.schema import history, journal, parts, surfaces
from rismask.service.surfaces import log, records, registry
from rismask.service.surfaces.clock import Clock
from rismask.service.surfaces.models import Model, Models, status_at
from rismask.service.surfaces.records import Json, Row

Result = TypeVar("Result")

STEP_COST = 10  # in reports, for a surface's rate
BURST_S = 10  # of that rate may come at once

_ADD_ENTRY = journal.insert()
_ADVANCE = surfaces.update().where(
    surfaces.c.id == sa.bindparam("of"), surfaces.c.seq == sa.bindparam("after")
)


class SurfaceNotFound(NotFound):
    def __init__(self) -> None:
        super().__init__("name: there is no such surface; register it with PUT /v1/surfaces/{name}")


class _Change(NamedTuple, Generic[Result]):
    answer: Result
    columns: Json | None = None  # None if nothing is to be written
    entry: Entry | None = None


class SurfaceStore:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings, self._models = database, settings, Models(settings.cached_cells)
        self._named = records.rows(database).where(
            surfaces.c.owner == sa.bindparam("owner"), surfaces.c.name == sa.bindparam("name")
        )

    def register(self, owner: str, name: str, keywords: Mapping[str, Any]) -> tuple[Json, bool]:
        """Its status, and whether it is new."""
        is_new = registry.register(self._database, owner, name, keywords, self._settings.max_surfaces)
        return self.status(owner, name), is_new

    def delete(self, owner: str, name: str) -> None:
        with self._database.writing() as connection:
            row = self._row(connection, owner, name, lock=True)
            connection.execute(surfaces.delete().where(surfaces.c.id == row.id))
        self._models.drop(row.id)

    def status(self, owner: str, name: str, time_s: float | None = None) -> Json:
        with self._database.reading() as connection:
            row = self._row(connection, owner, name)
            model = self._models.current(connection, row).draft(row)
        return status_at(model.state, row, time_s) | {"settings": json.loads(model.given)}

    def page(self, owner: str, *, limit: int, after: int, health: str | None) -> list[tuple[int, Json]]:
        """Statuses as a learner last left them, each with its id. They need no model."""
        now = records.health_now(self._database)
        query = (
            sa.select(surfaces, now.label("health_now"), parts.c.content)
            .join(parts, (parts.c.surface_id == surfaces.c.id) & (parts.c.name == "status"))
            .where(
                surfaces.c.owner == owner,
                surfaces.c.id > after,
                sa.true() if health is None else now == health,
            )
        )
        with self._database.reading() as connection:
            rows = connection.execute(query.order_by(surfaces.c.id).limit(limit)).all()
        newer = (
            {"health": row.health_now, "num_reports": row.num_reports, "counts": row.counts} for row in rows
        )
        return [(row.id, json.loads(row.content) | own) for row, own in zip(rows, newer, strict=True)]

    def history(self, owner: str, name: str, *, limit: int, before: int | None) -> list[tuple[int, Json]]:
        """The newest changes, each with its number."""
        query = history.select().order_by(history.c.number.desc()).limit(limit)
        query = query if before is None else query.where(history.c.number < before)
        with self._database.reading() as connection:
            rows = connection.execute(
                query.where(history.c.surface_id == self._row(connection, owner, name).id)
            )
            return [(row.number, {"time_s": row.at} | json.loads(row.change)) for row in rows]

    def log(self, owner: str, name: str, *, user: str | None, before: int | None) -> tuple[str, int | None]:
        """A page of the table, and the `before` of the next older one."""
        with self._database.reading() as connection:
            row = self._row(connection, owner, name)
            state = self._models.current(connection, row).state
            page, around, first = log.read_page(connection, row.id, row.seq + 1 if before is None else before)
        return log.table(state, page, around, user), first

    def set_mode(self, owner: str, name: str, mode: str, mask: object) -> Json:
        self.status(owner, name)  # A model that must be loaded is loaded here, with no lock.
        with self._database.writing() as connection:
            row = self._row(connection, owner, name, lock=True)
            state = self._models.current(connection, row).draft(row).state
            state.set_mode(*intake.parse_mode(state.settings, mode, mask))
            status = status_at(state, row)
            if mode != row.mode or (mask is not None and status["best"]["hex"] != row.best):
                registry.revise(connection, row, "mode", status)
        return self.status(owner, name)

    def step(self, owner: str, name: str, time_s: float | None, shown: Shown | None) -> ControlStep:
        # With neither a time nor an id, one step is like another.
        digest = hashed(records.encoded([time_s, shown]))[:8]
        mark = int.from_bytes(digest, signed=True) if time_s is not None or shown else None

        def step(connection: sa.Connection, row: Row, model: Model) -> _Change[ControlStep]:
            state, clock = model.state, Clock(**row.clock)
            is_past = time_s is not None and clock.stepped_s is not None and time_s <= clock.stepped_s
            if (is_past or mark == row.mark) and (earlier := _marked(connection, row, mark)):
                return _Change(_answer(state, earlier))
            paid_until, clock = self._paid(row, STEP_COST), clock.after_step(time_s, row.now, state.silence_s)
            moved = shown and [(at_s - clock.skew_s, number) for at_s, number in shown]
            now_s = row.now if time_s is None else time_s - clock.skew_s
            entry = replica.step(state, now_s, moved, may_probe=not model.is_lost)
            columns = {"num_steps": row.num_steps + 1, "mark": mark, "clock": clock._asdict()}
            return _Change(_answer(state, entry), columns | {"paid_until": paid_until}, entry)

        return self._changed(owner, name, step)

    def report(self, owner: str, name: str, reports: list[Report]) -> dict[str, int]:
        """How many were `new`, and how many had each fault."""

        def report(_: sa.Connection, row: Row, model: Model) -> _Change[dict[str, int]]:
            state, clock, paid_until = model.state, Clock(**row.clock), self._paid(row, len(reports))
            timed = [each._replace(time_s=row.now) if each.time_s == UNTIMED else each for each in reports]
            if times_s := sorted(each.time_s for each in timed if abs(each.time_s) < intake.MAX_TIME_S):
                # A few may be from the future.
                clock = clock.after_reports(times_s[len(times_s) * 7 // 8], row.now)
            entry, num_new = replica.report(state, timed, clock.time_for_reports(row.now, state.silence_s))
            faults = {kind: count - row.counts[kind] for kind, count in vars(state.counts).items()}
            outcomes = {"new": num_new} | {kind: count for kind, count in faults.items() if count}
            if faults["repeated"] == len(reports):
                return _Change(outcomes)
            return _Change(outcomes, {"paid_until": paid_until, "clock": clock._asdict()}, entry)

        metrics.count_reports(outcomes := self._changed(owner, name, report))
        return outcomes

    def _changed(
        self, owner: str, name: str, act: Callable[[sa.Connection, Row, Model], _Change[Result]]
    ) -> Result:
        """It first acts with no lock, since SQLite has only one. If another node was quicker, it locks."""

        def drafted(connection: sa.Connection, *, lock: bool) -> tuple[Row, Model, _Change[Result]]:
            row = self._row(connection, owner, name, lock=lock)
            model = self._models.current(connection, row).draft(row)
            return row, model, act(connection, row, model)

        with self._database.reading() as connection:
            row, model, change = drafted(connection, lock=False)
        if change.columns is None:
            return change.answer
        with self._database.writing() as connection:
            if not _write(connection, row, model.state, change):
                row, model, change = drafted(connection, lock=True)
                if not _write(connection, row, model.state, change):
                    return change.answer
        self._models.keep(row.id, replace(model, seq=row.seq + 1))
        return change.answer

    def _row(self, connection: sa.Connection, owner: str, name: str, *, lock: bool = False) -> Row:
        query = self._named.with_for_update() if lock else self._named
        if (row := connection.execute(query, {"owner": owner, "name": name}).first()) is None:
            raise SurfaceNotFound
        return row

    def _paid(self, row: Row, cost: int) -> float:
        """A token bucket, kept as the time at which it is full."""
        rate, owed_s = self._settings.max_reports_per_s, max(row.paid_until - row.now, 0)
        if owed_s > BURST_S + intake.MAX_BATCH / rate:
            # No request costs so much, so the database's clock was set back.
            owed_s = 0
        if owed_s > BURST_S:
            detail = f"a surface is limited to {rate:g} reports a second, and a step counts as {STEP_COST}"
            raise TooMany(detail, math.ceil(owed_s - BURST_S))
        return float(row.now + owed_s + cost / rate)


def check_name(name: str) -> None:
    if not (0 < len(name) <= registry.MAX_NAME and name.isprintable() and name.strip(". ")):
        raise InputError("name", f"expected 1 to {registry.MAX_NAME} printable characters, not only dots")


def _write(connection: sa.Connection, row: Row, state: State, change: _Change[Any]) -> bool:
    """Whether it did, which it does only if the row is still as it was read."""
    if change.columns is None:
        return False
    tally = {"seq": row.seq + 1, "num_reports": state.num_reports, "counts": vars(state.counts)}
    if not connection.execute(_ADVANCE, {"of": row.id, "after": row.seq} | tally | change.columns).rowcount:
        return False
    if change.entry is not None:
        place = {"surface_id": row.id, "seq": row.seq + 1, "at": row.now, "mark": change.columns.get("mark")}
        connection.execute(_ADD_ENTRY, place | {"entry": records.encoded(change.entry)})
    return True


def _marked(connection: sa.Connection, row: Row, mark: int | None) -> Entry | None:
    """The recent step that had the same request."""
    if mark is None:
        return None
    recent = (journal.c.surface_id == row.id) & (journal.c.seq > row.seq - records.MOST_ENTRIES)
    query = sa.select(journal.c.entry).where(recent, journal.c.mark == mark).order_by(journal.c.seq.desc())
    return json.loads(connection.execute(query.limit(1)).scalar() or "null")  # type: ignore[no-any-return]


def _answer(state: State, entry: Entry) -> ControlStep:
    settings = state.settings
    return step_of(settings, replica.slots_of(settings, entry), replica.mask_of(settings, entry["best"]))

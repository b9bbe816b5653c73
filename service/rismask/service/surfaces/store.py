"""What an owner can do with surfaces. Each change is one transaction, and none of them learns."""

import json
import time
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any

import sqlalchemy as sa

from rismask.base.errors import InputError
from rismask.control import intake
from rismask.control.replica import Entry
from rismask.service.runtime.priorities import in_turn
from rismask.service.runtime.settings import Settings
from rismask.service.store.database import Database
from rismask.service.store.errors import NotFound
from rismask.service.store.schema import history, journal, parts, surfaces
from rismask.service.surfaces import log, records, registry
from rismask.service.surfaces.models import Models, status_at
from rismask.service.surfaces.records import Json, Row
from rismask.service.surfaces.serving import AnyChange, Call, Step
from rismask.service.surfaces.writer import Writer

# The event loop itself serves a calm surface up to this size, and a request up to this cost.
_QUICK_CELLS, _QUICK_COST = 1024, 64
MAX_NAME = 128


class SurfaceStore:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings, self._models = database, settings, Models(settings.cached_cells)
        self._writer = Writer(database, self._models)
        self._named = records.rows(database).where(
            surfaces.c.owner == sa.bindparam("owner"), surfaces.c.name == sa.bindparam("name")
        )

    def register(self, owner: str, name: str, keywords: Mapping[str, Any]) -> tuple[Json, bool]:
        """Its status, and whether it is new."""
        if not _is_a_name(name):
            raise InputError("name", f"expected 1 to {MAX_NAME} printable characters, not only dots")
        is_new = registry.register(self._database, owner, name, keywords, self._settings.max_surfaces)
        return self.status(owner, name), is_new

    def delete(self, owner: str, name: str) -> None:
        with self._database.writing() as connection:
            row = self._row(connection, owner, name, lock=True)
            connection.execute(surfaces.delete().where(surfaces.c.id == row.id))
        self._models.drop(owner, name)

    def status(self, owner: str, name: str, time_s: float | None = None) -> Json:
        with self._database.reading() as connection:
            row = self._row(connection, owner, name)
            model = self._models.current(connection, row).draft()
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
            before = row.seq + 1 if before is None else before
            page, first = log.read_page(connection, row.id, before, log.PAGE_REPORTS)
            around = log.steps_around(connection, row.id, page, before, first)
        return log.table(state, page, around, user), first

    def reports(
        self, owner: str, name: str, *, limit: int, before: int | None
    ) -> tuple[list[Json], int | None]:
        """The newest, and the `before` of the next older page."""
        with self._database.reading() as connection:
            row = self._row(connection, owner, name)
            page, first = log.read_page(connection, row.id, row.seq + 1 if before is None else before, limit)
        return [each._asdict() for each in reversed(log.reports_in(page))], first

    def set_mode(self, owner: str, name: str, mode: str, mask: object) -> Json:
        with self._database.reading() as connection:
            # A model that must be loaded is loaded here, with no lock.
            self._models.current(connection, self._row(connection, owner, name))
        with self._database.writing() as connection:
            row = self._row(connection, owner, name, lock=True)
            state = self._models.current(connection, row).draft().state
            state.set_mode(*intake.parse_mode(state.settings, mode, mask))
            status = status_at(state, row)
            if mode != row.mode or (mask is not None and status["best"]["hex"] != row.best):
                registry.revise(connection, row, "mode", status)
        return self.status(owner, name)

    def serve_from_cache(self, owner: str, name: str, call: Call) -> Future[Any] | None:
        """The short way, which neither reads nor waits. If it or its result is None, `serve` must do it."""
        model = self._models.kept(owner, name)
        if model is None or not model.needs_no_reading:
            return None
        is_large = model.state.settings.cells.count > _QUICK_CELLS or call.cost > _QUICK_COST
        if is_large or (isinstance(call, Step) and call.may_repeat(model.row)):
            return None
        draft = model.draft(model.row._replace(now=time.monotonic() + model.behind_s))
        change = call.applied(draft, self._settings.max_reports_per_s)
        return None if change.columns is None else self._writer.submit(change)

    def serve(self, owner: str, name: str, call: Call) -> Any:
        """It first acts with no lock, since SQLite has only one. If another node was quicker, it locks."""
        with in_turn(), self._database.reading() as connection:
            change = self._applied(connection, self._row(connection, owner, name), call)
        if change.columns is None:
            return change.answer
        with self._database.writing() as connection:
            if (model := self._writer.write(connection, [change])[0]) is None:
                change = self._applied(connection, self._row(connection, owner, name, lock=True), call)
                model = None if change.columns is None else self._writer.write(connection, [change])[0]
        if model is not None:
            self._models.keep(model)
        return change.answer

    def _applied(self, connection: sa.Connection, row: Row, call: Call) -> AnyChange:
        model = self._models.current(connection, row).draft()
        if (
            isinstance(call, Step)
            and call.may_repeat(row)
            and (earlier := _marked(connection, row, call.mark))
        ):
            return call.repeated(model, earlier)
        return call.applied(model, self._settings.max_reports_per_s)

    def _row(self, connection: sa.Connection, owner: str, name: str, *, lock: bool = False) -> Row:
        query = self._named.with_for_update() if lock else self._named
        # PostgreSQL refuses some text that no name can be.
        row = records.first_row(connection, query, owner=owner, name=name) if _is_a_name(name) else None
        if row is None:
            raise NotFound("name: there is no such surface; register it with PUT /v1/surfaces/{name}")
        return row


def _is_a_name(name: str) -> bool:
    return len(name) <= MAX_NAME and name.isprintable() and bool(name.strip(". "))


def _marked(connection: sa.Connection, row: Row, mark: int | None) -> Entry | None:
    """The recent step that had the same request."""
    recent = (journal.c.surface_id == row.id) & (journal.c.seq > row.seq - records.MOST_ENTRIES)
    query = sa.select(journal.c.entry).where(recent, journal.c.mark == mark).order_by(journal.c.seq.desc())
    return json.loads(connection.execute(query.limit(1)).scalar() or "null")  # type: ignore[no-any-return]

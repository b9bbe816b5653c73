"""Storing steps and reports. Those that wait together share one transaction, which is most of their cost."""

import queue
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from rismask.control import replica
from rismask.service.runtime.priorities import tune_for_surfaces
from rismask.service.store.database import Database
from rismask.service.store.schema import journal, surfaces
from rismask.service.surfaces import records
from rismask.service.surfaces.models import Model, Models
from rismask.service.surfaces.serving import AnyChange

_GATHER_S = 0.015  # from one transaction's start to the next one's, at least
_MOST_CHANGES = 128
_WRITTEN = ("seq", "num_steps", "num_reports", "counts", "clock", "mark", "paid_until")

# With RETURNING, SQLAlchemy makes one statement of many rows.
_ADD_ENTRIES = journal.insert().returning(journal.c.seq)


def _advancing(database: Database) -> sa.Executable:
    """One statement for many rows, since each return from the database waits for Python's lock."""
    listed = sa.func.json_each if database.embedded else sa.func.json_array_elements
    rows = listed(sa.bindparam("rows", type_=sa.JSON)).table_valued(sa.column("value", sa.JSON))

    def given(name: str) -> sa.ColumnElement[Any]:
        kind, value = surfaces.c[name].type, rows.c.value[name]
        return value if isinstance(kind, sa.JSON) else sa.cast(value.as_string(), kind)

    # A row that another node has locked counts as changed, so that it holds up no other surface.
    other = surfaces.alias()
    unlocked = sa.select(other.c.id).where(other.c.id == surfaces.c.id).with_for_update(skip_locked=True)
    is_as_read = surfaces.c.seq + 1 == given("seq")
    update = surfaces.update().where(surfaces.c.id == given("id"), is_as_read, unlocked.exists())
    return update.values({name: given(name) for name in _WRITTEN}).returning(
        surfaces.c.id, surfaces.c.revision
    )


class Writer:
    def __init__(self, database: Database, models: Models) -> None:
        self._database, self._models, self._advance = database, models, _advancing(database)
        self._waiting: queue.SimpleQueue[tuple[AnyChange, Future[Any]]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="surface-writer", daemon=True)

    def write(self, connection: sa.Connection, changes: Sequence[AnyChange]) -> list[Model | None]:
        """Each one's model after it. One that another request has overtaken is left out, and gets None.

        A newer snapshot voids no change, which might as well have come just before it.
        """
        rows = [change.row_after for change in changes]
        # A request that has timed out may still be here, beside the next one for its surface.
        firsts = {row.id: row for row in reversed(rows)}
        given = [{name: getattr(row, name) for name in ("id", *_WRITTEN)} for row in firsts.values()]
        revisions = {each.id: each.revision for each in connection.execute(self._advance, {"rows": given})}
        models: list[Model | None] = []
        entries = []
        for row, change in zip(rows, changes, strict=True):
            is_written = row.id in revisions and firsts[row.id] is row
            after = replace(
                change.model, row=row, seq=row.seq, is_outdated=revisions.get(row.id) != row.revision
            )
            models.append(after if is_written else None)
            if is_written and change.entry is not None:
                place = {"surface_id": row.id, "seq": row.seq, "at": row.now}
                mark = row.mark if replica.is_step(change.entry) else None
                entries.append(place | {"mark": mark, "entry": records.encoded(change.entry)})
        if entries:
            connection.execute(_ADD_ENTRIES, entries).all()
        return models

    def submit(self, change: AnyChange) -> Future[Any]:
        """From one thread only. Gives its answer once it is stored, or None if its row has changed."""
        if self._thread.ident is None:
            self._thread.start()
        future: Future[Any] = Future()
        self._waiting.put((change, future))
        return future

    def _run(self) -> None:
        while True:
            taken, started = [self._waiting.get()], time.monotonic()
            taken += [self._waiting.get() for _ in range(min(self._waiting.qsize(), _MOST_CHANGES))]
            tune_for_surfaces()
            self._store([each for each in taken if each[1].set_running_or_notify_cancel()])
            time.sleep(max(started + _GATHER_S - time.monotonic(), 0))

    def _store(self, taken: list[tuple[AnyChange, Future[Any]]]) -> None:
        try:
            with self._database.writing() as connection:
                models = self.write(connection, [change for change, _ in taken])
        except Exception as error:
            for _, future in taken:
                future.set_exception(error)
            return
        for (change, future), model in zip(taken, models, strict=True):
            if model is not None:
                self._models.keep(model)
            future.set_result(None if model is None else change.answer)

"""Registering a surface, and changing its settings or its mode."""

import json
import logging
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from rismask.base.errors import InputError
from rismask.control import saving
from rismask.control.controller import checked
from rismask.control.settings import Settings
from rismask.control.state import Counts, Mode, State
from rismask.service.store.database import Database
from rismask.service.store.errors import Conflict
from rismask.service.store.schema import journal, surfaces
from rismask.service.surfaces import records
from rismask.service.surfaces.clock import Clock
from rismask.service.surfaces.models import Models, status_at
from rismask.service.surfaces.records import Json, Row

_log = logging.getLogger("rismask.surfaces")

_MOST_RECORDED = 2048  # bytes of one setting, in the history


def register(database: Database, owner: str, name: str, keywords: Mapping[str, Any], most: int) -> bool:
    """Whether it is new. An owner may have so many."""
    given, settings = checked(keywords)
    named = records.rows(database).where(surfaces.c.owner == owner, surfaces.c.name == name)
    with database.writing(lock=f"register {owner}") as connection:
        row = records.first_row(connection, named.with_for_update())
        row = row or _inserted(database, connection, owner, name, most)
        before = json.loads(records.read_part(connection, row.id, "settings") or "{}")
        if changed := {key: value for key, value in given.items() if before.get(key) != value}:
            records.write_part(connection, row.id, "settings", records.encoded(given))
            # Masks that the board can still show, and their reports, hold under any scene.
            is_same_board = before and checked(before)[1].board == settings.board
            status = _going_on(connection, row) if is_same_board else _started_anew(connection, row, settings)
            small = {
                key: value for key, value in changed.items() if len(records.encoded(value)) < _MOST_RECORDED
            }
            revise(connection, row, "settings", status, settings=dict.fromkeys(changed) | small)
    return not before


def revise(connection: sa.Connection, row: Row, change: str, status: Json, **more: object) -> None:
    """Under the row's lock. Every copy of the model is then void, and a learner looks at it soon."""
    standing = {"mode": status["mode"], "best": status["best"]["hex"]}
    counters = {"seq": row.seq + 1, "revision": row.revision + 1, "is_calm": False, "due_steps": 0}
    if not row.revision:
        # A new surface has nothing to learn yet, and a new fleet would hold up the surfaces in use.
        counters |= {"learned_seq": row.seq + 1, "due_steps": 1}
    connection.execute(surfaces.update().where(surfaces.c.id == row.id).values(standing | counters))
    records.write_part(connection, row.id, "status", records.encoded(status))
    records.record(connection, row, change, status, **more)
    fields = {"surface": row.name, "key_name": row.owner or None, "mode": status["mode"]}
    _log.info("a surface has been changed", extra={"fields": fields | {"change": change}})


def _inserted(database: Database, connection: sa.Connection, owner: str, name: str, most: int) -> Row:
    count = connection.execute(sa.select(sa.func.count()).where(surfaces.c.owner == owner)).scalar_one()
    if count >= most:
        raise Conflict(f"you have {count:,} surfaces, which is the limit; delete some")
    zeros = ("seq", "revision", "num_steps", "num_reports", "paid_until", "learned_seq", "due_steps")
    first: Json = {
        "learned_at": database.now,
        "mode": Mode.AUTO.value,
        "health": "no_gateway",
        "best": "",
        "is_calm": False,
    }
    first |= {"counts": vars(Counts()), "clock": Clock()._asdict()}
    insert = surfaces.insert().values(dict.fromkeys(zeros, 0) | first | {"owner": owner, "name": name})
    return Row(*connection.execute(insert.returning(*records.rows(database).selected_columns)).one())


def _going_on(connection: sa.Connection, row: Row) -> Json:
    """Its status until a learner looks. That is the snapshot's, since the journal may be long."""
    model = Models(0).of_revision(connection, row).draft()
    return status_at(model.state, row) | {"health": row.health}


def _started_anew(connection: sa.Connection, row: Row, settings: Settings) -> Json:
    """Its status, for a board with other masks. Its mode lasts."""
    state = State.first(settings)
    try:
        pinned = {"hex": row.best} if row.mode == Mode.PINNED else None
        state.set_mode(Mode(row.mode), None if pinned is None else settings.parse_mask("mask", pinned))
    except InputError:
        raise Conflict(
            "the surface is pinned to a mask that these settings rule out; change its mode first"
        ) from None
    connection.execute(journal.delete().where(journal.c.surface_id == row.id))
    records.write_part(connection, row.id, "snapshot", saving.packed(state, seq=row.seq))
    return status_at(state, row)

"""Reading and writing what is stored of one surface."""

import json
from typing import Any, NamedTuple

import sqlalchemy as sa

from rismask.control.replica import Entry
from rismask.service.store.database import Database
from rismask.service.store.schema import history, journal, parts, surfaces

Json = dict[str, Any]

# No older ones are followed. That bounds the work after a lost snapshot, or after hours with no worker.
MOST_ENTRIES = 4096
# Within this time, a learner looks at each surface that is in use.
LOOK_S = 10.0
_STALE_S = 3 * LOOK_S

_OF_A_PART = (parts.c.surface_id == sa.bindparam("surface")) & (parts.c.name == sa.bindparam("part"))
_READ_PART, _WRITE_PART = sa.select(parts.c.content).where(_OF_A_PART), parts.update().where(_OF_A_PART)
_ENTRIES = (
    sa.select(journal.c.entry)
    .where(journal.c.surface_id == sa.bindparam("surface"))
    .where(journal.c.seq > sa.bindparam("after"), journal.c.seq <= sa.bindparam("last"))
    .order_by(journal.c.seq)
)


class Row(NamedTuple):
    """Of the table of surfaces, as it was at the time `now` on the clock that all nodes share."""

    id: int
    owner: str
    name: str
    seq: int
    mode: str
    num_steps: int
    num_reports: int
    counts: dict[str, int]
    clock: Json
    mark: int | None
    paid_until: float
    revision: int
    health: str
    best: str
    is_calm: bool
    learned_seq: int
    judged_s: float | None
    due_steps: int
    now: float


def encoded(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def rows(database: Database) -> sa.Select[Any]:
    return sa.select(*(surfaces.c[name] for name in Row._fields[:-1]), database.now.label("now"))


def first_row(connection: sa.Connection, query: sa.Select[Any], **parameters: object) -> Row | None:
    found = connection.execute(query, parameters).first()
    return None if found is None else Row(*found)


def unseen_s(database: Database) -> sa.ColumnElement[float]:
    """Since a learner looked. If the database's clock is set back, that counts as long ago too."""
    return sa.func.abs(database.now - surfaces.c.learned_at)


def health_now(database: Database) -> sa.ColumnElement[str]:
    """With no learner there is no evidence for `ok`."""
    is_stale = (surfaces.c.health == "ok") & (unseen_s(database) > _STALE_S)
    return sa.case((is_stale, "learning"), else_=surfaces.c.health)


def is_in_use() -> sa.ColumnElement[bool]:
    """Whether a learner could find anything new."""
    return (surfaces.c.seq > surfaces.c.learned_seq) | (surfaces.c.health != "no_gateway")


def read_part(connection: sa.Connection, surface_id: int, name: str) -> bytes:
    return connection.execute(_READ_PART, {"surface": surface_id, "part": name}).scalar() or b""


def write_part(connection: sa.Connection, surface_id: int, name: str, content: bytes) -> None:
    if not connection.execute(
        _WRITE_PART, {"surface": surface_id, "part": name, "content": content}
    ).rowcount:
        connection.execute(parts.insert().values(surface_id=surface_id, name=name, content=content))


def entries(connection: sa.Connection, surface_id: int, after: int, last: int) -> list[Entry]:
    if after >= last:
        return []
    span = {"surface": surface_id, "after": max(after, last - MOST_ENTRIES), "last": last}
    return [json.loads(entry) for entry in connection.execute(_ENTRIES, span).scalars()]


def record(connection: sa.Connection, row: Row, change: str, status: Json, **more: object) -> None:
    """Add to its history. Each entry tells how the surface stood after the change."""
    content = {"change": change, **{name: status[name] for name in ("health", "mode", "best", "gain_db")}}
    connection.execute(history.insert().values(surface_id=row.id, at=row.now, change=encoded(content | more)))

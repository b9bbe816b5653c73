"""Chores that every node does for surfaces. Each is safe to do twice, and at once with another node."""

import sqlalchemy as sa

from rismask.control.answers import HEALTHS
from rismask.service.runtime import metrics
from rismask.service.runtime.settings import Settings
from rismask.service.store.database import Database
from rismask.service.store.schema import history, journal
from rismask.service.surfaces import records

_BATCH = 1000  # rows, for which requests wait on SQLite
_MOST_BATCHES = 50


def expire(database: Database, settings: Settings) -> None:
    for table, kept_s in ((journal, settings.report_retention_s), (history, settings.history_retention_s)):
        old = sa.select(*table.primary_key).where(table.c.at < database.now - kept_s).order_by(table.c.at)
        with database.reading() as connection:
            if connection.execute(old.limit(1)).first() is None:
                continue
        for _ in range(_MOST_BATCHES):
            with database.writing(lock="expire surfaces") as connection:
                delete = table.delete().where(sa.tuple_(*table.primary_key).in_(old.limit(_BATCH)))
                if connection.execute(delete).rowcount < _BATCH:
                    break


def count(database: Database) -> None:
    health = records.health_now(database).label("health_now")
    lag_s = sa.func.max(sa.case((records.is_in_use(), records.unseen_s(database)), else_=0))
    with database.reading() as connection:
        rows = connection.execute(sa.select(health, sa.func.count(), lag_s).group_by("health_now")).all()
    counts = {row[0]: row[1] for row in rows}
    for each in HEALTHS:
        metrics.SURFACES.labels(each).set(counts.get(each, 0))
    metrics.SURFACE_LAG.set(max((row[2] for row in rows), default=0))

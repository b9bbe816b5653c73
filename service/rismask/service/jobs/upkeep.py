"""Chores that every node does. Each is safe to do twice, and at once with another node."""

import sqlalchemy as sa

from rismask.service.jobs.job import UNFINISHED, WORKING
from rismask.service.jobs.queue import JobLegQueue, workflow_id
from rismask.service.runtime import metrics
from rismask.service.runtime.settings import Settings
from rismask.service.store.database import Database
from rismask.service.store.schema import jobs

_BATCH = 500
_QUIET_S = 5


def expire(database: Database, settings: Settings) -> None:
    """Fail live jobs that nobody feeds, delete jobs past their retention, and count the unfinished."""
    now = database.now
    unfed = jobs.update().where(jobs.c.status == "waiting", jobs.c.updated_at < now - settings.live_timeout_s)
    error = f"expired: no measurements came within {settings.live_timeout_s:g} s"
    old = sa.select(jobs.c.number).where(jobs.c.finished_at < now - settings.job_retention_s).limit(_BATCH)
    counts = (
        sa.select(jobs.c.status, sa.func.count()).where(jobs.c.status.in_(UNFINISHED)).group_by(jobs.c.status)
    )
    with database.writing(lock="expire") as connection:
        expired = connection.execute(
            unfed.values(status="failed", error=error, next_masks=None, updated_at=now, finished_at=now)
        ).rowcount
        connection.execute(jobs.delete().where(jobs.c.number.in_(old)))
        depths = {status: count for status, count in connection.execute(counts)}  # noqa: C416
    if expired:
        metrics.JOB_OUTCOMES.labels("failed").inc(expired)
    for status in UNFINISHED:
        metrics.JOB_QUEUE_DEPTH.labels(status).set(depths.get(status, 0))


def requeue_orphans(database: Database, queue: JobLegQueue) -> None:
    """Give a new leg to jobs whose workflow has ended without them.

    That happens when a worker that was taken over wakes up and ends the workflow that both were running.
    """
    quiet = jobs.c.status.in_(WORKING) & (jobs.c.updated_at < database.now - _QUIET_S)
    with database.reading() as connection:
        rows = connection.execute(
            sa.select(jobs.c.id, jobs.c.leg).where(quiet).order_by(jobs.c.number).limit(_BATCH)
        ).all()
    alive = queue.unfinished([workflow_id(*row) for row in rows]) if rows else set()
    for job_id, leg_number in rows:
        if workflow_id(job_id, leg_number) not in alive:
            update = jobs.update().where(quiet, jobs.c.id == job_id, jobs.c.leg == leg_number)
            with database.writing() as connection:
                if connection.execute(
                    update.values(status="queued", claim=None, leg=leg_number + 1)
                ).rowcount:
                    queue.add(connection, job_id, leg_number + 1)

"""A worker's hold on one leg of a job.

Every write names the claim. A job that was cancelled, deleted or taken over no longer has it, so a worker
that comes late changes nothing.
"""

import logging
import uuid
from typing import Any

import sqlalchemy as sa

from rismask.sensing.location import Location
from rismask.service.jobs import codec
from rismask.service.jobs.job import WORKING
from rismask.service.jobs.queue import JobLegQueue
from rismask.service.runtime import metrics
from rismask.service.store.database import Database
from rismask.service.store.schema import documents, jobs

_log = logging.getLogger("rismask.jobs")


class Claim:
    def __init__(self, database: Database, queue: JobLegQueue, job_id: str, leg_number: int) -> None:
        self.job_id = job_id
        self._database = database
        self._queue = queue
        self._leg_number = leg_number
        self._token = uuid.uuid4().hex
        self._open = (jobs.c.id == job_id) & (jobs.c.leg == leg_number) & jobs.c.status.in_(WORKING)

    def earlier_attempts(self) -> int | None:
        """How many workers began this leg and never ended it, or None if it needs no work."""
        with self._database.reading() as connection:
            return connection.execute(sa.select(jobs.c.attempts).where(self._open)).scalar()

    def take(self) -> dict[str, bytes] | None:
        """The job's documents by name, or None if it needs no work."""
        now = self._database.now
        update = jobs.update().where(self._open).returning(jobs.c.id)
        with self._database.writing() as connection:
            taken = connection.execute(
                update.values(
                    status="running",
                    claim=self._token,
                    attempts=jobs.c.attempts + 1,
                    started_at=sa.func.coalesce(jobs.c.started_at, now),
                    updated_at=now,
                )
            ).scalar()
            if taken is None:
                return None
            found = connection.execute(documents.select().where(documents.c.job_id == self.job_id))
            return {row.name: row.content for row in found}

    def report(self, progress: float) -> bool:
        """Whether the claim still holds."""
        with self._database.writing() as connection:
            return self._write(
                connection, progress=sa.case((jobs.c.progress > progress, jobs.c.progress), else_=progress)
            )

    def wait_for(
        self, round_: int, masks: list[dict[str, Any]], state: dict[str, Any], progress: float
    ) -> None:
        with self._database.writing() as connection:
            if self._end(connection, status="waiting", round=round_, next_masks=masks, progress=progress):
                connection.execute(
                    documents.insert().values(job_id=self.job_id, name="state", content=codec.pack(state))
                )

    def succeed(self, location: Location) -> None:
        self._finish("succeeded", result=location.raw, warnings=location.warnings, progress=1)

    def fail(self, error: str) -> None:
        self._finish("failed", error=error)

    def hand_back(self) -> None:
        """Queue the job for another worker, without counting this attempt against it."""
        with self._database.writing() as connection:
            if self._write(
                connection,
                status="queued",
                claim=None,
                leg=self._leg_number + 1,
                attempts=jobs.c.attempts - 1,
            ):
                self._queue.add(connection, self.job_id, self._leg_number + 1)

    def _finish(self, status: str, **values: object) -> None:
        with self._database.writing() as connection:
            written = self._end(connection, status=status, finished_at=self._database.now, **values)
        if written:
            metrics.JOB_OUTCOMES.labels(status).inc()
            _log.info("job %s", status, extra={"fields": {"job_id": self.job_id}})

    def _end(self, connection: sa.Connection, **values: object) -> bool:
        written = self._write(connection, claim=None, attempts=0, **values)
        if written:
            connection.execute(
                documents.delete().where(documents.c.job_id == self.job_id, documents.c.name != "request")
            )
        return written

    def _write(self, connection: sa.Connection, **values: object) -> bool:
        update = jobs.update().where(self._open, jobs.c.claim == self._token)
        return bool(connection.execute(update.values(updated_at=self._database.now, **values)).rowcount)

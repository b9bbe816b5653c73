"""What an owner can do with jobs. Each change is one transaction."""

import logging
import math
import time
import uuid
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from rismask.base.wording import worded
from rismask.sensing.task import Reading, Task
from rismask.service.jobs import codec
from rismask.service.jobs.job import SUMMARY, UNFINISHED, Job, Status
from rismask.service.jobs.queue import JobLegQueue
from rismask.service.runtime import metrics
from rismask.service.store.database import Database
from rismask.service.store.errors import Conflict, NotFound, TooMany
from rismask.service.store.schema import documents, format_version, jobs, workers

_log = logging.getLogger("rismask.jobs")


class JobNotFound(NotFound):
    def __init__(self) -> None:
        super().__init__("id: there is no such job; it may have been deleted, or be past its retention")


class JobStore:
    def __init__(self, database: Database, queue: JobLegQueue, *, max_unfinished: int) -> None:
        self._database = database
        self._queue = queue
        self._max_unfinished = max_unfinished
        self._written_at = -math.inf

    def ping(self) -> None:
        """Read, and at most once a second also write: a full disk can still be read."""
        with self._database.reading() as connection:
            connection.execute(sa.select(format_version))
        if time.monotonic() - self._written_at > 1:
            probe = uuid.uuid4().hex
            with self._database.writing() as connection:
                connection.execute(workers.insert().values(id=probe, alive_until=0))
                connection.execute(workers.delete().where(workers.c.id == probe))
            self._written_at = time.monotonic()

    def submit(self, owner: str, request: Mapping[str, Any], idempotency_key: str | None) -> Job:
        task = Task.parse(request)
        content = codec.pack(request)
        digest = codec.request_digest(request)
        with self._database.writing(lock=f"submit {owner}") as connection:
            if idempotency_key is not None:
                same_key = jobs.select().where(
                    jobs.c.owner == owner, jobs.c.idempotency_key == idempotency_key
                )
                if (earlier := connection.execute(same_key).first()) is not None:
                    if earlier.request_digest != digest:
                        raise Conflict(f"Idempotency-Key: was used for job {earlier.id}, with another body")
                    return Job.of(earlier)
            backlog = connection.execute(
                sa.select(sa.func.count()).where(jobs.c.owner == owner, jobs.c.status.in_(UNFINISHED))
            ).scalar_one()
            if backlog >= self._max_unfinished:
                raise TooMany(f"you have {backlog} unfinished jobs, which is the limit; wait or cancel some")
            insert = jobs.insert().values(
                id=uuid.uuid4().hex,
                owner=owner,
                idempotency_key=idempotency_key,
                request_digest=digest,
                method=task.method,
                source=task.source,
                num_columns=task.scene.num_columns,
                status="queued",
                progress=0,
                created_at=self._database.now,
                updated_at=self._database.now,
                leg=0,
                attempts=0,
                warnings=worded(task.notes()),
            )
            job = Job.of(connection.execute(insert.returning(jobs)).one())
            connection.execute(documents.insert().values(job_id=job.id, name="request", content=content))
            self._queue.add(connection, job.id, 0, backlog=backlog)
        _log.info("job accepted", extra={"fields": {"job_id": job.id}})
        return job

    def get(self, owner: str, job_id: str) -> Job:
        with self._database.reading() as connection:
            return Job.of(_row(connection, owner, job_id))

    def page(self, owner: str, *, limit: int, before: int | None, status: Status | None) -> list[Job]:
        """The newest jobs whose `number` is below `before`, without their `next_masks`."""
        query = sa.select(*SUMMARY).where(jobs.c.owner == owner).order_by(jobs.c.number.desc()).limit(limit)
        if before is not None:
            query = query.where(jobs.c.number < before)
        if status is not None:
            query = query.where(jobs.c.status == status)
        with self._database.reading() as connection:
            return [Job.of(row) for row in connection.execute(query)]

    def feed(self, owner: str, job_id: str, round_: int, given: Mapping[str, Any]) -> Job:
        """Take the reading of a live round. Posting the latest one again changes nothing."""
        digest = codec.digest(codec.pack({"round": round_, **given}))
        with self._database.writing() as connection:
            row = _row(connection, owner, job_id, lock=True)
            if row.reading_digest == digest:
                return Job.of(row)
            if row.source != "live":
                raise Conflict("the job is not a live one, so it takes no measurements")
            if row.status != "waiting":
                raise Conflict(f"round: the job is {row.status}, not waiting for measurements")
            if row.round != round_:
                raise Conflict(f"round: got {round_}; the job waits for round {row.round}")
            reading = Reading.parse(given, len(row.next_masks), row.num_columns)
            connection.execute(
                documents.insert().values(job_id=job_id, name="reading", content=codec.pack(vars(reading)))
            )
            self._queue.add(connection, job_id, row.leg + 1)
            return self._update(connection, job_id, status="queued", leg=row.leg + 1, reading_digest=digest)

    def cancel(self, owner: str, job_id: str) -> Job:
        """A worker notices within its next progress report, and stops."""
        with self._database.writing() as connection:
            row = _row(connection, owner, job_id, lock=True)
            if row.status == "cancelled":
                return Job.of(row)
            if row.status not in UNFINISHED:
                raise Conflict(f"the job has already {row.status}")
            job = self._update(connection, job_id, status="cancelled", finished_at=self._database.now)
        metrics.JOB_OUTCOMES.labels("cancelled").inc()
        return job

    def delete(self, owner: str, job_id: str) -> None:
        with self._database.writing() as connection:
            if not connection.execute(
                jobs.delete().where(jobs.c.id == job_id, jobs.c.owner == owner)
            ).rowcount:
                raise JobNotFound

    def _update(self, connection: sa.Connection, job_id: str, **values: object) -> Job:
        update = jobs.update().where(jobs.c.id == job_id).returning(jobs)
        return Job.of(
            connection.execute(
                update.values(updated_at=self._database.now, next_masks=None, claim=None, **values)
            ).one()
        )


def _row(connection: sa.Connection, owner: str, job_id: str, *, lock: bool = False) -> sa.Row[Any]:
    query = jobs.select().where(jobs.c.id == job_id, jobs.c.owner == owner)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise JobNotFound
    return row

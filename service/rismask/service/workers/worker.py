"""A DBOS executor, with the heartbeat and the fail-over that DBOS leaves to its user."""

import itertools
import logging
import threading
import time
import uuid

import sqlalchemy as sa
from dbos import DBOS, DBOSPortableJSONSerializer, WorkflowSerializationFormat
from filelock import BaseFileLock, FileLock, Timeout

from rismask.service.jobs import queue
from rismask.service.jobs.claim import Claim
from rismask.service.jobs.runner import Runner
from rismask.service.runtime.priorities import run_in_background
from rismask.service.runtime.settings import Settings
from rismask.service.store.database import PATIENCE_S, POSTGRES_ARGUMENTS, Database
from rismask.service.store.queues import APPLICATION, APPLICATION_VERSION, Queues
from rismask.service.store.schema import workers
from rismask.service.surfaces import turns

_log = logging.getLogger("rismask.jobs")

_POLL_S = 0.1
_DBOS_TICK_S = 1


class Worker:
    """One a process, since DBOS is."""

    def __init__(self, database: Database, queues: Queues, settings: Settings) -> None:
        self._database = database
        self._queues = queues
        self._leg_queue = queue.JobLegQueue(queues)
        self._settings = settings
        self._runner = Runner()
        self._running: set[Claim] = set()
        self._slot: BaseFileLock | None = None
        self._id = self._take_slot() if database.embedded else uuid.uuid4().hex
        self._last_beat = self._beating_since = 0.0

    def launch(self) -> None:
        self.beat()
        self._queues.client.register_queue(
            queue.QUEUE, worker_concurrency=self._settings.job_threads, polling_interval_sec=_POLL_S
        )
        DBOS.destroy(destroy_registry=True)
        DBOS(
            config={
                "name": APPLICATION,
                "system_database_url": self._database.url,
                "application_version": APPLICATION_VERSION,
                "executor_id": self._id,
                "serializer": DBOSPortableJSONSerializer(),
                "run_migrations": False,
                "sys_db_pool_size": 2 * self._settings.job_threads + 6,
                "sys_db_idle_transaction_timeout_sec": PATIENCE_S,
                "db_engine_kwargs": {}
                if self._database.embedded
                else {"connect_args": dict(POSTGRES_ARGUMENTS)},
                "log_level": "WARNING",
            }
        )

        @DBOS.step()
        def work(job_id: str, leg_number: int) -> None:
            run_in_background()
            claim = Claim(self._database, self._leg_queue, job_id, leg_number)
            self._running.add(claim)
            try:
                self._runner.run(claim)
            finally:
                self._running.remove(claim)

        @DBOS.workflow(name=queue.WORKFLOW, serialization_type=WorkflowSerializationFormat.PORTABLE)
        def run_leg(job_id: str, leg_number: int) -> None:
            work(job_id, leg_number)

        turns.register(self._queues, self._settings)
        DBOS.launch()

    def beat(self) -> None:
        timeout_s = self._settings.worker_timeout_s
        with self._database.writing() as connection:
            connection.execute(workers.delete().where(workers.c.id == self._id))
            connection.execute(
                workers.insert().values(id=self._id, alive_until=self._database.now + timeout_s)
            )
        now = time.monotonic()
        if now - self._last_beat > timeout_s / 2:
            self._beating_since = now
        self._last_beat = now

    def take_over(self) -> None:
        """Queue again the work of workers that have stopped beating."""
        # After an outage of the database every heartbeat is stale: give the others time to renew theirs.
        if time.monotonic() - self._beating_since < self._settings.worker_timeout_s / 2:
            return
        busy = self._queues.busy_executors() - {self._id}
        with self._database.writing() as connection:
            connection.execute(workers.delete().where(workers.c.alive_until < self._database.now))
            dead = sorted(busy - set(connection.execute(sa.select(workers.c.id)).scalars()))
        if dead:
            _log.warning("taking over the work of silent workers", extra={"fields": {"workers": dead}})
            DBOS.recover_workflows(dead)

    def drain(self) -> None:
        """Take no more legs, let those that run finish within the drain time, and hand back the rest."""
        _log.info("draining", extra={"fields": {"jobs_running": len(self._running)}})
        drain_s = self._settings.drain_s if self._running else 0
        # DBOS can take longer than it is given, and the jobs must not wait for that.
        time_up = threading.Timer(drain_s + _DBOS_TICK_S, self._runner.stopping.set)
        time_up.start()
        DBOS.destroy(workflow_completion_timeout_sec=drain_s)
        time_up.cancel()
        self._runner.stopping.set()
        deadline = time.monotonic() + PATIENCE_S
        while self._running and time.monotonic() < deadline:
            time.sleep(0.02)

    def leave(self) -> None:
        with self._database.writing() as connection:
            connection.execute(workers.delete().where(workers.c.id == self._id))

    def _take_slot(self) -> str:
        """An id that no living process has. A restarted node gets its old one, and so its jobs, at once."""
        for number in itertools.count():
            self._slot = FileLock(self._database.data_dir / f"worker-{number}.lock", thread_local=False)
            try:
                self._slot.acquire(blocking=False)
            except Timeout:
                continue
            break
        return f"local-{number}"

"""The life of a node's job machinery: open the store whenever it can be had, keep it in order, drain."""

import asyncio
import contextlib
import contextvars
import logging
import math
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from rismask.service.jobs import upkeep
from rismask.service.jobs.database import PATIENCE_S, Database
from rismask.service.jobs.errors import StoreUnavailable
from rismask.service.jobs.queue import JobLegQueue
from rismask.service.jobs.store import JobStore
from rismask.service.jobs.worker import Worker
from rismask.service.runtime.priorities import tune_process
from rismask.service.runtime.settings import Settings
from rismask.service.runtime.warmup import begin_warming, compile_kernels

Result = TypeVar("Result")

_log = logging.getLogger("rismask.jobs")

_TICK_S = 1.0
_TICKS_PER_SWEEP = 5
_THREADS = 4
# Beyond the drain time.
_HAND_BACK_S = 5
_MAX_PENDING_CALLS = 512


class JobService:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._store: JobStore | None = None
        self._worker: Worker | None = None
        self._executor = ThreadPoolExecutor(_THREADS, "job-store")
        self._pending_calls = 0
        self._tried = threading.Event()
        self._draining = threading.Event()
        self._give_up_at = math.inf
        self._thread = threading.Thread(target=self._live, name="job-service", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wait_until_open(self, timeout_s: float) -> None:
        """Wait for the first attempt to open the store. The service also runs without it."""
        self._tried.wait(timeout_s)

    async def call(self, operation: Callable[[JobStore], Result]) -> Result:
        """Use the store from the event loop. A database that hangs costs threads of its own only."""
        if self._store is None:
            raise StoreUnavailable("is not open yet (the service's log says why)")
        if self._pending_calls >= _MAX_PENDING_CALLS:
            raise StoreUnavailable("is too busy")
        self._pending_calls += 1
        try:
            async with asyncio.timeout(2 * PATIENCE_S):
                return await asyncio.wrap_future(
                    self._executor.submit(contextvars.copy_context().run, operation, self._store)
                )
        except TimeoutError:
            raise StoreUnavailable("does not answer") from None
        finally:
            self._pending_calls -= 1

    def begin_drain(self) -> None:
        self._give_up_at = min(self._give_up_at, time.monotonic() + self._settings.drain_s + _HAND_BACK_S)
        self._draining.set()

    def stop(self) -> None:
        """Wait for the drain. Jobs that it could not hand back in time are taken over, as after a crash."""
        self.begin_drain()
        self._thread.join(max(self._give_up_at - time.monotonic(), 0))

    def _live(self) -> None:
        while (opened := self._attempt(self._open)) is None:
            self._tried.set()
            if self._draining.wait(2 * _TICK_S):
                return
        self._tried.set()
        database, queue = opened
        drained = threading.Event()
        if self._worker is not None:
            threading.Thread(
                target=self._beat, args=(self._worker, drained), name="heartbeat", daemon=True
            ).start()
        threading.Thread(target=self._keep_up, args=(database, queue), name="upkeep", daemon=True).start()
        self._draining.wait()
        if self._worker is not None:
            self._worker.drain()
            drained.set()
            self._attempt(self._worker.leave)

    def _open(self) -> tuple[Database, JobLegQueue]:
        with contextlib.ExitStack() as on_failure:
            database = Database(self._settings)
            on_failure.callback(database.engine.dispose)
            database.migrate()
            queue = JobLegQueue(database)
            if self._settings.job_threads:
                worker = Worker(database, queue, self._settings)
                worker.launch()
                self._worker = worker
            on_failure.pop_all()
        self._store = JobStore(database, queue, max_unfinished=self._settings.max_queued_jobs)
        _log.info("the job store is open")
        return database, queue

    def _beat(self, worker: Worker, drained: threading.Event) -> None:
        while not drained.wait(min(_TICK_S, self._settings.worker_timeout_s / 4)):
            self._attempt(worker.beat)

    def _keep_up(self, database: Database, queue: JobLegQueue) -> None:
        ticks = 0
        while not self._draining.wait(_TICK_S):
            ticks += 1
            if self._worker is not None:
                self._attempt(self._worker.take_over)
            self._attempt(lambda: upkeep.expire(database, self._settings))
            if ticks % _TICKS_PER_SWEEP == 0:
                self._attempt(lambda: upkeep.requeue_orphans(database, queue))
                self._attempt(queue.forget_finished)

    def _attempt(self, chore: Callable[[], Result]) -> Result | None:
        """A chore that fails is logged, and tried again at its next turn."""
        try:
            return chore()
        except Exception as error:
            _log.warning(
                "%s", getattr(error, "orig", error), extra={"fields": {"error": type(error).__name__}}
            )
            return None


def work(settings: Settings) -> None:
    """Be a worker alone, until SIGTERM or SIGINT."""
    tune_process()
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    begin_warming(compile_kernels, warm := threading.Event())
    while not (signals or warm.wait(0.1)):
        pass
    if signals:
        return
    service = JobService(settings)
    service.start()
    while not signals:
        time.sleep(0.1)
    service.stop()

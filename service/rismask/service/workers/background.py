"""The life of a node's background work: open the store whenever it can be had, keep it in order, drain."""

import contextlib
import logging
import math
import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from dbos import DBOS

from rismask.service.jobs import upkeep
from rismask.service.jobs.queue import JobLegQueue
from rismask.service.jobs.store import JobStore
from rismask.service.runtime.priorities import tune_process
from rismask.service.runtime.settings import Settings
from rismask.service.runtime.warmup import begin_warming, compile_kernels
from rismask.service.store.database import Database
from rismask.service.store.gate import Gate
from rismask.service.store.queues import Queues
from rismask.service.surfaces import upkeep as surface_upkeep
from rismask.service.surfaces.store import SurfaceStore
from rismask.service.surfaces.turns import DISPATCH_S, Dispatcher
from rismask.service.workers.worker import Worker

Result = TypeVar("Result")

_log = logging.getLogger("rismask.jobs")

_TICK_S, _SWEEP_S = 1.0, 5.0
# Beyond the drain time.
_HAND_BACK_S = 5


class Background:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.jobs, self.surfaces = Gate[JobStore]("jobs"), Gate[SurfaceStore]("surfaces")
        self._worker: Worker | None = None
        self._tried = threading.Event()
        self._draining = threading.Event()
        self._give_up_at = math.inf
        self._thread = threading.Thread(target=self._live, name="background", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wait_until_open(self, timeout_s: float) -> None:
        """Wait for the first attempt to open the store. The service also runs without it."""
        self._tried.wait(timeout_s)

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
        database, queues = opened
        drained = threading.Event()
        if self._worker is not None:
            beat_s = min(_TICK_S, self._settings.worker_timeout_s / 4)
            self._repeat("heartbeat", beat_s, drained, self._worker.beat)
            self._repeat("dispatch", DISPATCH_S, self._draining, Dispatcher(database, queues).dispatch)
            self._repeat("take-over", _TICK_S, self._draining, self._worker.take_over)
        self._keep_up(database, queues)
        self._draining.wait()
        if self._worker is not None:
            self._worker.drain()
            drained.set()
            self._attempt(self._worker.leave)

    def _open(self) -> tuple[Database, Queues]:
        with contextlib.ExitStack() as on_failure:
            database = Database(self._settings)
            on_failure.callback(database.engine.dispose)
            database.migrate()
            DBOS.migrate(database.url)
            queues = Queues(database)
            if self._settings.job_threads:
                worker = Worker(database, queues, self._settings)
                worker.launch()
                self._worker = worker
            on_failure.pop_all()
        self.surfaces.store = SurfaceStore(database, self._settings)
        self.jobs.store = JobStore(
            database, JobLegQueue(queues), max_unfinished=self._settings.max_queued_jobs
        )
        _log.info("the store is open")
        return database, queues

    def _keep_up(self, database: Database, queues: Queues) -> None:
        settings = self._settings
        self._repeat(
            "upkeep",
            _TICK_S,
            self._draining,
            partial(upkeep.expire, database, settings),
            partial(surface_upkeep.expire, database, settings),
            partial(surface_upkeep.count, database),
        )
        requeue = partial(upkeep.requeue_orphans, database, JobLegQueue(queues))
        self._repeat("sweep", _SWEEP_S, self._draining, requeue, queues.forget_finished)

    def _repeat(
        self, name: str, every_s: float, until: threading.Event, *chores: Callable[[], object]
    ) -> None:
        def repeat() -> None:
            while not until.wait(every_s):
                for chore in chores:
                    self._attempt(chore)

        threading.Thread(target=repeat, name=name, daemon=True).start()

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
    service = Background(settings)
    service.start()
    while not signals:
        time.sleep(0.1)
    service.stop()

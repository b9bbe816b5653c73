"""Learners in processes of their own. In a thread, a fit would hold Python's lock against every request."""

import gc
import multiprocessing
import os
import queue
import signal
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from rismask.service.runtime.logs import configure_logging
from rismask.service.runtime.orphans import once_orphaned
from rismask.service.runtime.priorities import run_in_background, tune_process
from rismask.service.runtime.settings import Settings
from rismask.service.store.database import Database
from rismask.service.surfaces.learner import Learner


class LearnerPool:
    """A process is started when all others are busy. The one that was used last is used first."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._idle: queue.LifoQueue[tuple[BaseProcess, Connection]] = queue.LifoQueue()

    def take_turns(self, surface_ids: list[int], is_calm: bool) -> list[tuple[str, float]]:
        try:
            process, pipe = self._idle.get_nowait()
        except queue.Empty:
            process, pipe = self._started()
        try:
            pipe.send((surface_ids, is_calm))
            looks: list[tuple[str, float]] = pipe.recv()
        except (EOFError, OSError):
            pipe.close()
            process.join()
            return [("died", 0.0)]
        self._idle.put((process, pipe))
        return looks

    def _started(self) -> tuple[BaseProcess, Connection]:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(self._settings, theirs), name="learner")
        with theirs:
            process.start()
        return process, ours


def _serve(settings: Settings, pipe: Connection) -> None:
    # Ctrl-C reaches the whole group, and this process ends with its parent.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    once_orphaned(lambda: os._exit(0))
    configure_logging(settings.log_level)
    tune_process()
    run_in_background()
    learner = Learner(Database(settings), settings)
    # What was imported lives for good, and each full collection over it would take half a second.
    gc.freeze()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(learner.take_turns(*pipe.recv()))

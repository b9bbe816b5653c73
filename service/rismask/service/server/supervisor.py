"""`rismask serve --workers W`: start the API processes, replace one that dies, and drain them all."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from rismask.service.runtime.logs import configure_logging
from rismask.service.runtime.metrics_folder import SHARED_FOLDER, forget_process
from rismask.service.runtime.orphans import once_orphaned
from rismask.service.runtime.settings import Settings
from rismask.service.runtime.siblings import AWAY, SharedCounts, share_of
from rismask.service.server.ending import end_process

_log = logging.getLogger("rismask")
_POLL_S = 0.1


def supervise(
    settings: Settings, listener: socket.socket, count: int, *, any_host: bool, on_ready: Callable[[], None]
) -> None:
    """Serve on a bound socket until SIGTERM or SIGINT."""
    signals: list[int] = []
    for kind in (signal.SIGTERM, signal.SIGINT):
        signal.signal(kind, lambda received, _: signals.append(received))
    context, counts = multiprocessing.get_context("spawn"), SharedCounts.among(settings, count)
    processes: dict[int, BaseProcess] = {}

    def start(*numbers: int) -> None:
        pipes = []
        for number in numbers:
            ready, tell_ready = context.Pipe(duplex=False)
            counts.body_bytes[number], counts.connections[number] = 0, AWAY
            own = (share_of(settings, number, count), replace(counts, process=number))
            processes[number] = context.Process(target=_run, args=(*own, listener, any_host, tell_ready))
            processes[number].start()
            tell_ready.close()
            pipes.append(ready)
        for ready in pipes:
            while not (signals or wait([ready], _POLL_S)):
                pass
            try:
                _ = signals or ready.recv()
            except EOFError:
                sys.exit("rismask: an API process ended while it started; the log above says why")

    with tempfile.TemporaryDirectory(prefix="rismask-metrics-", ignore_cleanup_errors=True) as folder:
        os.environ[SHARED_FOLDER] = folder
        try:
            # The first serves while it compiles the kernels, and the others find them in the cache.
            start(0)
            if not signals:
                start(*range(1, count))
            if not signals:
                on_ready()
            while not signals:
                wait([process.sentinel for process in processes.values()], _POLL_S)
                for number, process in list(processes.items()):
                    if not (process.is_alive() or signals):
                        fields = {"pid": process.pid, "exit_code": process.exitcode}
                        _log.warning("an API process died; starting another", extra={"fields": fields})
                        forget_process(process.pid)
                        start(number)
        finally:
            listener.close()
            for process in processes.values():
                process.terminate()
            for process in processes.values():
                process.join()


def _run(
    settings: Settings, counts: SharedCounts, listener: socket.socket, any_host: bool, tell_ready: Connection
) -> None:
    configure_logging(settings.log_level)
    once_orphaned(lambda: os.kill(os.getpid(), signal.SIGTERM))
    from rismask.service.server.serving import serve

    def on_ready() -> None:
        _log.info("an API process is ready", extra={"fields": {"pid": os.getpid()}})
        tell_ready.send(None)

    serve(settings, listener, any_host=any_host, on_warm=on_ready, counts=counts)
    end_process()

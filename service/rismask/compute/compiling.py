"""The time that kernels take to compile or to load, which no time limit pays for."""

import gc
import logging
import threading
import time

from numba.core import event

has_begun = threading.Event()
"""Set once this process has had to compile a kernel, because the cache lacked it."""


class _Stopwatch(threading.local):
    """A thread's time at numba's compiler, waiting for another thread's turn included."""

    spent_s = cpu_s = 0.0
    since = (0.0, 0.0)
    depth = 0


_stopwatch = _Stopwatch()


def compiling_cpu_s() -> float:
    """The part of `time.thread_time` that has gone on compiling."""
    return _stopwatch.cpu_s


def clock() -> float:
    """`time.perf_counter`, which stands still while the calling thread compiles. Deadlines are on it."""
    return time.perf_counter() - _stopwatch.spent_s


class _Timer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: event.Event) -> None:
        if not _stopwatch.depth:
            _stopwatch.since = time.perf_counter(), time.thread_time()
        _stopwatch.depth += 1

    def on_end(self, _: event.Event) -> None:
        # The lock may have been taken before this module was imported.
        if _stopwatch.depth == 1:
            _stopwatch.spent_s += time.perf_counter() - _stopwatch.since[0]
            _stopwatch.cpu_s += time.thread_time() - _stopwatch.since[1]
        _stopwatch.depth = max(_stopwatch.depth - 1, 0)


class _Herald(event.Listener):  # type: ignore[misc]
    def on_start(self, begun: event.Event) -> None:
        if not has_begun.is_set() and str(begun.data["dispatcher"].__module__).startswith("rismask."):
            has_begun.set()
            logging.getLogger("rismask").warning(
                "rismask is compiling its kernels. The first call of each kind takes some seconds, once."
            )

    def on_end(self, _: event.Event) -> None:
        pass


class _Collector(event.Listener):  # type: ignore[misc]
    """The compiler makes millions of objects, and looking through them for cycles only slows it."""

    depth, was_on = 0, False

    def on_start(self, _: event.Event) -> None:
        if not self.depth:
            self.was_on = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth = max(self.depth - 1, 0)
        if not self.depth and self.was_on:
            gc.enable()


event.register("numba:compile", _Collector())
event.register("numba:compiler_lock", _Timer())
event.register("numba:compile", _Herald())

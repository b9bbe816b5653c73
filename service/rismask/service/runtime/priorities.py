"""How the service's threads share the processor."""

import contextlib
import gc
import os
import sys
import threading
import time
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

# Low enough to yield to requests, and high enough to go on beside other busy programs.
_NICENESS = 10
# The longest that a request may have the right of way.
_RIGHT_OF_WAY_S = 0.003
# A thread that drops Python's lock and takes it straight back never lets a waiting one in, so it pauses.
_PAUSE_EVERY_S, _PAUSE_S = 0.005, 0.00005
_YOUNG, _MIDDLE, _old = gc.get_threshold()
_QUICK_SWITCH_S, _SLOW_SWITCH_S, _IDLE_S = 0.0002, 0.005, 0.1
_SELDOM = 1000  # collections of young objects
_MOST_WAIT_S = 0.25
_computing = threading.Lock()
_quiet_until = _computed_at = 0.0
_thread = threading.local()


def tune_process() -> None:
    """Call once NumPy and SciPy are loaded."""
    # Requests and jobs bring their own threads; BLAS threads on top of them would only fight for cores.
    threadpool_limits(1)
    switch_quickly()


def switch_quickly() -> None:
    """While a thread computes, the event loop waits one interval for the GIL after each system call."""
    global _computed_at
    _computed_at = time.monotonic()
    sys.setswitchinterval(_QUICK_SWITCH_S)


def tune_for_surfaces() -> None:
    """While they are served and no thread computes.

    Threads that mostly wait for a database lose a third of their time by forcing the GIL from each other. And
    a full garbage collection over the models takes 100 ms, so it comes every few minutes and not seconds.
    """
    global _old
    if time.monotonic() > _computed_at + _IDLE_S:
        sys.setswitchinterval(_SLOW_SWITCH_S)
        _old = _SELDOM
        gc.set_threshold(_YOUNG, _MIDDLE, max(gc.get_threshold()[2], _old))


@contextlib.contextmanager
def in_turn() -> Iterator[None]:
    """For short work in threads. At once they would fight for the GIL, which takes half of their time."""
    is_held = _computing.acquire(timeout=_MOST_WAIT_S)
    try:
        yield
    finally:
        if is_held:
            _computing.release()


def run_in_background() -> None:
    """Let the calling thread yield the processor to the event loop and to short solves."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _NICENESS)


def claim_right_of_way() -> None:
    """Called as a small request arrives, so that background threads leave the GIL alone for a moment."""
    global _quiet_until
    _quiet_until = time.monotonic() + _RIGHT_OF_WAY_S


def release_right_of_way() -> None:
    global _quiet_until
    _quiet_until = 0.0


def yield_to_requests() -> None:
    """Called often by background threads, which lose at most half of their time by it.

    A low priority is not enough: a thread that holds the GIL when it loses its core holds up the event loop.
    """
    switch_quickly()
    now = time.monotonic()
    if getattr(_thread, "busy_until", 0.0) < now < _quiet_until:
        while time.monotonic() < min(_quiet_until, now + _RIGHT_OF_WAY_S):
            time.sleep(_RIGHT_OF_WAY_S / 4)
        _thread.busy_until = 2 * time.monotonic() - now
    elif now > getattr(_thread, "pause_due", 0.0):
        time.sleep(_PAUSE_S)
        _thread.pause_due = now + _PAUSE_EVERY_S


def allow_full_collections(allowed: bool) -> None:
    """A full garbage collection over the objects of a large body would stop every thread for 100 ms."""
    gc.set_threshold(_YOUNG, _MIDDLE, _old if allowed else 2**30)

"""How the service's threads share the processor."""

import contextlib
import os
import sys
import threading

from threadpoolctl import threadpool_limits


def tune_process() -> None:
    """Call once NumPy and SciPy are loaded."""
    # Requests and jobs bring their own threads; BLAS threads on top of them would only fight for cores.
    threadpool_limits(1)
    # The event loop waits this long for the GIL after each system call while a job runs Python code.
    sys.setswitchinterval(0.0002)


def run_in_background() -> None:
    """Let the calling thread yield the processor to the event loop and to short solves."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 19)

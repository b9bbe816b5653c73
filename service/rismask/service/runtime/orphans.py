"""A child process must not outlive its parent."""

import multiprocessing
import threading
from collections.abc import Callable


def once_orphaned(end: Callable[[], object]) -> None:
    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            end()

    threading.Thread(target=watch, daemon=True).start()

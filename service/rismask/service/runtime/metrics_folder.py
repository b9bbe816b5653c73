"""The folder in which the processes of `serve --workers` keep their metrics. A cleaner may remove it."""

import contextlib
import os
from pathlib import Path

from prometheus_client.multiprocess import mark_process_dead

# The variable that makes prometheus_client keep its values in files. It is read on import.
SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"


class Tenancy:
    """This process's name in the folder. prometheus_client opens new files, from 0, once that changes."""

    def __init__(self, folder: str) -> None:
        self._folder = Path(folder)
        self._marker = str(self._folder / f"{os.getpid()}.here")
        self._losses = 0

    def is_kept(self) -> bool:
        """Whether the folder is there, or could be made again."""
        if os.access(self._marker, os.F_OK):
            return True
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # In a common /tmp, another user may have taken the name meanwhile.
            if hasattr(os, "getuid") and self._folder.lstat().st_uid != os.getuid():
                return False
            Path(self._marker).touch()
        except OSError:
            return False
        self._losses += 1
        return True

    def name(self) -> str:
        self.is_kept()
        return f"{os.getpid()}-{self._losses}"


def forget_process(pid: int | None) -> None:
    """Drop the gauges of a process that has died."""
    with contextlib.suppress(OSError):
        mark_process_dead(f"{pid}-*")  # type: ignore[no-untyped-call]

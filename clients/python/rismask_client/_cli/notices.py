"""The log of a command that runs for months."""

import contextlib
import math
import time

from rismask_client._cli import common

_QUIET_S = 3600


class Notices:
    """Each kind of trouble is told when it begins, and then at most once an hour."""

    def __init__(self) -> None:
        self._told_s: dict[str, float] = {}
        self._untold: dict[str, int] = {}
        self._open: set[str] = set()

    def trouble(self, kind: str, text: str) -> None:
        """`kind` is one of a fixed few."""
        if time.monotonic() < self._told_s.get(kind, -math.inf) + _QUIET_S:
            self._untold[kind] = self._untold.get(kind, 0) + 1
            return
        self._told_s[kind], count = time.monotonic(), self._untold.pop(kind, 0)
        self._open.add(kind)
        self.say(f"warning: {text}" + f" (and {count:,} more times since the last warning)" * bool(count))

    def over(self, kind: str, text: str) -> None:
        """It is told only after a warning."""
        if kind in self._open:
            self._open.discard(kind)
            self.say(text)

    @staticmethod
    def say(text: str) -> None:
        # The terminal may be gone.
        with contextlib.suppress(OSError):
            common.say(text)

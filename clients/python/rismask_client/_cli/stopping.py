"""Ctrl-C, SIGTERM and a closed terminal as one exception, which waits for steps that must be whole."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


class Interrupts:
    def __init__(self) -> None:
        self._holds, self._is_due = 0, False

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Each raises `KeyboardInterrupt`. One that is ignored, as under nohup, stays so."""
        with ExitStack() as stack:
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
                    stack.callback(signal.signal, number, signal.signal(number, self._interrupt))
            yield

    @contextmanager
    def held(self) -> Iterator[None]:
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
        if self._is_due:
            self._interrupt()

    def _interrupt(self, *_: object) -> None:
        self._is_due = bool(self._holds)
        if not self._holds:
            raise KeyboardInterrupt

# Written by `make contract`. Do not edit.
# A copy of rismask.base.checkpoints.
"""How long computations report progress and get stopped, without knowing who asked."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[float | None], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class Stopped(Exception):
    """Raised by a watcher when nobody wants the result any more."""


def checkpoint(progress: float | None = None) -> None:
    """Call this every few milliseconds of work, with the fraction done where it is known."""
    watcher = _watcher.get()
    if watcher is not None:
        watcher(progress)


def is_watched() -> bool:
    return _watcher.get() is not None


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def also_watched_by(watcher: Watcher) -> Iterator[None]:
    outer = _watcher.get()

    def both(progress: float | None) -> None:
        watcher(progress)
        if outer is not None:
            outer(progress)

    with watched_by(both):
        yield


@contextmanager
def stage(start: float, end: float) -> Iterator[None]:
    """Count the progress inside, from 0 to 1, as `start` to `end` of the whole."""
    outer = _watcher.get()

    if outer is None:
        yield
        return

    def scaled(progress: float | None) -> None:
        outer(None if progress is None else start + progress * (end - start))

    with watched_by(scaled):
        yield

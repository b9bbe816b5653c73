"""Keeping NumPy's linear algebra to one thread for a while."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_lock, _limit, _callers = threading.Lock(), ExitStack(), 0


@contextmanager
def one_thread() -> Iterator[None]:
    """Many small products are slower on several threads, and their rounding would depend on how many.

    The limit is the whole process's, so it is lifted only when the last caller is done.
    """
    global _callers
    with _lock:
        if not _callers:
            _limit.enter_context(_pools(len(sys.modules)).limit(limits=1))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limit.close()


@lru_cache(1)
def _pools(_num_modules: int) -> ThreadpoolController:
    """Finding the libraries takes a millisecond, and only an import brings a new one."""
    return ThreadpoolController()

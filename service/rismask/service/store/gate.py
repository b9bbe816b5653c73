"""The event loop's way to a store."""

import asyncio
import contextvars
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

from rismask.service.store.database import PATIENCE_S
from rismask.service.store.errors import StoreUnavailable

Store = TypeVar("Store")
Result = TypeVar("Result")

_THREADS = 4
_MAX_PENDING_CALLS = 512


class Gate(Generic[Store]):
    """It has threads of its own, so a database that hangs costs no others."""

    def __init__(self, name: str) -> None:
        self.store: Store | None = None
        self._executor = ThreadPoolExecutor(_THREADS, name)
        self._pending_calls = 0
        self._turns: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    async def call(
        self,
        operation: Callable[[Store], Result],
        subject: Hashable = None,
        first: Callable[[Store], Future[Result | None] | None] | None = None,
    ) -> Result:
        """Calls with the same `subject` take turns, so that they hold only one thread.

        `first` runs on the event loop. If it comes to a result, the operation is not needed.
        """
        if self.store is None:
            raise StoreUnavailable("is not open yet (the service's log says why)")
        if self._pending_calls >= _MAX_PENDING_CALLS:
            raise StoreUnavailable("is too busy")
        self._pending_calls += 1
        turn = nullcontext() if subject is None else self._turns.setdefault(subject, asyncio.Lock())
        try:
            async with asyncio.timeout(2 * PATIENCE_S), turn:
                begun = None if first is None else first(self.store)
                if begun is not None and (result := await asyncio.wrap_future(begun)) is not None:
                    return result
                return await asyncio.wrap_future(
                    self._executor.submit(contextvars.copy_context().run, operation, self.store)
                )
        except TimeoutError:
            raise StoreUnavailable("does not answer") from None
        finally:
            self._pending_calls -= 1

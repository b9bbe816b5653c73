"""Where a computation runs: on the event loop, on a thread for short work, or on one for long work."""

import asyncio
import contextlib
import threading
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fastapi import Request

from rismask.base.checkpoints import Stopped, watched_by
from rismask.service.api.errors import Refusal, retry_after
from rismask.service.runtime import metrics
from rismask.service.runtime.priorities import (
    release_right_of_way,
    run_in_background,
    switch_quickly,
    yield_to_requests,
)

Result = TypeVar("Result")

_INLINE_NS = 250e3
_SHORT_NS = 20e6


class _Lane:
    """Threads that clients take turns on. Only the event loop touches its state.

    One client may hold `share` threads and there is one more, so another client never has to wait for it.
    """

    def __init__(self, name: str, share: int, max_queued: int, *, in_background: bool) -> None:
        self.share = share
        self.in_background = in_background
        self.max_queued = max_queued
        self.executor = ThreadPoolExecutor(
            share + 1, f"solve-{name}", run_in_background if in_background else None
        )
        self.running: Counter[str] = Counter()
        self.waiting: dict[str, deque[asyncio.Future[None]]] = {}
        self._running_gauge = metrics.SOLVES_RUNNING.labels(name)
        self._depth_gauge = metrics.SOLVE_QUEUE_DEPTH.labels(name)

    def depth(self) -> int:
        return sum(map(len, self.waiting.values()))

    def check_room(self, client: str) -> None:
        if not self._has_room(client):
            if len(self.waiting.get(client, ())) >= self.max_queued // 2:
                raise Refusal(429, "too many of your solves are waiting for a thread", retry_after(1))
            if self.depth() >= self.max_queued:
                raise Refusal(503, "the queue of solves is full", retry_after(1))

    def join(self, client: str) -> "asyncio.Future[None]":
        """A future that is done once the client has a thread. Pass it to `leave` in any case."""
        self.check_room(client)
        turn: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.waiting.setdefault(client, deque()).append(turn)
        self._hand_out()
        return turn

    def leave(self, client: str, turn: "asyncio.Future[None]") -> None:
        if turn.done():
            self.running -= Counter([client])
            self._hand_out()
            return
        self.waiting[client].remove(turn)
        if not self.waiting[client]:
            del self.waiting[client]
        self._depth_gauge.set(self.depth())

    def _has_room(self, client: str) -> bool:
        return self.running[client] < self.share and self.running.total() <= self.share

    def _hand_out(self) -> None:
        while (client := next(filter(self._has_room, self.waiting), None)) is not None:
            queue = self.waiting.pop(client)
            queue.popleft().set_result(None)
            self.running[client] += 1
            if queue:
                self.waiting[client] = queue
        self._running_gauge.set(self.running.total())
        self._depth_gauge.set(self.depth())


class Scheduler:
    def __init__(self, threads: int, max_queued: int) -> None:
        self.warm = threading.Event()
        """Set once the kernels are compiled. Until then, any task might stop to compile one."""
        self._short = _Lane("short", threads, max_queued, in_background=False)
        self._long = _Lane("long", threads, max_queued, in_background=True)

    def check_room(self, request: Request) -> None:
        """Refuse a client for whom either queue is full."""
        for lane in (self._short, self._long):
            lane.check_room(request.state.client)

    async def run(self, request: Request, task: Callable[[], Result], *, work_ns: float) -> Result:
        """Run a task whose request has been read in full. It is stopped if the client goes."""
        if work_ns <= _INLINE_NS and self.warm.is_set():
            return task()
        switch_quickly()
        lane = self._short if work_ns <= _SHORT_NS else self._long
        if lane.in_background:
            release_right_of_way()
        client = request.state.client
        turn = lane.join(client)
        try:
            if lane is self._short and turn.done():
                return await asyncio.get_running_loop().run_in_executor(lane.executor, task)
            return await _while_connected(request, lane, turn, task)
        finally:
            lane.leave(client, turn)


async def _while_connected(
    request: Request, lane: _Lane, turn: "asyncio.Future[None]", task: Callable[[], Result]
) -> Result:
    stop = threading.Event()

    def watcher(_: float | None) -> None:
        if stop.is_set():
            raise Stopped
        if lane.in_background:
            yield_to_requests()

    def watched() -> Result:
        with watched_by(watcher):
            return task()

    async def disconnect() -> None:
        try:
            while (await request.receive())["type"] != "http.disconnect":
                pass
        finally:
            stop.set()

    gone = asyncio.ensure_future(disconnect())
    try:
        await asyncio.wait([turn, gone], return_when=asyncio.FIRST_COMPLETED)
        if stop.is_set():
            raise Stopped
        return await asyncio.get_running_loop().run_in_executor(lane.executor, watched)
    except Stopped:
        metrics.SOLVES_ABANDONED.inc()
        raise
    finally:
        # Cancelling also sets `stop`, which ends the thread if this coroutine was itself cancelled. The
        # next `receive` must not start until this one has ended.
        gone.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await gone

"""Taking new connections from a socket that several API processes share.

The first process to wake would take a whole burst. So one that has more connections than another lets that
one go first. SO_REUSEPORT would also spread them, but it keeps giving some to a process that has stalled.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable, Sized

from rismask.service.runtime.siblings import SharedCounts

_YIELD_S = 0.002  # for each connection, so a process still takes some 400 a second if the others take none
_RETRY_S = 0.1


class Acceptor:
    """`connections` are this process's open ones."""

    def __init__(
        self,
        listener: socket.socket,
        protocol: Callable[[], asyncio.Protocol],
        connections: Sized,
        counts: SharedCounts,
    ) -> None:
        self._listener, self._protocol, self._connections, self._counts = (
            listener,
            protocol,
            connections,
            counts,
        )
        self._loop, self._opening = asyncio.get_running_loop(), set[asyncio.Task[None]]()
        listener.setblocking(False)
        self._timer: asyncio.Handle = self._loop.call_soon(self._listen)
        self.tell()

    def tell(self) -> int:
        """The other processes, how many connections this one has."""
        self._counts.connections[self._counts.process] = count = len(self._connections) + len(self._opening)
        return count

    def close(self) -> None:
        self._timer.cancel()
        self._loop.remove_reader(self._listener)

    def _listen(self) -> None:
        self._loop.add_reader(self._listener, self._on_waiting)

    def _on_waiting(self) -> None:
        if self.tell() > min(self._counts.connections) + 1:
            self._pause(_YIELD_S, self._after_yielding)
        else:
            self._accept()

    def _after_yielding(self) -> None:
        self._listen()
        self._accept()

    def _pause(self, seconds: float, then: Callable[[], None]) -> None:
        self._loop.remove_reader(self._listener)
        self._timer = self._loop.call_later(seconds, then)

    def _accept(self) -> None:
        try:
            connection = self._listener.accept()[0]
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError:
            # As when no file descriptor is left.
            self._pause(_RETRY_S, self._listen)
            return
        self._opening.add(task := self._loop.create_task(self._open(connection)))
        task.add_done_callback(self._opening.discard)
        self.tell()

    async def _open(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError):
            await self._loop.connect_accepted_socket(self._protocol, connection)

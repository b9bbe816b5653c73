"""Running the app under uvicorn: listen, warm up, drain."""

import asyncio
import gc
import json
import logging
import signal
import socket
from collections.abc import Callable
from types import FrameType
from typing import Any

import uvicorn
from fastapi import FastAPI
from starlette.types import Message

from rismask.compute import compiling
from rismask.service.api.app import create_app
from rismask.service.api.json_pieces import parse_in_pieces
from rismask.service.api.routes import evaluation, optimize
from rismask.service.api.state import ServerState
from rismask.service.runtime import metrics
from rismask.service.runtime.priorities import tune_process
from rismask.service.runtime.settings import Settings, parse_keys
from rismask.service.runtime.siblings import SharedCounts
from rismask.service.runtime.warmup import begin_warming, compile_kernels
from rismask.service.server.accepting import Acceptor
from rismask.service.server.upgrades import UpgradeDecliningProtocol


class _Server(uvicorn.Server):
    def __init__(
        self,
        app: FastAPI,
        on_serving: Callable[[], None],
        on_warm: Callable[[], None],
        counts: SharedCounts | None,
    ) -> None:
        self.app, self.counts = app, counts
        self.acceptor: Acceptor | None = None
        self.state: ServerState = app.state.server
        self.on_serving, self.on_warm = on_serving, on_warm
        # The event loop keeps only a weak reference to a task.
        self.warming: asyncio.Task[None] | None = None
        super().__init__(
            uvicorn.Config(
                app,
                log_config=None,
                access_log=False,
                server_header=False,
                http=UpgradeDecliningProtocol,
                ws="none",
                timeout_keep_alive=75,
                timeout_graceful_shutdown=self.state.settings.drain_s,
            )
        )

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await _rehearse(self.app, self.state)
        await super().startup([] if self.counts else sockets)
        if self.counts and sockets:
            sockets[0].listen(self.config.backlog)
            self.acceptor = Acceptor(sockets[0], self._protocol, self.server_state.connections, self.counts)
        self.on_serving()
        self.warming = asyncio.create_task(self._once_warm())

    def _protocol(self) -> asyncio.Protocol:
        return UpgradeDecliningProtocol(self.config, self.server_state, self.lifespan.state)

    async def on_tick(self, counter: int) -> bool:
        if self.acceptor:
            self.acceptor.tell()
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if self.acceptor:
            self.acceptor.close()
        await super().shutdown(sockets)

    async def _once_warm(self) -> None:
        await self.state.until_warm()
        # What exists now lives for good, and a full collection over it would stall requests for 100 ms.
        gc.freeze()
        if not self.state.draining:
            self.on_warm()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self.state.draining = True
        self.state.background.begin_drain()
        super().handle_exit(sig, frame)


def serve(
    settings: Settings,
    listener: socket.socket,
    *,
    any_host: bool,
    on_serving: Callable[[], None] = lambda: None,
    on_warm: Callable[[], None] = lambda: None,
    counts: SharedCounts | None = None,
) -> None:
    """Serve on a bound socket until SIGTERM or SIGINT. It is warm once no kernel is left to compile."""
    tune_process()
    app = create_app(settings, any_host=any_host, counts=counts)
    server = _Server(app, on_serving, on_warm, counts)
    # uvicorn raises the signal again once it has drained, which would end the process before its jobs.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, server.handle_exit)
    server.state.background.start()
    begin_warming(compile_for_serving, warm := server.state.scheduler.warm)
    # Kernels load from the cache in a moment. Compiling them takes long, and many requests need none.
    while not (warm.wait(0.01) or compiling.has_begun.is_set()):
        pass
    server.state.background.wait_until_open(timeout_s=3)
    if not server.should_exit:
        server.run([listener])
    server.state.background.stop()


def compile_for_serving() -> None:
    """The library's kernels and the parser's. The image's build calls this too."""
    compile_kernels(_compile_parser)


def _compile_parser() -> None:
    parse_in_pieces(json.dumps({"re": [0] * 2**16}).encode())


async def _rehearse(app: FastAPI, state: ServerState) -> None:
    """Send the examples through the app, so that the first real request pays for no lazy set-up."""
    settings = state.settings
    routes: dict[str, dict[str, Any]] = {"/v1/optimize": optimize.OPTIMIZE, "/v1/field": evaluation.FIELD}
    if not state.scheduler.warm.is_set():
        # These need no kernel.
        routes = {"/v1/optimize": {name: optimize.OPTIMIZE[name] for name in ("cascaded channel", "scene")}}
    headers = []
    if settings.api_keys:
        key = parse_keys(settings.api_keys.get_secret_value())[0][1]
        headers.append((b"authorization", f"Bearer {key}".encode()))
    requests = logging.getLogger("rismask.requests")
    requests.disabled = app.state.access.rehearsing = True
    with metrics.uncounted():
        for path, bodies in routes.items():
            for body in bodies.values():
                await _post(app, path, headers, body)
    requests.disabled = app.state.access.rehearsing = False


async def _post(app: FastAPI, path: str, headers: list[tuple[bytes, bytes]], body: Any) -> None:
    incoming: asyncio.Queue[Message] = asyncio.Queue()
    incoming.put_nowait({"type": "http.request", "body": json.dumps(body).encode()})
    outgoing: asyncio.Queue[Message] = asyncio.Queue()
    scope = {"type": "http", "method": "POST", "path": path, "query_string": b"", "headers": headers}
    await app(scope, incoming.get, outgoing.put)

"""What the routes of one process share."""

import asyncio
from dataclasses import dataclass

from fastapi import Request

from rismask.service.api.scheduler import Scheduler
from rismask.service.runtime.settings import Settings
from rismask.service.workers.background import Background


@dataclass
class ServerState:
    settings: Settings
    scheduler: Scheduler
    background: Background
    draining: bool = False

    async def until_warm(self) -> None:
        """Until the kernels are compiled, or the service is shutting down."""
        while not (self.scheduler.warm.is_set() or self.draining):
            await asyncio.sleep(0.05)


def state_of(request: Request) -> ServerState:
    server: ServerState = request.scope["state"]["server"]
    return server


def headers_of(request: Request) -> dict[str, str]:
    """The first of each name, which is in lower case. Starlette's own would search all for each."""
    headers: dict[str, str] = request.scope["state"]["headers"]
    return headers

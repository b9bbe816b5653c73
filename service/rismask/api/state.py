"""What the routes of one process share."""

from dataclasses import dataclass

from fastapi import Request

from rismask.api.scheduler import Scheduler
from rismask.jobs.service import JobService
from rismask.runtime.settings import Settings


@dataclass
class ServerState:
    settings: Settings
    scheduler: Scheduler
    jobs: JobService
    draining: bool = False


def state_of(request: Request) -> ServerState:
    server: ServerState = request.app.state.server
    return server

"""What the routes of one process share."""

from dataclasses import dataclass

from fastapi import Request

from rismask.api.scheduler import Scheduler
from rismask.errors import InputError
from rismask.jobs.service import JobService
from rismask.server.settings import Settings


@dataclass
class ServerState:
    settings: Settings
    scheduler: Scheduler
    jobs: JobService
    draining: bool = False

    def check_cells(self, field: str, num_cells: int) -> None:
        if num_cells > self.settings.max_cells:
            raise InputError(field, f"has {num_cells:,} cells; the limit is {self.settings.max_cells:,}")

    def check_work(self, field: str, work_ns: float, advice: str) -> None:
        if work_ns > 1e9 * self.settings.max_work_s:
            raise InputError(
                field,
                f"would take about {work_ns / 1e9:,.3g} s of work; the limit for one request is "
                f"{self.settings.max_work_s:g} s. {advice}",
            )


def state_of(request: Request) -> ServerState:
    server: ServerState = request.app.state.server
    return server

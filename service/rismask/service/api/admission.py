"""Letting work in by its size and its cost, and answering with its result."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

from fastapi import Request, Response

from rismask.base import limits
from rismask.base.checkpoints import also_watched_by
from rismask.base.errors import InputError
from rismask.base.work import Work
from rismask.compute.compiling import compiling_cpu_s
from rismask.service.api.bodies import json_response
from rismask.service.api.state import state_of
from rismask.service.runtime.settings import Settings

Result = TypeVar("Result")


def json_answer(result: Any) -> Response:
    return json_response(result.raw)


async def answer_with(
    request: Request,
    work: Work[Result],
    field: str,
    advice: str,
    render: Callable[[Result], Response] = json_answer,
) -> Response:
    """`field` and `advice` make the refusal of work that costs too much."""
    server = state_of(request)
    check_cells(server.settings, work.cells_field, work.num_cells)
    check_cost(server.settings, work.cost_ns, field, advice)
    if not work.open_ended:
        return await server.scheduler.run(request, lambda: render(work.run()), work_ns=work.cost_ns)
    return await run_open_ended(request, lambda: render(work.run()), field, advice)


async def run_open_ended(request: Request, task: Callable[[], Response], field: str, advice: str) -> Response:
    """Work of unknown cost runs where it stops when its client goes, and is held to the limit as it goes."""
    server = state_of(request)

    def limited() -> Response:
        started_ns = _worked_ns()
        with also_watched_by(lambda _: check_cost(server.settings, _worked_ns() - started_ns, field, advice)):
            return task()

    return await server.scheduler.run(request, limited, work_ns=math.inf)


def _worked_ns() -> float:
    return time.thread_time_ns() - 1e9 * compiling_cpu_s()


def check_cells(settings: Settings, field: str, num_cells: int) -> None:
    limits.check_cells(field, num_cells, settings.max_cells)


def check_cost(settings: Settings, cost_ns: float, field: str, advice: str) -> None:
    if cost_ns > 1e9 * settings.max_work_s:
        raise InputError(
            field,
            f"would take about {cost_ns / 1e9:,.3g} s of work; the limit for one request is "
            f"{settings.max_work_s:g} s. {advice}",
        )

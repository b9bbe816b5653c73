import asyncio
import math
import re
import time
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, Header, Query, Request, Response

import rismask
from rismask.base.errors import InputError, brief, suggestion
from rismask.service.api import examples
from rismask.service.api.admission import answer_with, check_cells
from rismask.service.api.bodies import json_response, read_body, read_fields
from rismask.service.api.openapi import takes
from rismask.service.api.sensing import schemas
from rismask.service.api.state import state_of
from rismask.service.jobs.errors import JobNotFound
from rismask.service.jobs.job import WORKING, Status
from rismask.service.jobs.store import JobStore

Result = TypeVar("Result")

router = APIRouter(tags=["sensing"])

JOBS = "/v1/localization/jobs"
MAX_WAIT_S = 60


def _only_parameters(*known: str) -> Any:
    async def check(request: Request) -> None:
        for name in request.query_params.keys() - set(known):
            raise InputError("query", f"has the unknown parameter {brief(name)}; {suggestion(name, known)}")

    return Depends(check)


async def _with_job(request: Request, job_id: str, operation: Callable[[JobStore, str], Result]) -> Result:
    if not re.fullmatch("[0-9a-f]{32}", job_id):
        raise JobNotFound
    return await state_of(request).jobs.call(lambda store: operation(store, request.state.owner))


@router.post(
    "/v1/isac/plan",
    response_model=schemas.PlanAnswer,
    openapi_extra=takes(schemas.PlanRequest, examples.PLAN),
)
async def plan(request: Request) -> Response:
    """Split the cells between communication and sensing, and give the masks to measure."""
    work = await read_body(request, schemas.PlanRequest, rismask.plan.prepare)
    return await answer_with(request, work, "scene", "Use fewer cells or antennas")


@router.post(
    JOBS,
    status_code=202,
    response_model=schemas.JobAnswer,
    openapi_extra=takes(schemas.JobRequest, examples.JOB),
)
async def submit_job(
    request: Request,
    idempotency_key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", min_length=1, max_length=255, description="Makes a repeat harmless."),
    ] = None,
) -> Response:
    """Start locating a target. The job is stored before the answer is sent."""
    server = state_of(request)
    body = await read_fields(request, schemas.JobRequest)
    check_cells(server.settings, "scene.ris.shape", math.prod(body["scene"]["ris"]["shape"]))
    job = await server.jobs.call(lambda store: store.submit(request.state.owner, body, idempotency_key))
    location = f"{request.state.path_prefix}{JOBS}/{job.id}"
    return json_response(schemas.job_answer(job), 202, {"Location": location})


@router.get(
    JOBS, response_model=schemas.JobPage, dependencies=[_only_parameters("limit", "cursor", "status")]
)
async def list_jobs(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=200)] = 50,
    cursor: Annotated[
        str | None, Query(pattern="^[0-9]{1,18}$", description="A page's `next_cursor`.")
    ] = None,
    status: Status | None = None,
) -> Response:
    """The caller's jobs, newest first."""
    before = None if cursor is None else int(cursor)
    found = await state_of(request).jobs.call(
        lambda store: store.page(request.state.owner, limit=limit + 1, before=before, status=status)
    )
    for job in found:
        if job.result is not None:
            job.result.pop("map", None)
    return json_response(
        {
            "jobs": [schemas.job_answer(job) for job in found[:limit]],
            "next_cursor": str(found[limit - 1].number) if len(found) > limit else None,
            "warnings": [],
        }
    )


@router.get(JOBS + "/{id}", response_model=schemas.JobAnswer, dependencies=[_only_parameters("wait_s")])
async def get_job(
    request: Request,
    id: str,
    wait_s: Annotated[
        float,
        Query(
            ge=0, allow_inf_nan=False, description=f"Wait for an end or a round, for at most {MAX_WAIT_S} s."
        ),
    ] = 0,
) -> Response:
    """A job. With `wait_s`, the answer comes as soon as it has ended or waits for measurements."""
    started = time.monotonic()
    while True:
        job = await _with_job(request, id, lambda store, owner: store.get(owner, id))
        waited = time.monotonic() - started
        left = min(wait_s, MAX_WAIT_S) - waited
        if (
            job.status not in WORKING
            or left <= 0
            or state_of(request).draining
            or await request.is_disconnected()
        ):
            return json_response(schemas.job_answer(job))
        # The job may be on another machine, so the database is the only one to ask.
        await asyncio.sleep(min(left, 0.5, 0.025 + waited / 10))


@router.post(
    JOBS + "/{id}/measurements",
    response_model=schemas.JobAnswer,
    openapi_extra=takes(schemas.RoundRequest, examples.ROUND),
)
async def post_measurements(request: Request, id: str) -> Response:
    """The readings of `next_masks`. A repeat of the latest round is harmless; a stale one is a 409."""
    reading = await read_fields(request, schemas.RoundRequest)
    round_ = reading.pop("round")
    job = await _with_job(request, id, lambda store, owner: store.feed(owner, id, round_, reading))
    return json_response(schemas.job_answer(job))


@router.post(JOBS + "/{id}/cancel", response_model=schemas.JobAnswer)
async def cancel_job(request: Request, id: str) -> Response:
    """Stop a job. One that has already succeeded or failed is a 409."""
    return json_response(
        schemas.job_answer(await _with_job(request, id, lambda store, owner: store.cancel(owner, id)))
    )


@router.delete(JOBS + "/{id}", status_code=204)
async def delete_job(request: Request, id: str) -> Response:
    """Forget a job and its idempotency key. A job that is still running stops."""
    await _with_job(request, id, lambda store, owner: store.delete(owner, id))
    return Response(status_code=204)

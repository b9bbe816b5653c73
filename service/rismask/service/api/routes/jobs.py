"""/v1/localization/jobs."""

import asyncio
import math
import re
import time
from collections.abc import Callable
from typing import Annotated, TypeVar

from fastapi import APIRouter, Header, Query, Request, Response

from rismask.service.api.admission import check_cells
from rismask.service.api.bodies import json_response, read_fields
from rismask.service.api.examples import SENSING_ROOM
from rismask.service.api.openapi import takes
from rismask.service.api.queries import Cursor, Limit, only_parameters, page_of
from rismask.service.api.shapes.sensing import JobAnswer, JobPage, JobRequest, RoundRequest, job_answer
from rismask.service.api.state import state_of
from rismask.service.jobs.job import WORKING, Status
from rismask.service.jobs.store import JobNotFound, JobStore

Result = TypeVar("Result")


router = APIRouter(tags=["sensing"])


JOBS = "/v1/localization/jobs"
MAX_WAIT_S = 60


_REGION = {"min": [1.4, 0.1, 1.0], "max": [1.7, 0.4, 1.2]}
_CSI = {"re": [[0.3, -0.1, 0.7], [0.2, 0.4, -0.5]], "im": [[0.1, 0.6, 0.0], [-0.3, 0.2, 0.1]]}
JOB = {
    "simulation": {
        "scene": SENSING_ROOM,
        "region": _REGION,
        "communication_cells": 128,
        "simulation": {"target": [1.5, 0.3, 1.1], "snr_db": 120},
    },
    "a rough room with two targets": {
        "scene": SENSING_ROOM,
        "region": _REGION,
        "tolerances": {"antenna_m": 0.01, "cell_deg": 5},
        "max_targets": 2,
        "simulation": {
            "targets": [{"position": [1.45, 0.15, 1.1]}, {"position": [1.6, 0.35, 1.1], "reflection": 0.5}],
            "snr_db": 120,
        },
    },
    "live": {"scene": SENSING_ROOM, "region": _REGION, "probes": 2, "live": {}},
    "recorded measurements": {
        "scene": SENSING_ROOM,
        "region": _REGION,
        "measurements": {"masks": [{"hex": "F0F0" * 16}, {"hex": "33CC" * 16}], "csi": _CSI},
    },
}


ROUND = {"two masks, three receivers": {"round": 1, "csi": _CSI}}


async def _with_job(request: Request, job_id: str, operation: Callable[[JobStore, str], Result]) -> Result:
    if not re.fullmatch("[0-9a-f]{32}", job_id):
        raise JobNotFound
    return await state_of(request).background.jobs.call(lambda store: operation(store, request.state.owner))


@router.post(JOBS, status_code=202, response_model=JobAnswer, openapi_extra=takes(JobRequest, JOB))
async def submit_job(
    request: Request,
    idempotency_key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", min_length=1, max_length=255, description="Makes a repeat harmless."),
    ] = None,
) -> Response:
    """Start locating a target. The job is stored before the answer is sent."""
    server = state_of(request)
    body = await read_fields(request, JobRequest)
    check_cells(server.settings, "scene.ris.shape", math.prod(body["scene"]["ris"]["shape"]))
    job = await server.background.jobs.call(
        lambda store: store.submit(request.state.owner, body, idempotency_key)
    )
    location = f"{request.state.path_prefix}{JOBS}/{job.id}"
    return json_response(job_answer(job), 202, {"Location": location})


@router.get(JOBS, response_model=JobPage, dependencies=[only_parameters("limit", "cursor", "status")])
async def list_jobs(
    request: Request,
    limit: Limit = 50,
    cursor: Cursor = None,
    status: Status | None = None,
) -> Response:
    """The caller's jobs, newest first."""
    before = None if cursor is None else int(cursor)
    found = await state_of(request).background.jobs.call(
        lambda store: store.page(request.state.owner, limit=limit + 1, before=before, status=status)
    )
    for job in found:
        if job.result is not None:
            job.result.pop("map", None)
    return page_of("jobs", [(job.number, job_answer(job)) for job in found], limit)


@router.get(JOBS + "/{id}", response_model=JobAnswer, dependencies=[only_parameters("wait_s")])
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
            return json_response(job_answer(job))
        # The job may be on another machine, so the database is the only one to ask.
        await asyncio.sleep(min(left, 0.5, 0.025 + waited / 10))


@router.post(JOBS + "/{id}/measurements", response_model=JobAnswer, openapi_extra=takes(RoundRequest, ROUND))
async def post_measurements(request: Request, id: str) -> Response:
    """The readings of `next_masks`. A repeat of the latest round is harmless; a stale one is a 409."""
    reading = await read_fields(request, RoundRequest)
    round_ = reading.pop("round")
    job = await _with_job(request, id, lambda store, owner: store.feed(owner, id, round_, reading))
    return json_response(job_answer(job))


@router.post(JOBS + "/{id}/cancel", response_model=JobAnswer)
async def cancel_job(request: Request, id: str) -> Response:
    """Stop a job. One that has already succeeded or failed is a 409."""
    return json_response(
        job_answer(await _with_job(request, id, lambda store, owner: store.cancel(owner, id)))
    )


@router.delete(JOBS + "/{id}", status_code=204)
async def delete_job(request: Request, id: str) -> Response:
    """Forget a job and its idempotency key. A job that is still running stops."""
    await _with_job(request, id, lambda store, owner: store.delete(owner, id))
    return Response(status_code=204)

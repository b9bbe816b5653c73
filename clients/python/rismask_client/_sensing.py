"""What the clients can do with plans and localization jobs."""

import math
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any, Unpack
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from rismask_client._answers import Job, JobPage, Plan, Reading
from rismask_client._bodies import body
from rismask_client._complex import ComplexLike
from rismask_client._errors import InvalidRequest, JobFailed, Timeout
from rismask_client._flow import Flow, Invoke, exchange, post
from rismask_client._generated import arguments as more
from rismask_client._parsing import parse

# Takes masks as uint8 [P, N], and gives CSI [P, Nt·Nr] or a `Reading`.
Measure = Callable[[NDArray[np.uint8]], Any]

JOBS = "/v1/localization/jobs"
# A job outlives a restart of the service, so waiting for it does too.
_OUTAGE_S = 60
_LONG_POLL_S = 25.0
_PROGRESS_POLL_S = 0.25


def _path(job_id: str) -> str:
    if job_id.strip(".") == "":
        raise InvalidRequest(f"job_id: got {job_id!r}; expected a job's id", field="job_id")
    return f"{JOBS}/{quote(job_id, safe='')}"


def plan(scene: Mapping[str, Any], **arguments: Unpack[more.Plan]) -> Flow[Plan]:
    """The split of cells between communication and sensing, and the masks to measure."""
    return (yield from post("/v1/isac/plan", Plan, scene=scene, **arguments))


def submit_job(
    scene: Mapping[str, Any],
    region: Mapping[str, Any],
    *,
    idempotency_key: str | None = None,
    **arguments: Unpack[more.SubmitJob],
) -> Flow[Job]:
    """Start a job and return at once. Without a key, one is made up, so that retries start no second job."""
    key = idempotency_key or uuid.uuid4().hex
    if not (key.isascii() and key.isprintable()):
        raise InvalidRequest("idempotency_key: expected printable ASCII", field="idempotency_key")
    content = body({"scene": scene, "region": region, **arguments})
    return parse(Job, (yield from exchange("POST", JOBS, content, headers={"Idempotency-Key": key})))


def get_job(job_id: str, *, wait_s: float = 0) -> Flow[Job]:
    """A job. With `wait_s`, as soon as it has ended or waits for measurements."""
    return (yield from _get(job_id, wait_s, 0))


def list_jobs(*, limit: int = 50, cursor: str | None = None, status: str | None = None) -> Flow[JobPage]:
    """A page of jobs, newest first. Pass its `next_cursor` for the next."""
    params = {"limit": limit, "cursor": cursor, "status": status}
    return parse(JobPage, (yield from exchange("GET", JOBS, params=params)))


def cancel_job(job_id: str) -> Flow[Job]:
    return parse(Job, (yield from exchange("POST", f"{_path(job_id)}/cancel")))


def delete_job(job_id: str) -> Flow[None]:
    yield from exchange("DELETE", _path(job_id))


def post_measurements(
    job_id: str,
    round: int,
    csi: ComplexLike,
    background: ComplexLike | None = None,
    **arguments: Unpack[more.PostMeasurements],
) -> Flow[Job]:
    """The readings of a live job's `next_masks`."""
    content = body({"round": round, "csi": csi, "background": background, **arguments})
    return parse(
        Job, (yield from exchange("POST", f"{_path(job_id)}/measurements", content, patience_s=_OUTAGE_S))
    )


def wait_for_job(
    job_id: str,
    *,
    measure: Measure | None = None,
    on_progress: Callable[[Job], Any] | None = None,
    timeout_s: float | None = None,
) -> Flow[Job]:
    """Follow a job until it succeeds, feeding a live one from `measure`. Raises `JobFailed` or `Timeout`."""
    deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
    while True:
        left = max(deadline - time.monotonic(), 0)
        wait_s = min(left, _LONG_POLL_S if on_progress is None else _PROGRESS_POLL_S)
        job = yield from _get(job_id, wait_s, min(left, _OUTAGE_S))
        if on_progress is not None:
            yield Invoke(on_progress, job)
        if job.status == "succeeded":
            return job
        if job.status in ("failed", "cancelled"):
            raise JobFailed(job)
        if time.monotonic() >= deadline:
            raise Timeout(f"job {job.id} is still {job.status} after {timeout_s:g} s; it goes on")
        if job.status == "waiting" and job.round is not None:
            if measure is None:
                raise InvalidRequest(
                    f"measure: job {job.id} is live, and needs this callback", field="measure"
                )
            reading = yield Invoke(measure, np.array([mask.array for mask in job.next_masks]))
            yield from post_measurements(
                job.id, job.round, *(reading if isinstance(reading, Reading) else [reading])
            )


def locate(
    scene: Mapping[str, Any],
    region: Mapping[str, Any],
    *,
    measure: Measure | None = None,
    on_progress: Callable[[Job], Any] | None = None,
    timeout_s: float | None = None,
    idempotency_key: str | None = None,
    **arguments: Unpack[more.SubmitJob],
) -> Flow[Job]:
    """Submit a job and wait for it. With `measure` it is a live one, fed from that callback."""
    if measure is not None:
        arguments["live"] = {}
    job = yield from submit_job(scene, region, idempotency_key=idempotency_key, **arguments)
    return (yield from wait_for_job(job.id, measure=measure, on_progress=on_progress, timeout_s=timeout_s))


def _get(job_id: str, wait_s: float, patience_s: float) -> Flow[Job]:
    raw = yield from exchange(
        "GET", _path(job_id), params={"wait_s": wait_s}, extra_time_s=wait_s, patience_s=patience_s
    )
    return parse(Job, raw)

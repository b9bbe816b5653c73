from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import APIRouter, Request, Response

import rismask
from rismask.base import limits
from rismask.base.checkpoints import checkpoint
from rismask.base.work import Work
from rismask.service.api import examples
from rismask.service.api.admission import answer_with, check_cells, check_cost, run_open_ended
from rismask.service.api.bodies import json_response, media_type_of, read_body, read_fields, with_bytes
from rismask.service.api.openapi import takes
from rismask.service.api.optimize import raw_iq, schemas
from rismask.service.api.optimize.answers import BYTES, TEXT, counted, negotiate, render
from rismask.service.api.state import headers_of, state_of

router = APIRouter(tags=["masks"])

_LESS_WORK = "Lower time_limit_ms or samples, use a cheaper certificate, or send a smaller problem"
# What a problem costs before its size counts.
_OVERHEAD_NS = 150e3


@router.post(
    "/v1/optimize",
    response_model=schemas.OptimizeAnswer,
    responses={200: {"content": {BYTES: {}, TEXT: {}}}},
    openapi_extra=takes(schemas.OptimizeRequest, examples.OPTIMIZE, raw_query=raw_iq.describe()),
)
async def optimize(request: Request) -> Response:
    """The best mask, its power, and how far from optimal it can be.

    With `Content-Type: application/octet-stream` the body is `cascaded` as little-endian I and Q, a row for
    each cell, and the query has `dtype` and the options.

    `Accept: application/octet-stream` gets the frame's bytes and `Accept: text/plain` its hex, with the
    figures in `X-Rismask-*` headers.
    """
    media_type = negotiate(headers_of(request).get("accept", ""))
    prepare = rismask.optimize.prepare
    if media_type_of(request) == BYTES:
        query = raw_iq.parse_query(request.query_params)
        work = await with_bytes(request, lambda data: prepare(**raw_iq.keywords_of(query, data)))
    else:
        work = await read_body(request, schemas.OptimizeRequest, prepare)
    return await answer_with(
        request, work, "body", _LESS_WORK, lambda best: render(counted(best), media_type)
    )


@router.post(
    "/v1/optimize/batch",
    response_model=schemas.BatchAnswer,
    openapi_extra=takes(schemas.BatchRequest, examples.BATCH),
)
async def optimize_batch(request: Request) -> Response:
    """Many problems in one request, answered in order. One bad problem refuses them all."""
    server = state_of(request)
    # Taking each problem off its queue frees it at once: its channel before the next one's is built.
    problems = deque((await read_fields(request, schemas.BatchRequest))["problems"])
    count = len(problems)
    admitted: deque[Work[rismask.Solution]] = deque()

    def admit() -> float:
        cost_ns, num_cells = 0.0, 0
        for index in range(count):
            with _problem_number(index):
                admitted.append(work := rismask.optimize.prepare(**problems.popleft()))
                check_cells(server.settings, work.cells_field, work.num_cells)
            cost_ns, num_cells = cost_ns + work.cost_ns + _OVERHEAD_NS, num_cells + work.num_cells
            check_cost(server.settings, cost_ns, "problems", f"Send at most the first {index} in one batch")
            if num_cells > limits.MAX_MASK_BITS:
                raise rismask.InputError(
                    "problems", f"have more than the limit of {limits.MAX_MASK_BITS:,} cells in all"
                )
        return cost_ns

    def run() -> Response:
        results = []
        for index in range(count):
            with _problem_number(index):
                results.append(counted(admitted.popleft().run()).raw)
        return json_response({"results": results, "warnings": []})

    cost_ns = await server.scheduler.run(request, admit, work_ns=_OVERHEAD_NS * count)
    if any(work.open_ended for work in admitted):
        return await run_open_ended(request, run, "problems", "Send fewer in one batch")
    return await server.scheduler.run(request, run, work_ns=cost_ns)


@contextmanager
def _problem_number(index: int) -> Iterator[None]:
    checkpoint()
    try:
        yield
    except rismask.InputError as error:
        raise error.within(f"problems[{index}]") from None


@router.post(
    "/v1/evaluate",
    response_model=schemas.EvaluateAnswer,
    openapi_extra=takes(schemas.EvaluateRequest, examples.EVALUATE),
)
async def evaluate(request: Request) -> Response:
    """The objective of each of the given masks."""
    work = await read_body(request, schemas.EvaluateRequest, rismask.evaluate.prepare)
    return await answer_with(request, work, "masks", "Send fewer masks")


@router.post(
    "/v1/field", response_model=schemas.FieldAnswer, openapi_extra=takes(schemas.FieldRequest, examples.FIELD)
)
async def power_field(request: Request) -> Response:
    """Where a mask sends the power: a map over a plane, of at most 256 × 256 points."""
    work = await read_body(request, schemas.FieldRequest, rismask.field.prepare)
    return await answer_with(request, work, "plane.resolution", "Ask for fewer points")

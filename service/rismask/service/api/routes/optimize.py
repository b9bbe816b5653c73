"""/v1/optimize and its batches."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from pydantic import Field

import rismask
from rismask.base import limits
from rismask.base.checkpoints import checkpoint
from rismask.base.work import Work
from rismask.service.api import raw_iq
from rismask.service.api.admission import answer_with, check_cells, check_cost, run_open_ended
from rismask.service.api.bodies import json_response, media_type_of, read_body, read_fields, with_bytes
from rismask.service.api.examples import CHANNEL, ROOM, STATES
from rismask.service.api.openapi import takes
from rismask.service.api.rendering import BYTES, TEXT, counted, negotiate, render
from rismask.service.api.shapes.answers import Answer, OptimizeAnswer
from rismask.service.api.shapes.fields import Body, Many, one_or_many
from rismask.service.api.shapes.requests import MaskInput, MaxChanges, ProblemBody, SolverOptions, Wiring
from rismask.service.api.state import headers_of, state_of

router = APIRouter(tags=["masks"])


MAX_BATCH = 10_000
_LESS_WORK = "Lower time_limit_ms or samples, use a cheaper certificate, or send a smaller problem"
# What a problem costs before its size counts.
_OVERHEAD_NS = 150e3


class OptimizeRequest(SolverOptions, ProblemBody):
    """Maximise `goal`, by default Σₘ wₘ·|directₘ + Σₙ xₙ·cascadedₙₘ|², for a `scene` or a `channel`."""

    wiring: Annotated[Any, one_or_many(Wiring | None)] = Field(
        None, description="Adds `frame` to the answer. Several surfaces may have a list, with one for each."
    )
    start: MaskInput | None = Field(
        None, description="The mask that is shown now. Adds `changes` to the answer."
    )
    max_changes: MaxChanges = Field(
        None, description="The most cells that may differ from `start`. Bounds and `optimal` speak of those."
    )


class BatchRequest(Body):
    problems: Many[OptimizeRequest] = Field(min_length=1, max_length=MAX_BATCH)


class BatchAnswer(Answer):
    results: list[OptimizeAnswer]


OPTIMIZE = {
    "cascaded channel": {"channel": CHANNEL},
    "two hops in dB and degrees": {
        "channel": {
            "tx_ris": {"db": [-40, -41, -42], "deg": [0, 70, 140]},
            "ris_rx": {"db": [[-50, -51], [-50, -52], [-49, -50]], "deg": [[0, 30], [100, 160], [-120, 10]]},
        }
    },
    "base64": {
        "channel": {"cascaded": {"base64": "AACAPwAAAAAAAAC/AACAPw==", "dtype": "complex64", "shape": [2]}}
    },
    "scene": {"scene": ROOM},
    "scene with several antennas": {
        "scene": ROOM | {"rx": [[3.0, 1.2, 1.2], [2.0, -1.5, 1.0]], "direct_path": False},
        "weights": [1, 0.5],
        "certificate": "tight",
        "continuous": True,
    },
    "the paper's Algorithm 1": {"scene": ROOM, "method": "informed", "samples": 200, "seed": 1},
    "a fair mask": {"scene": ROOM | {"rx": [[3.0, 1.2, 1.2], [2.0, -1.5, 1.0]]}, "goal": {"kind": "fair"}},
    "2-bit cells": {"channel": CHANNEL, "cells": {"states": {"db": [0, 0, 0, 0], "deg": [0, 90, 180, 270]}}},
    "coupled cells": {
        "channel": {
            "tx_ris": {"re": [0.01, 0.02], "im": [0.01, 0]},
            "ris_rx": {"re": [0.02, 0], "im": [0, -0.02]},
            "coupling": {"db": [[-15, -9], [-9, -15]], "deg": [[40, -70], [-70, 40]]},
        }
    },
    "horns and subcarriers": {
        "scene": ROOM
        | {"frequency_hz": [5.52e9, 5.54e9], "tx_antenna": {"gain_dbi": 12}, "rx_antenna": {"gain_dbi": 6}}
    },
    "few changes": {"channel": CHANNEL, "start": {"bits": "0000"}, "max_changes": 1},
    "real cells and wiring": {
        "channel": CHANNEL,
        "cells": {"states": STATES, "fixed": {"0": 1}, "groups": [0, 1, 2, 2]},
        "wiring": {"order": [3, 2, 1, 0], "invert": True},
    },
}


BATCH = {"two problems": {"problems": [{"channel": CHANNEL}, {"scene": ROOM}]}}


@router.post(
    "/v1/optimize",
    response_model=OptimizeAnswer,
    responses={200: {"content": {BYTES: {}, TEXT: {}}}},
    openapi_extra=takes(OptimizeRequest, OPTIMIZE, raw_query=raw_iq.describe()),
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
        work = await read_body(request, OptimizeRequest, prepare)
    return await answer_with(
        request, work, "body", _LESS_WORK, lambda best: render(counted(best), media_type)
    )


@router.post("/v1/optimize/batch", response_model=BatchAnswer, openapi_extra=takes(BatchRequest, BATCH))
async def optimize_batch(request: Request) -> Response:
    """Many problems in one request, answered in order. One bad problem refuses them all."""
    server = state_of(request)
    # Taking each problem off its queue frees it at once: its channel before the next one's is built.
    problems = deque((await read_fields(request, BatchRequest))["problems"])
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

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter, Request, Response

from rismask.api import examples
from rismask.api.bodies import json_response, read_body
from rismask.api.openapi import takes
from rismask.api.optimize import schemas
from rismask.api.optimize.answers import BYTES, TEXT, answer, negotiate, render
from rismask.api.schemas import plain
from rismask.api.state import ServerState, state_of
from rismask.channel import field
from rismask.channel.cells import Cells
from rismask.channel.problem import Problem, Source, parse_source
from rismask.channel.scene import Scene
from rismask.channel.wiring import Wiring
from rismask.checkpoints import checkpoint
from rismask.errors import InputError
from rismask.masks import MAX_MASK_BITS, decode_mask, decode_masks
from rismask.optimizer import solve
from rismask.solution import objective
from rismask.solvers.methods import Options

router = APIRouter(tags=["masks"])

_LESS_WORK = "Lower time_limit_ms or samples, use a cheaper certificate, or send a smaller problem"
# What a problem costs before its size counts.
_OVERHEAD_NS = 150e3


@dataclass(frozen=True)
class _Solve:
    """A request whose size is known, and for which nothing large has been allocated."""

    body: schemas.OptimizeRequest
    source: Source
    options: Options

    @classmethod
    def admit(
        cls, server: ServerState, body: schemas.OptimizeRequest, previous: "_Solve | None" = None
    ) -> "_Solve":
        """The problems of a codebook have one surface, which is then checked and laid out only once."""
        scene = plain(body.scene)
        if scene and body.scene and previous and isinstance(previous.source, Scene):
            same = previous.body.scene is not None and previous.body.scene.ris == body.scene.ris
            scene["ris"] = previous.source.ris if same else scene["ris"]
        options = Options(
            body.method, body.samples, body.seed, body.time_limit_ms, body.certificate, body.continuous
        )
        return cls(body, _source(server, scene, plain(body.channel)), options)

    @property
    def work_ns(self) -> float:
        extras = (
            (self.body.cells is not None) + (self.body.wiring is not None) + (self.body.scene is not None)
        )
        solving = self.options.work_ns(self.source.num_cells, self.source.num_columns)
        return solving + 150 * extras * self.source.num_cells

    def run(self) -> dict[str, Any]:
        given = plain(self.body.wiring)
        wiring = None if given is None else Wiring.parse(given, self.source.num_cells)
        problem = Problem.parse(self.source, cells=plain(self.body.cells), weights=self.body.weights)
        return answer(solve(problem, self.options, wiring), continuous=self.options.continuous)


def _source(server: ServerState, scene: object, channel: object) -> Source:
    source = parse_source(scene, channel)
    server.check_cells("scene.ris.shape" if scene else "channel", source.num_cells)
    return source


@contextmanager
def _problem_number(index: int) -> Iterator[None]:
    checkpoint()
    try:
        yield
    except InputError as error:
        raise error.within(f"problems[{index}]") from None


@router.post(
    "/v1/optimize",
    response_model=schemas.OptimizeAnswer,
    responses={200: {"content": {BYTES: {}, TEXT: {}}}},
    openapi_extra=takes(schemas.OptimizeRequest, examples.OPTIMIZE),
)
async def optimize(request: Request) -> Response:
    """The best mask, its power, and how far from optimal it can be.

    `Accept: application/octet-stream` gets the frame's bytes and `Accept: text/plain` its hex, with the
    figures in `X-Rismask-*` headers.
    """
    server = state_of(request)
    media_type = negotiate(request.headers.get("accept", ""))
    task = _Solve.admit(server, await read_body(request, schemas.OptimizeRequest))
    work_ns = task.work_ns
    server.check_work("body", work_ns, _LESS_WORK)
    return await server.scheduler.run(request, lambda: render(task.run(), media_type), work_ns=work_ns)


@router.post(
    "/v1/optimize/batch",
    response_model=schemas.BatchAnswer,
    openapi_extra=takes(schemas.BatchRequest, examples.BATCH),
)
async def optimize_batch(request: Request) -> Response:
    """Many problems in one request, answered in order. One bad problem refuses them all."""
    server = state_of(request)
    bodies = (await read_body(request, schemas.BatchRequest)).problems
    tasks: deque[_Solve] = deque()

    def admit() -> float:
        work_ns, num_bits = 0.0, 0
        for index, body in enumerate(bodies):
            with _problem_number(index):
                tasks.append(_Solve.admit(server, body, tasks[-1] if tasks else None))
            work_ns += tasks[-1].work_ns + _OVERHEAD_NS
            num_bits += tasks[-1].source.num_cells
            server.check_work("problems", work_ns, f"Send at most the first {index} in one batch")
            if num_bits > MAX_MASK_BITS:
                raise InputError("problems", f"have more than the limit of {MAX_MASK_BITS:,} cells in all")
        return work_ns

    def run() -> Response:
        results = []
        for index in range(len(bodies)):
            with _problem_number(index):
                # Taking each task off the queue frees its channel before the next is built.
                results.append(tasks.popleft().run())
        return json_response({"results": results, "warnings": []})

    work_ns = await server.scheduler.run(request, admit, work_ns=_OVERHEAD_NS * len(bodies))
    return await server.scheduler.run(request, run, work_ns=work_ns)


@router.post(
    "/v1/evaluate",
    response_model=schemas.EvaluateAnswer,
    openapi_extra=takes(schemas.EvaluateRequest, examples.EVALUATE),
)
async def evaluate(request: Request) -> Response:
    """The objective of each of the given masks."""
    server = state_of(request)
    body = await read_body(request, schemas.EvaluateRequest)
    source = _source(server, plain(body.scene), plain(body.channel))

    def run() -> Response:
        masks = decode_masks("masks", [mask.plain() for mask in body.masks], source.num_cells)
        problem = Problem.parse(source, cells=plain(body.cells), weights=body.weights)
        objectives = [objective(norm) for norm in problem.norms(masks)]
        return json_response({"objectives": objectives, "warnings": problem.notes(masks)})

    entries = source.num_cells * (source.num_columns + 4)
    work_ns = 40 * entries + len(body.masks) * (25e3 + 2 * entries)
    server.check_work("masks", work_ns, "Send fewer masks")
    return await server.scheduler.run(request, run, work_ns=work_ns)


@router.post(
    "/v1/field", response_model=schemas.FieldAnswer, openapi_extra=takes(schemas.FieldRequest, examples.FIELD)
)
async def power_field(request: Request) -> Response:
    """Where a mask sends the power: a map over a plane, of at most 256 × 256 points."""
    server = state_of(request)
    body = await read_body(request, schemas.FieldRequest)
    scene = Scene.parse(body.scene.plain())
    server.check_cells("scene.ris.shape", scene.num_cells)
    plane = field.Plane.parse(**body.plane.plain())

    def run() -> Response:
        cells = Cells.parse(plain(body.cells), scene.num_cells)
        bits = decode_mask("mask", body.mask.plain(), scene.num_cells)
        power = field.power_over(plane, scene, cells.coefficients(bits))
        warnings = scene.notes() + cells.notes(bits[None])
        return json_response({**plane.axes(), "power_db": plane.in_db(power), "warnings": warnings})

    work_ns = field.work_ns(plane, scene)
    server.check_work("plane.resolution", work_ns, "Ask for fewer points")
    return await server.scheduler.run(request, run, work_ns=work_ns)

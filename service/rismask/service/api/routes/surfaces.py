"""/v1/surfaces."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Annotated, Any, TypeVar
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response

from rismask import ControlStep
from rismask.control import intake
from rismask.control.answers import Health
from rismask.service.api.admission import check_cells
from rismask.service.api.bodies import json_response, read_body, read_fields
from rismask.service.api.examples import ROOM, STATES
from rismask.service.api.openapi import takes
from rismask.service.api.queries import Cursor, Limit, only_parameters, page_of
from rismask.service.api.rendering import BYTES, JSON, TEXT, figure_headers, negotiate
from rismask.service.api.shapes.surfaces import (
    ModeRequest,
    ReportsRequest,
    StepRequest,
    SurfaceHistory,
    SurfacePage,
    SurfaceReceipt,
    SurfaceReports,
    SurfaceRequest,
    SurfaceStatus,
    SurfaceStep,
)
from rismask.service.api.state import headers_of, state_of
from rismask.service.runtime import metrics
from rismask.service.surfaces.log import PAGE_REPORTS
from rismask.service.surfaces.serving import Batch, Call, Step
from rismask.service.surfaces.store import SurfaceStore

Result = TypeVar("Result")

router = APIRouter(tags=["surfaces"])

SURFACES = "/v1/surfaces"
ONE = SURFACES + "/{name}"
CSV = "text/csv"

_SCENE = {name: value for name, value in ROOM.items() if name != "rx"}
SURFACE = {
    "only the interval is known": {"scene": _SCENE, "interval_s": 0.24},
    "a known feed and a wiring": {
        "scene": _SCENE,
        "interval_s": 1,
        "cells": {"states": STATES},
        "wiring": {"invert": True},
        "delay_s": 0.1,
        "smoothing": 0,
        "window_s": 1,
    },
}
STEP = {"on the service's clock": {}, "with what was shown": {"shown": [{"id": 0, "time_s": 1.8e9}]}}
REPORTS = {"two users": {"reports": [{"user": "ue1", "power_db": -92}, {"user": "ue2", "power_db": -101}]}}
MODE = {"hold": {"mode": "hold"}, "pin": {"mode": "pinned", "mask": {"hex": "F0F0" * 16}}}


async def _with_surface(
    request: Request,
    name: str,
    operation: Callable[[SurfaceStore, str], Result],
    first: Callable[[SurfaceStore], Future[Any] | None] | None = None,
) -> Result:
    owner, gate = request.state.owner, state_of(request).background.surfaces
    return await gate.call(lambda store: operation(store, owner), (owner, name), first)


async def _served(request: Request, name: str, call: Call) -> Any:
    def first(store: SurfaceStore) -> Future[Any] | None:
        # Until the kernels are compiled, a step might stop the event loop to compile one.
        is_warm = state_of(request).scheduler.warm.is_set()
        return store.serve_from_cache(request.state.owner, name, call) if is_warm else None

    return await _with_surface(request, name, lambda store, owner: store.serve(owner, name, call), first)


@router.post(
    ONE + "/steps",
    response_model=SurfaceStep,
    responses={200: {"content": {BYTES: {}, TEXT: {}}}},
    openapi_extra=takes(StepRequest, STEP, required=False),
)
async def step_surface(request: Request, name: str) -> Response:
    """The masks to show next, and the best one. The same request again gets the same answer.

    `Accept: application/octet-stream` gets the frames' bytes and then those of the best mask. `Accept:
    text/plain` gets a line of hex for each. The ids and the holds are then in `X-Rismask-*` headers.
    """
    headers = headers_of(request)
    media_type = negotiate(headers.get("accept", ""))
    has_body = int(headers.get("content-length", 0)) or "transfer-encoding" in headers
    body = await read_fields(request, StepRequest) if has_body else {}
    time_s = None if body.get("time_s") is None else intake.parse_time("time_s", body["time_s"])
    shown = None if body.get("shown") is None else intake.parse_shown(body["shown"])
    step = await _served(request, name, Step(time_s, shown))
    return _timed(json_response(step.raw) if media_type == JSON else _as_frames(step, media_type))


@router.post(ONE + "/reports", response_model=SurfaceReceipt, openapi_extra=takes(ReportsRequest, REPORTS))
async def report_to_surface(request: Request, name: str) -> Response:
    """Users' levels, in any order. They are stored before the answer is sent."""
    reports = await read_body(
        request, ReportsRequest, lambda reports: intake.parse_reports(reports, needs_times=False)
    )
    metrics.count_reports(faults := await _served(request, name, Batch(reports)))
    return _timed(json_response({"num_new": faults.pop("new"), "counts": faults, "warnings": []}))


@router.put(
    ONE,
    response_model=SurfaceStatus,
    responses={201: {"model": SurfaceStatus, "description": "It is new."}},
    openapi_extra=takes(SurfaceRequest, SURFACE),
)
async def put_surface(request: Request, name: str) -> Response:
    """Register a surface. The same body again changes nothing, and a changed one keeps what still holds."""
    body = await read_fields(request, SurfaceRequest)
    check_cells(state_of(request).settings, "scene.ris.shape", math.prod(body["scene"]["ris"]["shape"]))
    status, is_new = await _with_surface(
        request, name, lambda store, owner: store.register(owner, name, body)
    )
    location = {"Location": f"{request.state.path_prefix}{SURFACES}/{quote(name, safe='')}"}
    return json_response(status, 201, location) if is_new else json_response(status)


@router.get(SURFACES, response_model=SurfacePage, dependencies=[only_parameters("limit", "cursor", "health")])
async def list_surfaces(
    request: Request, limit: Limit = 50, cursor: Cursor = None, health: Health | None = None
) -> Response:
    """The caller's surfaces, the oldest first. Each status is up to ten seconds old."""
    found = await state_of(request).background.surfaces.call(
        lambda store: store.page(request.state.owner, limit=limit + 1, after=int(cursor or 0), health=health)
    )
    return page_of("surfaces", found, limit)


@router.get(ONE, response_model=SurfaceStatus, dependencies=[only_parameters("time_s")])
async def get_surface(
    request: Request,
    name: str,
    time_s: Annotated[float | None, Query(description="Now, on the surface's clock, unless given.")] = None,
) -> Response:
    """Its health, the best mask, what each user gains, and its settings."""
    at_s = None if time_s is None else intake.parse_time("time_s", time_s)
    status = await _with_surface(request, name, lambda store, owner: store.status(owner, name, at_s))
    return _timed(json_response(status))


@router.put(ONE + "/mode", response_model=SurfaceStatus, openapi_extra=takes(ModeRequest, MODE))
async def set_surface_mode(request: Request, name: str) -> Response:
    """Let it learn, hold its best mask, or pin another. The mode lasts until it is set again."""
    body = await read_fields(request, ModeRequest)
    mode, mask = body["mode"], body.get("mask")
    return json_response(
        await _with_surface(request, name, lambda store, owner: store.set_mode(owner, name, mode, mask))
    )


@router.get(
    ONE + "/history", response_model=SurfaceHistory, dependencies=[only_parameters("limit", "cursor")]
)
async def surface_history(request: Request, name: str, limit: Limit = 50, cursor: Cursor = None) -> Response:
    """Each change of best mask, mode, health and settings, the newest first. To roll back, pin a mask."""
    before = None if cursor is None else int(cursor)
    found = await _with_surface(
        request, name, lambda store, owner: store.history(owner, name, limit=limit + 1, before=before)
    )
    return page_of("changes", found, limit)


@router.get(
    ONE + "/log",
    response_class=Response,
    responses={200: {"content": {CSV: {}}}},
    dependencies=[only_parameters("user", "cursor")],
)
async def surface_log(
    request: Request,
    name: str,
    user: Annotated[str | None, Query(description="Only this user's reports, with the lost ones.")] = None,
    cursor: Cursor = None,
) -> Response:
    """The newest masks and reports, for `risctl fit`. `X-Rismask-Next-Cursor` leads to older ones."""
    before = None if cursor is None else int(cursor)
    owner, gate = request.state.owner, state_of(request).background.surfaces
    # A page takes long, so it waits behind its owner's other pages and not among the surface's steps.
    table, older = await gate.call(lambda store: store.log(owner, name, user=user, before=before), owner)
    return Response(table, 200, {} if older is None else {"x-rismask-next-cursor": str(older)}, CSV)


@router.get(
    ONE + "/reports", response_model=SurfaceReports, dependencies=[only_parameters("limit", "cursor")]
)
async def surface_reports(
    request: Request,
    name: str,
    limit: Annotated[
        int, Query(ge=1, le=PAGE_REPORTS, description="A page ends with the batch that reaches it.")
    ] = 200,
    cursor: Cursor = None,
) -> Response:
    """The reports that it has taken, the newest first."""
    before = None if cursor is None else int(cursor)
    owner, gate = request.state.owner, state_of(request).background.surfaces
    found, older = await gate.call(
        lambda store: store.reports(owner, name, limit=limit, before=before), owner
    )
    return json_response(
        {"reports": found, "next_cursor": None if older is None else str(older), "warnings": []}
    )


@router.delete(ONE, status_code=204)
async def delete_surface(request: Request, name: str) -> Response:
    """Forget it, with its reports and its history."""
    await _with_surface(request, name, lambda store, owner: store.delete(owner, name))
    return Response(status_code=204)


def _timed(response: Response) -> Response:
    """Gateways and feeds set their clocks by it. In the body, it would make a repeat's answer differ."""
    response.raw_headers.append((b"x-rismask-time-s", b"%.3f" % time.time()))
    return response


def _as_frames(step: ControlStep, media_type: str) -> Response:
    frames = [each.frame or bytes.fromhex(each.mask.hex) for each in step.masks]
    best = step.best_frame or bytes.fromhex(step.best.hex)
    figures: dict[str, Any] = {
        "size": step.best.size,
        "bits-per-cell": step.best.bits_per_cell if step.best.bits_per_cell > 1 else None,
        "count": len(frames),
        "frame-size": len(best),
        "ids": [each.id for each in step.masks],
        "hold-s": [round(each.hold_s, 6) for each in step.masks],
        "indices": None
        if step.best_index is None
        else [*(each.index for each in step.masks), step.best_index],
    }
    lines = "".join(f"{frame.hex().upper()}\n" for frame in (*frames, best))
    body = b"".join([*frames, best]) if media_type == BYTES else lines
    return Response(body, 200, figure_headers(figures, step.warnings), media_type)

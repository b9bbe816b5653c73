"""/v1/follow."""

from fastapi import APIRouter, Request, Response
from pydantic import Field

import rismask
from rismask.following.follow import INTERVAL_S, MAX_INTERVAL_S, MAX_SPEED_M_S, SPEED_M_S
from rismask.service.api.admission import answer_with, json_answer
from rismask.service.api.bodies import read_body
from rismask.service.api.examples import ROOM, STATES
from rismask.service.api.openapi import takes
from rismask.service.api.rendering import BYTES, JSON, TEXT, figure_headers, negotiate
from rismask.service.api.shapes.answers import Answer, Mask, Reals
from rismask.service.api.shapes.fields import Body, Count, Many, Seed
from rismask.service.api.shapes.requests import Cells, MaxChanges, Meter, RoughScene, Wiring

router = APIRouter(tags=["following"])


class FollowRequest(Body):
    """At first only the scene. Then also the last answer's `state`, and the readings of its masks."""

    scene: RoughScene = Field(
        description="One transmitter. `rx` is where the receiver starts, if that is known."
    )
    state: str | None = Field(None, description="The last answer's `state`.")
    power_db: Many[float | None] | None = Field(
        None,
        description="One for each mask of the last answer, at any fixed reference. Null is a lost reading.",
    )
    count: Count = Field(1, description="How many masks to give.")
    interval_s: float = Field(
        INTERVAL_S, ge=0, le=MAX_INTERVAL_S, description="From one reading to the next."
    )
    speed_m_s: float = Field(
        SPEED_M_S, ge=0, le=MAX_SPEED_M_S, description="About how fast the receiver moves."
    )
    max_changes: MaxChanges = Field(None, description="The most cells that switch from one mask to the next.")
    cells: Cells | None = None
    wiring: Wiring | None = Field(None, description="Adds `frames` to the answer.")
    seed: Seed = 0
    meter: Meter | None = Field(None, description="What is left out is 0.")


class FollowAnswer(Answer):
    masks: list[Mask] = Field(description="To show next, in this order, with one reading for each.")
    frames: list[str] | None = Field(
        None, description="With `wiring`: their bytes for the controller, in hex."
    )
    state: str = Field(description="For the next request, to any node.")
    direction: Reals | None = Field(
        description="A unit vector from the surface's centre along the beam's path. Null while there is none."
    )
    locked: bool = Field(description="The readings show that the beam is on a path to the receiver.")


FOLLOW = {
    "from a known start": {"scene": ROOM, "cells": {"states": STATES}},
    "searching, four masks at a time": {"scene": ROOM | {"rx": None}, "count": 4, "wiring": {"invert": True}},
}


@router.post(
    "/v1/follow",
    response_model=FollowAnswer,
    responses={200: {"content": {BYTES: {}, TEXT: {}}}},
    openapi_extra=takes(FollowRequest, FOLLOW),
)
async def follow(request: Request) -> Response:
    """The next masks that keep a beam on a moving receiver. The service keeps nothing between calls.

    `Accept: application/octet-stream` gets the frames' bytes and then the state's text. `Accept: text/plain`
    gets a line of hex for each frame, and then the state. The figures are then in `X-Rismask-*` headers.
    """
    media_type = negotiate(request.headers.get("accept", ""))
    work = await read_body(request, FollowRequest, rismask.follow.prepare)
    return await answer_with(
        request, work, "count", "Ask for fewer masks at a time", lambda step: _render(step, media_type)
    )


def _render(step: rismask.Following, media_type: str) -> Response:
    if media_type == JSON:
        return json_answer(step)
    frames, first = step.frames or [bytes.fromhex(mask.hex) for mask in step.masks], step.masks[0]
    figures = {
        "size": first.size,
        "bits-per-cell": first.bits_per_cell if first.bits_per_cell > 1 else None,
        "count": len(frames),
        "frame-size": len(frames[0]),
        "locked": step.locked,
        "direction": None if step.direction is None else step.direction.round(6).tolist(),
    }
    lines = "".join(f"{line}\n" for line in [*(frame.hex().upper() for frame in frames), step.state])
    body = b"".join([*frames, step.state.encode()]) if media_type == BYTES else lines
    return Response(body, 200, figure_headers(figures, step.warnings), media_type)

"""/v1/evaluate and /v1/field."""

from typing import Annotated, Literal

from fastapi import APIRouter, Request, Response
from pydantic import Field

import rismask
from rismask.channel.field import DEFAULT_RESOLUTION, MAX_RESOLUTION
from rismask.service.api.admission import answer_with
from rismask.service.api.bodies import read_body
from rismask.service.api.examples import CHANNEL, ROOM
from rismask.service.api.openapi import takes
from rismask.service.api.shapes.answers import Answer, Map, Objective, in_sdk
from rismask.service.api.shapes.fields import WHOLE, Body, Many
from rismask.service.api.shapes.requests import Cells, MaskInput, MaskInputs, ProblemBody, Site

router = APIRouter(tags=["masks"])


Pair = Annotated[Many[float], Field(min_length=2, max_length=2)]


class EvaluateRequest(ProblemBody):
    masks: MaskInputs


class EvaluateAnswer(Answer):
    objectives: list[Objective]


class Plane(Body):
    """A rectangle across one axis. Its coordinates (u, v) are the other two, in the order x, y, z."""

    axis: Literal["x", "y", "z"] = "z"
    at_m: float = Field(description="Where the plane cuts the axis.")
    min: Pair = Field(description="[u, v] of one corner, in metres.")
    max: Pair
    resolution: Many[Annotated[int, Field(ge=2, le=MAX_RESOLUTION), WHOLE]] = Field(
        DEFAULT_RESOLUTION, min_length=2, max_length=2, description="Points along u and v, edges included."
    )


class FieldRequest(Body):
    scene: Site
    mask: MaskInput
    cells: Cells | None = None
    plane: Plane


class FieldAnswer(Answer, Map):
    at_m: float | None = Field(None, description="The third coordinate, as it was asked for.")
    power_db: Annotated[list[list[float | None]], in_sdk("Decibels")] = Field(
        description="[v][u]: what a receiver there gets from all transmitters. No power is null (−inf)."
    )


EVALUATE = {"two masks": {"channel": CHANNEL, "masks": [{"bits": "0110"}, {"hex": "0xA0"}]}}
FIELD = {
    "a horizontal plane": {
        "scene": ROOM | {"rx_antenna": {"gain_dbi": 10}},
        "mask": {"hex": "F0F0" * 16},
        "plane": {"axis": "z", "at_m": 1.2, "min": [0, -2], "max": [4, 2], "resolution": [16, 16]},
    }
}


@router.post("/v1/evaluate", response_model=EvaluateAnswer, openapi_extra=takes(EvaluateRequest, EVALUATE))
async def evaluate(request: Request) -> Response:
    """The objective of each of the given masks."""
    work = await read_body(request, EvaluateRequest, rismask.evaluate.prepare)
    return await answer_with(request, work, "masks", "Send fewer masks")


@router.post("/v1/field", response_model=FieldAnswer, openapi_extra=takes(FieldRequest, FIELD))
async def power_field(request: Request) -> Response:
    """Where a mask sends the power: a map over a plane, of at most 256 × 256 points."""
    work = await read_body(request, FieldRequest, rismask.field.prepare)
    return await answer_with(request, work, "plane.resolution", "Ask for fewer points")

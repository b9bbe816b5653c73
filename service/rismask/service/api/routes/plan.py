"""/v1/isac/plan."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import Field

import rismask
from rismask.service.api.admission import answer_with
from rismask.service.api.bodies import read_body
from rismask.service.api.examples import SENSING_ROOM
from rismask.service.api.openapi import takes
from rismask.service.api.shapes.answers import Answer, Mask, Objective, in_sdk
from rismask.service.api.shapes.sensing import PlanRequest

router = APIRouter(tags=["sensing"])


class PlanAnswer(Answer):
    communication_cells: Annotated[list[int], in_sdk("Integers")]
    communication: Objective = Field(description="Of the direct path plus the communication cells.")
    masks: list[Mask]


PLAN = {"half for communication": {"scene": SENSING_ROOM, "communication_cells": 128, "probes": 8}}


@router.post("/v1/isac/plan", response_model=PlanAnswer, openapi_extra=takes(PlanRequest, PLAN))
async def plan(request: Request) -> Response:
    """Split the cells between communication and sensing, and give the masks to measure."""
    work = await read_body(request, PlanRequest, rismask.plan.prepare)
    return await answer_with(request, work, "scene", "Use fewer cells or antennas")

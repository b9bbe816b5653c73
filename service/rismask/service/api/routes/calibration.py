"""/v1/calibration."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

import rismask
from rismask.calibration.probes import MAX_CELLS, MAX_MASKS
from rismask.service.api.admission import answer_with, json_answer
from rismask.service.api.bodies import read_body
from rismask.service.api.examples import CHANNEL
from rismask.service.api.openapi import takes
from rismask.service.api.rendering import counted
from rismask.service.api.shapes.answers import Answer, Mask, Matrix, OptimizeAnswer, in_sdk
from rismask.service.api.shapes.arrays import ComplexArray
from rismask.service.api.shapes.fields import WHOLE, Body, Count, Seed, Whole, flat_or_in_rows
from rismask.service.api.shapes.requests import (
    Cells,
    Channel,
    Goal,
    MaskInput,
    MaskInputs,
    Meter,
    RoughScene,
    Tolerances,
)

router = APIRouter(tags=["calibration"])


Powers = Annotated[
    Annotated[Any, flat_or_in_rows(float | None)] | None,
    Field(
        description="[P], or [P, U] with a column for each user, at any reference. Null is a lost reading."
    ),
]
UsersGoal = Annotated[Goal | None, Field(description="For several users: `fair`, the default, or `max_min`.")]
LearnedMeter = Annotated[Meter | None, Field(description="What is left out is learned.")]


class FitTolerances(Tolerances):
    tx_m: float | None = Field(
        None, description="In place of `antenna_m`, for the transmitters. 0 pins them."
    )
    rx_m: float | None = Field(None, description="The same for the receivers.")


class ProbesRequest(Body):
    num_cells: Whole = Field(ge=1, le=max(MAX_CELLS.values()))
    mode: Literal["csi", "power"]
    count: Annotated[int, Field(ge=1, le=MAX_MASKS), WHOLE] | None = Field(
        None, description="2N for `csi`, 8N for `power`, 4N with `around`."
    )
    seed: Seed = 0
    around: Channel | None = Field(None, description="The `channel` of a first fit, for a second round.")
    cells: Cells | None = Field(None, description="The masks use all its states, and obey the rest.")


class ProbesAnswer(Answer):
    masks: list[Mask]


class FitRequest(Body):
    """Exactly one of `csi` and `power_db`."""

    masks: MaskInputs
    csi: ComplexArray | None = Field(None, description="[P] or [P, M].")
    power_db: Powers = None
    num_cells: Count | None = Field(None, description="Needed only where `hex` alone leaves it open.")
    scene: RoughScene | None = Field(
        None, description="Fit positions, paths by way of walls and coupling, in place of N cells."
    )
    cells: Cells | None = None
    tolerances: FitTolerances | None = None
    goal: UsersGoal = None
    meter: LearnedMeter = None


class FittedMeter(BaseModel):
    lag: int
    smoothing: float


class UserLevel(BaseModel):
    level_db: float = Field(description="Under the best mask, at the user's own reference.")
    gain_db: float = Field(
        description="That level, less the mean in dB under masks that are drawn at random."
    )


UserLevels = Annotated[list[UserLevel] | None, Field(description="What `model` predicts for each user.")]


class FitQuality(BaseModel):
    r2: float | None = Field(description="The share of the variation in left-out readings that is predicted.")
    error_db: float | None = Field(
        description="The power of that prediction's error, over the readings' power."
    )
    left_out: int
    expected_loss_db: float | None = Field(description="What noise costs the best mask, if the fit is right.")
    trusted: bool = Field(description="If false, a warning says why and what to do.")
    causes: list[str] = Field(
        description="Why it is not trusted, as fixed words such as `noise` and `coupling`."
    )
    meter: FittedMeter | None = Field(None, description="The lag and the smoothing that were used.")


Model = Annotated[
    Annotated[dict[str, Any], in_sdk("Model")] | None,
    Field(description="`channel` and `cells`: a request for /v1/optimize that predicts the readings."),
]


FittedScene = Annotated[
    dict[str, Any] | None,
    Field(description="With the fitted positions, and any `ris.coupling` that the readings show."),
]


Deviations = Annotated[dict[str, Matrix] | None, Field(description="Of those positions, as `tx` and `rx`.")]


class FitAnswer(Answer):
    channel: dict[str, Any] = Field(
        description="`cascaded` and `direct`. Where `model` couples, they are exact only at `best` and its "
        "single flips."
    )
    fit: FitQuality
    best: OptimizeAnswer
    cells: dict[str, Any] | None = Field(
        None,
        description="The `groups` and `fixed` that the masks show, and the `states` if there are over two.",
    )
    model: Model = None
    scene: FittedScene = None
    std_m: Deviations = None
    users: UserLevels = None


class TuneRequest(Body):
    """Send all readings so far each time, in the order taken: at first none."""

    num_cells: Count | None = Field(None, description="A scene also says it.")
    budget: Count | None = Field(None, description="Readings in all: 8 for each free cell unless given.")
    seed: Seed = 0
    scene: RoughScene | None = Field(None, description="With it, the surface and the room are learned.")
    cells: Cells | None = None
    masks: MaskInputs | None = None
    power_db: Powers = None
    csi: ComplexArray | None = Field(None, description="[P] or [P, M]. Its phase may drift.")
    tolerances: FitTolerances | None = None
    start: MaskInput | None = Field(
        None, description="The mask to start from: the scene's best unless given."
    )
    state: str | None = Field(None, description="The last answer's `state`. It only saves time.")
    num_users: Count | None = Field(
        None, description="U, which the first call cannot tell from its readings."
    )
    goal: UsersGoal = None
    meter: LearnedMeter = None


class TuneProgress(BaseModel):
    readings: list[int] = Field(description="Taken by the end of each whole round.")
    power_db: list[float] = Field(description="The mean of that round.")


class TuneAnswer(Answer):
    masks: list[Mask] = Field(description="To measure next. Empty once the budget is spent.")
    best: Mask
    progress: Annotated[TuneProgress, in_sdk("Progress")]
    state: str | None = Field(None, description="For the next request.")
    fit: FitQuality | None = Field(
        None, description="With a scene, once the budget is spent: how far to trust `best`."
    )
    model: Model = None
    scene: FittedScene = None
    std_m: Deviations = None
    users: UserLevels = None


_MASKS = [{"bits": bits} for bits in ("000", "001", "010", "011", "100", "101", "110", "111")]
PROBES = {
    "first round": {"num_cells": 4, "mode": "power"},
    "second round": {"num_cells": 4, "mode": "power", "around": CHANNEL},
}


FIT = {
    "csi": {
        "masks": _MASKS,
        "csi": {
            "re": [1.1, 0.7, 2.1, 1.7, -0.9, -1.3, 0.1, -0.3],
            "im": [0.2, 1.8, -0.4, 1.2, -1.0, 0.6, -1.6, 0],
        },
    },
    "power": {"masks": _MASKS * 2, "power_db": [-39.0, -34.3, -33.4, -33.6, -37.4, -36.9, -35.9, -50.5] * 2},
}


TUNE = {
    "first call": {"num_cells": 3, "budget": 24},
    "with readings": {"num_cells": 3, "budget": 24, "masks": _MASKS[:2], "power_db": [-39.0, -34.3]},
    "two users, whose reports are late": {
        "num_cells": 3,
        "budget": 24,
        "num_users": 2,
        "meter": {"lag": 1},
        "masks": _MASKS[:2],
        "power_db": [[-81, -95], [None, -93]],
    },
}


@router.post(
    "/v1/calibration/probes", response_model=ProbesAnswer, openapi_extra=takes(ProbesRequest, PROBES)
)
async def calibration_probes(request: Request) -> Response:
    """The masks to measure on a surface whose channel is unknown."""
    work = await read_body(request, ProbesRequest, rismask.calibration_probes.prepare)
    return await answer_with(request, work, "count", "Ask for fewer masks")


@router.post("/v1/calibration/fit", response_model=FitAnswer, openapi_extra=takes(FitRequest, FIT))
async def calibration_fit(request: Request) -> Response:
    """The channel that explains the readings, how far to trust it, and its best mask."""

    def render(fitted: rismask.Calibration) -> Response:
        counted(fitted.best)
        return json_answer(fitted)

    work = await read_body(request, FitRequest, rismask.calibration_fit.prepare)
    return await answer_with(
        request, work, "masks", "Send fewer masks or columns, or a smaller scene", render
    )


@router.post("/v1/calibration/tune", response_model=TuneAnswer, openapi_extra=takes(TuneRequest, TUNE))
async def tune(request: Request) -> Response:
    """The next masks to measure on the way to the best one. The service keeps nothing between calls."""
    work = await read_body(request, TuneRequest, rismask.tune.prepare)
    return await answer_with(
        request, work, "budget", "Send the last `state`, fewer readings or a smaller scene"
    )

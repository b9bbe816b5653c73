from fastapi import APIRouter, Request, Response

import rismask
from rismask.service.api import examples
from rismask.service.api.admission import answer_with, as_json
from rismask.service.api.bodies import read_body
from rismask.service.api.calibration import schemas
from rismask.service.api.openapi import takes
from rismask.service.api.optimize.answers import counted

router = APIRouter(tags=["calibration"])


@router.post(
    "/v1/calibration/probes",
    response_model=schemas.ProbesAnswer,
    openapi_extra=takes(schemas.ProbesRequest, examples.PROBES),
)
async def calibration_probes(request: Request) -> Response:
    """The masks to measure on a surface whose channel is unknown."""
    work = await read_body(request, schemas.ProbesRequest, rismask.calibration_probes.prepare)
    return await answer_with(request, work, "count", "Ask for fewer masks")


@router.post(
    "/v1/calibration/fit",
    response_model=schemas.FitAnswer,
    openapi_extra=takes(schemas.FitRequest, examples.FIT),
)
async def calibration_fit(request: Request) -> Response:
    """The channel that explains the readings, how far to trust it, and its best mask."""

    def render(fitted: rismask.Calibration) -> Response:
        counted(fitted.best)
        return as_json(fitted)

    work = await read_body(request, schemas.FitRequest, rismask.calibration_fit.prepare)
    return await answer_with(
        request, work, "masks", "Send fewer masks or columns, or a smaller scene", render
    )


@router.post(
    "/v1/calibration/tune",
    response_model=schemas.TuneAnswer,
    openapi_extra=takes(schemas.TuneRequest, examples.TUNE),
)
async def tune(request: Request) -> Response:
    """The next masks to measure on the way to the best one. The service keeps nothing between calls."""
    work = await read_body(request, schemas.TuneRequest, rismask.tune.prepare)
    return await answer_with(
        request, work, "budget", "Send the last `state`, fewer readings or a smaller scene"
    )

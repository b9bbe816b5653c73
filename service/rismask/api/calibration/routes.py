from fastapi import APIRouter, Request, Response

from rismask.api import examples
from rismask.api.arrays import encode_complex
from rismask.api.bodies import json_response, read_body
from rismask.api.calibration import schemas
from rismask.api.openapi import takes
from rismask.api.optimize.answers import answer
from rismask.api.state import state_of
from rismask.calibration import fit, probes
from rismask.channel.model import RawChannel
from rismask.errors import InputError
from rismask.masks import count_cells, decode_masks, encode_mask
from rismask.optimizer import optimize

router = APIRouter(tags=["calibration"])


@router.post(
    "/v1/calibration/probes",
    response_model=schemas.ProbesAnswer,
    openapi_extra=takes(schemas.ProbesRequest, examples.PROBES),
)
async def calibration_probes(request: Request) -> Response:
    """The masks to measure on a surface whose channel is unknown."""
    server = state_of(request)
    body = await read_body(request, schemas.ProbesRequest)
    server.check_cells("num_cells", body.num_cells)
    count = probes.probe_count(body.num_cells, body.mode, body.count, second_round=body.around is not None)

    def run() -> Response:
        warnings = []
        if body.around is None:
            masks = probes.first_round(body.num_cells, body.mode, count, body.seed)
            needed = probes.masks_needed(body.num_cells, body.mode)
            if count < needed:
                warnings.append(f"A fit needs at least {needed} masks, and these are {count}.")
        else:
            masks = probes.second_round(
                RawChannel.parse(body.around.plain()), body.num_cells, count, body.seed
            )
        return json_response({"masks": [encode_mask(bits) for bits in masks], "warnings": warnings})

    return await server.scheduler.run(request, run, work_ns=count * (2e4 + 30 * body.num_cells))


@router.post(
    "/v1/calibration/fit",
    response_model=schemas.FitAnswer,
    openapi_extra=takes(schemas.FitRequest, examples.FIT),
)
async def calibration_fit(request: Request) -> Response:
    """The channel that explains the readings, how far to trust it, and its best mask."""
    server = state_of(request)
    body = await read_body(request, schemas.FitRequest)
    if (body.csi is None) == (body.power_db is None):
        raise InputError("csi", "exactly one of csi and power_db is needed")
    mode = "power" if body.csi is None else "csi"
    given = [mask.plain() for mask in body.masks]
    num_cells = body.num_cells or count_cells(given)
    probes.check_cells(num_cells, mode)
    server.check_cells("num_cells", num_cells)

    def run() -> Response:
        masks = decode_masks("masks", given, num_cells)
        fitted = fit.fit_power(masks, body.power_db) if body.csi is None else fit.fit_csi(masks, body.csi)
        cascaded, direct = fitted.channel.cascaded, fitted.channel.direct
        best = answer(optimize(cascaded, direct))
        if body.csi is None or body.csi.ndim == 1:
            cascaded, direct = cascaded[:, 0], direct.reshape(())
        channel = {"cascaded": encode_complex(cascaded), "direct": encode_complex(direct)}
        return json_response(
            {"channel": channel, "fit": vars(fitted.quality), "best": best, "warnings": fitted.warnings}
        )

    num_columns = body.csi.shape[1] if body.csi is not None and body.csi.ndim == 2 else 1
    work_ns = fit.work_ns(len(given), num_cells, num_columns, mode)
    server.check_work("masks", work_ns, "Send fewer masks or columns")
    return await server.scheduler.run(request, run, work_ns=work_ns)

from fastapi import APIRouter, Request, Response

import rismask
from rismask.service.api import examples
from rismask.service.api.admission import answer_with, as_json
from rismask.service.api.bodies import read_body
from rismask.service.api.following import schemas
from rismask.service.api.openapi import takes
from rismask.service.api.optimize.answers import BYTES, JSON, TEXT, figure_headers, negotiate

router = APIRouter(tags=["following"])


@router.post(
    "/v1/follow",
    response_model=schemas.FollowAnswer,
    responses={200: {"content": {BYTES: {}, TEXT: {}}}},
    openapi_extra=takes(schemas.FollowRequest, examples.FOLLOW),
)
async def follow(request: Request) -> Response:
    """The next masks that keep a beam on a moving receiver. The service keeps nothing between calls.

    `Accept: application/octet-stream` gets the frames' bytes and then the state's text. `Accept: text/plain`
    gets a line of hex for each frame, and then the state. The figures are then in `X-Rismask-*` headers.
    """
    media_type = negotiate(request.headers.get("accept", ""))
    work = await read_body(request, schemas.FollowRequest, rismask.follow.prepare)
    return await answer_with(
        request, work, "count", "Ask for fewer masks at a time", lambda step: _render(step, media_type)
    )


def _render(step: rismask.Following, media_type: str) -> Response:
    if media_type == JSON:
        return as_json(step)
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

"""Reading and writing JSON bodies.

Routes read their own body so that its limits come before parsing, and so that a large one is parsed off
the event loop.
"""

import asyncio
import codecs
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from fastapi import Request, Response
from pydantic import BaseModel, ValidationError
from pydantic_core import from_json, to_json

from rismask.api.errors import Refusal, input_error
from rismask.api.state import state_of
from rismask.server.settings import Settings

Model = TypeVar("Model", bound=BaseModel)

SMALL_BODY_BYTES = 2**16
LARGE_BODY_BYTES = 2**19
_UPLOAD_TIMEOUT_S = 120
_BLOCK = 2**20


async def read_body(request: Request, model: type[Model]) -> Model:
    media_type = request.headers.get("content-type", "application/json").partition(";")[0].strip().lower()
    if media_type != "application/json":
        raise Refusal(415, "Content-Type: expected application/json")
    server = state_of(request)
    # Under overload, parsing what will be refused would take the time that accepted solves need.
    if int(request.headers.get("content-length", 0)) > SMALL_BODY_BYTES:
        server.scheduler.check_room(request)
    try:
        async with asyncio.timeout(_UPLOAD_TIMEOUT_S):
            data = b"".join([chunk async for chunk in request.stream()])
    except TimeoutError:
        raise Refusal(408, f"body: did not arrive within {_UPLOAD_TIMEOUT_S} s") from None
    if len(data) <= LARGE_BODY_BYTES:
        return _parse(data, model, server.settings)
    return await server.scheduler.run(
        request, lambda: _parse(data, model, server.settings), work_ns=8 * len(data)
    )


def json_response(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(to_json(content), status, headers, "application/json")


def _parse(data: bytes, model: type[Model], settings: Settings) -> Model:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if len(data) > settings.max_json_values or not _opens_at_most(data, settings.max_json_depth):
        _check_structure(data, settings)
    try:
        # NaN and Infinity get through, so that the error can name their field.
        document = from_json(data, allow_inf_nan=True, cache_strings="keys")
    except ValueError as error:
        raise Refusal(400, f"body: is not JSON: {error}") from None
    try:
        return model.model_validate(document)
    except ValidationError as invalid:
        raise input_error(invalid.errors(include_url=False)[0]) from None


def _opens_at_most(data: bytes, limit: int) -> bool:
    """Whether there are so few brackets that nesting needs no closer look."""
    for bracket in b"{[":
        place = data.find(bracket)
        while place >= 0 and limit >= 0:
            limit -= 1
            place = data.find(bracket, place + 1)
    return limit >= 0


def _check_structure(data: bytes, settings: Settings) -> None:
    """Count values and depth from the punctuation, which no string of a valid request holds."""
    values = depth = 0
    for start in range(0, len(data), _BLOCK):
        block = np.frombuffer(data[start : start + _BLOCK], np.uint8)
        # Setting bit 5 turns square brackets into curly ones.
        folded = block | 0x20
        brackets = folded[(folded == ord("{")) | (folded == ord("}"))]
        depths = depth + np.cumsum(ord("|") - brackets.astype(np.int64))
        if len(depths) and depths.max() > settings.max_json_depth:
            raise Refusal(422, f"body: is nested deeper than the limit of {settings.max_json_depth} levels")
        depth = int(depths[-1]) if len(depths) else depth
        values += int(np.count_nonzero(block == ord(","))) + len(brackets) // 2
        if values > settings.max_json_values:
            raise Refusal(
                413,
                f"body: has more than the limit of {settings.max_json_values:,} values; send base64 arrays",
            )

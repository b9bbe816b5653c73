"""Reading and writing JSON bodies.

Routes read their own body so that its limits come before parsing, and so that a large one is parsed off
the event loop.
"""

import asyncio
import codecs
import zlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from fastapi import Request, Response
from pydantic import ValidationError
from pydantic_core import to_json
from starlette.requests import ClientDisconnect

from rismask.base import limits
from rismask.base.checkpoints import checkpoint
from rismask.service.api.errors import Refusal, input_error
from rismask.service.api.json_pieces import parse_in_pieces, parse_whole
from rismask.service.api.shapes.fields import Body
from rismask.service.api.state import headers_of, state_of
from rismask.service.runtime.settings import Settings

Result = TypeVar("Result")

SMALL_BODY_BYTES = 2**16
LARGE_BODY_BYTES = 2**19
_INLINE_BODY_BYTES = 2**17
# It inflates to at most a thousand times as much.
_DEFLATED_PIECE = 2**12
_UPLOAD_TIMEOUT_S = 120
_BLOCK = 2**20
_ITEMS_A_PIECE = 500
# Enough for the most masks that a request may have, or for the largest batch.
_MAX_OBJECTS = 200_000


async def read_body(request: Request, model: type[Body], use: Callable[..., Result]) -> Result:
    """What `use` makes of the body's fields, as keywords. For a large body it too runs off the event loop."""
    if media_type_of(request) != "application/json":
        raise Refusal(415, "Content-Type: expected application/json")
    settings = state_of(request).settings
    return await with_bytes(request, lambda data: use(**_parse(data, model, settings).as_keywords()))


async def read_fields(request: Request, model: type[Body]) -> dict[str, Any]:
    return await read_body(request, model, lambda **fields: fields)


def media_type_of(request: Request) -> str:
    return headers_of(request).get("content-type", "application/json").partition(";")[0].strip().lower()


async def with_bytes(request: Request, use: Callable[[bytes], Result]) -> Result:
    """What `use` makes of the body, inflated if it came compressed."""
    server = state_of(request)
    encoding = headers_of(request).get("content-encoding", "").strip().lower() or "identity"
    if encoding not in ("identity", "gzip", "x-gzip", "deflate"):
        raise Refusal(
            415, "Content-Encoding: expected gzip, deflate or none", {"Accept-Encoding": "gzip, deflate"}
        )
    # Under overload, parsing what will be refused would take the time that accepted solves need.
    if int(headers_of(request).get("content-length", 0)) > SMALL_BODY_BYTES:
        server.scheduler.check_room(request)
    chunks = await _received(request)
    if encoding != "identity":
        chunks = await _inflated(b"".join(chunks), request.state.count_inflated)

    def use_whole() -> Result:
        data = b"".join(chunks)
        chunks.clear()
        return use(data)

    size = sum(map(len, chunks))
    if size <= _INLINE_BODY_BYTES:
        return use_whole()
    return await server.scheduler.run(request, use_whole, work_ns=8 * size)


async def _received(request: Request) -> list[bytes]:
    chunks = []
    try:
        async with asyncio.timeout(_UPLOAD_TIMEOUT_S):
            while (message := await request.receive())["type"] == "http.request":
                chunks.append(message.get("body", b""))
                if not message.get("more_body"):
                    return chunks
    except TimeoutError:
        raise Refusal(408, f"body: did not arrive within {_UPLOAD_TIMEOUT_S} s") from None
    raise ClientDisconnect


async def _inflated(data: bytes, count: Callable[[int], None]) -> list[bytes]:
    """`count` is told of each piece, and refuses the one that passes the size limit."""
    chunks, inflater = [], None
    try:
        for start in range(0, len(data), _DEFLATED_PIECE):
            pending = data[start : start + _DEFLATED_PIECE]
            while pending:
                if inflater is None or inflater.eof:
                    # 32 accepts the header of gzip and that of zlib. A gzip file may have several members.
                    inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)
                chunks.append(inflater.decompress(pending))
                count(len(chunks[-1]))
                pending = inflater.unused_data
                await asyncio.sleep(0)
    except zlib.error:
        inflater = None
    if inflater is None or not inflater.eof:
        raise Refusal(400, "body: is cut short, or is not compressed as its Content-Encoding says")
    return chunks


def json_response(
    content: dict[str, Any], status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(_to_json_in_pieces(content), status, headers, "application/json")


def _to_json_in_pieces(content: dict[str, Any]) -> bytes:
    """The writer holds Python's lock, so a long list of answers is written a part at a time."""
    name, items = next(iter(content.items()))
    if not isinstance(items, list) or len(items) <= _ITEMS_A_PIECE:
        return to_json(content)
    pieces = []
    for start in range(0, len(items), _ITEMS_A_PIECE):
        checkpoint()
        pieces.append(to_json(items[start : start + _ITEMS_A_PIECE])[1:-1])
    before, _, after = to_json({**content, name: []}).partition(b"[]")
    return b"".join([before, b"[", b",".join(pieces), b"]", after])


def _parse(data: bytes, model: type[Body], settings: Settings) -> Body:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if len(data) > settings.max_json_values or not _opens_at_most(data, settings.max_json_depth):
        _check_structure(data, settings)
    try:
        document = parse_whole(data) if len(data) <= _INLINE_BODY_BYTES else parse_in_pieces(data)
    except ValueError as error:
        raise Refusal(400, f"body: is not JSON: {error}") from None
    try:
        checkpoint()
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
    values = objects = depth = 0
    for start in range(0, len(data), _BLOCK):
        checkpoint()
        block = np.frombuffer(data[start : start + _BLOCK], np.uint8)
        # Setting bit 5 turns square brackets into curly ones.
        folded = block | 0x20
        brackets = folded[(folded == ord("{")) | (folded == ord("}"))]
        depths = depth + np.cumsum(ord("|") - brackets.astype(np.int64))
        if len(depths) and depths.max() > settings.max_json_depth:
            raise Refusal(422, f"body: is nested deeper than the limit of {settings.max_json_depth} levels")
        depth = int(depths[-1]) if len(depths) else depth
        values += int(np.count_nonzero(block == ord(","))) + len(brackets) // 2
        objects += int(np.count_nonzero(block == ord("{")))
        if objects > _MAX_OBJECTS:
            raise Refusal(
                413,
                f"body: has more than the limit of {_MAX_OBJECTS:,} objects; one request may have at most "
                f"{limits.MAX_MASKS:,} masks",
            )
        if values > settings.max_json_values:
            raise Refusal(
                413,
                f"body: has more than the limit of {settings.max_json_values:,} values; send base64 arrays",
            )

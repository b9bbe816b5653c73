"""What routes with a query share: its check, and pages."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response

from rismask.base.errors import InputError, brief, suggestion
from rismask.service.api.bodies import json_response

Limit = Annotated[int, Query(ge=1, le=200)]
Cursor = Annotated[str | None, Query(pattern="^[0-9]{1,18}$", description="A page's `next_cursor`.")]


def only_parameters(*known: str) -> Any:
    async def check(request: Request) -> None:
        for name in request.query_params.keys() - set(known):
            raise InputError("query", f"has the unknown parameter {brief(name)}; {suggestion(name, known)}")

    return Depends(check)


def page_of(name: str, found: Sequence[tuple[int, dict[str, Any]]], limit: int) -> Response:
    """`found` has each item's number, and one item more if another page follows."""
    cursor = str(found[limit - 1][0]) if len(found) > limit else None
    return json_response({name: [item for _, item in found[:limit]], "next_cursor": cursor, "warnings": []})

"""Every failure becomes RFC 9457 problem+json here."""

import re
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from pydantic_core import ErrorDetails, to_json
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from rismask.base.checkpoints import Stopped
from rismask.base.errors import InputError, brief
from rismask.service.store.errors import Conflict, NotFound, StoreUnavailable, TooMany

PROBLEM_JSON = "application/problem+json"
# nginx's code for a client that left. Only logs and metrics ever see it.
CLIENT_GONE = 499


class ProblemDetails(BaseModel):
    type: str
    title: str
    status: int
    detail: str = Field(description="The field, what came and what was expected.")
    field: str | None = Field(None, description="The dotted name of the field at fault, if one is.")
    warnings: list[str]


class Refusal(Exception):
    """A request that is turned away with a status of its own."""

    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.headers = headers


EXPECTED_ERRORS = (
    InputError,
    RequestValidationError,
    Refusal,
    HTTPException,
    NotFound,
    Conflict,
    TooMany,
    StoreUnavailable,
    MemoryError,
    Stopped,
    ClientDisconnect,
)


def retry_after(seconds: int) -> dict[str, str]:
    return {"Retry-After": str(seconds)}


def problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, field: str | None = None
) -> Response:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail.encode(errors="replace").decode(),
        "field": field,
        "warnings": [],
    }
    return Response(to_json(body), status, headers, PROBLEM_JSON)


def input_error(error: ErrorDetails) -> InputError:
    """Pydantic's complaint in the words of the rest of the service."""
    field = ""
    for part in error["loc"]:
        plain = isinstance(part, str) and re.fullmatch(r"[\w-]{1,40}", part)
        field += f".{part}" if plain else f"[{brief(part)}]"
    field = field.lstrip(".") or "body"
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.within(field) if error["loc"] else cause
    if isinstance(cause, ValueError):
        return InputError(field, str(cause))
    if error["type"] == "missing":
        return InputError(field, "is required")
    expected = "expected an object" if error["type"] == "model_type" else error["msg"]
    return InputError(field, f"got {brief(error['input'])}; {expected[0].lower()}{expected[1:]}")


def respond(error: Exception) -> Response:
    match error:
        case InputError():
            return problem(422, str(error), field=error.field)
        case RequestValidationError():
            first = error.errors()[0]
            return respond(input_error(first | {"loc": first["loc"][1:]}))
        case Refusal():
            return problem(error.status, str(error), error.headers)
        case HTTPException():
            return problem(error.status_code, f"{error.detail}; /docs lists the routes", error.headers)
        case NotFound():
            return problem(404, str(error))
        case Conflict():
            return problem(409, str(error))
        case TooMany():
            return problem(429, str(error), retry_after(error.after_s))
        case StoreUnavailable():
            return problem(503, str(error), retry_after(2))
        case MemoryError():
            return problem(503, "the service has too little memory for this request now", retry_after(5))
    return Response(status_code=CLIENT_GONE)


def _allowed_methods(app: FastAPI, request: Request) -> str:
    allowed = [
        method
        for method in ("GET", "POST", "PUT", "DELETE")
        if any(route.matches({**request.scope, "method": method})[0] is Match.FULL for route in app.routes)
    ]
    return ", ".join(allowed).replace("GET", "GET, HEAD")


def handle_errors(app: FastAPI) -> None:
    async def handler(request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException) and error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
            # Starlette names only the methods of the first route that has this path.
            error.headers = {"Allow": _allowed_methods(app, request)}
        return respond(error)

    for kind in EXPECTED_ERRORS:
        app.add_exception_handler(kind, handler)

"""A short way to the one route that gateways call all day."""

from fastapi import Request
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from rismask.service.api.errors import EXPECTED_ERRORS, respond


class RouteShortcut:
    """Calls an endpoint that takes only the request. FastAPI's routing takes longer than a small solve."""

    def __init__(self, app: ASGIApp, *, route: APIRoute) -> None:
        self._app = app
        self._route = route

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("path") != self._route.path or scope["method"] != "POST":
            await self._app(scope, receive, send)
            return
        scope["route"] = self._route
        try:
            response = await self._route.endpoint(Request(scope, receive))
        except EXPECTED_ERRORS as error:
            response = respond(error)
        await response(scope, receive, send)

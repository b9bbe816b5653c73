"""A short way to the routes that gateways and feeds call all day."""

from fastapi import Request
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from rismask.service.api.errors import EXPECTED_ERRORS, respond


class RouteShortcut:
    """Calls endpoints that take only the request and its path. FastAPI's routing outlasts a small solve."""

    def __init__(self, app: ASGIApp, *, routes: list[APIRoute]) -> None:
        self._app = app
        self._routes = routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for route in self._routes if scope.get("method") == "POST" else ():
            if found := route.path_regex.fullmatch(scope["path"]):
                scope["route"] = route
                try:
                    response = await route.endpoint(Request(scope, receive), **found.groupdict())
                except EXPECTED_ERRORS as error:
                    response = respond(error)
                await response(scope, receive, send)
                return
        await self._app(scope, receive, send)

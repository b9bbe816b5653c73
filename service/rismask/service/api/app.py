"""The application, put together."""

import importlib
import pkgutil
from functools import cache
from typing import cast

from fastapi import FastAPI
from fastapi.routing import APIRoute

import rismask
from rismask.service.api import routes
from rismask.service.api.access import Access
from rismask.service.api.errors import handle_errors
from rismask.service.api.guard import RequestGuard
from rismask.service.api.openapi import build_document
from rismask.service.api.pages import add_pages
from rismask.service.api.routes import optimize, surfaces
from rismask.service.api.scheduler import Scheduler
from rismask.service.api.shortcut import RouteShortcut
from rismask.service.api.state import ServerState
from rismask.service.runtime.settings import Settings
from rismask.service.runtime.siblings import SharedCounts
from rismask.service.workers.background import Background


def create_app(settings: Settings, *, any_host: bool = False, counts: SharedCounts | None = None) -> FastAPI:
    """An app whose background work is not started yet. `any_host` lifts the check of Host without keys."""
    app = FastAPI(
        title="rismask",
        version=rismask.__version__,
        description="The best bitmask for a 1-bit reconfigurable intelligent surface.",
        openapi_tags=[
            {"name": name} for name in ("masks", "sensing", "calibration", "following", "surfaces")
        ],
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.server = ServerState(
        settings, Scheduler(settings.solve_threads, settings.max_queued_solves), Background(settings)
    )
    # The busiest route comes first, which also puts it at the top of /docs.
    names = [module.name for module in pkgutil.iter_modules(routes.__path__)]
    for name in sorted(names, key=lambda name: name != "optimize"):
        app.include_router(importlib.import_module(f"{routes.__name__}.{name}").router)
    add_pages(app)
    handle_errors(app)
    counts = counts or SharedCounts.alone(settings)
    app.state.access = Access(settings, counts.paid_until, any_host=any_host)
    busiest = (optimize.optimize, surfaces.step_surface, surfaces.report_to_surface)
    both = cast(list[APIRoute], [*optimize.router.routes, *surfaces.router.routes])
    app.add_middleware(RouteShortcut, routes=[route for route in both if route.endpoint in busiest])
    app.add_middleware(RequestGuard, access=app.state.access, server=app.state.server, counts=counts)
    app.openapi = cache(lambda: build_document(app))  # type: ignore[method-assign]
    return app

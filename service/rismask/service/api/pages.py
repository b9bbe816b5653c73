"""The console and Swagger UI, both served from installed packages."""

from importlib.resources import files

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse

from rismask.service.api.errors import Refusal

_MEDIA_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}


def add_pages(app: FastAPI) -> None:
    assets = {
        asset.name: str(asset)
        for folder in (files("rismask.service") / "console", files("fastapi_swagger.resources"))
        for asset in folder.iterdir()
        if asset.name.rpartition(".")[2] in _MEDIA_TYPES
    }

    @app.get("/assets/{name}", include_in_schema=False)
    async def asset(name: str) -> Response:
        if name not in assets:
            raise Refusal(404, "there is no such file")
        return FileResponse(assets[name], headers=_HEADERS, media_type=_MEDIA_TYPES[name.rpartition(".")[2]])

    @app.get("/", include_in_schema=False)
    async def console() -> Response:
        return await asset("index.html")

    @app.get("/docs", include_in_schema=False)
    async def docs() -> Response:
        return await asset("docs.html")

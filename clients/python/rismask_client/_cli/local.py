"""`--local`: a transport that answers from an installed `rismask`, in place of a service."""

import importlib
import json
import uuid
from datetime import UTC, datetime
from typing import Any

import httpx

from rismask_client import RismaskError
from rismask_client._answers import Json
from rismask_client._generated.routes import FUNCTIONS
from rismask_client._sensing import JOBS


class LocalTransport(httpx.BaseTransport):
    def __init__(self) -> None:
        try:
            self._library: Any = importlib.import_module("rismask")
        except ImportError as error:
            raise RismaskError(
                f"--local needs the package rismask (in a checkout: pip install .): {error}"
            ) from None
        if not hasattr(self._library, "locate"):
            raise RismaskError("--local needs a newer rismask than the one that is installed")

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        try:
            return httpx.Response(200, json=self._answer(request.url.path, json.loads(request.read())))
        except self._library.InputError as error:
            return httpx.Response(422, json={"detail": str(error), "field": error.field, "warnings": []})

    def _answer(self, path: str, body: Json) -> Any:
        if path == JOBS:
            return self._finished_job(body)
        if path != "/v1/optimize/batch":
            return getattr(self._library, FUNCTIONS[path])(**body).raw
        results: list[Json] = []
        for problem in body["problems"]:
            try:
                results.append(self._library.optimize(**problem).raw)
            except self._library.InputError as error:
                raise error.within(f"problems[{len(results)}]") from None
        return {"results": results, "warnings": []}

    def _finished_job(self, body: Json) -> Json:
        if "live" in body:
            raise RismaskError(
                "a live job waits for its readings in a service, so it cannot run with --local"
            )
        started = datetime.now(UTC).isoformat()
        location = self._library.locate(**body)
        return {
            "id": uuid.uuid4().hex,
            "status": "succeeded",
            "method": body.get("method", "joint"),
            "source": "simulation" if "simulation" in body else "measurements",
            "progress": 1.0,
            **dict.fromkeys(("created_at", "started_at"), started),
            **dict.fromkeys(("updated_at", "finished_at"), datetime.now(UTC).isoformat()),
            **dict.fromkeys(("round", "next_masks", "error")),
            "result": location.raw,
            "warnings": location.warnings,
        }

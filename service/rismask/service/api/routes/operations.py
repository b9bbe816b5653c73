"""Probes and metrics. They need no key."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from rismask.service.api.bodies import json_response
from rismask.service.api.errors import Refusal, retry_after
from rismask.service.api.shapes.answers import Answer
from rismask.service.api.state import state_of
from rismask.service.runtime.metrics import exposition

router = APIRouter(tags=["operations"])


class Health(Answer):
    status: str


@router.get("/healthz", response_model=Health)
async def health() -> Response:
    """The process is alive."""
    return json_response({"status": "alive", "warnings": []})


@router.get("/readyz", response_model=Health)
async def readiness(request: Request) -> Response:
    """The kernels are compiled and the store answers. During a first start, it waits for the kernels."""
    server = state_of(request)
    await server.until_warm()
    if server.draining:
        raise Refusal(503, "the service is shutting down", retry_after(1))
    await server.background.jobs.call(lambda store: store.ping())
    return json_response({"status": "ready", "warnings": []})


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics() -> Response:
    """Prometheus metrics of this node, summed over its API processes."""
    return Response(exposition(), media_type=CONTENT_TYPE_LATEST)

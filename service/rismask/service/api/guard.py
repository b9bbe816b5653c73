"""What happens around every request: its id, access, the size of its body, its log line and its metric."""

import logging
import random
import re
import time
from collections.abc import Mapping

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rismask.service.api.access import Access
from rismask.service.api.bodies import LARGE_BODY_BYTES, SMALL_BODY_BYTES
from rismask.service.api.errors import CLIENT_GONE, Refusal, problem, respond, retry_after
from rismask.service.api.state import ServerState
from rismask.service.runtime import logs, metrics
from rismask.service.runtime.priorities import allow_full_collections, claim_right_of_way
from rismask.service.runtime.settings import PATH_PREFIX
from rismask.service.runtime.siblings import SharedCounts

_log = logging.getLogger("rismask.requests")
_REQUEST_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_PROBES = {"/healthz", "/readyz", "/metrics"}
# Large bodies that may be in memory at once, in units of the body limit.
_BODIES_IN_FLIGHT = 4


class RequestGuard:
    def __init__(self, app: ASGIApp, *, access: Access, server: ServerState, counts: SharedCounts) -> None:
        self._app = app
        self._access = access
        self._server = server
        self._max_body_bytes = server.settings.max_body_bytes
        self._root_path = server.settings.root_path
        self._counts = counts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, method = time.perf_counter(), scope["method"]
        headers = {
            name.decode("latin-1"): value.decode("latin-1") for name, value in reversed(scope["headers"])
        }
        request_id = headers.get("x-request-id", "")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = f"{random.getrandbits(64):016x}"
        logs.request_id.set(request_id)
        state = scope.setdefault("state", {})
        state["server"], state["headers"] = self._server, headers
        status, declared, received, inflated = CLIENT_GONE, 0, 0, 0
        scope = self._as_routed(scope, headers)

        def count_inflated(size: int) -> None:
            nonlocal inflated
            inflated += size
            self._counts.add_body_bytes(size)
            self._check_size(inflated)

        state["count_inflated"] = count_inflated

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            size = len(message.get("body", b""))
            received += size
            if size:
                self._counts.add_body_bytes(size)
                self._check_size(received)
            return message

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            if scope["path"].startswith("/v1"):
                state["owner"] = self._access.identify(headers)
                state["client"] = state["owner"] or (scope.get("client") or ("",))[0]
                self._access.count_request(state["owner"])
            declared = int(headers.get("content-length", 0))
            self._check_size(declared)
            if 0 < declared <= SMALL_BODY_BYTES:
                claim_right_of_way()
            await self._app(scope, counted, stamped)
        except Refusal as refusal:
            await respond(refusal)(scope, receive, stamped)
        except Exception:
            _log.exception("a request failed")
            detail = f"the service failed; its log has the cause under the request id {request_id}"
            await problem(500, detail)(scope, receive, stamped)
        finally:
            self._counts.add_body_bytes(-received - inflated)
            if max(declared, received, inflated) > LARGE_BODY_BYTES:
                allow_full_collections(True)
            _record(scope, method, status, time.perf_counter() - started)

    def _as_routed(self, scope: Scope, headers: Mapping[str, str]) -> Scope:
        """Without a proxy's prefix, and with HEAD as GET. uvicorn keeps its own scope, and drops the body."""
        prefix = self._root_path or headers.get("x-forwarded-prefix", "")
        scope["state"]["path_prefix"] = prefix.rstrip("/") if PATH_PREFIX.fullmatch(prefix) else ""
        if self._root_path and scope["path"].startswith(f"{self._root_path}/"):
            scope = {**scope, "path": scope["path"].removeprefix(self._root_path)}
        return {**scope, "method": "GET"} if scope["method"] == "HEAD" else scope

    def _check_size(self, size: int) -> None:
        if size > self._max_body_bytes:
            raise Refusal(413, f"body: is larger than the limit of {self._max_body_bytes:,} bytes")
        if size <= LARGE_BODY_BYTES:
            return
        allow_full_collections(False)
        if sum(self._counts.body_bytes) > _BODIES_IN_FLIGHT * self._max_body_bytes:
            raise Refusal(503, "too many large bodies are being read", retry_after(1))


def _record(scope: Scope, method: str, status: int, seconds: float) -> None:
    # Labels come from closed sets, so that no caller can make the metrics grow.
    method = method if method in _METHODS else "other"
    route = getattr(scope.get("route"), "path", "unmatched")
    metrics.count_request(method, route, status, seconds)
    fields = {
        "method": method,
        "route": route,
        "status": status,
        "duration_ms": round(1000 * seconds, 2),
        "key_name": scope["state"].get("owner") or None,
    }
    _log.log(logging.DEBUG if route in _PROBES else logging.INFO, "request", extra={"fields": fields})

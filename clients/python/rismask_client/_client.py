"""The two clients, which carry out the steps of an operation."""

import asyncio
import inspect
import os
import time
from collections.abc import Callable
from typing import Any, Self, TypeVar

import httpx

from rismask_client._errors import RismaskError, TransportError
from rismask_client._flow import Invoke, Send, Sleep
from rismask_client._generated.methods import AwaitableMethods, BlockingMethods
from rismask_client._proxies import proxy_of

Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)

DEFAULT_URL = "http://127.0.0.1:8000"
_CONNECT_TIMEOUT_S = 5.0


def _http_options(url: str | None, api_key: str | None) -> dict[str, Any]:
    url = url or os.environ.get("RISMASK_URL") or DEFAULT_URL
    key = (api_key or os.environ.get("RISMASK_API_KEY") or "").strip()
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise RismaskError(f"the service's URL must look like {DEFAULT_URL}")
    if not (key.isascii() and key.isprintable()):
        raise RismaskError("the API key must be printable ASCII")
    return {"base_url": parsed, "headers": {"Authorization": f"Bearer {key}"} if key else {}}


def _open(
    kind: type[Http], direct: Callable[[], Any], transport: Any, url: str | None, api_key: str | None
) -> Http:
    """httpx takes proxies from the environment unless it is given a transport."""
    options = _http_options(url, api_key)
    proxy = proxy_of(options["base_url"])
    try:
        return kind(transport=transport or (None if proxy else direct()), **options)
    except (ImportError, ValueError, httpx.InvalidURL) as error:
        cause = (
            "SOCKS needs: pip install 'httpx[socks]'" if isinstance(error, ImportError) else "it is not a URL"
        )
        raise TransportError(f"cannot use {proxy}: {cause}. Or list the service in no_proxy") from None


def _request_options(step: Send, timeout_s: float) -> dict[str, Any]:
    timeout = httpx.Timeout(timeout_s + step.extra_time_s, connect=min(timeout_s, _CONNECT_TIMEOUT_S))
    return {"content": step.content, "params": step.params, "headers": step.headers, "timeout": timeout}


class Client(BlockingMethods):
    """`url` and `api_key` default to RISMASK_URL and RISMASK_API_KEY.

    `timeout_s` limits the wait for one answer. A request that could not be delivered, or met a busy service,
    is repeated up to `retries` times.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout_s: float = 120,
        retries: int = 3,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._http = _open(httpx.Client, httpx.HTTPTransport, transport, url, api_key)
        self._timeout_s, self._retries = timeout_s, retries

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self, step: object) -> Any:
        match step:
            case Send():
                try:
                    return self._http.request(
                        step.method, step.path, **_request_options(step, self._timeout_s)
                    )
                except httpx.RequestError as error:
                    return error
            case Sleep():
                return time.sleep(step.seconds)
            case Invoke():
                return step.callback(step.argument)
        return self._retries


class AsyncClient(AwaitableMethods):
    """`Client` for asyncio. Callbacks may be coroutine functions."""

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout_s: float = 120,
        retries: int = 3,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._http = _open(httpx.AsyncClient, httpx.AsyncHTTPTransport, transport, url, api_key)
        self._timeout_s, self._retries = timeout_s, retries

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _take(self, step: object) -> Any:
        match step:
            case Send():
                try:
                    return await self._http.request(
                        step.method, step.path, **_request_options(step, self._timeout_s)
                    )
                except httpx.RequestError as error:
                    return error
            case Sleep():
                return await asyncio.sleep(step.seconds)
            case Invoke():
                reply = step.callback(step.argument)
                return await reply if inspect.isawaitable(reply) else reply
        return self._retries

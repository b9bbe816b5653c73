"""The two clients, which carry out the steps of an operation."""

import asyncio
import inspect
import os
import time
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from rismask_client import _operations as operations
from rismask_client import _sensing as sensing
from rismask_client._errors import RismaskError, TransportError
from rismask_client._flow import Flow, Invoke, Send, Sleep
from rismask_client._proxies import proxy_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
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


def _blocking(
    operation: Callable[Arguments, Flow[Result]],
) -> Callable[Concatenate["Client", Arguments], Result]:
    @wraps(operation)
    def method(self: "Client", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        flow, reply = operation(*args, **kwargs), None
        while True:
            try:
                step = flow.send(reply)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            reply = self._take(step)

    return _with_self(method, operation)


def _awaitable(
    operation: Callable[Arguments, Flow[Result]],
) -> Callable[Concatenate["AsyncClient", Arguments], Coroutine[Any, Any, Result]]:
    @wraps(operation)
    async def method(self: "AsyncClient", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        flow, reply = operation(*args, **kwargs), None
        while True:
            try:
                step = flow.send(reply)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            reply = await self._take(step)

    return _with_self(method, operation)


def _with_self(method: Result, operation: Callable[..., Any]) -> Result:
    """Make `help` show the operation's parameters, of which it would take the first for `self`."""
    this = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    vars(method)["__signature__"] = inspect.Signature(
        [this, *inspect.signature(operation).parameters.values()]
    )
    return method


class Client:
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

    optimize = _blocking(operations.optimize)
    optimize_batch = _blocking(operations.optimize_batch)
    evaluate = _blocking(operations.evaluate)
    field = _blocking(operations.field)
    calibration_probes = _blocking(operations.calibration_probes)
    calibration_fit = _blocking(operations.calibration_fit)
    tune = _blocking(operations.tune)
    follow = _blocking(operations.follow)
    plan = _blocking(sensing.plan)
    locate = _blocking(sensing.locate)
    submit_job = _blocking(sensing.submit_job)
    wait_for_job = _blocking(sensing.wait_for_job)
    get_job = _blocking(sensing.get_job)
    list_jobs = _blocking(sensing.list_jobs)
    post_measurements = _blocking(sensing.post_measurements)
    cancel_job = _blocking(sensing.cancel_job)
    delete_job = _blocking(sensing.delete_job)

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


class AsyncClient:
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

    optimize = _awaitable(operations.optimize)
    optimize_batch = _awaitable(operations.optimize_batch)
    evaluate = _awaitable(operations.evaluate)
    field = _awaitable(operations.field)
    calibration_probes = _awaitable(operations.calibration_probes)
    calibration_fit = _awaitable(operations.calibration_fit)
    tune = _awaitable(operations.tune)
    follow = _awaitable(operations.follow)
    plan = _awaitable(sensing.plan)
    locate = _awaitable(sensing.locate)
    submit_job = _awaitable(sensing.submit_job)
    wait_for_job = _awaitable(sensing.wait_for_job)
    get_job = _awaitable(sensing.get_job)
    list_jobs = _awaitable(sensing.list_jobs)
    post_measurements = _awaitable(sensing.post_measurements)
    cancel_job = _awaitable(sensing.cancel_job)
    delete_job = _awaitable(sensing.delete_job)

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

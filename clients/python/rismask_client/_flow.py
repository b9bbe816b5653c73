"""Operations as generators of steps, so that one definition serves the sync and the async client."""

import itertools
import math
import random
import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import httpx

from rismask_client import _errors as errors
from rismask_client._answers import Json
from rismask_client._bodies import body, serialize
from rismask_client._parsing import parse
from rismask_client._proxies import proxy_of

Result = TypeVar("Result")


@dataclass(frozen=True)
class Send:
    """Answered with the response, or with the exception of httpx that took its place."""

    method: str
    path: str
    content: bytes | None
    params: Mapping[str, Any] | None
    headers: Mapping[str, str]
    extra_time_s: float


@dataclass(frozen=True)
class Sleep:
    seconds: float


@dataclass(frozen=True)
class Invoke:
    """A caller's callback, which the async client awaits if it is a coroutine function."""

    callback: Callable[[Any], Any]
    argument: Any = field(repr=False)


class Retries:
    """Answered with the client's number of retries."""


Flow = Generator[Send | Sleep | Invoke | Retries, Any, Result]

_BY_STATUS: dict[int, type[errors.APIError]] = {
    **dict.fromkeys((400, 413, 415, 422), errors.InvalidRequest),
    **dict.fromkeys((401, 403), errors.AuthenticationError),
    404: errors.NotFound,
    409: errors.Conflict,
    **dict.fromkeys((429, 502, 503, 504), errors.Unavailable),
}
_FIRST_DELAY_S = 0.2
_MAX_DELAY_S = 10.0


def post(path: str, answer: type[Result], /, **arguments: Any) -> Flow[Result]:
    return parse(answer, (yield from exchange("POST", path, body(arguments))))


def exchange(method: str, path: str, content: Json | None = None, **options: Any) -> Flow[Json]:
    """The JSON of a `request`."""
    response = yield from request(method, path, content, **options)
    return {} if response.status_code in (204, 404) else _json(response)


def request(
    method: str,
    path: str,
    content: Json | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    headers: Mapping[str, str] | None = None,
    extra_time_s: float = 0,
    patience_s: float = 0,
) -> Flow[httpx.Response]:
    """One request, retried with back-off, and for at least `patience_s`. `params` that are None are left out.

    Every route is safe to repeat: it computes, or has an idempotency key, a round number or a time. A read
    that timed out is not repeated, since the same work would take as long again.
    """
    params = params and {name: value for name, value in params.items() if value is not None}
    if content is not None:
        headers = {"Content-Type": "application/json", **(headers or {})}
    send = Send(
        method, path, None if content is None else serialize(content), params, headers or {}, extra_time_s
    )
    patient_until = time.monotonic() + patience_s
    for attempt in itertools.count():
        outcome = yield send
        delay_s = _FIRST_DELAY_S * 2 ** min(attempt, 4) * random.uniform(0.75, 1.25)
        error: errors.RismaskError
        if isinstance(outcome, httpx.Response):
            # If a repeated DELETE finds nothing, the first one got through.
            if outcome.is_success or (outcome.status_code == 404 and method == "DELETE" and attempt):
                return outcome
            error = _refusal(outcome)
            worth_repeating = isinstance(error, errors.Unavailable)
            delay_s = max(delay_s, _retry_after(outcome))
        else:
            kind = errors.Timeout if isinstance(outcome, httpx.TimeoutException) else errors.TransportError
            error = kind(
                f"no answer from {_origin(outcome.request)}: {str(outcome) or type(outcome).__name__}"
            )
            worth_repeating = not isinstance(outcome, httpx.ReadTimeout | httpx.UnsupportedProtocol)
        retries = yield Retries()
        if not worth_repeating or not retries or (attempt >= retries and time.monotonic() > patient_until):
            break
        yield Sleep(min(delay_s, _MAX_DELAY_S))
    raise error


def _origin(request: httpx.Request) -> str:
    proxy = proxy_of(request.url)
    return f"{request.url.scheme}://{request.url.netloc.decode()}" + (f" through {proxy}" if proxy else "")


def _json(response: httpx.Response) -> Json:
    try:
        content = response.json()
    except ValueError:
        content = None
    if not isinstance(content, dict) or "warnings" not in content:
        raise errors.TransportError(f"what answers at {_origin(response.request)} is not the rismask service")
    return content


def _refusal(response: httpx.Response) -> errors.APIError:
    try:
        problem = _json(response)
    except errors.TransportError:
        problem = {}
    detail = (
        problem.get("detail")
        or f"{response.status_code} {response.reason_phrase} from {_origin(response.request)}"
    )
    return _BY_STATUS.get(response.status_code, errors.APIError)(
        detail, response.status_code, problem.get("field")
    )


def _retry_after(response: httpx.Response) -> float:
    try:
        seconds = float(response.headers.get("retry-after", 0))
    except ValueError:
        return 0
    return seconds if math.isfinite(seconds) else 0

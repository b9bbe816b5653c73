"""The service's clock, on which a gateway and a feed can agree even if their own clocks do not."""

import contextlib
import math
import time

import httpx

from rismask_client import Client

_SLACK_S = 0.02  # within which this machine's own time is kept


class ServiceClock:
    """It is this machine's clock, until one of the client's answers shows that to be wrong."""

    def __init__(self, client: Client) -> None:
        self._ahead_s = time.time() - time.monotonic()
        client._http.event_hooks = {"request": [self._asked], "response": [self._answered]}

    def time_s(self, monotonic_s: float | None = None) -> float:
        """Now, or at a time of `time.monotonic`."""
        return (time.monotonic() if monotonic_s is None else monotonic_s) + self._ahead_s

    def _asked(self, request: httpx.Request) -> None:
        request.extensions["asked_s"] = time.monotonic()

    def _answered(self, response: httpx.Response) -> None:
        """The service read its clock between the request and now. So a slow answer moves nothing."""
        with contextlib.suppress(KeyError, ValueError):
            if math.isfinite(told_s := float(response.headers["x-rismask-time-s"])):
                least_s, most_s = told_s - time.monotonic(), told_s - response.request.extensions["asked_s"]
                if not least_s - _SLACK_S <= self._ahead_s <= most_s + _SLACK_S:
                    # The way back is the shorter one, since the time is read as the answer is sent.
                    self._ahead_s = min(least_s + _SLACK_S / 2, most_s)

"""Who may call /v1, and how often."""

import hashlib
import hmac
import ipaddress
import math
import time
from collections.abc import Mapping, MutableSequence

from rismask.service.api.errors import Refusal, retry_after
from rismask.service.runtime.settings import Settings, parse_keys

# The owner of jobs where there are no keys. No key can have this name.
ANONYMOUS = ""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Access:
    def __init__(self, settings: Settings, paid_until: MutableSequence[float], *, any_host: bool) -> None:
        pairs = parse_keys(settings.api_keys.get_secret_value()) if settings.api_keys else []
        self._digests = [(name, _digest(key)) for name, key in pairs]
        self._rate = settings.rate_limit_per_s
        self._places = {name: place for place, (name, _) in enumerate(pairs)}
        self._paid_until = paid_until
        self.rehearsing = False
        self._any_host = any_host

    def identify(self, headers: Mapping[str, str]) -> str:
        """The name of the caller's key, or ANONYMOUS where the service has none."""
        if not self._digests:
            self._refuse_foreign_page(headers)
            return ANONYMOUS
        scheme, _, key = headers.get("authorization", "").partition(" ")
        offered = _digest(key.strip())
        # Every key is compared, and by digests of one length, so the time taken tells nothing.
        names = [name for name, digest in self._digests if hmac.compare_digest(digest, offered)]
        if scheme.lower() != "bearer" or not names:
            detail = (
                "the key is not known" if key and scheme.lower() == "bearer" else "expected 'Bearer <key>'"
            )
            raise Refusal(401, f"Authorization: {detail}", {"WWW-Authenticate": "Bearer"})
        return names[0]

    def count_request(self, name: str) -> None:
        """A token bucket for each name, which holds one second's requests, kept as the time it is full."""
        if name == ANONYMOUS or self.rehearsing:
            return
        place, now = self._places[name], time.monotonic()
        owed_s = max(self._paid_until[place] - now, 0)
        wait_s = owed_s - (max(self._rate, 1) - 1) / self._rate
        if wait_s > 0:
            detail = f"this key is limited to {self._rate:g} requests a second"
            raise Refusal(429, detail, retry_after(math.ceil(wait_s)))
        self._paid_until[place] = now + owed_s + 1 / self._rate

    def _refuse_foreign_page(self, headers: Mapping[str, str]) -> None:
        host = headers.get("host", "localhost")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        # A page can point its own domain at 127.0.0.1, and is then of the same origin.
        if not self._any_host and name not in ("127.0.0.1", "localhost") and not is_loopback(name):
            raise Refusal(403, "Host: without API keys, the service answers only to loopback names")
        origin = headers.get("origin")
        foreign = origin is not None and origin.partition("://")[2] != host
        if foreign or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            raise Refusal(403, "Origin: without API keys, pages of other sites may not call the service")


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()

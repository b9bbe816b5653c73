"""Whether a request goes through the environment's proxy."""

import ipaddress
import re
import urllib.request

import httpx


def is_loopback(url: httpx.URL) -> bool:
    """A proxy would take such an address for its own."""
    try:
        address = ipaddress.ip_address(url.host)
    except ValueError:
        return f".{url.host.rstrip('.')}".endswith(".localhost")
    return address.is_loopback or address.is_unspecified


def proxy_of(url: httpx.URL) -> str | None:
    """Words that name the proxy for this address, without its password, or None if there is none."""
    proxies = urllib.request.getproxies()
    scheme = next((scheme for scheme in (url.scheme, "all") if proxies.get(scheme)), None)
    if scheme is None or is_loopback(url) or urllib.request.proxy_bypass(url.host):
        return None
    return f"the proxy {re.sub('(?<=://).*@|^[^/]*@', '', proxies[scheme])} ({scheme}_proxy)"

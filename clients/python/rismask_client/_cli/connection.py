"""Where a command's work is done: in a service, or in this process."""

import argparse
import importlib.util
import os
import socket
from typing import Any

import httpx

from rismask_client import Client, RismaskError
from rismask_client._cli import common
from rismask_client._cli.local import LocalTransport
from rismask_client._client import DEFAULT_URL


def add_flags(parser: argparse.ArgumentParser, *, json_flag: bool = True, local_flag: bool = True) -> None:
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--url", help=f"the service (RISMASK_URL, else {DEFAULT_URL})")
    parser.set_defaults(local=False)
    if local_flag:
        place.add_argument(
            "--local", action="store_true", help="use an installed rismask in place of a service"
        )
    parser.add_argument("--api-key", help="RISMASK_API_KEY is the default, and stays out of the process list")
    if json_flag:
        parser.add_argument("--json", action="store_true", help="print the service's answer")


def connect(arguments: argparse.Namespace, *, needs_store: bool = False, **patience: Any) -> Client:
    if arguments.local and needs_store:
        raise RismaskError("jobs and surfaces are kept by a service, so this cannot be done with --local")
    local = arguments.local
    if not (local or needs_store or arguments.url or os.environ.get("RISMASK_URL")):
        local = importlib.util.find_spec("rismask") is not None and not _listening(httpx.URL(DEFAULT_URL))
        if local:
            common.say(f"no service at {DEFAULT_URL}, so this runs locally (--local)")
    if local:
        return Client(DEFAULT_URL, transport=LocalTransport())
    return Client(arguments.url, arguments.api_key, **patience)


def _listening(url: httpx.URL) -> bool:
    try:
        socket.create_connection((url.host, url.port), timeout=5).close()
    except OSError:
        return False
    return True

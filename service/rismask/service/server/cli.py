"""The `rismask` command."""

import argparse
import gc
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from pydantic import ValidationError

import rismask
from rismask.service.api.access import is_loopback
from rismask.service.runtime.logs import configure_logging
from rismask.service.runtime.settings import Settings
from rismask.service.server.ending import end_process

_MAX_WORKERS = 64


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="rismask", description="The rismask service. Settings come from RISMASK_* variables."
    )
    parser.add_argument("--version", action="version", version=f"rismask {rismask.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    serve = commands.add_parser("serve", help="run the API, with a worker for jobs and surfaces inside")
    serve.add_argument("--host", default="127.0.0.1", help="the address to listen on (127.0.0.1)")
    serve.add_argument("--port", type=int, default=8000, help="the port, or 0 for a free one (8000)")
    serve.add_argument(
        "--allow-no-keys", action="store_true", help="serve beyond loopback without RISMASK_API_KEYS"
    )
    serve.add_argument("--workers", type=_count, default=1, help="API processes that share the port (1)")
    serve.set_defaults(run=_serve)
    worker = commands.add_parser("worker", help="run a worker for jobs and surfaces alone")
    worker.add_argument("--metrics-port", type=int, help="serve Prometheus metrics on this port")
    worker.add_argument("--host", default="127.0.0.1", help="the address for the metrics (127.0.0.1)")
    worker.set_defaults(run=_work)
    arguments = parser.parse_args()
    settings = _settings()
    configure_logging(settings.log_level)
    # Until there is work to drain. A container's first process would ignore a signal that it does not handle.
    signal.signal(signal.SIGTERM, lambda *_: end_process())
    try:
        arguments.run(arguments, settings)
    except KeyboardInterrupt:
        sys.exit(130)


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= _MAX_WORKERS:
        raise argparse.ArgumentTypeError(f"expected a number from 1 to {_MAX_WORKERS}")
    return int(text)


def _settings() -> Settings:
    try:
        return Settings()
    except ValidationError as invalid:
        # The value itself is left out: it may be a secret.
        error = invalid.errors()[0]
        sys.exit(
            f"rismask: RISMASK_{str(error['loc'][0]).upper()}: {error['msg'].removeprefix('Value error, ')}"
        )


def _serve(arguments: argparse.Namespace, settings: Settings) -> None:
    if not (settings.api_keys or arguments.allow_no_keys or is_loopback(arguments.host)):
        sys.exit(
            f"rismask: anyone who reaches {arguments.host or 'this machine'} could use the service. "
            "Set RISMASK_API_KEYS=name:key, or pass --allow-no-keys."
        )
    if arguments.workers > 1 and sys.platform == "win32":
        sys.exit(
            "rismask: --workers is not for Windows, where these processes cannot share a port. Run one "
            "service on each of several ports, behind a proxy."
        )
    listener = _listen(arguments.host, arguments.port)
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
    announce = partial(print, f"rismask is at {address} (API reference: {address}docs)", flush=True)
    if arguments.workers > 1:
        from rismask.service.server.supervisor import supervise

        supervise(settings, listener, arguments.workers, any_host=arguments.allow_no_keys, on_ready=announce)
    else:
        with _not_collecting():
            from rismask.service.server.serving import serve

        serve(settings, listener, any_host=arguments.allow_no_keys, on_serving=announce)
        end_process()


@contextmanager
def _not_collecting() -> Iterator[None]:
    """What an import makes lasts, so the garbage collector's searches through it only slow the start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _listen(host: str, port: int) -> socket.socket:
    # asyncio turns Nagle's algorithm off only for sockets that name their protocol.
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    # On Windows SO_REUSEADDR would let a second service take the port.
    listener.setsockopt(socket.SOL_SOCKET, getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR), 1)
    try:
        listener.bind((host, port))
        # Only listening holds the port, and the warm-up before the first answer takes seconds.
        listener.listen()
    except (OSError, OverflowError) as error:
        sys.exit(f"rismask: cannot listen on {host}:{port}: {error}")
    return listener


def _work(arguments: argparse.Namespace, settings: Settings) -> None:
    if not settings.job_threads:
        sys.exit("rismask: RISMASK_JOB_THREADS is 0, so this worker would do nothing")
    with _not_collecting():
        from prometheus_client import start_http_server

        from rismask.service.workers.background import work

    if arguments.metrics_port is not None:
        try:
            start_http_server(arguments.metrics_port, arguments.host)
        except (OSError, OverflowError) as error:
            sys.exit(f"rismask: cannot listen on {arguments.host}:{arguments.metrics_port}: {error}")
    work(settings)
    end_process()

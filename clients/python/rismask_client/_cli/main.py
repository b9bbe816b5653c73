"""The entry point of `risctl`."""

import argparse
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence

import rismask_client
from rismask_client import RismaskError, TransportError
from rismask_client._cli import (
    calibrate,
    codebook,
    common,
    demo,
    feed,
    file_flags,
    fit,
    follow,
    gateway,
    inspect,
    jobs,
    locate,
    optimize,
    surfaces,
    trace,
    tune,
)
from rismask_client.files._report import LOGGER

_COMMANDS = (
    demo,
    surfaces,
    gateway,
    feed,
    optimize,
    codebook,
    trace,
    inspect,
    calibrate,
    tune,
    follow,
    fit,
    locate,
    jobs,
)


class _Readings(logging.Handler):
    """Prints what a reader has read, so that a misreading shows."""

    def emit(self, record: logging.LogRecord) -> None:
        common.say(record.getMessage())


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="risctl", description="The command line of the rismask service.")
    parser.add_argument("--version", action="version", version=f"risctl {rismask_client.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.__doc__,
            description=module.__doc__,
            allow_abbrev=False,
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args(file_flags.joined_to_values(list(sys.argv[1:] if argv is None else argv)))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    LOGGER.setLevel(logging.INFO)
    LOGGER.handlers = [_Readings()]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: common.warn(message)
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (RismaskError, OSError) as error:
        hint = ". Is the service running? See --url" if type(error) is TransportError else ""
        print(f"risctl: {common.printable(error)}{hint}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0

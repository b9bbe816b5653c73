"""Run a board for good: show the masks that the service asks for."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rismask_client import DeviceError, InvalidRequest
from rismask_client._cli import board, connection
from rismask_client._cli.driving import Driver, SetPattern
from rismask_client._cli.fallback import Fallback, Pattern, default_path
from rismask_client._cli.notices import Notices
from rismask_client._cli.stopping import Interrupts
from rismask_client.serial import OpenSourceRIS

_ANSWER_S = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the surface, as given to risctl surfaces add")
    board.add_board_flags(parser, "{hex}, {bits}, {frame}, {levels} or a codebook's {index}")
    parser.add_argument("--timeout-s", type=float, default=5, help="for setting one mask (5)")
    parser.add_argument(
        "--state", type=Path, metavar="FILE", help="keeps the best mask (~/.local/state/rismask/NAME.json)"
    )
    connection.add_flags(parser, json_flag=False, local_flag=False)


def run(arguments: argparse.Namespace) -> None:
    board.check_setter(arguments.set, "index")
    if not 0 < arguments.timeout_s < 1e6:
        raise InvalidRequest("--timeout-s must be positive")
    notices, interrupts = Notices(), Interrupts()
    fallback = Fallback(arguments.state or default_path(arguments.name, os.environ), notices)
    with (
        contextlib.suppress(KeyboardInterrupt),
        interrupts.caught(),
        connection.connect(arguments, needs_store=True, timeout_s=_ANSWER_S, retries=0) as client,
        _opened(arguments) as set_pattern,
    ):
        driver = Driver(client, arguments.name, set_pattern, fallback, notices, interrupts)
        try:
            while True:
                driver.turn()
        finally:
            with interrupts.held():
                driver.stop()


@contextmanager
def _opened(arguments: argparse.Namespace) -> Iterator[SetPattern]:
    if arguments.port:
        with contextlib.closing(_Port(arguments.port, arguments.timeout_s)) as port:
            yield port.set
        return

    def set_pattern(pattern: Pattern, _: bool) -> None:
        if pattern.index is None and "{index}" in arguments.set:
            raise InvalidRequest(
                "--set has {index}, and the surface has no codebook; see risctl surfaces add"
            )
        board.run_setter(arguments, pattern.mask, pattern.frame, index=str(pattern.index))

    yield set_pattern


class _Port:
    """It is opened again after a failure, since a board that was unplugged comes back as a new device."""

    def __init__(self, path: str, timeout_s: float) -> None:
        self._open = partial(OpenSourceRIS, path, timeout_s=timeout_s)
        self._board: OpenSourceRIS | None = self._open()

    def set(self, pattern: Pattern, verify: bool) -> None:
        if (pattern.mask.size, pattern.mask.bits_per_cell) != (OpenSourceRIS.NUM_CELLS, 1):
            raise InvalidRequest(
                "--port: an OpenSourceRIS has 256 cells of two states, and this surface has not"
            )
        try:
            self._board = self._board or self._open()
            self._board.set(pattern.frame, verify=verify)
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        opened, self._board = self._board, None
        with contextlib.suppress(OSError):
            if opened is not None:
                opened.close()

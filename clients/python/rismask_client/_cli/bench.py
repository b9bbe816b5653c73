"""A board with a meter, as `calibrate`, `tune` and `follow` drive it."""

import argparse
import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean

from rismask_client import Client, FileError, InvalidRequest, Mask
from rismask_client._cli import common
from rismask_client._cli.board import Board
from rismask_client._cli.instrument import Instrument
from rismask_client._cli.meter import READINGS, Value, decibels_of, read_command
from rismask_client._cli.reading_log import ReadingLog

_REPEATS = 8


def add_flags(parser: argparse.ArgumentParser, log_name: str) -> None:
    board = parser.add_mutually_exclusive_group(required=True)
    board.add_argument("--port", help="an OpenSourceRIS's serial port")
    board.add_argument(
        "--set",
        metavar="COMMAND",
        help="a shell command that sets any board's mask: {hex}, {bits}, {frame} or {levels}",
    )
    parser.add_argument("--num-cells", type=int, metavar="N", help="with --set, unless a scene says it")
    meter = parser.add_mutually_exclusive_group(required=True)
    meter.add_argument("--measure", metavar="COMMAND", help="a shell command that prints one reading")
    meter.add_argument(
        "--meter", metavar="RESOURCE", help="a VISA instrument, as TCPIP::10.0.0.7::5025::SOCKET"
    )
    parser.add_argument("--query", metavar="TEXT", help="asks --meter for a reading, as CALC:MARK:Y?")
    parser.add_argument("--setup", metavar="TEXT", help="is sent to --meter once")
    parser.add_argument("--trigger", metavar="TEXT", help="starts a sweep of --meter (INIT:IMM); '' for none")
    parser.add_argument(
        "--reading", choices=READINGS, default="dbm", metavar="KIND", help="dbm, re,im or db,deg (dbm)"
    )
    parser.add_argument("--log", type=Path, help=f"where the readings go ({log_name}-DATE-TIME.csv)")
    parser.add_argument("--resume", action="store_true", help="go on from the readings in --log")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--settle-ms", type=float, default=0, help="the wait between a mask and its reading (0)"
    )
    parser.add_argument("--timeout-s", type=float, default=30, help="for one command or reading (30)")
    parser.set_defaults(log_name=log_name)


def check_flags(arguments: argparse.Namespace) -> None:
    if arguments.resume and not arguments.log:
        raise FileError("--resume needs the --log to go on from")
    if not (0 <= arguments.settle_ms < math.inf and 0 < arguments.timeout_s < 1e6):
        raise InvalidRequest("--timeout-s must be positive, and --settle-ms not negative")
    if arguments.meter is not None and "?" not in (arguments.query or ""):
        raise InvalidRequest("--meter needs a --query with a question mark, as CALC:MARK:Y?")
    if arguments.meter is None and (arguments.query or arguments.setup or arguments.trigger):
        raise InvalidRequest("--query, --setup and --trigger go with --meter")


@dataclass(frozen=True)
class Bench:
    board: Board
    show: Callable[[Mask, bool], None]
    read: Callable[[], Value]
    arguments: argparse.Namespace

    @classmethod
    @contextmanager
    def opened(cls, board: Board, arguments: argparse.Namespace, client: Client) -> Iterator["Bench"]:
        with ExitStack() as stack:
            show = stack.enter_context(board.opened(arguments, client))
            read = partial(read_command, arguments.measure, arguments.timeout_s, arguments.reading)
            if arguments.meter is not None:
                instrument = Instrument(
                    arguments.meter,
                    arguments.query,
                    setup=arguments.setup,
                    trigger=arguments.trigger,
                    timeout_s=arguments.timeout_s,
                )
                read = partial(stack.enter_context(instrument).read, arguments.reading)
            yield cls(board, show, read, arguments)

    def settle_on(self, mask: Mask, *, verify: bool = False) -> None:
        self.show(mask, verify)
        time.sleep(self.arguments.settle_ms / 1000)

    def measure(self, mask: Mask, *, verify: bool = False) -> Value:
        self.settle_on(mask, verify=verify)
        return self.read()

    @contextmanager
    def logging(self, first: Mask | None = None) -> Iterator[ReadingLog]:
        """The log. With its `first` mask, it is only made once the board and the meter have worked."""
        arguments = self.arguments
        if first is not None:
            self.measure(first, verify=True)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        path = arguments.log or Path(time.strftime(f"{arguments.log_name}-%Y%m%d-%H%M%S.csv"))
        with ReadingLog(path, resume=arguments.resume, is_complex=arguments.reading != "dbm") as log:
            if first is not None and log.readings and first.hex not in dict(log.readings):
                raise FileError(f"{path}: was made with another --seed, scene or command")
            try:
                yield log
            except BaseException:
                common.warn(f"{len(log.readings)} readings are kept. To go on, add: --log {path} --resume")
                raise

    def confirm(self, best: Mask, first_round: list[Value]) -> dict[str, float]:
        """Measure the gain, in turns so that drift cancels, and leave the best mask on the board."""
        pairs = [
            (self.measure(self.board.all_off()), self.measure(best, verify=True)) for _ in range(_REPEATS)
        ]
        off_db, best_db = (_mean_db(levels) for levels in map(list, zip(*pairs, strict=True)))
        return {
            "power_db": best_db,
            "gain_over_off_db": best_db - off_db,
            "gain_over_random_db": best_db - _mean_db(first_round),
        }


def show_measured(measured: dict[str, float], log: Path, first_round: str = "random masks") -> None:
    print("\nThe mask is set on the board.")
    common.show(
        {
            "measured power": common.decibels(measured["power_db"], 2),
            "gain over all cells off": common.decibels(measured["gain_over_off_db"], 2),
            f"gain over {first_round}": common.decibels(measured["gain_over_random_db"], 2),
            "log": log,
        }
    )


def _mean_db(values: list[Value]) -> float:
    return 10 * math.log10(fmean(10 ** (decibels_of(value) / 10) for value in values))

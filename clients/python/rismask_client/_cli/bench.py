"""An OpenSourceRIS with a power meter, as `calibrate` and `tune` drive it."""

import argparse
import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from rismask_client import FileError, InvalidRequest, Mask
from rismask_client._answers import Json
from rismask_client._bodies import count_states
from rismask_client._cli import common, surface_flags
from rismask_client._cli.meter import read_power
from rismask_client._cli.reading_log import ReadingLog
from rismask_client.serial import OpenSourceRIS

_REPEATS = 8


def add_flags(parser: argparse.ArgumentParser, log_name: str) -> None:
    parser.add_argument("--port", required=True, help="the board's serial port")
    parser.add_argument(
        "--measure", required=True, metavar="COMMAND", help="a shell command that prints one power in dB"
    )
    parser.add_argument("--log", type=Path, help=f"where the readings go ({log_name}-DATE-TIME.csv)")
    parser.add_argument("--resume", action="store_true", help="go on from the readings in --log")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--settle-ms", type=float, default=0, help="the wait between a mask and its reading (0)"
    )
    parser.add_argument("--timeout-s", type=float, default=30, help="for one reading (30)")
    parser.set_defaults(log_name=log_name)


def check_flags(arguments: argparse.Namespace) -> None:
    if arguments.resume and not arguments.log:
        raise FileError("--resume needs the --log to go on from")
    if not (0 <= arguments.settle_ms < math.inf and 0 < arguments.timeout_s < 1e6):
        raise InvalidRequest("--timeout-s must be positive, and --settle-ms not negative")


def known_of_board(arguments: argparse.Namespace) -> Json:
    known = surface_flags.known_of_room(arguments, OpenSourceRIS.NUM_CELLS)
    if (count := count_states(known.get("cells"))) != 2:
        raise InvalidRequest(f"cells.states: has {count} states, and an OpenSourceRIS has 2")
    return known


@dataclass(frozen=True)
class Bench:
    board: OpenSourceRIS
    arguments: argparse.Namespace

    def measure(self, digits: str, *, verify: bool = False) -> float:
        self.board.set(digits, verify=verify)
        time.sleep(self.arguments.settle_ms / 1000)
        return read_power(self.arguments.measure, self.arguments.timeout_s)

    @contextmanager
    def logging(self, first: Mask) -> Iterator[ReadingLog]:
        """The log, which is only made once the board and the meter have worked. `first` is its first mask."""
        self.measure(first.hex, verify=True)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        path = self.arguments.log or Path(time.strftime(f"{self.arguments.log_name}-%Y%m%d-%H%M%S.csv"))
        with ReadingLog(path, resume=self.arguments.resume) as log:
            if log.readings and first.hex not in dict(log.readings):
                raise FileError(f"{path}: was made with another --seed, scene or command")
            try:
                yield log
            except BaseException:
                common.warn(f"{len(log.readings)} readings are kept. To go on, add: --log {path} --resume")
                raise

    def confirm(self, best: Mask, first_round_db: list[float]) -> dict[str, float]:
        """Measure the gain, in turns so that drift cancels, and leave the best mask on the board."""
        pairs = [(self.measure("0" * 64), self.measure(best.hex, verify=True)) for _ in range(_REPEATS)]
        off_db, best_db = (_mean_db(levels) for levels in map(list, zip(*pairs, strict=True)))
        return {
            "power_db": best_db,
            "gain_over_off_db": best_db - off_db,
            "gain_over_random_db": best_db - _mean_db(first_round_db),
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


def _mean_db(levels: list[float]) -> float:
    return 10 * math.log10(fmean(10 ** (level / 10) for level in levels))

"""Calibrate an OpenSourceRIS from power readings, set its best mask and measure the gain."""

import argparse
import math
import signal
import time
from collections.abc import Callable
from pathlib import Path
from statistics import fmean

from tqdm import tqdm

from rismask_client import Calibration, Client, FileError, InvalidRequest, Mask
from rismask_client._cli import common, connection, fit
from rismask_client._cli.meter import read_power
from rismask_client._cli.reading_log import ReadingLog
from rismask_client.serial import OpenSourceRIS

_REPEATS = 8
_FEWEST_MASKS = 3 * (OpenSourceRIS.NUM_CELLS + 1)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", required=True, help="the board's serial port")
    parser.add_argument(
        "--measure", required=True, metavar="COMMAND", help="a shell command that prints one power in dB"
    )
    parser.add_argument("--log", type=Path, help="where the readings go (calibration-DATE-TIME.csv)")
    parser.add_argument("--resume", action="store_true", help="go on from the readings in --log")
    parser.add_argument("--count", type=int, help="masks in the first round (2048)")
    parser.add_argument("--rounds", type=int, default=3, help="at most; it stops once the fit is trusted (3)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--settle-ms", type=float, default=0, help="the wait between a mask and its reading (0)"
    )
    parser.add_argument("--timeout-s", type=float, default=30, help="for one reading (30)")
    fit.add_output_flag(parser)
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.resume and not arguments.log:
        raise FileError("--resume needs the --log to go on from")
    if arguments.count is not None and arguments.count < _FEWEST_MASKS:
        raise InvalidRequest(f"--count: 256 cells need at least {_FEWEST_MASKS} power readings")
    if not (arguments.rounds >= 1 and 0 <= arguments.settle_ms < math.inf and 0 < arguments.timeout_s < 1e6):
        raise InvalidRequest("--rounds and --timeout-s must be positive, and --settle-ms not negative")
    path = arguments.log or Path(time.strftime("calibration-%Y%m%d-%H%M%S.csv"))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with connection.connect(arguments) as client, OpenSourceRIS(arguments.port) as board:

        def measure(digits: str, *, verify: bool = False) -> float:
            board.set(digits, verify=verify)
            time.sleep(arguments.settle_ms / 1000)
            return read_power(arguments.measure, arguments.timeout_s)

        masks = client.calibration_probes(
            board.NUM_CELLS, "power", count=arguments.count, seed=arguments.seed
        )
        # Try the board and the meter once before a log is made.
        measure(masks[0].hex, verify=True)
        with ReadingLog(path, resume=arguments.resume) as log:
            try:
                if log.readings and masks[0].hex not in log.readings:
                    raise FileError(f"{path}: was made with another --seed")
                fitted, used = _calibrate(client, masks, log, measure, arguments)
                fit.save_channel(fitted, arguments.output)
                off_db = _mean_db([measure("0" * 64) for _ in range(_REPEATS)])
                best_db = _mean_db([measure(fitted.best.mask.hex, verify=True) for _ in range(_REPEATS)])
            except BaseException:
                common.warn(f"{len(log.readings)} readings are kept. To go on, add: --log {path} --resume")
                raise
    random_db = _mean_db([log.readings[mask.hex] for mask in masks])
    measured = {
        "power_db": best_db,
        "gain_over_off_db": best_db - off_db,
        "gain_over_random_db": best_db - random_db,
    }
    if arguments.json:
        common.show_json(fitted.raw | {"measured": measured, "readings": used, "log": str(path)})
        return
    fit.show_fit(fitted, used, board.SHAPE)
    print("\nThe mask is set on the board.")
    common.show(
        {
            "measured power": common.decibels(best_db, 2),
            "gain over all cells off": common.decibels(best_db - off_db, 2),
            "gain over random masks": common.decibels(best_db - random_db, 2),
            "log": path,
        }
    )


def _calibrate(
    client: Client,
    first: list[Mask],
    log: ReadingLog,
    measure: Callable[[str], float],
    arguments: argparse.Namespace,
) -> tuple[Calibration, int]:
    """Each round follows from the seed and the earlier readings, so a resumed run asks for the same masks."""
    masks, number = list(first), 1
    while True:
        missing = [mask.hex for mask in masks if mask.hex not in log.readings]
        for digits in tqdm(missing, desc=f"round {number}", unit="mask", disable=None):
            log.add(digits, measure(digits))
        fitted = client.calibration_fit(masks, power_db=[log.readings[mask.hex] for mask in masks])
        if fitted.fit.trusted or fitted.fit.r2 is None or number == arguments.rounds:
            return fitted, len(masks)
        masks += client.calibration_probes(
            first[0].size, "power", seed=arguments.seed + number, around=fitted
        )
        number += 1


def _mean_db(levels: list[float]) -> float:
    return 10 * math.log10(fmean(10 ** (level / 10) for level in levels))

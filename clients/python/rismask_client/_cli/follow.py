"""Keep a board's beam on a moving receiver, until Ctrl-C."""

import argparse
import itertools
import json
import math
import time
from pathlib import Path
from statistics import median

from tqdm import tqdm

from rismask_client import Client, DeviceError, Following, InvalidRequest
from rismask_client._answers import Json
from rismask_client._cli import bench, common, connection, file_flags, surface_flags
from rismask_client._cli.board import Board
from rismask_client._cli.meter import decibels_of
from rismask_client._cli.reading_log import ReadingLog

_MOST_LOST = 10  # readings in a row
_LONGEST_INTERVAL_S = 10


def configure(parser: argparse.ArgumentParser) -> None:
    bench.add_flags(parser, "following")
    parser.add_argument("--steps", type=int, help="stop after so many readings in all")
    parser.add_argument(
        "--interval-s", type=float, help="the time from one reading to the next (as quick as the bench is)"
    )
    parser.add_argument("--speed-m-s", type=float, help="about how fast the receiver moves (1.5)")
    parser.add_argument("--max-changes", type=int, metavar="K", help="the most cells that switch at a time")
    surface_flags.add_scene_flags(parser, tolerances=False)
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    bench.check_flags(arguments)
    if not arguments.scene:
        raise InvalidRequest("follow needs a --scene")
    if arguments.steps is not None and arguments.steps < 1:
        raise InvalidRequest("--steps must be positive")
    board = Board.of(arguments)
    request: Json = {name: board.known[name] for name in ("scene", "cells") if name in board.known}
    request |= file_flags.given(arguments, "seed", "interval_s", "speed_m_s", "max_changes")
    with connection.connect(arguments) as client:
        step = client.follow(**request)
        with bench.Bench.opened(board, arguments, client) as station, station.logging() as log:
            if arguments.resume and _state_path(log).exists():
                # The mask that was waiting for its reading is not known, so that reading counts as lost.
                step = client.follow(
                    **request, state=_state_path(log).read_text(errors="replace").strip(), power_db=[math.nan]
                )
            step, locked = _follow(client, request, step, log, station)
            station.show(step.masks[0], True)
    levels = [decibels_of(value) for _, value in log.readings]
    arrived = [level for level in levels if not math.isnan(level)]
    if arguments.json:
        common.show_json(step.raw | {"readings": len(levels), "log": str(log.path)})
        return
    common.show(
        {
            "locked": "yes" if step.locked else "NO",
            "direction": None if step.direction is None else json.dumps(step.direction.round(3).tolist()),
            "mask": step.masks[0].hex,
            "readings": f"{len(levels)}"
            + f", {len(levels) - len(arrived)} of them lost" * (len(arrived) < len(levels)),
            "locked for": f"{sum(locked) / len(locked):.0%} of this run" if locked else None,
            "median power": common.decibels(median(arrived), 2) if arrived else None,
            "log": log.path,
        }
    )


def _state_path(log: ReadingLog) -> Path:
    return log.path.with_name(f"{log.path.name}.state")


def _follow(
    client: Client, request: Json, step: Following, log: ReadingLog, station: bench.Bench
) -> tuple[Following, list[bool]]:
    """The last answer, and whether each was locked."""
    arguments, locked, warned, lost = station.arguments, list[bool](), set[str](), 0
    numbers = itertools.count() if arguments.steps is None else range(len(log.readings), arguments.steps)
    interval_s, before = arguments.interval_s, time.monotonic()
    try:
        for _ in (bar := tqdm(numbers, unit="mask", disable=None)):
            station.settle_on(step.masks[0])
            try:
                value, lost = station.read(), 0
            except DeviceError as error:
                value, lost = math.nan, lost + 1
                if lost == _MOST_LOST or not log.readings:
                    raise
                common.warn(f"{error}. That reading counts as lost.")
            log.add(step.masks[0].hex, value)
            if arguments.interval_s is not None:
                time.sleep(max(before + arguments.interval_s - time.monotonic(), 0))
            taken_s, before = min(time.monotonic() - before, _LONGEST_INTERVAL_S), time.monotonic()
            if arguments.interval_s is None:
                interval_s = taken_s if interval_s is None else 0.9 * interval_s + 0.1 * taken_s
            power_db = decibels_of(value)
            step = client.follow(
                **request | {"interval_s": interval_s}, state=step.state, power_db=[power_db]
            )
            locked.append(step.locked)
            bar.set_postfix_str(
                f"{power_db:.1f} dB, {'locked' if step.locked else 'searching'}", refresh=False
            )
            for note, warning in zip(step.raw.get("notes") or (), step.warnings, strict=False):
                if note["code"] not in warned:
                    warned.add(note["code"])
                    common.warn(warning)
    except KeyboardInterrupt:
        pass
    finally:
        common.write_whole(_state_path(log), step.state.encode() + b"\n")
    return step, locked

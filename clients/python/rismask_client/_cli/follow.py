"""Keep a board's beam on a moving receiver, until Ctrl-C."""

import argparse
import contextlib
import itertools
import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median

from tqdm import tqdm

from rismask_client import DeviceError, Following, InvalidRequest, Mask
from rismask_client._answers import Json
from rismask_client._cli import bench, common, connection, file_flags, reading_flags, surface_flags
from rismask_client._cli.board import Board
from rismask_client._cli.meter import is_lost
from rismask_client.files._report import report

_LONGEST_INTERVAL_S = 10
# The best mask so far is the newest that came so close to the highest of so many readings. The receiver has
# moved on from older ones, and the very newest may be a search's.
_CLOSE_DB, _RECENT, _LOOKED_AT = 1.0, 16, 256


def configure(parser: argparse.ArgumentParser) -> None:
    bench.add_flags(parser, "following", outage_s=math.inf)
    parser.add_argument("--steps", type=int, help="stop after so many readings in all")
    parser.add_argument(
        "--interval-s", type=float, help="the time from one reading to the next (as quick as the bench is)"
    )
    parser.add_argument("--speed-m-s", type=float, help="about how fast the receiver moves (1.5)")
    parser.add_argument("--max-changes", type=int, metavar="K", help="the most cells that switch at a time")
    reading_flags.add_meter_flags(parser, "0")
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
    request |= reading_flags.as_request(arguments)
    with connection.connect(arguments) as client:
        first = client.follow(**request)
        with bench.Bench.opened(board, arguments, client) as station:
            station.retakes_lost = False
            walk = _Walk(partial(client.follow, **request), station, first)
            if arguments.resume:
                walk.resume()
            with station.running(), contextlib.suppress(KeyboardInterrupt):
                walk.go()
    _show(walk)
    if not any(walk.locked):
        raise DeviceError(
            "it never locked on a receiver. Check that masks reach the surface, and check the scene. A first "
            "lock takes at least ten readings, and a search several dozen"
        )


@dataclass
class _Walk:
    follow: Callable[..., Following]
    station: bench.Bench
    step: Following  # the last answer
    locked: list[bool] = field(default_factory=list)  # of each answer in this run
    _warned: set[str] = field(default_factory=set)

    @property
    def _state_path(self) -> Path:
        return self.station.log.path.with_name(f"{self.station.log.path.name}.state")

    def resume(self) -> None:
        self._choose_best()
        self.station.shown = self.station.best
        if self._state_path.exists():
            report(self._state_path, "text; as the follower's state")
            # The mask that was waiting for its reading is not known, so that reading counts as lost.
            self.step = self.follow(
                state=self._state_path.read_text(errors="replace").strip(), power_db=[math.nan]
            )
            self.locked.append(self.step.locked)

    def go(self) -> None:
        station, arguments = self.station, self.station.arguments
        numbers = (
            itertools.count()
            if arguments.steps is None
            else range(len(station.log.readings), arguments.steps)
        )
        interval_s, before = arguments.interval_s, time.monotonic()
        for _ in (bar := tqdm(numbers, unit="mask", disable=None)):
            power_db = station.levels.as_read(station.take(self.step.masks[0]))
            self._choose_best()
            if arguments.interval_s is not None:
                time.sleep(max(before + arguments.interval_s - time.monotonic(), 0))
            taken_s, before = min(time.monotonic() - before, _LONGEST_INTERVAL_S), time.monotonic()
            if arguments.interval_s is None:
                interval_s = (
                    taken_s if interval_s is None else 0.9 * interval_s + 0.1 * min(taken_s, 10 * interval_s)
                )
            self._take(
                station.ask(
                    partial(self.follow, interval_s=interval_s, state=self.step.state, power_db=[power_db])
                )
            )
            bar.set_postfix_str(
                f"{power_db:.1f} dB, {'locked' if self.step.locked else 'searching'}", refresh=False
            )

    def _take(self, step: Following) -> None:
        with self.station.interrupts.held():
            self.step = step
            self.locked.append(step.locked)
            common.write_whole(self._state_path, step.state.encode() + b"\n")
        for note, warning in zip(step.raw.get("notes") or (), step.warnings, strict=False):
            if note["code"] not in self._warned:
                self._warned.add(note["code"])
                common.warn(warning)

    def _choose_best(self) -> None:
        levels = self.station.levels_db(self.station.log.readings[-_LOOKED_AT:])
        recent = [(digits, level_db) for digits, level_db in levels if not math.isnan(level_db)][::-1][
            :_RECENT
        ]
        highest_db = max((level_db for _, level_db in recent), default=0)
        for digits, level_db in recent:
            if level_db >= highest_db - _CLOSE_DB:
                self.station.best = self.station.board.mask_of(digits)
                return


def _show(walk: _Walk) -> None:
    step, log, left = walk.step, walk.station.log, walk.station.best or walk.step.masks[0]
    if walk.station.arguments.json:
        counts = {"readings": len(log.readings), "lost": log.num_lost}
        common.show_json(step.raw | {"masks": [_raw(left)], **counts, "log": str(log.path)})
        return
    arrived = [walk.station.levels.as_read(value) for _, value in log.readings if not is_lost(value)]
    common.show(
        {
            "locked": "yes" if step.locked else "NO",
            "direction": None if step.direction is None else json.dumps(step.direction.round(3).tolist()),
            "mask": left.hex,
            "readings": common.readings_of(len(log.readings), log.num_lost),
            "locked for": f"{sum(walk.locked) / len(walk.locked):.0%} of this run" if walk.locked else None,
            "median power": common.decibels(median(arrived), 2) if arrived else None,
            "log": log.path,
        }
    )


def _raw(mask: Mask) -> Json:
    """As the service gives a mask."""
    more = (
        {"bits_per_cell": mask.bits_per_cell, "levels": mask.array.tolist()} if mask.bits_per_cell > 1 else {}
    )
    return {"size": mask.size, "bits": mask.bits, "hex": mask.hex, **more}

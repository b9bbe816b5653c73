"""A board with a meter, as `calibrate`, `tune` and `follow` drive it."""

import argparse
import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import TypeVar

from rismask_client import Client, DeviceError, FileError, InvalidRequest, Mask, TransportError, Unavailable
from rismask_client._cli import common
from rismask_client._cli.board import Board, add_board_flags
from rismask_client._cli.instrument import Instrument
from rismask_client._cli.levels import Levels
from rismask_client._cli.meter import READINGS, Value, read_command
from rismask_client._cli.reading_log import ReadingLog
from rismask_client._cli.stopping import Interrupts

Answer = TypeVar("Answer")

_MOST_LOST = 10  # readings in a row
_TRIES_TO_SET = 3


def add_flags(parser: argparse.ArgumentParser, log_name: str, outage_s: float = 120) -> None:
    add_board_flags(parser, "{hex}, {bits}, {frame} or {levels}")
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
    parser.add_argument(
        "--outage-s",
        type=float,
        default=outage_s,
        help=f"how long to wait for a service that is away ({outage_s})",
    )
    parser.set_defaults(log_name=log_name, num_users=None)


def check_flags(arguments: argparse.Namespace) -> None:
    if arguments.resume and not arguments.log:
        raise FileError("--resume needs the --log to go on from")
    if not (0 <= arguments.settle_ms < math.inf and 0 < arguments.timeout_s < 1e6):
        raise InvalidRequest("--timeout-s must be positive, and --settle-ms not negative")
    if not arguments.outage_s >= 0:
        raise InvalidRequest("--outage-s must not be negative")
    if arguments.meter is not None and "?" not in (arguments.query or ""):
        raise InvalidRequest("--meter needs a --query with a question mark, as CALC:MARK:Y?")
    if arguments.meter is not None and arguments.num_users is not None:
        raise InvalidRequest("--num-users goes with --measure, since an instrument gives one power")
    if arguments.meter is None and (arguments.query or arguments.setup or arguments.trigger):
        raise InvalidRequest("--query, --setup and --trigger go with --meter")


class DeadBoard(DeviceError):
    """The masks do not move the readings, so the log is of no use to go on from."""


@dataclass
class Bench:
    board: Board
    set_mask: Callable[[Mask, bool], None]
    read: Callable[[], Value]
    log: ReadingLog
    arguments: argparse.Namespace
    levels: Levels
    best: Mask | None = None  # the command's own choice. Without one, the readings choose
    # Then a meter that is gone costs no budget, since a resumed run takes those readings again.
    retakes_lost: bool = True
    shown: Mask | None = None
    interrupts: Interrupts = field(default_factory=Interrupts)
    _first: Mask | None = None
    _num_lost: int = 0  # in a row

    @classmethod
    @contextmanager
    def opened(cls, board: Board, arguments: argparse.Namespace, client: Client) -> Iterator["Bench"]:
        path = arguments.log or Path(time.strftime(f"{arguments.log_name}-%Y%m%d-%H%M%S.csv"))
        with ExitStack() as stack:
            set_mask = stack.enter_context(board.opened(arguments, client))
            users = arguments.num_users
            read = partial(read_command, arguments.measure, arguments.timeout_s, arguments.reading, users)
            if arguments.meter is not None:
                instrument = Instrument(
                    arguments.meter,
                    arguments.query,
                    setup=arguments.setup,
                    trigger=arguments.trigger,
                    timeout_s=arguments.timeout_s,
                )
                read = partial(stack.enter_context(instrument).read, arguments.reading)
            log = ReadingLog(
                path, resume=arguments.resume, is_complex=arguments.reading != "dbm", num_users=users
            )
            stack.enter_context(log)
            if {len(digits) for digits, _ in log.readings} - {len(board.all_off().hex)}:
                raise FileError(f"{path}: was made with a board of another size")
            yield cls(board, set_mask, read, log, arguments, Levels.stated(arguments))

    @contextmanager
    def running(self) -> Iterator[None]:
        """However the run ends, the board is left on the best mask so far."""
        with self.interrupts.caught():
            try:
                yield
                self.rest()
            except BaseException as error:
                with self.interrupts.held():
                    self._end_early(may_resume=not isinstance(error, DeadBoard))
                raise

    def rest(self) -> None:
        """Show the best mask so far. With no reading, that is the first: a scene's best, or --start."""
        if (best := self.best or self._best_measured() or self._first) is not None:
            self.show(best, verify=True)

    def show(self, mask: Mask, *, verify: bool = False) -> None:
        """A run's first mask is read back, where the board can do that."""
        for step in self.board.steps(self.shown, mask, getattr(self.arguments, "max_changes", None)):
            self._set(step, verify or self.shown is None)
            self.shown, self._first = step, self._first or step

    def measure(self, mask: Mask) -> Value:
        """NaN if the reading is lost. Only many of those in a row are an error."""
        self.show(mask)
        time.sleep(self.arguments.settle_ms / 1000)
        try:
            value, self._num_lost = self.read(), 0
        except DeviceError as error:
            value, self._num_lost = math.nan, self._num_lost + 1
            if self._num_lost == _MOST_LOST:
                if self.retakes_lost:
                    self.log.drop_lost_end()
                raise DeviceError(f"{_MOST_LOST} readings in a row were lost. At the last, {error}") from None
            common.warn(f"{error}. That reading counts as lost.")
        return value

    def take(self, mask: Mask) -> Value:
        """Measure, and add the reading to the log."""
        value = self.measure(mask)
        with self.interrupts.held():
            self.log.add(mask.hex, value)
        return value

    def ask(self, request: Callable[[], Answer]) -> Answer:
        """The service's answer. While it is away, the board shows the best mask so far."""
        give_up_at = time.monotonic() + self.arguments.outage_s
        try:
            return request()
        except (TransportError, Unavailable) as error:
            if time.monotonic() >= give_up_at:
                raise
            self.rest()
            common.warn(f"{error}. Waiting for the service, with the best mask so far on the board.")
        while time.monotonic() < give_up_at:
            time.sleep(0.5)
            with contextlib.suppress(TransportError, Unavailable):
                return request()
        return request()

    def levels_db(self, readings: list[tuple[str, Value]]) -> list[tuple[str, float]]:
        """Each of their masks in hex, with what it is worth."""
        levels_db = self.levels.of([value for _, value in readings])
        return [(digits, level_db) for (digits, _), level_db in zip(readings, levels_db, strict=True)]

    def _set(self, mask: Mask, verify: bool) -> None:
        for _ in range(_TRIES_TO_SET - 1):
            try:
                return self.set_mask(mask, verify)
            except DeviceError as error:
                common.warn(f"{error}. Trying again.")
        return self.set_mask(mask, verify)

    def _best_measured(self) -> Mask | None:
        powers_db = defaultdict(list)
        for digits, level_db in self.levels_db(self.log.readings):
            if not math.isnan(level_db):
                powers_db[digits].append(level_db)
        return (
            self.board.mask_of(max(powers_db, key=lambda each: fmean(powers_db[each]))) if powers_db else None
        )

    def _end_early(self, *, may_resume: bool) -> None:
        """The board comes first, since the terminal may be gone."""
        try:
            self.rest()
            left = "The best mask so far is on the board"
        except DeviceError as error:
            left = f"The best mask so far could not be set: {error}"
        if (count := len(self.log.readings)) > self.log.num_lost and may_resume:
            common.warn(f"{left}. {count} readings are kept. To go on, add: --log {self.log.path} --resume")

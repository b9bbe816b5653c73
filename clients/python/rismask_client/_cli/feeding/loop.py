"""A feed's loop, and what it tells its user of the source."""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from rismask_client import FileError
from rismask_client._cli.feeding.format import Format
from rismask_client._cli.feeding.reporter import Report, Reporter
from rismask_client._cli.feeding.sources import Piece
from rismask_client._cli.notices import Notices

# A source with nothing usable is described after so long: at first, if it is silent, and after readings.
_FIRST_S, _SILENT_S, _LATER_S = 3, 10, 60
_UPLINK = (
    "{} is measured on the uplink, where power control can hide a gain: the phone turns its power down, "
    "and the base station hears the same level. Use a downlink figure if there is one, or turn that off"
)


def beside(pieces: Iterator[Piece]) -> Iterator[Piece | None]:
    """Read in a thread, so that each piece has the time of its arrival. None is a moment of silence."""
    waiting = queue.Queue[Piece | Exception | None](64)

    def read() -> None:
        try:
            for piece in pieces:
                waiting.put(piece)
            waiting.put(None)
        except Exception as error:
            waiting.put(error)

    def taken() -> Iterator[Piece | None]:
        while True:
            try:
                if (piece := waiting.get(timeout=0.5)) is None:
                    return
            except queue.Empty:
                piece = None
            if isinstance(piece, Exception):
                raise piece
            yield piece

    threading.Thread(target=read, daemon=True).start()
    return taken()


@dataclass
class Feed:
    reader: Format
    reporter: Reporter
    notices: Notices
    stated_s: float | None = None  # the surface's interval
    _has_read: bool = False
    _has_timed: bool = False

    def run(
        self,
        pieces: Iterator[Piece | None],
        clock: Callable[[float], float],
        send: Callable[[list[Report]], None],
    ) -> None:
        since_s = time.monotonic()
        for piece in pieces:
            if piece is not None and (readings := self.reader.read(piece)):
                self._introduce()
                send(self.reporter.reports(readings, clock(piece.at_s), is_whole_file=piece.is_start))
                self._compare_intervals()
                since_s = time.monotonic()
            elif time.monotonic() > since_s + self._patience_s:
                self.notices.trouble("seen" if self.reader.sample else "silent", self._nothing_usable())
                since_s = time.monotonic()
            if piece is not None and self._has_read and self.reader.fault:
                self.notices.trouble("fault", f"left out {self.reader.fault}")
        if not self._has_read:
            raise FileError(self._nothing_usable())

    @property
    def _patience_s(self) -> float:
        return _LATER_S if self._has_read else _FIRST_S if self.reader.sample else _SILENT_S

    def _introduce(self) -> None:
        if not self._has_read:
            self.notices.say(f"read {self.reader.reads}")
            if self.reader.is_uplink:
                self.notices.trouble("uplink", _UPLINK.format(self.reader.metric))
        self._has_read, self.reader.sample = True, ""
        self.reader.passed.clear()
        for kind in ("seen", "silent"):
            self.notices.over(kind, "the source has readings now")

    def _compare_intervals(self) -> None:
        if self._has_timed or (seen_s := self.reporter.interval_s) is None:
            return
        self._has_timed = True
        self.notices.say(f"each user reports about every {seen_s:.2g} s")
        if self.stated_s and not 2 / 3 < seen_s / self.stated_s < 3 / 2:
            self.notices.trouble(
                "interval", f"the surface expects {self.stated_s:g} s; add it again with that --interval-s"
            )

    def _nothing_usable(self) -> str:
        if not self.reader.sample:
            return "nothing has come from the source"
        seen = "; ".join(f"{cause} ({count:,}×)" for cause, count in self.reader.passed.most_common(4))
        seen = seen or "no whole record of this kind"
        return f"the source has nothing usable. It had {seen}. It began: {self.reader.sample}"

"""The output of base stations and access points."""

import re
from collections.abc import Iterator
from typing import Any

from rismask_client import InvalidRequest
from rismask_client._cli.feeding.format import Format, Ordinary, Reading, Told, level_of, listed, name_of
from rismask_client._cli.feeding.sources import Piece
from rismask_client._cli.feeding.times import stamp_of

_DB_A_CQI = 2.0  # about what 3GPP's tables need for each step
_CLAMP_DB = 99.9
_STALE_MS = 1000
_MOST_STATIONS = 1024


class Ocudu(Format):
    """The scheduler's `cells[].ue_list[]`. A level of 0 or ±99.9 stands for none, or for overload."""

    greeting: str | None = '{"cmd": "metrics_subscribe"}'
    _defaults: tuple[str, ...] = ("pusch_rsrp_db",)

    def __init__(self, told: Told) -> None:
        super().__init__(told)
        if self.metric not in (None, "cqi") and not re.search("_dbm?$|rsrp|snr|sinr|phr", self.metric or ""):
            raise InvalidRequest(
                f"--metric: {self.metric} is no level in dB; try pusch_rsrp_db, pusch_snr_db or cqi"
            )
        self._cells: dict[int, object] = {}  # in which each RNTI was first seen

    @property
    def reads(self) -> str:
        return f"rnti as the user, and {self.metric} as the level" + f", at {_DB_A_CQI:g} dB a step" * (
            self.metric == "cqi"
        )

    def _units(self, piece: Piece) -> Iterator[tuple[dict[str, Any], object, object]]:
        """Each user's entry, with its cell and its time."""
        for frame in self._objects(piece):
            cells = frame["cells"] if isinstance(frame.get("cells"), list) else [frame]
            lists = [cell.get("ue_list") if isinstance(cell, dict) else None for cell in cells]
            if not any(isinstance(entries, list) and entries for entries in lists):
                has_cell = "cells" in frame or "ue_list" in frame
                self.passed_over(
                    Ordinary("a cell with no user" if has_cell else f"a frame with {listed(frame)}")
                )
            for number, entries in enumerate(lists):
                for entry in entries if isinstance(entries, list) else ():
                    if isinstance(entry, dict) and isinstance(own := entry.get("ue_container", entry), dict):
                        yield own, own.get("pci", number), frame.get("timestamp")

    def _readings(self, unit: tuple[dict[str, Any], object, object]) -> list[Reading]:
        entry, cell, stamp = unit
        self.metric = self.metric or next((name for name in self._defaults if name in entry), None)
        if self.metric not in entry or "rnti" not in entry:
            levels = (name for name in entry if re.search("_db|cqi|rnti", name))
            raise Ordinary(
                f"a user with {listed(levels)}, where rnti and {self.metric or self._defaults[0]} are needed"
            )
        level = level_of(entry[self.metric or ""], self.metric or "")
        if not (0 < level <= 15 if self.metric == "cqi" else 0 < abs(level) < _CLAMP_DB - 0.01):
            raise Ordinary(f"a {self.metric} that stands for no measurement, or for overload")
        level *= _DB_A_CQI if self.metric == "cqi" else 1
        return [Reading(self._user(entry["rnti"], cell), level, None if stamp is None else stamp_of(stamp))]

    def _user(self, rnti: object, cell: object) -> str:
        """Two cells may give out the same number."""
        if isinstance(rnti, int) and 0 <= rnti < 2**16 and self._cells.setdefault(rnti, cell) != cell:
            return name_of(f"{cell}:{rnti}")
        return name_of(rnti)


class Srsran(Ocudu):
    """The same as `ue_list[].ue_container`. Early releases have no RSRP."""

    _defaults = ("pusch_rsrp_db", "pusch_snr_db")


class Oai(Format):
    """A user's line of nrMAC_stats.log, or of the console's log. Its RSRP is what the phone measured."""

    _USER = re.compile(r"UE (?:ID \d+ )?RNTI ([0-9A-Fa-f]{4})\b")
    # Older releases do not cut the file before they write it, so earlier text may follow its timings.
    _TIMINGS = re.compile(r"\n[^\n]*: +[\d.]+ us;.*", re.DOTALL)

    def __init__(self, told: Told) -> None:
        super().__init__(told)
        self.metric = (self.metric or "rsrp").upper().removeprefix("AVERAGE").strip(" _")
        if self.metric not in ("RSRP", "SINR"):
            raise InvalidRequest("--metric: for oai it is rsrp or sinr")
        self._figure = re.compile(rf"average {self.metric} (-?\d+)(?:\.(-?)(\d+))? (?:dBm? )?\((\d+) meas\)")

    @property
    def reads(self) -> str:
        return f"RNTI as the user, and average {self.metric} as the level"

    def _units(self, piece: Piece) -> Iterator[str]:
        text = self._TIMINGS.sub("\n", piece.text) if piece.is_start else piece.text
        yield from self._lines(piece._replace(text=text))
        if self._figure.search(self._rest):
            line, self._rest = self._rest, ""
            yield line

    def _readings(self, unit: str) -> list[Reading]:
        if not (user := self._USER.search(unit)):
            raise Ordinary("a line with no UE RNTI")
        if not (figure := self._figure.search(unit)) or not float(figure[4]) or "out-of-sync" in unit:
            raise Ordinary(f"a user that is out of sync, or has no measurement of {self.metric}")
        # A negative number of tenths is printed with a sign on each side of the point.
        digits = f"{figure[2] or '-' * figure[1].startswith('-')}{figure[1].lstrip('-')}.{figure[3] or 0}"
        return [Reading(user[1].lower(), level_of(digits, "level"))]


class Iw(Format):
    """`iw dev NAME station dump`, again and again. A station that has sent nothing keeps its old figure."""

    _STATION = re.compile(r"(?:Station|Connected to) ((?:[0-9a-f]{2}:){5}[0-9a-f]{2})", re.IGNORECASE)
    _FIELD = re.compile(r"\s*([a-z ]+):\s*(-?\d{1,20})\b")

    def __init__(self, told: Told) -> None:
        super().__init__(told)
        self.metric = (self.metric or "signal").lower().replace("_", " ").replace("-", " ")
        if "signal" not in self.metric:
            raise InvalidRequest("--metric: for iw it is signal, 'signal avg', or another line with signal")
        self._station: str | None = None
        self._fields: dict[str, int] = {}
        self._last: dict[str, tuple[int, int]] = {}  # each station's packets and level

    @property
    def reads(self) -> str:
        return f"each station's address as the user, and {self.metric} as the level"

    def _units(self, piece: Piece) -> Iterator[str]:
        self._station = None if piece.is_start else self._station
        return self._lines(piece)

    def _readings(self, unit: str) -> list[Reading]:
        if station := self._STATION.search(unit):
            self._station, self._fields = station[1].lower(), {}
            return []
        if not (field := self._FIELD.match(unit)) or self._station is None or field[1] in self._fields:
            raise Ordinary(f"a line that is not a station's {self.metric}")
        self._fields[field[1]] = level = int(field[2])
        if field[1] != self.metric:
            return []
        is_stale = self._fields.get("inactive time", 0) > _STALE_MS
        if (packets := self._fields.get("rx packets")) is not None:
            is_stale |= self._last.pop(self._station, None) == (packets, level)
            self._last[self._station] = packets, level
            if len(self._last) > _MOST_STATIONS:
                del self._last[next(iter(self._last))]
        if is_stale or level >= 0:
            raise Ordinary("a station that has sent nothing new")
        return [Reading(self._station, float(level))]

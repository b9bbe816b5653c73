"""JSON lines and CSV, whose fields are known by their names."""

import csv
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from rismask_client._cli.feeding.format import (
    Format,
    Ordinary,
    Reading,
    Told,
    Unusable,
    level_of,
    listed,
    name_of,
)
from rismask_client._cli.feeding.sources import Piece
from rismask_client._cli.feeding.times import stamp_of

_USER = re.compile(r"(user|ue|phone|station|device|client)(_?(id|name))?|c?_?rnti|imsi|imei|mac|id|name")
_TIME = re.compile(r"((unix|epoch)_?)?(time|time_?stamp|date_?time|ts|t|unix|epoch)(_(s|ms|us|ns|utc|unix))?")
_LEVEL = re.compile(r".*(rsrp|rssi|snr|sinr).*|.*(power|level|signal).*_db(m|fs)?|dbm?")
_NO_LEVEL = re.compile(r"(?<![a-z])(tx|noise|loss|max|min|std|m?w|lin|linear|index)(?![a-z])")
_UNIT = re.compile(r"|[mun]?s|db(m|fs)?|[mun]?w|[kmg]?hz")
_MARKS = "\t;,|"


class Roles(NamedTuple):
    level: str
    user: str | None
    time: str | None


def _plain(name: str) -> str:
    """`RSRP (dBm)` is rsrp_dbm."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


@lru_cache(64)
def roles_of(names: tuple[str, ...], told: Told) -> Roles:
    """A field gets a role only if it was told to, has the role's own name, or is the only one that can."""

    def only(flag: str, given: str | None, own: str, pattern: re.Pattern[str]) -> str | None:
        found = [name for name in names if _plain(name) == _plain(given or own)]
        if not found and given is None:
            found = [
                name
                for name in names
                if pattern.fullmatch(_plain(name)) and not _NO_LEVEL.search(_plain(name))
            ]
        if len(found) > 1:
            raise Unusable(f"the fields {listed(found)}, of which {flag} must name one")
        if given and not found:
            raise Unusable(f"the fields {listed(names)}, without the {given} of {flag}")
        return found[0] if found else None

    if (level := only("--metric", told.metric, "power_db", _LEVEL)) is None:
        raise Ordinary(f"the fields {listed(names)}, of which --metric must name the level in dB")
    user = only("--user-field", told.user_field, "user", _USER) if told.user_field != "" else None
    time = only("--time-field", told.time_field, "time_s", _TIME) if told.time_field != "" else None
    if user is None and told.user_field is None and set(names) - {level, time}:
        raise Unusable(
            f"the fields {listed(names)}, of which --user-field must name the user ('' for a single one)"
        )
    return Roles(level, user, time)


class _Records(Format):
    # They may come a long way, as through a broker.
    prompt_s = 1.0
    _roles = Roles("", None, None)

    @property
    def reads(self) -> str:
        level, user, time = self._roles
        return ", ".join(
            [
                f"{user} as the user" if user else "one user",
                *[f"{time} as the time"] * bool(time),
                f"and {level} as the level",
            ]
        )

    def _reading(self, record: Mapping[str, Any], roles: Roles) -> list[Reading]:
        """All have the first one's figure, since two figures have two references."""
        if self._roles.level and _plain(roles.level) != _plain(self._roles.level):
            raise Unusable(f"{roles.level} in place of {self._roles.level}")
        if self._roles.user and not roles.user:
            raise Unusable(f"a record with no {self._roles.user}")
        stamp = None if roles.time is None else record[roles.time]
        stamp_s = (
            None if stamp in (None, "") else stamp_of(stamp, _plain(roles.time or "").rpartition("_")[2])
        )
        user = "user" if roles.user is None else name_of(record[roles.user])
        reading = Reading(user, level_of(record[roles.level], roles.level), stamp_s)
        self._roles, self.metric = roles, roles.level
        return [reading]


class JsonLines(_Records):
    """An object for each report. Several may stand in a list, or under `reports`."""

    def _units(self, piece: Piece) -> Iterator[dict[str, Any]]:
        for found in self._objects(piece):
            records = found["reports"] if isinstance(found.get("reports"), list) else [found]
            yield from (each for each in records if isinstance(each, dict))

    def _readings(self, unit: dict[str, Any]) -> list[Reading]:
        return self._reading(unit, roles_of(tuple(unit), self.told))


class Csv(_Records):
    """A row for each report. A header may follow a title, and come again. A rotated file may have none."""

    _header: tuple[str, tuple[str, ...], Roles] | None = None  # its separator, its names and their roles
    _is_at_start = True  # of a file, before its first reading

    def _units(self, piece: Piece) -> Iterator[str]:
        self._is_at_start |= piece.is_start
        return self._lines(piece)

    def _readings(self, unit: str) -> list[Reading]:
        if self._header is not None:
            mark, names, roles = self._header
            cells = _cells(unit, mark)
            if not any(cells[len(names) :]) and len(cells) >= len(names):
                try:
                    readings = self._reading(dict(zip(names, cells, strict=False)), roles)
                    self._is_at_start = False
                    return readings
                except Unusable:
                    if any(map(_is_numeric, cells)):
                        raise
                if all(_UNIT.fullmatch(_plain(cell)) for cell in cells):
                    return self._after_units(cells[names.index(roles.level)])
        return self._after_header(unit)

    def _after_units(self, unit: str) -> list[Reading]:
        if _plain(unit).endswith("w"):
            self._header = None
            raise Unusable(f"a level in {unit}, where dB are needed")
        return []

    def _after_header(self, line: str) -> list[Reading]:
        """Of a line that is no row under the present header."""
        mark = max(_MARKS, key=lambda each: len(_cells(line, each)))
        cells, stated = _cells(line.lstrip("# "), mark), self.told.columns
        if not any(cells):
            return []
        if stated and self._header is None:
            # With decimal commas, the most cells need not be the right ones.
            fitting = [each for each in _MARKS if len(_cells(line, each)) == len(stated)]
            if fitting and any(map(_is_numeric, _cells(line, fitting[0]))):
                names = tuple("" if name == "-" else name for name in stated)
                self._header = fitting[0], names, roles_of(tuple(filter(None, names)), self.told)
                return self._readings(line)
        if stated or any(map(_is_numeric, cells)):
            raise Unusable(
                "a row that does not fit the columns"
                if self._header or stated
                else "a row with no header; see --columns"
            )
        while not cells[-1]:
            cells.pop()
        if self._header is not None and len(cells) == 1:
            raise Ordinary("a title or a comment")
        # A new file's columns are not those of the last, even if they cannot be read.
        self._header = None if self._is_at_start else self._header
        self._header = mark, tuple(cells), roles_of(tuple(filter(None, cells)), self.told)
        return []


def _cells(line: str, mark: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _is_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?\.?\d[\d\s.,:/+eTZ-]*(dBm?)?", cell))

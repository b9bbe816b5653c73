"""Rows taken under different conditions, such as angles or frequencies, and the choice among them."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rismask_client._errors import FileError
from rismask_client.files._formats.numbers import number_in
from rismask_client.files._tables.columns import CONDITIONS, NUMBERING, RECEIVERS, TRANSMITTERS, USERS
from rismask_client.files._tables.lost import is_mark
from rismask_client.files._tables.table import Table

Where = Mapping[str, object]

_LISTED = 6


def selected(table: Table, where: Where | None) -> Table:
    """The rows whose columns have the given values. A column goes by its name, its role or its number."""
    for name, wanted in (where or {}).items():
        place, value = _place(table, name), comparable(str(wanted))
        kept = [index for index, row in enumerate(table.rows) if _same(comparable(row[place]), value)]
        if not kept:
            raise FileError(f"{table.path}: no row has {name} = {wanted}; it has {_values(table, place)}")
        table = table.taking(kept)
    return table


def varying(table: Table, *roles: str) -> list[int]:
    return [place for place in table.having(*roles) if len(set(map(comparable, table.texts(place)))) > 1]


def check_one_condition(table: Table) -> None:
    for place in varying(table, *CONDITIONS) + antenna_columns(table):
        raise several_values(table, place)


def several_values(table: Table, place: int) -> FileError:
    name = table.name(place)
    return FileError(
        f"{table.path}: holds readings at several values of {name!r} ({_values(table, place)}), "
        f"which are not of one channel. Pick one, as with --where '{name}={table.rows[0][place]}'. "
        "If that column does not matter, skip it with - in --columns"
    )


def antenna_columns(table: Table) -> list[int]:
    """Those that name the antenna of each row and differ between rows, the transmitter's first."""

    def naming(words: set[str]) -> list[int]:
        return [
            place
            for place, column in enumerate(table.columns or ())
            if column.role in (None, "index")
            and words.intersection(column.stem)
            and set(column.stem) <= RECEIVERS | TRANSMITTERS | USERS | NUMBERING | {"name"}
            and 1 < len(set(table.texts(place))) <= len(table.rows) / 2
            and all(re.fullmatch(r"\w+( \w+)?|\d+\.0|\w+([:-]\w+)+", text) for text in table.texts(place))
        ]

    return list(dict.fromkeys(naming(TRANSMITTERS) + naming(RECEIVERS | USERS)))


def with_angles_told_apart(table: Table, *, is_log: bool = False) -> Table:
    """A column called only "angle" is a phase, unless it repeats or is in steps as an antenna's angle is."""
    columns = list(table.columns or ())
    for place in table.having("angle"):
        values = table.taking(row for row, text in enumerate(table.texts(place)) if not is_mark(text)).reals(
            place
        )
        distinct = np.unique(values)
        steps = np.diff(distinct)
        paired = len(table.having("angle", "phase")) <= len(
            table.having("magnitude", *["power"] * (not is_log))
        )
        repeats = 2 * len(distinct) <= len(values)
        even = len(steps) > 2 and np.allclose(steps, steps[0])
        swept = even and (np.array_equal(values, distinct) or np.array_equal(values, distinct[::-1]))
        if paired and swept and not table.having("index"):
            raise FileError(
                f"{table.path}: {table.name(place)!r} goes in even steps, so it may be an antenna's angle "
                "and not a phase. If it is a phase, say so with --columns, as in db,deg"
            )
        is_phase = paired and not (
            is_log and repeats and (even or len(distinct) <= 8 or 8 * len(distinct) <= len(values))
        )
        columns[place] = replace(columns[place], role="phase" if is_phase else "direction")
    return replace(table, columns=columns) if columns else table


def _place(table: Table, name: str) -> int:
    def plain(text: str) -> str:
        return re.sub(r"\W|_", "", text.lower())

    columns = list(enumerate(table.columns or ()))
    for places in (
        [place for place, column in columns if plain(column.name) == plain(name)],
        [place for place, column in columns if plain(name) and plain(column.name).startswith(plain(name))],
        [place for place, column in columns if column.role == name.lower()],
        [place for place in range(table.width) if name == str(place + 1)],
    ):
        if len(places) == 1:
            return places[0]
    names = ", ".join(repr(table.name(place)) for place in range(min(table.width, 20)))
    raise FileError(f"{table.path}: --where names no single column with {name!r}; it has {names}")


def comparable(text: str) -> complex | str:
    number = number_in(text.strip())
    return text.strip().lower() if number is None or math.isnan(number.real) else number


def _same(one: complex | str, other: complex | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return math.isclose(one.real, other.real, rel_tol=1e-9, abs_tol=1e-12)


def _values(table: Table, place: int) -> str:
    values = list(dict.fromkeys(row[place][:24] for row in table.rows))
    if len(values) <= _LISTED:
        return ", ".join(values)
    return f"{', '.join(values[: _LISTED - 1])} … {values[-1]}; {len(values)} in all"

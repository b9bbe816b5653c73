"""Which cell each row of a channel's table is of, and which antennas."""

import re
import warnings
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._formats.numbers import parse_number
from rismask_client.files._tables.columns import NUMBERING
from rismask_client.files._tables.selection import antenna_columns, comparable, several_values, varying
from rismask_client.files._tables.table import Table

_ROWS, _COLUMNS = {"row", "zeile", "ix", "nx"}, {"col", "column", "spalte", "iy", "ny"}
_UNITS_OF_A_SURFACE = {"ris", "irs", "unit", "patch", "atom", "meta", "number", "num", "nr", "#"}
# What cells of one channel may differ in.
_HARMLESS = (
    _ROWS
    | _COLUMNS
    | {
        *("note", "notes", "comment", "comments", "remark", "remarks", "name", "label", "status", "valid"),
        *("group", "tile", "line", "panel", "date", "time", "timestamp"),
    }
)


def by_antennas(table: Table) -> tuple[list[Table], Table]:
    """The rows of each pair of antennas, in the order of the API's columns, and the roles as used."""
    ends = antenna_columns(table)
    table = table.with_roles(dict.fromkeys(ends, "antenna"))
    keys = _cell_keys(table)
    if keys and len(set(_cells(table, keys))) == len(table.rows):
        return [table], table.with_roles(dict.fromkeys(ends, "skip"))
    if ends and keys:
        labels = _sort_keys(table, ends)
        rows: dict[tuple[object, ...], list[int]] = {label: [] for label in sorted(set(labels))}
        for row, label in enumerate(labels):
            rows[label].append(row)
        groups = [table.taking(each) for each in rows.values()]
        cells = [sorted(_cells(group, keys)) for group in groups]
        if any(each != cells[0] for each in cells):
            raise FileError(f"{table.path}: does not have the same cells for each {table.name(ends[-1])!r}")
        if len(set(cells[0])) == len(cells[0]):
            return _aligned(groups, keys), table
    for place in ends or _repeating(table) or varying(table, "x", "y", "z") * bool(named_cells(table)):
        raise several_values(table, place)
    if len(keys) > 1:
        raise FileError(
            f"{table.path}: has several rows for one {' and '.join(map(table.name, keys))}. Pick one "
            "channel's with --where, or skip those columns with - in --columns"
        )
    return [table], table


def cell_order(table: Table) -> NDArray[np.intp]:
    """A table that numbers its cells may be sorted in any way, but must have each cell once."""
    places = _numbering(table)
    if not places:
        return np.arange(len(table.rows))
    numbers = table.reals(places[0])
    order = numbers.argsort(kind="stable")
    expected = np.arange(len(order)) + (numbers.min() >= 1)
    wrong = np.flatnonzero(numbers[order] != expected)
    if len(wrong):
        row = int(order[wrong[0]])
        raise table.error(
            row,
            f"has cell {numbers[row]:g} where cell {expected[wrong[0]]} is due; one is missing or repeated",
        )
    return order


def _numbering(table: Table) -> list[int]:
    """The columns that number the cells, which all agree. A name says more than pandas's unnamed count."""
    if cells := named_cells(table):
        places = [place for place in cells if _order_in(table, place)] or cells
    else:
        places = [place for place in range(table.width) if _may_number(table, place)]
        places = [place for place in places if table.column(place).words - {"unnamed"}] or places
        # Another count, such as a sample's, tells the order only where it is the order of the rows anyway.
        doubtful = [place for place in places if not set(table.column(place).stem) <= _UNITS_OF_A_SURFACE]
        if moving := [
            place for place in doubtful if _order_in(table, place) not in ([], [*range(len(table.rows))])
        ]:
            flags = (table.flag({moving[0]: name}) for name in ("cell", "-"))
            raise table.several(
                moving, "the cells' numbers", "Say so with {}, or skip it with {}".format(*flags)
            )
    if len({tuple(_order_in(table, place)) for place in places} - {()}) > 1:
        table.giving("index", places, "the cells' numbers")
    return sorted(places, key=lambda place: not _order_in(table, place))


def _may_number(table: Table, place: int) -> bool:
    column = table.column(place)
    is_named = (
        column.role is None and not column.is_aside and column.words & {*NUMBERING, *_UNITS_OF_A_SURFACE}
    )
    return column.role == "index" or bool(is_named and _order_in(table, place))


def _order_in(table: Table, place: int) -> list[int]:
    """The rows by their numbers in a column that counts from 0 or 1, in any order. Otherwise it is empty."""
    numbers = [parse_number(text) for text in table.texts(place)]
    rows = {number: row for row, number in enumerate(numbers)}
    counted = range(0 not in rows, len(numbers) + (0 not in rows))
    return [rows[number] for number in counted] if all(number in rows for number in counted) else []


def named_cells(table: Table) -> list[int]:
    """A column called cell says more than the unnamed one in which pandas counts the rows."""
    return [place for place in table.having("index") if table.name(place).lower().startswith(("cell", "el"))]


def warn_unless_in_reading_order(table: Table) -> None:
    if (keys := _grid_keys(table)) and not table.having("index"):
        places = _sort_keys(table, keys)
        if places != sorted(places):
            warnings.warn(
                f"{table.path}: is not sorted by {' and then '.join(map(table.name, keys))}, and the mask "
                "follows the file's rows.",
                stacklevel=5,
            )


def _cell_keys(table: Table) -> list[int]:
    """The columns that tell one cell from another, if the table has any."""
    numbered = [place for place in table.having("index") if len(set(table.texts(place))) < len(table.rows)]
    return named_cells(table)[:1] or _grid_keys(table) or numbered[:1] or varying(table, "x", "y", "z")


def _grid_keys(table: Table) -> list[int]:
    def called(words: set[str]) -> list[int]:
        return [
            place
            for place in range(table.width)
            if table.column(place).role is None and words.intersection(table.column(place).label)
        ]

    rows, columns = called(_ROWS), called(_COLUMNS)
    return rows + columns if len(rows) == len(columns) == 1 and rows != columns else []


def _aligned(groups: list[Table], keys: list[int]) -> list[Table]:
    """Each with its cells in the order of the first, and without a count of the whole file's rows."""
    first = _cells(groups[0], keys)
    aligned = []
    for group in groups:
        rows = {cell: row for row, cell in enumerate(_cells(group, keys))}
        counters = [place for place in group.having("index") if place not in keys]
        aligned.append(group.taking(rows[cell] for cell in first).with_roles(dict.fromkeys(counters, "skip")))
    return aligned


def _repeating(table: Table) -> list[int]:
    """Columns with no role that deal the rows into like sets, as a run, a state or a polarisation would."""
    found = []
    for place in range(table.width):
        column, texts = table.column(place), table.texts(place)
        sizes = set(Counter(texts).values())
        changes = sum(map(str.__ne__, texts, texts[1:]))
        count = len(set(texts))
        is_regular = changes == count - 1 or texts[count:] == texts[:-count]
        is_unknown = column.role is None and column.label and not _HARMLESS.intersection(column.label)
        is_value = any(
            text.rstrip(")").endswith(("i", "j")) and comparable(text) != text for text in texts[:1]
        )
        if is_unknown and not is_value and count > 1 and len(sizes) == 1 and min(sizes) > 1 and is_regular:
            found.append(place)
    return found


def _cells(table: Table, places: list[int]) -> list[tuple[str, ...]]:
    """What each row has in these columns."""
    return list(zip(*map(table.texts, places), strict=True))


def _sort_keys(table: Table, places: list[int]) -> list[tuple[object, ...]]:
    return [tuple(map(_sortable, texts)) for texts in _cells(table, places)]


def _sortable(text: str) -> tuple[object, ...]:
    """So that user 10 follows user 9."""
    return tuple(int(part) if odd % 2 else part for odd, part in enumerate(re.split("([0-9]{1,18})", text)))

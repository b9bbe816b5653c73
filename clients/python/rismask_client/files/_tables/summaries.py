"""Rows under a table that sum it up, and are no part of it."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rismask_client.files._formats.numbers import NO_VALUE, number_in
from rismask_client.files._tables.table import Table

_TOTALS = r"(grand |sub)?totals?|sum|summe|gesamt(summe)?|somme|totale?|suma"
_MEANS = r"mean|average|avg|mittelwert|moyenne"
_STATISTICS: dict[str, Callable[[Any], Any]] = {
    _TOTALS: np.sum,
    _MEANS: np.mean,
    "median": np.median,
    "min(imum)?": np.min,
    "max(imum)?": np.max,
    r"std ?(dev)?|stdev": lambda values: np.std(values, ddof=1),
    "count": len,
}
_NAME = re.compile(f"({'|'.join(_STATISTICS)})[:.]?", re.IGNORECASE)
# Spreadsheets round what they show.
_AGREEMENT = 5e-3
_MOST = 16


def without_summaries(table: Table) -> Table:
    """A row goes if it names a statistic, and its numbers are that statistic of the other rows.

    "Max" may as well be a place, and "average" a remark, so such a row stays if its numbers disagree.
    """
    named = {
        index: (place, match[1].lower())
        for index, row in enumerate(table.rows)
        for place, cell in enumerate(row)
        if cell[:1].isalpha() and (match := _NAME.fullmatch(cell))
    }
    rest = [row for index, row in enumerate(table.rows) if index not in named]
    # They stand at the end, and a long table with such a word on many rows must not cost its length squared.
    last = list(named)[-_MOST:] if len(rest) > 1 else []
    dropped = [index for index in last if _sums_up(table, index, *named[index], rest)]
    for index in dropped:
        warnings.warn(
            f"{table.path}, line {table.line_numbers[index]}: not used, as it is the {named[index][1]} of "
            "the other rows.",
            stacklevel=5,
        )
    return (
        table.taking(index for index in range(len(table.rows)) if index not in dropped) if dropped else table
    )


def _sums_up(table: Table, index: int, place: int, name: str, rest: list[list[str]]) -> bool:
    """Whether a row with `name` at `place` is that statistic of the `rest`, or of all rows above it."""
    row = table.rows[index]
    statistic = next(each for pattern, each in _STATISTICS.items() if re.fullmatch(pattern, name))
    numbers = {column: cell for column, cell in enumerate(row) if number_in(cell) is not None}
    agrees = any(
        all(
            _agrees(cell, [other[column] for other in others if column < len(other)], statistic)
            for column, cell in numbers.items()
        )
        for others in (rest, table.rows[:index])
    )
    is_heading, is_bare = not any(row[:place]), sum(map(bool, row)) - row.count(NO_VALUE) == len(numbers) + 1
    if agrees and is_bare and (numbers or is_heading):
        return True
    if re.fullmatch(_TOTALS, name) or (is_heading and re.fullmatch(_MEANS, name)):
        raise table.error(
            index, f"is called {name!r}, so it may sum up the others. Delete it if so, or else rename it"
        )
    return False


def _agrees(cell: str, others: list[str], statistic: Callable[[Any], Any]) -> bool:
    values = np.array([value for value in map(number_in, others) if value is not None])
    if len(values) < 2 or not np.isfinite(values).all():
        return False
    expected = statistic(values if values.imag.any() else values.real)
    return bool(abs(number_in(cell) - expected) <= _AGREEMENT * np.abs(values).max())

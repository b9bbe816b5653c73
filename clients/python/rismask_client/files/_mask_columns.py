"""The masks in a table or an array."""

import re
import warnings
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._columns import Column
from rismask_client.files._mask_texts import Masks, masks_of_texts
from rismask_client.files._numbers import BOOLEANS, NO_VALUE
from rismask_client.files._table import Table

_STATE = re.compile(r"[+-]?[01](?:[.,]0*)?(?:[eE][+-]?0+)?")
_FEWEST_CELL_COLUMNS = 3


def bits_of(states: NDArray[Any]) -> list[str] | None:
    """Rows of 0 and 1, or of +1 and −1, as text. None if they are anything else."""
    if not (np.isin(states, (0, 1)).all() or np.isin(states, (1, -1)).all()):
        return None
    ones = states == (-1 if (states == -1).any() else 1)
    return [row.tobytes().decode() for row in ones.astype(np.uint8) + np.uint8(ord("0"))]


def with_mask_joined(table: Table) -> Table:
    """A mask with a column for each cell, or a list of numbers in one column, becomes a word of bits."""
    run = _cell_columns(table)
    lists = [
        place for place in range(table.width) if re.search(r"^\[|[01][ ,;]+[+-]?[01]\b", table.rows[0][place])
    ]
    if len(run) >= _FEWEST_CELL_COLUMNS and not set(table.having("mask", "mask number")) - set(run):
        states = [[_plain(row[place]) for place in run] for row in table.rows]
        _warn_unless_in_order(table, run)
    elif lists := [place for place in lists if not table.columns or place in table.having("mask")]:
        run, states = (
            lists[:1],
            [list(map(_plain, re.findall(r"[^\s,;\[\]()]+", row[lists[0]]))) for row in table.rows],
        )
        if not all(len(row) == len(states[0]) > 2 and all(map(_STATE.fullmatch, row)) for row in states):
            return table
    else:
        return table
    bits = bits_of(np.array(states, float))
    if bits is None:
        raise FileError(f"{table.path}: its masks have -1, 0 and 1; expected 0 and 1, or +1 and -1")
    before, after = slice(run[0]), slice(run[-1] + 1, None)
    name = f"columns {run[0] + 1} to {run[-1] + 1}" if len(run) > 1 else table.name(run[0])
    return replace(
        table,
        rows=[[*row[before], text, *row[after]] for row, text in zip(table.rows, bits, strict=True)],
        columns=table.columns
        and [*table.columns[before], Column(name, "mask", "bits", span=len(run)), *table.columns[after]],
    )


def _cell_columns(table: Table) -> list[int]:
    """The longest run of columns with two states. A flag beside numbered cells is not one of them."""
    runs: list[list[int]] = [[]]
    for place in range(table.width):
        is_states = all(_STATE.fullmatch(_plain(text)) for text in set(table.texts(place)))
        if table.column(place).role not in ("skip", "power") and is_states:
            runs[-1].append(place)
        else:
            runs.append([])
    run = max(runs, key=len)
    by_name = (
        list(places)
        for _, places in groupby(run, lambda place: re.sub(r"\d+", "0", table.column(place).name))
    )
    alike = max(by_name, key=len, default=[])
    return alike if len(alike) >= _FEWEST_CELL_COLUMNS and 2 * len(alike) > len(run) else run


def _plain(state: str) -> str:
    return BOOLEANS.get(state.lower(), state).replace(",", ".")


def _warn_unless_in_order(table: Table, run: list[int]) -> None:
    numbers = [[int(part) for part in re.findall("[0-9]{1,18}", table.name(place))] for place in run]
    if all(numbers) and numbers != sorted(numbers):
        warnings.warn(
            f"{table.path}: its cells' columns are not in the order of their numbers, and masks follow the "
            "order of the columns.",
            stacklevel=5,
        )


def looks_like_masks(texts: list[str]) -> bool:
    """Hex or bits. Most are of one length, and a power would have a sign or a point."""
    shaped = [text for text in texts if re.fullmatch("([!#]?0[xX])?[0-9A-Fa-f]{2,}", text)]
    lengths = [0 if re.match("[!#]?0[xXb]", text) else len(text) for text in shaped]
    return bool(shaped) and 4 * lengths.count(max(set(lengths), key=lengths.count)) > 3 * len(texts)


def masks_in(table: Table, place: int, num_cells: int | None) -> Masks:
    # Only the name counts here: a mask may itself end in DB.
    return masks_of_texts(
        table.texts(place),
        table.column(place).unit,
        num_cells,
        lambda row, reason: (
            table.unreadable(row, place, "a mask")
            if table.rows[row][place] == NO_VALUE
            else table.error(row, reason)
        ),
    )


def masks_of_array(
    path: Path, name: str, array: NDArray[Any], count: int | None, num_cells: int | None
) -> Masks:
    """Text, or bits or ±1 with `count` masks along the first or the last axis. A panel is read by rows."""
    source = f"{path}: {name}"
    if array.dtype.kind in "US":
        texts = [text.strip() for text in array.astype(str).ravel().tolist()]
        form = Column.named(name).unit
        return masks_of_texts(
            texts, form, num_cells, lambda row, reason: FileError(f"{source}, mask {row + 1}: {reason}")
        )
    if array.ndim > 2:
        array = array.squeeze()
    if array.ndim in (2, 3) and count is not None:
        if len(array) == array.shape[-1] == count > 1:
            warnings.warn(
                f"{source} has {count} along its first and its last axis; the first was read as the masks.",
                stacklevel=5,
            )
        if count in (len(array), array.shape[-1]):
            array = (array if len(array) == count else np.moveaxis(array, -1, 0)).reshape(count, -1)
    if array.ndim != 2 or count not in (None, len(array)):
        expected = "[masks, cells]" if count is None else f"[{count}, cells], a row for each reading"
        raise FileError(f"{source} has shape {list(array.shape)}; expected {expected}")
    bits = bits_of(np.round(array + 0.0, 9))
    if bits is None:
        raise FileError(f"{source} is not masks; expected only 0 and 1, or only +1 and -1")
    return [{"bits": text} for text in bits]

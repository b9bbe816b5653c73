"""The masks in a table or an array."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._columns import Column
from rismask_client.files._table import Table

Masks = list[dict[str, str]]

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
    runs: list[list[int]] = [[]]
    for place in range(table.width):
        role = table.columns[place].role if table.columns else None
        if role not in ("skip", "power") and all(_STATE.fullmatch(row[place]) for row in table.rows):
            runs[-1].append(place)
        else:
            runs.append([])
    run = max(runs, key=len)
    lists = [
        place for place in range(table.width) if re.search(r"^\[|[01][ ,;]+[+-]?[01]\b", table.rows[0][place])
    ]
    if len(run) >= _FEWEST_CELL_COLUMNS and not set(table.having("mask", "mask number")) - set(run):
        states = [[row[place].replace(",", ".") for place in run] for row in table.rows]
    elif lists := [place for place in lists if not table.columns or place in table.having("mask")]:
        run, states = lists[:1], [re.findall(r"[^\s,;\[\]()]+", row[lists[0]]) for row in table.rows]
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
        and [*table.columns[before], Column(name, "mask", "bits"), *table.columns[after]],
    )


def looks_like_masks(texts: list[str]) -> bool:
    """Hex or bits. Most are of one length, and a power would have a sign or a point."""
    shaped = [text for text in texts if re.fullmatch("(0[xX])?[0-9A-Fa-f]{2,}", text)]
    lengths = [len(text) for text in shaped]
    return bool(shaped) and 4 * lengths.count(max(set(lengths), key=lengths.count)) > 3 * len(texts)


def masks_in(table: Table, place: int) -> Masks:
    texts = [row[place].upper() for row in table.rows]
    # Only the name counts here: a mask may itself end in DB.
    form = table.columns[place].unit if table.columns else None
    if form not in ("hex", "bits"):
        form = "bits" if all(re.fullmatch("[01]+", text) for text in texts) else "hex"
    numbers = all(text.isdigit() and len(text) < 6 for text in texts)
    texts = [text.removeprefix("0X") for text in texts]
    lengths = [len(text) for text in texts]
    usual = max(set(lengths), key=lengths.count)
    for row, text in enumerate(texts):
        if not text:
            raise table.error(row, "has no mask")
        if not re.fullmatch("[01]+" if form == "bits" else "[0-9A-F]+", text) or len(text) != usual:
            raise table.error(
                row,
                f"the mask {text[:24]!r} is not {usual} digits of {form}; it may be truncated, or a "
                "spreadsheet took it for a number (a 0x in front prevents that)"
                + (". If these are the masks' numbers, pass their list as --masks FILE" if numbers else ""),
            )
    return [{form: text} for text in texts]


def masks_of_array(source: str, array: NDArray[Any], count: int | None) -> Masks:
    """Text, or bits or ±1 with `count` masks along one axis. Where both axes would do, rows are masks."""
    if array.dtype.kind in "US":
        texts = [text.strip() for text in array.astype(str).ravel().tolist()]
        form = "bits" if all(re.fullmatch("[01]+", text) for text in texts) else "hex"
        return [{form: text} for text in texts]
    if array.ndim > 2:
        array = array.squeeze()
    if array.ndim == 3 and count is not None and array.shape[0] == count:
        array = array.reshape(count, -1)
    if array.ndim == 2 and count is not None and array.shape[0] != count:
        array = array.T
    if array.ndim != 2 or count not in (None, len(array)):
        expected = "[masks, cells]" if count is None else f"[{count}, cells], a row for each reading"
        raise FileError(f"{source} has shape {list(array.shape)}; expected {expected}")
    bits = bits_of(np.round(array + 0.0, 9))
    if bits is None:
        raise FileError(f"{source} is not masks; expected only 0 and 1, or only +1 and -1")
    return [{"bits": text} for text in bits]

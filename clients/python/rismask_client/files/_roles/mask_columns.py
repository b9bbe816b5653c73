"""The masks in a table or an array."""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client._generated.limits import MAX_STATES
from rismask_client.files._formats.numbers import BOOLEANS, NO_VALUE, parse_number
from rismask_client.files._roles.candidates import looks_like_masks, surely_masks
from rismask_client.files._roles.mask_texts import Board, Masks, masks_of_texts
from rismask_client.files._tables.columns import Column
from rismask_client.files._tables.table import Table

_STATE = re.compile(r"[+-]?[01](?:[.,]0*)?(?:[eE][+-]?0+)?")
_BYTE = re.compile("(?:0[xX])?[0-9A-Fa-f]{2}")
_FEWEST_CELL_COLUMNS = 3


def bits_of(states: NDArray[Any]) -> list[str] | None:
    """Rows of 0 and 1, or of +1 and −1, as text. None if they are anything else."""
    if not (np.isin(states, (0, 1)).all() or np.isin(states, (1, -1)).all()):
        return None
    ones = states == (-1 if (states == -1).any() else 1)
    return [row.tobytes().decode() for row in ones.astype(np.uint8) + np.uint8(ord("0"))]


def with_mask_joined(table: Table, *, numbered: bool = False) -> Table:
    """A mask with a column for each cell, or a list of numbers in one column, becomes one word.

    In a log that is `numbered`, small numbers are those of its masks, and no levels.
    """
    if not numbered and (joined := _with_levels_joined(table) or _with_bytes_joined(table)):
        return joined
    run = _cell_columns(table, _is_bit, ("skip", "power"))
    lists = [
        place for place in range(table.width) if re.search(r"^\[|[01][ ,;]+[+-]?[01]\b", table.rows[0][place])
    ]
    if len(run) >= _FEWEST_CELL_COLUMNS and not set(surely_masks(table)) - set(run):
        states = [[_plain(row[place]) for place in run] for row in table.rows]
        _check_neighbours(table, run, _is_bit, "a cell's state, 0 or 1")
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
    return _joined(table, run, bits, "bits")


def _with_levels_joined(table: Table) -> Table | None:
    """The same for cells of more than two states. Small numbers beside another mask are not taken for one."""
    run, states = _level_texts(table)
    if not states or not all(len(row) == len(states[0]) and all(map(_is_level, row)) for row in states):
        return None
    levels = np.array([[parse_number(text) for text in row] for row in states], complex).real.astype(int)
    # A counter beside cells of two states is no level.
    if 2 * (levels.max(axis=0) > 1).sum() <= levels.shape[1]:
        return None
    _check_neighbours(table, run, _is_level, "a cell's level")
    _warn_unless_in_order(table, run)
    return _joined(table, run, ["".join(f"{level:X}" for level in row) for row in levels.tolist()], "levels")


def _level_texts(table: Table) -> tuple[list[int], list[list[str]]]:
    """The columns that may hold levels, one each or one for all, and each row's texts in them."""
    run, named = _cell_columns(table, _is_level, ("skip",)), table.having("mask", "mask number")
    others = [place for place in range(table.width) if place not in run]
    if len(run) >= _FEWEST_CELL_COLUMNS and not set(named) - set(run):
        if any(_is_hex_mask(table.texts(place)) for place in others):
            return [], []
        return run, [[_plain(row[place]) for place in run] for row in table.rows]
    for place in named or others:
        if re.fullmatch(r"[\[(]?\s*\d+(?:[ ,;]+\d+){2,}\s*[\])]?", table.rows[0][place]):
            return [place], [re.findall(r"[^\s,;\[\]()]+", text) for text in table.texts(place)]
    return [], []


def _is_hex_mask(texts: list[str]) -> bool:
    return looks_like_masks(texts) and len(texts[0]) > 2 and not "".join(texts).isdigit()


def _with_bytes_joined(table: Table) -> Table | None:
    """Columns in a row that each hold a byte in hex, and that share a name. The first is the top byte."""

    def kind(place: int) -> str | None:
        is_bytes = all(_BYTE.fullmatch(text) for text in table.texts(place))
        return (
            table.column(place).pattern if is_bytes and table.column(place).role in (None, "mask") else None
        )

    runs = [list(places) for name, places in groupby(range(table.width), kind) if name is not None]
    run = max(runs, key=len, default=[])
    if (
        len(run) < 2
        or set(surely_masks(table)) - set(run)
        or _numbers(table, run) != sorted(_numbers(table, run))
    ):
        return None
    firsts = [int(text, 16) for text in table.texts(run[0])]
    is_counted = len(firsts) > 2 and firsts == list(range(firsts[0], firsts[0] + len(firsts)))
    is_apart = any(place not in run and kind(place) == kind(run[0]) for place in range(table.width))
    if is_counted or is_apart or any("".join(table.texts(place)).isdigit() for place in run):
        return None
    return with_parts_joined(table, run)


def with_parts_joined(table: Table, run: list[int]) -> Table:
    """One mask from the hex or the bits in these columns, in their order."""
    digits = [[re.sub("^0[xX]|^0b(?=[01]+$)", "", row[place]) for place in run] for row in table.rows]
    for part, place in enumerate(run):
        if odd := [row for row, parts in enumerate(digits) if len(parts[part]) != len(digits[0][part])]:
            raise table.unreadable(
                odd[0], place, f"{len(digits[0][part])} digits of a mask, as in the first row"
            )
    is_hex = any(text.lower().startswith("0x") for place in run for text in table.texts(place))
    return _joined(table, run, list(map("".join, digits)), "hex" if is_hex else table.column(run[0]).unit)


def _joined(table: Table, run: list[int], words: list[str], form: str | None) -> Table:
    first, others = min(run), set(run) - {min(run)}
    name = f"columns {first + 1} to {max(run) + 1}" if others else table.name(first)
    joined = replace(table.column(first), name=name, role="mask", unit=form, span=len(run), is_aside=False)
    # A word of levels could not be told from hex again, so its column says what it is even with no header.
    columns = table.columns if form == "bits" else table.with_roles({}).columns

    def merged(cells: list[Any], new: Any) -> list[Any]:
        return [new if place == first else cell for place, cell in enumerate(cells) if place not in others]

    rows = [merged(row, text) for row, text in zip(table.rows, words, strict=True)]
    return replace(table, rows=rows, columns=columns and merged(columns, joined))


def _cell_columns(table: Table, is_state: Callable[[str], bool], excluded: tuple[str, ...]) -> list[int]:
    """Columns of states that are numbered alike, wherever they stand. Or else the longest run of any."""
    states = {
        place
        for place in range(table.width)
        if table.column(place).role not in excluded
        and all(is_state(_plain(text)) for text in set(table.texts(place)))
    }
    patterns = Counter(table.column(place).pattern for place in states if "0" in table.column(place).pattern)
    run = max(
        (list(places) for is_in, places in groupby(range(table.width), states.__contains__) if is_in),
        key=len,
        default=[],
    )
    for pattern, count in patterns.most_common(1):
        if count >= _FEWEST_CELL_COLUMNS and 2 * count > len(run):
            return _by_number(
                table, [place for place in sorted(states) if table.column(place).pattern == pattern]
            )
    return run


def _by_number(table: Table, places: list[int]) -> list[int]:
    """An order that someone chose stays: backwards, or along the other axis. Any other is a program's."""
    numbers = _numbers(table, places)
    if numbers in (sorted(numbers, reverse=True), sorted(numbers, key=lambda each: each[::-1])):
        return places
    return [place for _, place in sorted(zip(numbers, places, strict=True))]


def _numbers(table: Table, places: list[int]) -> list[list[int]]:
    return [[int(part) for part in re.findall("[0-9]{1,18}", table.name(place))] for place in places]


def _is_bit(text: str) -> bool:
    return bool(_STATE.fullmatch(text))


@lru_cache(maxsize=256)
def _is_level(text: str) -> bool:
    return parse_number(text) in range(MAX_STATES)


def _check_neighbours(table: Table, run: list[int], is_state: Callable[[str], bool], expected: str) -> None:
    """A cell's column with a damaged value would end the run early, and that cell would be left out."""
    pattern = table.column(run[0]).pattern
    near = range(table.width) if "0" in pattern else (run[0] - 1, run[-1] + 1)
    for place in set(near).difference(run) if len(run) > 1 else ():
        if (
            0 <= place < table.width
            and table.column(place).pattern == pattern
            and not table.counts_rows(place)
        ):
            odd = [row for row, text in enumerate(table.texts(place)) if not is_state(_plain(text))]
            if 0 < 4 * len(odd) <= len(table.rows):
                raise table.unreadable(odd[0], place, expected)


def _plain(state: str) -> str:
    return BOOLEANS.get(state.lower(), state).replace(",", ".")


def _warn_unless_in_order(table: Table, run: list[int]) -> None:
    numbers = _numbers(table, run)
    if all(numbers) and numbers != sorted(numbers):
        warnings.warn(
            f"{table.path}: its cells' columns are not in the order of their numbers, and masks follow the "
            "order of the columns.",
            stacklevel=5,
        )


def masks_in(table: Table, place: int, board: Board) -> Masks:
    # Only the name counts here: a mask may itself end in DB.
    return masks_of_texts(
        table.texts(place),
        table.column(place).unit or _form_in_name(table.name(place)),
        board,
        lambda row, reason: (
            table.unreadable(row, place, "a mask")
            if table.rows[row][place] == NO_VALUE
            else table.error(row, reason)
        ),
    )


def masks_of_array(path: Path, name: str, array: NDArray[Any], count: int | None, board: Board) -> Masks:
    """Text, or numbers with `count` masks along the first or the last axis. A panel is read by rows."""
    source = f"{path}: {name}"
    if array.dtype.kind in "US":
        texts = [text.strip() for text in array.astype(str).ravel().tolist()]
        form = Column.named(name).unit or _form_in_name(name)
        return masks_of_texts(
            texts,
            form,
            board,
            lambda row, reason: FileError(f"{source}, mask {row + 1}: {reason}"),
            in_table=False,
        )
    array = np.round(_masks_by_rows(source, array, count) + 0.0, 9)
    if array.shape[1] == 1 and array.real.max() >= board.num_states:
        raise FileError(f"{source} has one number for each mask; expected the state of each cell")
    if (board.num_states == 2 or array.real.min(initial=0) < 0) and (bits := bits_of(array)) is not None:
        return [{"bits": text} for text in bits]
    if not np.isin(array, range(MAX_STATES)).all():
        raise FileError(
            f"{source} is not masks; expected only 0 and 1, only +1 and -1, or levels from 0 to "
            f"{MAX_STATES - 1}"
        )
    return [{"levels": row} for row in array.real.astype(int).tolist()]


def _masks_by_rows(source: str, array: NDArray[Any], count: int | None) -> NDArray[Any]:
    if array.ndim > 2:
        array = array.squeeze()
    if array.ndim in (2, 3) and count is not None:
        if len(array) == array.shape[-1] == count > 1:
            warnings.warn(
                f"{source} has {count} along its first and its last axis; the first was read as the masks.",
                stacklevel=6,
            )
        if count in (len(array), array.shape[-1]):
            array = (array if len(array) == count else np.moveaxis(array, -1, 0)).reshape(count, -1)
    if array.ndim != 2 or count not in (None, len(array)):
        expected = "[masks, cells]" if count is None else f"[{count}, cells], a row for each reading"
        raise FileError(f"{source} has shape {list(array.shape)}; expected {expected}")
    return array


def _form_in_name(name: str) -> str | None:
    return "levels" if "levels" in re.findall("[a-z]+", name.lower()) else None

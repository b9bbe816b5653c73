"""The list of masks for a log that gives only their numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._formats.numbers import number_in
from rismask_client.files._formats.text import read_text
from rismask_client.files._formats.variables import (
    TABLES,
    format_of,
    listing,
    load,
    variables_of,
    with_cells_stacked,
)
from rismask_client.files._report import counted, report
from rismask_client.files._roles.candidates import mostly_whole, names_an_entry, with_masks
from rismask_client.files._roles.mask_columns import (
    masks_in,
    masks_of_array,
    with_mask_joined,
    with_parts_joined,
)
from rismask_client.files._roles.mask_texts import Board, Masks
from rismask_client.files._tables.columns import NUMBERING, Column
from rismask_client.files._tables.layout import read_table
from rismask_client.files._tables.table import Table

_C_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
_C_ROW = re.compile(r"\{((?:\s*0[xX][0-9A-Fa-f]++[uUlL]*+\s*+,?)++)\s*\}")


@dataclass(frozen=True)
class Codebook:
    masks: Masks
    table: Table  # a row for each mask, with all that may number them

    @classmethod
    def read(cls, path: Path, board: Board, columns: Sequence[str] | None, sheet: str | None) -> Self:
        kind = format_of(path)
        if kind not in TABLES:
            return cls(*_of_arrays(path, kind, board))
        table = (kind == "text" and _c_array(path)) or read_table(path, lambda roles: "mask" in roles, sheet)
        if not columns or len(columns) != table.width:
            table = with_mask_joined(table)
        if columns:
            table = table.renamed(["mask_id" if name == "id" else name for name in columns])
            table = with_parts_joined(table, table.having("mask")) if len(table.having("mask")) > 1 else table
        numbers = table.having("mask number")
        table = with_masks(table.with_roles(dict.fromkeys(numbers, "skip")), of_log=False)
        table = table.with_roles(dict.fromkeys(numbers, "mask number"))
        return cls(masks_in(table, table.having("mask")[0], board), table)

    def by_number(self, numbers: NDArray[np.float64], name: str) -> tuple[Masks, str]:
        """The masks of a log whose column of that name has these numbers, and the words for what was read."""
        table, path = self.table, self.table.path
        if places := self._numbering(numbers, name):
            table = table.giving("mask number", places, "the masks' numbers", also=("index",))
            labels = table.reals(places[0])
        elif numbers.min() > 0 and numbers.max() < len(self.masks):
            raise FileError(
                f"{path}: does not number its masks, and the log's numbers could start at 0 or at 1. Add a "
                "column called id"
            )
        else:
            labels = np.arange(len(self.masks), dtype=np.float64) + int(numbers.min() > 0)
        by_label = dict(zip(labels.tolist(), self.masks, strict=True))
        if len(by_label) < len(self.masks):
            raise FileError(f"{path}: gives two masks the same number")
        if missing := [number for number in numbers.tolist() if number not in by_label]:
            raise FileError(f"{path}: has no mask number {missing[0]:g}, which the log uses")
        order = f"numbered {'' if places else 'in their order '}from {labels.min():g}"
        line = report(path, f"{table.description}; as {counted(len(self.masks), 'mask')} {order}")
        return [by_label[number] for number in numbers.tolist()], line

    def _numbering(self, numbers: NDArray[np.float64], name: str) -> list[int]:
        """The columns that can number the masks. Those that hold the same numbers count as one."""
        table, used = self.table, set(numbers.tolist())
        # A named column stays one with a faulty row, so that the error names that row.
        fitting = [
            place
            for place, column in enumerate(map(table.column, range(table.width)))
            if column.role not in ("mask", "skip") and mostly_whole(table.texts(place))
        ]
        namesakes = [place for place in fitting if name and table.column(place).name.lower() == name.lower()]
        fitting = [
            place
            for place in fitting
            if not table.column(place).is_aside and 2 * len(set(table.texts(place))) > len(table.rows)
        ]
        named = [
            place
            for place in fitting
            if names_an_entry(table, place) or table.column(place).words & {*NUMBERING, "n"}
        ]
        covering = [place for place in fitting if self._covers(place, used)]
        found = (
            namesakes
            or table.having("mask number")
            or sorted(set(named) & set(covering))
            or named
            or covering
        )
        return list({table.reals(place).tobytes(): place for place in found}.values())

    def _covers(self, place: int, used: set[float]) -> bool:
        """Whether it has the log's numbers. With no other role, half will do: the rest are then an error."""
        share = len(used.intersection(map(number_in, self.table.texts(place)))) / len(used)
        is_free = self.table.column(place).role in (None, "index")
        return share == 1 or (is_free and (share >= 0.5 or self.table.width == 2))


def _c_array(path: Path) -> Table | None:
    """Firmware keeps a mask as the bytes between two braces."""
    text = read_text(path)
    if "{" not in text:
        return None
    text = _C_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    groups = list(_C_ROW.finditer(text))
    # Numbers between the masks may number them, which is for a table's reader.
    if not groups or any(
        re.search(r"\d", text[one.end() : other.start()]) for one, other in pairwise(groups)
    ):
        return None
    if len(groups) == 1 or len(groups) < len(re.findall(r"\{\s*0[xX]", text)):
        raise FileError(
            f"{path}: is a C array in which not every mask has its own braces, as {{0x2B, 0xD4}} has"
        )
    parts = [re.findall("0[xX]([0-9A-Fa-f]+)", group[1]) for group in groups]
    width = max(2, *(len(part) for row in parts for part in row))
    rows = [["0x" + "".join(part.zfill(width) for part in row)] for row in parts]
    breaks = [match.start() for match in re.finditer("\n", text)]
    lines = (np.searchsorted(breaks, [group.start() for group in groups]) + 1).tolist()
    return Table(path, [Column.named("mask")], lines, rows, ",")


def _of_arrays(path: Path, kind: str, board: Board) -> tuple[Masks, Table]:
    """Variables with a number for each mask are read as the columns of a table are."""
    variables = with_cells_stacked(variables_of(path, kind), "masks")
    if "masks" not in variables and len(variables) != 1:
        raise FileError(f"{path}: holds {listing(variables)}; expected one variable, or one called masks")
    name = "masks" if "masks" in variables else next(iter(variables))
    masks = masks_of_array(path, name, load(path, variables, name, or_text=True), None, board)
    beside = {
        other: [f"{value:.15g}" for value in load(path, variables, other).real.ravel().tolist()]
        for other, variable in variables.items()
        if other != name and variable.is_numbers and variable.size == len(masks)
    }
    columns = [
        Column(name, "mask", None),
        *(replace(Column.named(other.removesuffix("s")), name=other) for other in beside),
    ]
    rows = [["", *(texts[row] for texts in beside.values())] for row in range(len(masks))]
    return masks, Table(path, columns, list(range(1, len(masks) + 1)), rows, ",", decimal_mark=".")

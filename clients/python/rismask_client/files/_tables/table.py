"""A text table, and the numbers in its columns."""

import cmath
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rismask_client._codes import LEAST_OVERFLOW, is_overflow
from rismask_client._errors import FileError
from rismask_client.files._formats.numbers import GROUPED, NO_VALUE, parse_number
from rismask_client.files._report import counted
from rismask_client.files._tables.columns import Column
from rismask_client.files._units import TRAILING_UNIT, UNITS, ratio

_DESCRIBED, _MOST_CALLED = 8, 32


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column] | None  # None where the file names none
    line_numbers: list[int]
    rows: list[list[str]]
    delimiter: str
    header_line: int | None = None
    titles: tuple[str, ...] = ()  # the lines above the header
    decimal_mark: str | None = None  # "." or ",", if the caller or the kind of file says which

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def description(self) -> str:
        """For the line that says what was read."""
        unused = [place for place in range(self.width) if self.column(place).role in (None, "skip")]
        used = sorted(set(range(self.width)) - set(unused))
        shown = sorted(used[: 2 * _DESCRIBED] + unused[:_DESCRIBED])
        roles = [f"{self.name(place)[:24]} = {self._with_unit(place).meaning}" for place in shown]
        more = f" and {self.width - len(shown)} more" if self.width > len(shown) else ""
        header = "no header" if self.header_line is None else f"header on line {self.header_line}"
        return f"{counted(len(self.rows), 'row')}, {header}, {', '.join(roles)}{more}"

    @property
    def listing(self) -> str:
        return ", ".join(repr(self.name(place)[:24]) for place in range(min(self.width, 20)))

    def name(self, place: int) -> str:
        return self.column(place).name or f"column {place + 1}"

    def renamed(self, names: Sequence[str]) -> "Table":
        """With the caller's roles, repeated as often as they fit. Row numbers with no name need none."""
        named = [Column.named(name) for name in names]
        old = self.columns or [Column("", None, None)] * self.width
        kept = []
        if (
            self.having("index")[:1] == [0]
            and len(named) != self.width
            and named
            and named[0].role != "index"
        ):
            kept = old[:1]
        if not named or (self.width - len(kept)) % len(named):
            raise FileError(f"{self.path}: has {self.width} columns, and --columns names {len(names)}")
        new = kept + named * ((self.width - len(kept)) // len(named))
        roles = ["phase" if column.role == "angle" else column.role for column in new]
        return replace(
            self,
            columns=[
                replace(
                    column,
                    name=before.name or ("cell" if column.name == "cell" else ""),
                    role=role,
                    # x,y,z says which column is which, and does not turn millimetres into metres.
                    unit=column.unit or (before.unit if role in ("x", "y", "z") else None),
                    stated=True,
                )
                for before, column, role in zip(old, new, roles, strict=True)
            ],
        )

    def with_roles(self, roles: Mapping[int, str]) -> "Table":
        columns = self.columns or [Column("", None, None)] * self.width
        return replace(
            self,
            columns=[replace(item, role=roles.get(place, item.role)) for place, item in enumerate(columns)],
        )

    def taking(self, rows: Iterable[int]) -> "Table":
        rows = list(rows)
        return replace(
            self, rows=[self.rows[row] for row in rows], line_numbers=[self.line_numbers[row] for row in rows]
        )

    def counts_rows(self, place: int) -> bool:
        """Whether a column is 0, 1, 2, … or 1, 2, 3, …"""
        numbers = [parse_number(row[place]) for row in self.rows]
        return len(numbers) > 2 and numbers in [list(range(start, start + len(numbers))) for start in (0, 1)]

    def having(self, *roles: str) -> list[int]:
        return [place for place, column in enumerate(self.columns or ()) if column.role in roles]

    def giving(
        self, role: str, candidates: Sequence[int], what: str, *, also: Sequence[str] = (), hint: str = ""
    ) -> "Table":
        """With the role on its one candidate. Other columns that have it, or one of `also`, go unused.

        `what` is the role in words, and `hint` is for the error if there is not exactly one candidate.
        """
        candidates = sorted(candidates)
        skipped = dict.fromkeys({*self.having(role, *also), *candidates}, "skip")
        if len(candidates) == 1:
            return self.with_roles(skipped | {candidates[0]: role})
        hint = f". {hint}" * bool(hint)
        if not candidates:
            raise FileError(
                f"{self.path}: has no column for {what}; it has {self.listing}. Name all {self.width} "
                f"columns with --columns, using - for those to skip{hint}"
            )
        flags = []
        for place in candidates[:3]:
            own = self.column(place).role
            flags.append(self.with_roles(skipped | {place: own if own == "magnitude" else role}).flag({}))
        raise self.several(candidates, what, f"Say which with {' or '.join(flags)}{hint}")

    def several(self, candidates: Sequence[int], what: str, remedy: str) -> FileError:
        names = " or ".join(repr(self.name(place)[:40]) for place in candidates[:_DESCRIBED])
        return FileError(f"{self.path}: {names} may be {what}. {remedy}")

    def flag(self, names: Mapping[int, str]) -> str:
        """The --columns that gives some columns these names, and leaves the others their roles."""
        if not (names or self.having("power", "magnitude", "re", "value")):
            # A log's reading may have no name either.
            negative = [place for place, text in enumerate(self.rows[0]) if text.startswith("-")]
            names = {place: "dbm" for place in negative[-1:] if self.having("mask", "mask number")}
        called = [names.get(place) or self.column(place).called for place in range(self.width)]
        return f"--columns {','.join(called)}" if self.width <= _MOST_CALLED else "--columns"

    def unit(self, place: int) -> str | None:
        """The column's unit, from its name or else from after its numbers. `numbers` gives them in it."""
        own, units = self.column(place).unit, list(dict.fromkeys(map(_trailing, self.texts(place))))
        first, *others = [unit for unit in (own, *units) if unit] or [""]
        if not all(ratio(unit, first) for unit in others) or (others and own is None and None in units):
            mixed = " and ".join(sorted({first, *others}))
            raise FileError(f"{self.path}: column {place + 1} mixes the units {mixed}")
        return first or None

    def _with_unit(self, place: int) -> Column:
        column = self.column(place)
        is_number = column.role not in (None, "skip", "mask")
        return replace(column, unit=column.unit or _trailing(self.rows[0][place])) if is_number else column

    def error(self, row: int, reason: str) -> FileError:
        return FileError(f"{self.path}, line {self.line_numbers[row]}: {reason}")

    def unreadable(self, row: int, place: int, expected: str) -> FileError:
        text, number = self.rows[row][place], 1 + sum(self.column(each).span for each in range(place))
        if text == NO_VALUE:
            return self.error(
                row,
                f"column {number} has a formula with no stored value. Open the workbook in a spreadsheet, "
                "let it calculate, and save it",
            )
        found = f"has {text[:40]!r}" if text else "is empty"
        return self.error(row, f"column {number} {found}; expected {expected}")

    def column(self, place: int) -> Column:
        return self.columns[place] if self.columns else Column("", None, None)

    def texts(self, place: int) -> list[str]:
        return [row[place] for row in self.rows]

    def numbers(self, place: int) -> NDArray[np.complex128]:
        values, unit = np.empty(len(self.rows), np.complex128), self.unit(place)
        # In other units, a value a thousand times as large is out of the question.
        fine_unit = unit if self.having("x", "y", "z") and unit in ("mm", "cm") else None
        for index, row in enumerate(self.rows):
            value = parse_number(self._ungrouped(index, place, fine_unit))
            if (
                value is None
                or not cmath.isfinite(value)
                or (abs(value.real) + abs(value.imag) > LEAST_OVERFLOW and is_overflow(value))
            ):
                raise self.unreadable(index, place, "a finite number")
            own = _trailing(row[place])
            if own and self.column(place).role in ("re", "im", "value"):
                raise self.unreadable(index, place, "a number with no unit")
            values[index] = value * (ratio(own, unit) or 1) if own and unit else value
        return values

    def _ungrouped(self, row: int, place: int, fine_unit: str | None) -> str:
        """A number's text without its unit and its marks for thousands, if it has only one reading."""
        text, mark = TRAILING_UNIT.sub("", self.rows[row][place]), self.decimal_mark
        grouped = GROUPED.fullmatch(text)
        if grouped and (grouped[2] or grouped[1] not in (mark or ".,") or text.count(grouped[1]) > 1):
            return text.replace(grouped[1], "")
        if mark:
            if ".,".replace(mark, "") in text:
                raise self.unreadable(row, place, f"a number with the decimal mark {mark!r}")
        elif "," in text and self._comma_doubt:
            raise self.error(
                row,
                f"the comma in {text!r} may mark decimals or thousands, {self._comma_doubt}, or pass "
                "--decimal-mark",
            )
        elif grouped and fine_unit and grouped[1] not in self._decimal_marks:
            raise self.error(
                row,
                f"{text} {fine_unit} may be {text.replace(grouped[1], '')} {fine_unit}, with a mark for "
                "thousands. Say which marks decimals with --decimal-mark point or comma",
            )
        return text

    def reals(self, place: int) -> NDArray[np.float64]:
        values = self.numbers(place)
        if values.imag.any():
            raise self.error(
                int(np.flatnonzero(values.imag)[0]), f"column {place + 1} is complex; expected a real number"
            )
        return values.real

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those that the delimiter, or a number which cannot be grouped, shows to mark decimals."""
        cells = (TRAILING_UNIT.sub("", cell) for row in self.rows for cell in row)
        plain = "".join(
            cell for cell in cells if not GROUPED.fullmatch(cell) and parse_number(cell) is not None
        )
        return {mark for mark in ".," if mark in plain} | {{",": ".", ";": ","}.get(self.delimiter, "")}

    @cached_property
    def _comma_doubt(self) -> str:
        places = [place for place in range(self.width) if not self.columns or self.columns[place].role]
        cells = [row[place] for row in self.rows for place in places if parse_number(row[place]) is not None]
        if any("." in cell and "," not in cell for cell in cells):
            return "since other numbers have a point; save the file with one decimal mark and no grouping"
        if self.delimiter == "," and all(GROUPED.fullmatch(cell) for cell in cells if "," in cell):
            return "in a file of commas; save it with a decimal point and no grouping"
        return ""


def _trailing(text: str) -> str | None:
    return UNITS[match[1].lower()] if text[-1:] > "9" and (match := TRAILING_UNIT.search(text)) else None

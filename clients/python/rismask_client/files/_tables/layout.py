"""Finding the delimiter, the header and the rows of a table as people save it."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from rismask_client._errors import FileError
from rismask_client.files._formats.numbers import GROUPED, NO_VALUE, is_value
from rismask_client.files._formats.records import holds_records, read_records
from rismask_client.files._formats.sheets import read_sheet
from rismask_client.files._formats.text import read_bytes, read_text
from rismask_client.files._tables.columns import Column, is_unit
from rismask_client.files._tables.summaries import without_summaries
from rismask_client.files._tables.table import Table

Line = tuple[int, str]
Complete = Callable[[set[str | None]], bool]

_DELIMITERS = ("\t", ";", "|", " ", ",")
# A spreadsheet's errors, and its ### for a narrow column, start like a comment and are data.
_SHEET_ERROR = r"#(?:[A-ZÉ/0]+[!?]|N/[AD]\b|NV\b|#+(?=[,;\t]))"
_COMMENT = re.compile(f"(?!{_SHEET_ERROR})(?:[#%!]|//|```)")
_BLOCK = re.compile(r"(BEGIN|END)(?:[ _]\w+)?[\s,;]*", re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^\n,;\t|])"(?![ \t]*\n)(?:[^"]|"")*+"(?![^\n,;\t|])')
_MASK_FIRST = re.compile(r"([!#]?)0x[0-9a-f]+\b", re.IGNORECASE)
_DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}
_HEADER_LINES = 200
_HALVES = ("re", "im", "magnitude", "phase", "power")
_STARTS_AS_NUMBER = re.compile(r"(?!\d+[-./]\d+[-./]\d+(?:$|[ T])|[1-9]\d* ?[x×] ?\d)[(+-]*\.?\d")
_SPACED_UNIT = re.compile(
    r"(?<!\S)([+-]?\.?\d[-+\d.,e]*) (?=(?:db[mw]?|[kmg]?hz|[munpµ]?w)\b)", re.IGNORECASE
)
_SPACED_LITERAL = re.compile(r"(?<=[\d.]) *([+-]) *(?=[\d.,]+(?:[eE][+-]?\d+)?[ij]\b)")


def read_table(
    path: Path, complete: Complete, sheet: str | None = None, decimal_mark: str | None = None
) -> Table:
    """`complete` says whether a set of roles is enough for a header of this kind of table."""
    is_workbook = read_bytes(path, 4) == b"PK\3\4"
    if sheet is not None and not is_workbook:
        raise FileError(f"{path}: is not a workbook, so --sheet does not apply")
    if decimal_mark not in _DECIMAL_MARKS:
        raise FileError(f"--decimal-mark is {decimal_mark!r}; expected point or comma")
    text = read_sheet(path, sheet) if is_workbook else read_text(path)
    if not is_workbook and holds_records(path, text):
        names, rows = read_records(path, text)
        columns = [Column.named(name) for name in names]
        return Table(path, columns, list(rows), list(rows.values()), ",", header_line=1, decimal_mark=".")
    lines = _lines(text)
    table = _laid_out(path, lines, complete)
    above = table.header_line or table.line_numbers[0]
    titles = tuple(line for number, line in lines[:_HEADER_LINES] if number < above)
    return replace(table, titles=titles, decimal_mark=_DECIMAL_MARKS[decimal_mark])


def _lines(text: str) -> list[Line]:
    """Those that hold anything. A quoted cell may go on over several, as NumPy's long lists do."""
    lines, number = [], 1
    for line in _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        if line.strip(' \t;,|"') and not line.lower().lstrip('"').startswith("sep="):
            lines.append((number, line.replace("\r", " ").strip(" ")))
        number += 1 + line.count("\r")
    # A board's commands and answers start as comments do. Among plain masks, they are struck-out rows.
    marks = [match[1] for _, line in lines if (match := _MASK_FIRST.match(line))]
    if marks and all(marks):
        return [(number, line[1:] if _MASK_FIRST.match(line) else line) for number, line in lines]
    return lines


def _laid_out(path: Path, lines: list[Line], complete: Complete) -> Table:
    lines = _inside_block(path, lines)
    try:
        table = _with_header(path, lines, complete) or _bare(path, lines, complete)
    except csv.Error as error:
        raise FileError(f"{path}: is not a table: {error}") from None
    table = without_summaries(table)
    width = len(table.columns) if table.columns else max(map(_filled, table.rows[:1]))
    needed = max(
        table.having(
            "re", "im", "magnitude", "phase", "angle", "mask", "mask number", "power", "x", "y", "z", "value"
        ),
        default=width - 1,
    )
    for index, row in enumerate(table.rows):
        if NO_VALUE in row and not any(row[: row.index(NO_VALUE)]) and len(row) <= needed:
            raise table.unreadable(index, row.index(NO_VALUE), "a value")
        # A short row is safe only where a delimiter marks empty cells, and all that is missing is a remark.
        if _filled(row) > width or len(row) <= (width - 1 if table.delimiter == " " else needed):
            raise table.error(
                index, f"has {_filled(row)} columns, not {width}; the file may be truncated or mix delimiters"
            )
        row[:] = (row + [""] * width)[:width]
    if (
        table.columns
        and width > 1
        and not table.columns[0].name
        and all(row[0].isdigit() for row in table.rows)
    ):
        # pandas leaves its row numbers without a name.
        return table.with_roles({0: "index"})
    return table


def _inside_block(path: Path, lines: list[Line]) -> list[Line]:
    """Network analysers put each trace between a BEGIN and an END line."""
    marks = [
        (place, match[1].upper())
        for place, (_, line) in enumerate(lines)
        if (match := _BLOCK.fullmatch(line))
    ]
    begins = [place for place, word in marks if word == "BEGIN"]
    if len(begins) > 1:
        raise FileError(f"{path}: holds {len(begins)} blocks of data, as sweeps over frequency do; keep one")
    if begins and marks[-1][1] != "END":
        raise FileError(f"{path}: has a BEGIN line and no END, so it is truncated")
    places = {place for place, _ in marks}
    return [line for place, line in enumerate(lines) if place not in places]


def _with_header(path: Path, lines: list[Line], complete: Complete) -> Table | None:
    for place, (number, line) in enumerate(lines[:_HEADER_LINES]):
        for names in _header_readings(line):
            # Hex such as 0x63 has an x, which is no column's name.
            if not any(Column.named(name).role for name in names if not is_value(name) or name.isalpha()):
                continue
            body = [
                entry for entry in lines[place + 1 :] if not _COMMENT.match(entry[1]) and entry[1] != line
            ]
            for delimiter in _delimiters(body):
                columns, rows = _columns_over(body, delimiter, names, line)
                if _heads(columns, _split(rows[0][1], delimiter), delimiter) and complete(_roles(columns)):
                    return replace(_table(path, columns, rows, delimiter), header_line=number)
    return None


def _columns_over(
    body: list[Line], delimiter: str, names: list[str], header: str
) -> tuple[list[Column], list[Line]]:
    """The header's columns, with a line of units and a column of row numbers if it has them, and the rows."""
    units = _split(body[0][1], delimiter)
    if len(body) > 1 and all(map(is_unit, units)):
        names = [
            f"{name} {unit}".strip() for name, unit in zip(names, units + [""] * len(names), strict=False)
        ]
        body = body[1:]
    columns = [Column.named(name) for name in names]
    lacks_one = _filled(_split(body[0][1], delimiter)) == len(names) + 1 and not header.endswith(delimiter)
    if lacks_one and _are_numbered(body, delimiter, columns[0]):
        columns = [Column("", "index", None), *columns]
    return columns, body


def _heads(columns: list[Column], row: list[str], delimiter: str) -> bool:
    """Whether the row fits under these columns, with a value in one that has a role."""
    last_named = max(index for index, column in enumerate(columns) if column.role or not index)
    # Spaces mark no empty cells, so only an equal count shows that this is the header.
    fewest = len(columns) if delimiter == " " else last_named + 1
    values = [cell for cell, column in zip(row, columns, strict=False) if column.role]
    has_values = any(is_value(cell) or GROUPED.fullmatch(cell) for cell in values)
    return _filled(row) <= len(columns) and len(row) >= fewest and has_values


def _are_numbered(body: list[Line], delimiter: str, first: Column) -> bool:
    """R and some ray tracers number the rows, and give that column no name. `first` has the first name."""
    if first.role in (None, "index", "mask number"):
        return False
    firsts = [_split(line, delimiter)[0] for _, line in body[:_HEADER_LINES]]
    return len(firsts) > 1 and firsts in [
        [str(start + row) for row in range(len(firsts))] for start in (0, 1)
    ]


def _roles(columns: list[Column]) -> set[str | None]:
    """Columns such as c0, c1 and c2 are the cells of a mask."""
    numbered = [
        column for column in columns if re.fullmatch(r"[^\W\d]+[ _]?\d+", column.name) and not column.role
    ]
    return {column.role for column in columns} | ({"mask"} if len(numbered) > 2 else set())


def _header_readings(line: str) -> Iterator[list[str]]:
    line = line.lstrip("#%!/ ") if not re.match("#[,;\t]", line) else line
    marks = [delimiter for delimiter in ("\t", ";", "|", ",") if delimiter in line]
    for cells in (_split(line, delimiter) for delimiter in marks):
        yield cells[: _filled(cells)]
        # A last column may have no name.
        yield cells[: _filled(cells) + 1]
    if marks:
        return
    names: list[str] = []
    for word in _split(line, " "):
        last = Column.named(names[-1] if names else "")
        is_its_unit = last.role and not last.unit and is_unit(word)
        if names and (word.startswith(("(", "[")) or word.lower() == "part" or is_its_unit):
            names[-1] += f" {word}"
        else:
            names.append(word)
    yield names
    yield [line]


def _bare(path: Path, lines: list[Line], complete: Complete) -> Table:
    body = [entry for entry in lines if not _COMMENT.match(entry[1])]
    for start in range(min(len(body), _HEADER_LINES)):
        delimiter = next(_delimiters(body[start : start + _HEADER_LINES]))
        cells = [cell for cell in _split(body[start][1], delimiter) if cell]
        if _is_title(cells, delimiter):
            continue
        table = _table(path, None, body[start:], delimiter)
        if start and (columns := _odd_header(body[start - 1][1], table, complete)):
            return replace(table, columns=columns, header_line=body[start - 1][0])
        while not any(row[0] for row in table.rows):
            table = replace(table, rows=[row[1:] or [""] for row in table.rows])
        return table
    raise FileError(f"{path}: has no rows of numbers")


def _odd_header(line: str, table: Table, complete: Complete) -> list[Column]:
    """A header that is unknown, incomplete or does not fit its rows must not pass as a title."""
    above, first = _split(line, table.delimiter), table.rows[0]
    cells = [cell for cell in first if cell]
    # Between spaces a title looks like a header, unless one of its words is surely a column's name.
    if table.delimiter == " " and not (len(above) == len(cells) and any(map(_is_a_columns_name, above))):
        above = []
    columns = [Column.named(name) for name in above[: _filled(above)]]
    fits = len(columns) in (len(cells), _filled(first), len(first))
    if len(columns) > 1 and (fits or complete({column.role for column in columns})):
        return columns
    is_real = len(cells) == 1 and not cells[0].rstrip(")").endswith(("i", "j"))
    return [lone] if is_real and (lone := Column.named(line)).role in _HALVES else []


def _is_a_columns_name(word: str) -> bool:
    return bool(Column.named(word).role) and ("_" in word or word.lower() in ("rssi", "rsrp"))


def _is_title(cells: list[str], delimiter: str) -> bool:
    """Words or a date. A row that starts as a number or is half values is data, perhaps with a fault."""
    # A title may well give the frequency or the power.
    values = sum(is_value(cell) and not cell.lower().endswith(("hz", "w")) for cell in cells)
    if not cells or values == len(cells) or (delimiter != " " and 2 * values >= len(cells)):
        return not cells
    if is_value(cells[0]) and 2 * values > len(cells):
        return False
    return not (_STARTS_AS_NUMBER.match(cells[0]) or re.match(_SHEET_ERROR, cells[0]))


def _delimiters(body: list[Line]) -> Iterator[str]:
    """Those that the rows may use, the likeliest first."""
    if not body:
        return
    sample = [re.sub('"[^"]*"', '""', line) for _, line in body[:20]]
    marked = [mark for mark in _DELIMITERS[:3] if 2 * sum(mark in line for line in sample) > len(sample)]
    if marked:
        # A remark in a file of commas may hold a semicolon, and splitting there leaves fewer values whole.
        by_commas = marked[0] != "\t" and _in_values(sample, ",") > _in_values(sample, marked[0])
        yield "," if by_commas else marked[0]
        return
    # A comma is a decimal mark only if every piece between the spaces is then a value.
    spaced = sum(
        all(is_value(cell) and "," not in (cell[0], cell[-1]) for cell in _split(line, " ") if cell)
        for line in sample
    )
    commas = any("," in line for line in sample)
    # "0,1+2j" could be one number or two. As two, it leads to a question rather than to a guess.
    both_ways = all(" " not in line and all(map(is_value, line.split(","))) for line in sample)
    yield from (" ," if not commas or (2 * spaced > len(sample) and not both_ways) else ", ")


def _in_values(lines: list[str], delimiter: str) -> int:
    """How many characters end up in cells that are values."""
    return sum(len(cell) for line in lines for cell in _split(line, delimiter) if is_value(cell))


def _table(path: Path, columns: list[Column] | None, body: list[Line], delimiter: str) -> Table:
    return Table(
        path,
        columns,
        [number for number, _ in body],
        [_split(line, delimiter) for _, line in body],
        delimiter,
    )


def _split(line: str, delimiter: str) -> list[str]:
    line = _SPACED_LITERAL.sub(r"\1", line)
    if delimiter == " ":
        line = _SPACED_UNIT.sub(r"\1", line.replace("\t", " ").strip())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    # Spreadsheets keep text as text with ="…" or a leading apostrophe.
    return [cell.strip().removeprefix("=").strip("\"'").strip() for cell in cells]


def _filled(cells: list[str]) -> int:
    """The number of cells, less empty ones at the end."""
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)

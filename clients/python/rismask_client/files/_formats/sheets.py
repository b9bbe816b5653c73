"""A sheet of an .xlsx workbook, as the lines that it would have if it were saved with tabs."""

import datetime
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from rismask_client._errors import FileError, import_extra
from rismask_client.files._formats.numbers import GROUPED, NO_VALUE, is_value
from rismask_client.files._formats.text import MAX_TEXT_BYTES, plain_text
from rismask_client.files._formats.variable import damage_reported


def read_sheet(path: Path, sheet: str | None) -> str:
    openpyxl = import_extra("openpyxl", "files")
    with damage_reported(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MAX_TEXT_BYTES:
                raise FileError(f"{path}: unpacks to more than the limit of {4 * MAX_TEXT_BYTES >> 20} MiB")
            # A writer that works out no formula stores nothing for it, or stores 0 and asks for this.
            is_stale = b'fullCalcOnLoad="1"' in _workbook_part(archive)
        # An open file, because openpyxl would judge a path by its ending.
        with path.open("rb") as file, path.open("rb") as again:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(again, read_only=True)
            texts = {
                page.title: _text(page, formulas[page.title], is_stale)
                for page in book.worksheets
                if sheet in (None, page.title)
            }
    filled = [title for title, text in texts.items() if text.strip()]
    # A sheet of remarks has no two rows with a number in a cell of its own.
    tables = [title for title in filled if _has_numbers(texts[title])]
    if len(tables) == 1 < len(filled):
        others = ", ".join(repr(title) for title in filled if title not in tables)
        warnings.warn(f"{path}: sheets with no table, and not used: {others}.", stacklevel=5)
        filled = tables
    if len(filled) == 1:
        return plain_text(texts[filled[0]])
    if texts and not filled:
        raise FileError(f"{path}: is empty")
    raise FileError(
        f"{path}: has the sheets {', '.join(map(repr, filled or book.sheetnames))}. Pick one with --sheet"
    )


def _has_numbers(text: str) -> bool:
    rows = (line for line in text.split("\n") if any(map(is_value, line.split("\t"))))
    return len(list(islice(rows, 2))) == 2


def _workbook_part(archive: zipfile.ZipFile) -> bytes:
    return archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""


def _text(page: Any, formulas: Any, is_stale: bool) -> str:
    # Some writers state too small a range, and the rest would be dropped.
    page.reset_dimensions()
    formulas.reset_dimensions()
    rows, results = [], {}
    for stored, written in zip(page.rows, formulas.rows, strict=True):
        rows.append([_cell(cell.value) for cell in stored])
        for place, cell in enumerate(written):
            # A formula that gives an empty text is stored as text with no value.
            if cell.data_type == "f" and stored[place].data_type == "n":
                results[len(rows) - 1, place] = stored[place].value
    none_known = is_stale and not any(results.values())
    for (row, place), value in results.items():
        if value is None or none_known:
            rows[row][place] = NO_VALUE
    return "\n".join("\t".join(row) + "\t" for row in rows)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and GROUPED.fullmatch(str(value)):
        # A number, unlike a text, cannot have a mark for thousands. One more digit says so.
        return f"{value}0"
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return " ".join(str(value).replace('"', "'").split())

"""A sheet of an .xlsx workbook, as the lines that it would have if it were saved with tabs."""

import datetime
import zipfile
from pathlib import Path

from rismask_client._errors import FileError, import_extra
from rismask_client.files._text import MAX_TEXT_BYTES, plain_text
from rismask_client.files._variable import damage_reported


def read_sheet(path: Path, sheet: str | None) -> str:
    openpyxl = import_extra("openpyxl", "files")
    with damage_reported(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MAX_TEXT_BYTES:
                raise FileError(f"{path}: unpacks to more than the limit of {4 * MAX_TEXT_BYTES >> 20} MiB")
        # An open file, because openpyxl would judge a path by its ending.
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            texts = {}
            for page in book.worksheets:
                if sheet in (None, page.title):
                    # Some writers state too small a range, and the rest would be dropped.
                    page.reset_dimensions()
                    texts[page.title] = "\n".join("\t".join(map(_cell, row)) + "\t" for row in page.values)
    filled = [title for title, text in texts.items() if text.strip()]
    if len(filled) == 1:
        return plain_text(texts[filled[0]])
    if texts and not filled:
        raise FileError(f"{path}: is empty")
    raise FileError(
        f"{path}: has the sheets {', '.join(map(repr, filled or book.sheetnames))}. Pick one with --sheet"
    )


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return " ".join(str(value).replace('"', "'").split())

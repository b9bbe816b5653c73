"""The one place where a file's bytes become text."""

import codecs
import json
from pathlib import Path
from typing import Any

from rismask_client._errors import FileError

MAX_TEXT_BYTES = 128 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Typographic stand-ins for a minus, a space and µ, and marks that show as nothing.
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
    | {"\u03bc": "\xb5"}
)


def read_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from None


def read_text(path: Path) -> str:
    """With LF line ends. Numbers and column names are ASCII, so any legacy code page reads the same."""
    too_large = FileError(
        f"{path}: is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB for text; use .npz"
    )
    if path.is_file() and path.stat().st_size > MAX_TEXT_BYTES:
        raise too_large
    data = read_bytes(path, MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise too_large
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise FileError(
                f"{path}: is truncated, or not the {encoding.upper()} text that it starts as"
            ) from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise FileError(f"{path}: is not text, and not a whole .mat, .npy, .npz or .xlsx file")
    text = plain_text(text)
    if not text.strip():
        raise FileError(f"{path}: is empty")
    return text


def encoding_of(data: bytes) -> str | None:
    """None for UTF-8 and for the legacy code pages."""
    encoding, head = next((name for mark, name in _MARKS if data.startswith(mark)), None), data[:512]
    if encoding is None and head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def plain_text(text: str) -> str:
    return text.translate(_PLAIN).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> Any:
    return parse_json(path, read_text(path))


def parse_json(path: Path, text: str, first_line: int = 1) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in pairs:
            if key in members:
                raise FileError(f"{path}: has the key {key[:40]!r} twice in one object")
            members[key] = value
        return members

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise FileError(f"{path}, line {line}: is not JSON, or is truncated: {error.msg}") from None
    except (RecursionError, ValueError):
        raise FileError(f"{path}: is nested too deeply, or holds too long a number") from None

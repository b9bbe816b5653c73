"""A table that is stored as JSON: an object for each row, in a list or one on each line."""

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rismask_client._bodies import ROLES
from rismask_client._errors import FileError
from rismask_client.files._formats.text import parse_json

_LIST = re.compile(r"\s*\[\s*\{")
_LINES = re.compile(r"\s*\{[^\n]*\}[ \t]*\n\s*\{")
_WRAPPED = re.compile(r'"\s*:\s*\[\s*\{')
_MOST_COLUMNS = 2**16


def holds_records(path: Path, text: str) -> bool:
    if _LIST.match(text) or _LINES.match(text):
        return True
    return (
        text.lstrip().startswith("{")
        and bool(_WRAPPED.search(text))
        and bool(_only_list(parse_json(path, text)))
    )


def read_records(path: Path, text: str) -> tuple[list[str], dict[int, list[str]]]:
    """The columns' names, and the rows by their lines. Unless each is on a line, those are their numbers."""
    if _LINES.match(text):
        lines = enumerate(text.split("\n"), 1)
        records = {number: parse_json(path, line, number) for number, line in lines if line.strip()}
    else:
        content = parse_json(path, text)
        if name := _only_list(content):
            if unused := ", ".join(key[:40] for key in content if key != name):
                warnings.warn(f"{path}: not used: {unused[:400]}.", stacklevel=5)
            content = content[name]
        records = dict(enumerate(content, 1))
    for number, record in records.items():
        if not isinstance(record, dict):
            raise FileError(f"{path}: record {number} is not an object, as the first is")
    rows = [dict(_cells("", record)) for record in records.values()]
    names = list(dict.fromkeys(name for row in rows for name in row))
    if not names or len(names) > min(_MOST_COLUMNS, 8 * len(rows[0]) + 8):
        raise FileError(f"{path}: its records have no keys in common, so it is not a table")
    return names, {
        number: [row.get(name, "") for name in names] for number, row in zip(records, rows, strict=True)
    }


def _only_list(content: Any) -> str | None:
    """The key of an object's records, if it holds no other list and is not a request."""
    lists = (
        [key for key, item in content.items() if isinstance(item, list)] if isinstance(content, dict) else []
    )
    if len(lists) != 1 or any(isinstance(content.get(key), dict) for key in ("scene", "channel", *ROLES)):
        return None
    return lists[0] if content[lists[0]] and isinstance(content[lists[0]][0], dict) else None


def _cells(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if name and isinstance(value, dict) and value.keys() & {"bits", "hex"}:
        # A mask as the service gives it, whose fields all say the same.
        form = "bits" if "bits" in value else "hex"
        yield f"{name}.{form}", str(value[form])
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _cells(f"{name}.{key}" if name else key, item)
    else:
        yield name, "" if value is None else value.strip() if isinstance(value, str) else json.dumps(value)

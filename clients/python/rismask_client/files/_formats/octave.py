"""The variables of Octave's text format, which its `save` writes by default."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client.files._formats.text import read_text
from rismask_client.files._formats.variable import Members, Variable, elements

SIGNATURE = re.compile(r"\s*(?:[#%].*\n\s*)*?[#%] name: .*\n[#%] type: ")
_KEYWORD = re.compile(r"[#%] ([a-z ]+): ?(.*)")
_NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(scalar|matrix)|bool( matrix)?")


def octave_variables(path: Path) -> Members:
    lines = _Lines(read_text(path).split("\n"))
    while (name := lines.next_name()) is not None:
        yield from _members(name, lines)


class _Lines:
    def __init__(self, lines: list[str]) -> None:
        self._lines, self._place = lines, 0

    def next_name(self) -> str | None:
        while self._place < len(self._lines):
            if (name := self.keyword("name")) is not None:
                return name
            self._place += 1
        return None

    def name(self) -> str:
        name = self.next_name()
        if name is None:
            raise EOFError("it ends inside a variable")
        return name

    def keyword(self, *names: str) -> str | None:
        """The value on the next line, if that line has one of these keywords."""
        match = _KEYWORD.fullmatch(self._lines[self._place]) if self._place < len(self._lines) else None
        if match is None or match[1] not in names:
            return None
        self._place += 1
        return match[2].strip()

    def take(self) -> str:
        self._place += 1
        return self._lines[self._place - 1]

    def words(self) -> list[str]:
        """All that stands before the next variable."""
        start = self._place
        while self._place < len(self._lines) and not self._lines[self._place].startswith(
            ("# name:", "% name:")
        ):
            self._place += 1
        if self._place == len(self._lines) and self._lines[-1].strip():
            raise EOFError("its last line is cut off")
        return [
            word for line in self._lines[start : self._place] if line[:1] not in "#%" for word in line.split()
        ]

    def shape(self) -> tuple[tuple[int, ...], str]:
        """The dimensions, and the order in which the entries follow."""
        if self.keyword("ndims") is not None:
            return tuple(map(int, self.take().split())), "F"
        rows, columns = self.keyword("rows"), self.keyword("columns")
        return (int(rows or 1), int(columns or 1)), "C"


def _members(name: str, lines: _Lines) -> Members:
    kind = (lines.keyword("type") or "").removeprefix("global ")
    if kind == "cell":
        yield from elements(name, lines.shape()[0], "{}", lambda cell, _: _element(cell, lines))
    elif kind in ("scalar struct", "struct"):
        yield from _struct(name, lines, is_array=kind == "struct")
    else:
        yield name, _array(name, kind, lines) or _object(kind, lines)


def _struct(name: str, lines: _Lines, *, is_array: bool) -> Members:
    shape = lines.shape()[0]
    for _ in range(int(lines.keyword("length") or 0)):
        field = lines.name()
        if is_array:
            # Each field of a struct array is a cell array of its shape.
            lines.keyword("type")
            lines.shape()
        yield from elements(
            name, shape, "()", partial(_field, _element if is_array else _members, field, lines)
        )


def _array(name: str, kind: str, lines: _Lines) -> Variable | None:
    """None for a kind that holds neither numbers nor text."""
    if kind in ("string", "sq_string"):
        return Variable.of(np.array([_text(lines) for _ in range(int(lines.keyword("elements") or 0))], str))
    if "sparse" in kind:
        count, shape = int(lines.keyword("nnz") or 0), lines.shape()[0]
        entries = _parsed(name, lines.words(), 3 * count).reshape(-1, 3)
        places = entries[:, :2].real.astype(np.int64).T - 1
        return Variable(shape, "sparse", partial(_scattered, shape, places, entries[:, 2]))
    if "diagonal matrix" in kind:
        shape = lines.shape()[0]
        places, values = np.tile(np.arange(min(shape)), (2, 1)), _parsed(name, lines.words(), min(shape))
        return Variable(shape, "diagonal", partial(_scattered, shape, places, values))
    if kind in ("range", "double_range"):
        first, last, step = map(float, lines.words()[:3])
        count = max(0, math.floor((last - first) / step + 1e-9) + 1) if step else 0
        return Variable((1, count), "range", lambda: first + step * np.arange(count)[None])
    if not _NUMBERS.fullmatch(kind):
        return None
    shape, order = lines.shape()
    values = _parsed(name, lines.words(), math.prod(shape))
    return Variable.of(values.reshape(shape, order="F" if order == "F" else "C"))


def _object(kind: str, lines: _Lines) -> Variable:
    """A function handle or an object is followed by the variables that it has captured."""
    while (count := lines.keyword("length", "classname", "octaveroot", "subtype", "path")) is not None:
        for _ in range(int(count) if count.isdigit() else 0):
            list(_element("", lines))
    return Variable((), f"an object ({kind})", None)


def _element(name: str, lines: _Lines) -> Members:
    lines.name()
    return _members(name, lines)


def _field(
    read: Callable[[str, _Lines], Members], field: str, lines: _Lines, element: str, _: int
) -> Members:
    return read(f"{element}.{field}", lines)


def _text(lines: _Lines) -> str:
    length = int(lines.keyword("length") or 0)
    text = lines.take()
    while len(text.encode()) < length:
        text += "\n" + lines.take()
    return text


def _parsed(name: str, words: list[str], count: int) -> NDArray[Any]:
    if len(words) != count:
        raise ValueError(f"{name} has {len(words)} numbers, not {count}")
    if not any(word.startswith("(") for word in words):
        return np.array([_real(word) for word in words])
    return np.array([complex(*map(_real, word.strip("()").split(","))) for word in words])


def _real(word: str) -> float:
    return math.nan if word == "NA" else float(word)


def _scattered(shape: tuple[int, ...], places: NDArray[np.int64], values: NDArray[Any]) -> NDArray[Any]:
    dense = np.zeros(shape, values.dtype)
    dense[places[0], places[1]] = values
    return dense

"""Parsing a large JSON body a piece at a time.

A parser holds Python's lock from start to end, and makes an object of every number and row. Here a kernel
that holds no lock finds where to cut, each piece takes about a millisecond, and arrays become NumPy at once.
"""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic_core import from_json

from rismask.base.arrays import Bits, Integers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.base.complex_arrays import MAX_AXES
from rismask.compute.jit import kernel

_PIECE = 2**16
# More than a valid piece or small body has. Mending each string of a larger one would stall other requests.
_MOST_QUOTES = 2**15
# The fields whose numbers the schemas also take as NumPy.
_ARRAY_FIELDS = frozenset(("re", "im", "db", "deg", "tx", "rx"))
_BLANKS = re.compile(rb"[ \t\r\n]*")
_KEY = re.compile(rb'[ \t\r\n]*("(?:[^"\\]|\\.){0,4096}")[ \t\r\n]*:')
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
_BRACKETS_TO_SPACES = bytes.maketrans(b"[]", b"  ")
_QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE, _OPEN_OBJECT, _CLOSE_OBJECT = b'"\\,[]{}'


def parse_whole(data: bytes) -> Any:
    """NaN and Infinity get through, so that the error can name their field.

    So do raw line breaks in a string, as a shell leaves them in what base64(1) printed.
    """
    try:
        return from_json(data, allow_inf_nan=True, cache_strings="keys")
    except ValueError as error:
        if data.count(b'"') > _MOST_QUOTES:
            raise
        with contextlib.suppress(ValueError):
            return from_json(_STRING.sub(_with_blanks_escaped, data), allow_inf_nan=True)
        raise error from None


def _with_blanks_escaped(string: re.Match[bytes]) -> bytes:
    return string[0].replace(b"\n", rb"\n").replace(b"\r", rb"\r").replace(b"\t", rb"\t")


def parse_in_pieces(data: bytes) -> Any:
    """What `parse_whole` gives, but with NumPy for the regular arrays of `_ARRAY_FIELDS`."""
    return _value(data, 0, len(data), None)


def _value(data: bytes, start: int, end: int, name: str | None) -> Any:
    start = _past_blanks(data, start)
    if end - start > _PIECE and (text := _plain_string(data, start, end)) is not None:
        return text
    if end - start <= _PIECE or data[start] not in (_OPEN, _OPEN_OBJECT):
        return _with_arrays(_parsed(b"", data, start, end, b""), name)
    if name in _ARRAY_FIELDS and (array := _numbers(data, start, end)) is not None:
        return array
    is_object = data[start] == _OPEN_OBJECT
    brackets = (b"{", b"}") if is_object else (b"[", b"]")
    items: list[Any] = []
    members: dict[str, Any] = {}
    inside = _past_blanks(data, start + 1)
    if data[inside : inside + 1] == brackets[1] and _past_blanks(data, inside + 1) >= end:
        return members if is_object else items
    for first, last in _runs(data, start, end):
        if last - first <= _PIECE:
            part = _with_arrays(_parsed(brackets[0], data, first, last, brackets[1]), None)
            if not part:
                raise ValueError(f"expected a value at byte {first:,}")
            members.update(part) if is_object else items.extend(part)
        elif not is_object:
            items.append(_value(data, first, last, None))
        elif key := _KEY.match(data, first, last):
            member = parse_whole(key[1])
            members[member] = _value(data, key.end(), last, member)
        else:
            raise ValueError(f"expected a key at byte {first:,}")
    return members if is_object else items


def _plain_string(data: bytes, start: int, end: int) -> str | None:
    """A long string with no escapes, as base64 is, copied only once."""
    if data[start] != _QUOTE:
        return None
    stop = data.find(b'"', start + 1, end)
    if stop < 0 or _past_blanks(data, stop + 1) < end or data.find(b"\\", start, stop) >= 0:
        return None
    checkpoint()
    text = str(memoryview(data)[start + 1 : stop], "utf-8")
    checkpoint()
    return text


def _past_blanks(data: bytes, start: int) -> int:
    blanks = _BLANKS.match(data, start)
    return blanks.end() if blanks else start


def _parsed(before: bytes, data: bytes, start: int, end: int, after: bytes) -> Any:
    checkpoint()
    try:
        return parse_whole(before + data[start:end] + after)
    except ValueError as error:
        raise ValueError(f"{error}, counted from byte {start:,}") from None


def _runs(data: bytes, start: int, end: int) -> Iterator[tuple[int, int]]:
    """The inside of the array or object at `start`, as short runs of members and single long members."""
    text, closer = np.frombuffer(data, np.uint8)[:end], data[start] + 2
    while True:
        stop = _end_of_run(text, start + 1, _PIECE)
        if stop == end or (
            data[stop] != _COMMA and (data[stop] != closer or _past_blanks(data, stop + 1) < end)
        ):
            raise ValueError(f"its brackets do not match at byte {stop:,}")
        yield start + 1, stop
        if data[stop] == closer:
            return
        start = stop


def _numbers(data: bytes, start: int, end: int) -> Reals | None:
    """A regular array of numbers, or None if it is anything else."""
    lengths = np.zeros(MAX_AXES, np.int64)
    shape = lengths[: _regular_shape(np.frombuffer(data, np.uint8)[start:end], lengths)]
    if not len(shape):
        return None
    array, filled = np.empty(shape.prod()), 0
    while start < end:
        stop = data.find(b",", start + _PIECE, end)
        stop = end if stop < 0 else stop
        piece = data[start:stop].translate(_BRACKETS_TO_SPACES)
        try:
            part = _parsed(b"[", piece, 0, len(piece), b"]")
            array[filled : filled + len(part)] = part
        except (ValueError, OverflowError):
            return None
        start, filled = stop + 1, filled + len(part)
    return array.reshape(shape)


def _with_arrays(value: Any, name: str | None) -> Any:
    if type(value) is dict:
        for key, item in value.items():
            if type(item) in (dict, list):
                value[key] = _with_arrays(item, key)
    elif type(value) is list and value:
        if name in _ARRAY_FIELDS:
            return _as_array(value)
        if type(value[0]) is dict:
            return [_with_arrays(item, None) for item in value]
    return value


def _as_array(rows: list[Any]) -> Any:
    """Lists that are not a regular array of numbers stay, so that the schema can say what is wrong."""
    try:
        array = np.array(rows, object)
        return array.astype(np.float64) if set(map(type, array.ravel())) <= {int, float} else rows
    except (ValueError, OverflowError):
        return rows


@kernel
def _end_of_run(text: Bits, start: int, most: int) -> int:
    """The last comma or closing bracket at this depth within `most` bytes, else the first beyond them."""
    depth, found, place, in_string = 0, -1, start, False
    while place < len(text) and (found < 0 or place <= start + most):
        byte = text[place]
        if in_string:
            place += byte == _BACKSLASH
            in_string = byte != _QUOTE
        elif byte == _QUOTE:
            in_string = True
        elif byte | 0x20 == _OPEN_OBJECT:
            depth += 1
        elif byte | 0x20 == _CLOSE_OBJECT:
            if depth == 0:
                return place
            depth -= 1
        elif byte == _COMMA and depth == 0:
            found = place
        place += 1
    return len(text) if found < 0 else found


@kernel
def _regular_shape(text: Bits, lengths: Integers) -> int:
    """Fill in the shape of nested lists of number-like words, and give their depth, or 0 if irregular."""
    counts = np.zeros(len(lengths), np.int64)
    depth = rank = 0
    item_due, in_word = True, False
    for byte in text:
        was_in_word, in_word = in_word, False
        if byte <= 32:
            if byte not in (32, 9, 10, 13):
                return 0
        elif byte == _OPEN:
            if not item_due or depth == (rank or len(lengths)):
                return 0
            counts[depth] = 0
            depth += 1
        elif depth == 0:
            return 0
        elif byte in (_COMMA, _CLOSE):
            if item_due:
                return 0
            counts[depth - 1] += 1
            item_due = byte == _COMMA
            if byte == _CLOSE:
                depth -= 1
                if lengths[depth] not in (0, counts[depth]):
                    return 0
                lengths[depth] = counts[depth]
        else:
            # Digits, signs, the point and the exponent.
            numeric = 48 <= byte <= 57 or byte in (43, 45, 46, 69, 101)
            if not numeric or not (was_in_word or item_due) or rank not in (0, depth):
                return 0
            rank, item_due, in_word = depth, False, True
    return rank if depth == 0 else 0

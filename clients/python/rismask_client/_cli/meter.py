"""What a meter says, as a number."""

import cmath
import math
import re

from rismask_client import DeviceError
from rismask_client._cli.shell import output_of
from rismask_client._codes import is_no_part, is_no_power
from rismask_client.files._tables.lost import is_mark

# A power in dB, a complex gain, or a power for each of several users.
Value = float | complex | tuple[float, ...]
READINGS = {
    "dbm": "one power in dB or dBm",
    "re,im": "a real and an imaginary part",
    "db,deg": "a level in dB and a phase in degrees",
}
_DIGITS = r"[+-]?(?:\d+(?:{0}\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_NUMBER, _PLAIN_NUMBER = (re.compile(r"(?<![\w.])" + _DIGITS.format(marks)) for marks in ("[.,]", r"\."))
_LITERAL = re.compile(r"\(?({0}) ?([+-]) ?({0})[ij]\)?".format(_DIGITS.format(r"\.")))
# A marker gives a second number, which for a level is 0. But in -4,0E+01 the comma marks decimals.
_MARKER = re.compile(
    r"(?![+-]?\d+,\d+e)([+-]?\d+(?:\.\d*)?(?:e[+-]?\d+)?)\s*,\s*[+-]?[0.]+(?:e[+-]?\d+)?", re.I
)
# The number in such a line is that of a channel or of an error, as in -113,"Undefined header".
_FAULT = re.compile(
    r'(?<!no )\b(nan|inf(inity)?|n/a|err(or|no)?|fail\w*|time[d ]*out|overload)\b|^[+-]?\d+, ?"', re.I
)
_BLOCK = re.compile(r"(?:^|[\n;])\s*#(?:0|([1-9])(\d+))")


def read_command(command: str, timeout_s: float, kind: str = "dbm", num_users: int | None = None) -> Value:
    """Run the command, and give the reading on the last line that it prints."""
    output, source = output_of(command, timeout_s, "the measuring command"), "the measuring command printed"
    return parse_reading(output, kind, source) if num_users is None else _by_user(output, num_users, source)


def _by_user(output: str, num_users: int, source: str) -> Value:
    """Powers between blanks, semicolons or commas. A word such as nan, or an empty field, is a lost one."""
    line = (output.strip().splitlines() or [""])[-1]
    bare = re.sub(r"(?i)\s*dBm?\b", "", line).strip("[] ")
    fields = re.split(r"\s*;\s*" if ";" in bare else r",?\s+" if re.search(r"\s", bare) else ",", bare)
    if len(fields) != num_users or not all(is_mark(each) or _NUMBER.fullmatch(each) for each in fields):
        raise DeviceError(
            f"{source} {line[:80]!r}; expected {num_users} powers in dB, with nan for a lost one"
        )
    powers = (math.nan if is_mark(each) else float(each.replace(",", ".")) for each in fields)
    return tuple(math.nan if is_no_power(each) else each for each in powers)


def parse_reading(output: str, kind: str, source: str) -> Value:
    """From its last line."""
    line = (output.strip().splitlines() or [""])[-1]
    if _ends_in_block(output.strip(), line):
        raise DeviceError(f"{source} a binary block; have the instrument answer in text, as FORM ASC does")
    text = line.replace("\u2212", "-").strip()
    numbers = _numbers(text, kind)
    if (
        len(numbers) != (1 if kind == "dbm" else 2)
        or re.search(r"[\d ][munpµμ]?W\b|\brad\b", text)
        or _FAULT.search(text)
    ):
        raise DeviceError(f"{source} {line[:80]!r}; expected {READINGS[kind]}")
    if any(map(is_no_part, numbers)) or (kind != "re,im" and is_no_power(numbers[0])):
        raise DeviceError(
            f"{source} {line[:80]!r}, which is a code for no reading; expected {READINGS[kind]}"
        )
    if kind == "dbm":
        return numbers[0]
    return (
        complex(*numbers)
        if kind == "re,im"
        else cmath.rect(10 ** (numbers[0] / 20), math.radians(numbers[1]))
    )


def is_lost(value: Value) -> bool:
    return all(map(math.isnan, value)) if isinstance(value, tuple) else cmath.isnan(value)


def decibels_of(value: float | complex) -> float:
    return 20 * math.log10(max(abs(value), 1e-30)) if isinstance(value, complex) else value


def _numbers(text: str, kind: str) -> list[float]:
    if kind == "dbm" and (marker := _MARKER.fullmatch(text)):
        return [float(marker[1])]
    if kind == "re,im" and (literal := _LITERAL.fullmatch(text)):
        return [float(literal[1]), float(literal[2] + literal[3].lstrip("+-"))]
    # A comma is a decimal comma only where something else parts the two numbers.
    if kind != "dbm" and (len(plain := _PLAIN_NUMBER.findall(text)) == 2 or not re.search(r"[\s;]", text)):
        return list(map(float, plain))
    return [float(number.replace(",", ".")) for number in _NUMBER.findall(text)]


def _ends_in_block(output: str, line: str) -> bool:
    """IEEE 488.2's: a #, a digit that counts the digits of the length, the length, and bytes of any value."""
    for header in _BLOCK.finditer(output):
        width = int(header[1] or 0)
        length = int(header[2][:width]) if width else 0
        if header.end() + length >= len(output) - len(line):
            return True
    return False

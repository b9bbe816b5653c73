"""What a meter says, as a number."""

import cmath
import math
import re

from rismask_client import DeviceError
from rismask_client._cli.shell import output_of

# A power in dB, or a complex gain.
Value = float | complex
READINGS = {
    "dbm": "one power in dB or dBm",
    "re,im": "a real and an imaginary part",
    "db,deg": "a level in dB and a phase in degrees",
}
_DIGITS = r"[+-]?(?:\d+(?:{0}\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_NUMBER, _PLAIN_NUMBER = (re.compile(r"(?<![\w.])" + _DIGITS.format(marks)) for marks in ("[.,]", r"\."))
_LITERAL = re.compile(r"\(?({0}) ?([+-]) ?({0})[ij]\)?".format(_DIGITS.format(r"\.")))
# Instruments that speak SCPI give 9.9e37 for an overload, and 9.91e37 for no number.
_MOST_DB, _MOST_PART = 1000, 1e30


def read_command(command: str, timeout_s: float, kind: str = "dbm") -> Value:
    """Run the command, and give the reading on the last line that it prints."""
    output = output_of(command, timeout_s, "the measuring command")
    return parse_reading((output.strip().splitlines() or [""])[-1], kind, "the measuring command printed")


def parse_reading(line: str, kind: str, source: str) -> Value:
    text = line.replace("\u2212", "-").strip()
    numbers = [float(number.replace(",", ".")) for number in _NUMBER.findall(text)]
    if kind == "re,im" and (literal := _LITERAL.fullmatch(text)):
        numbers = [float(literal[1]), float(literal[2] + literal[3].lstrip("+-"))]
    elif kind != "dbm" and (len(plain := _PLAIN_NUMBER.findall(text)) == 2 or not re.search(r"[\s;]", text)):
        # A comma is a decimal comma only where something else parts the two numbers.
        numbers = list(map(float, plain))
    limit = _MOST_PART if kind == "re,im" else _MOST_DB
    if (
        len(numbers) != (1 if kind == "dbm" else 2)
        or not (abs(numbers[0]) <= limit and abs(numbers[-1]) <= _MOST_PART)
        or re.search(r"[\d ][munµ]?W\b|\brad\b", text)
    ):
        raise DeviceError(f"{source} {line[:80]!r}; expected {READINGS[kind]}")
    if kind == "dbm":
        return numbers[0]
    return (
        complex(*numbers)
        if kind == "re,im"
        else cmath.rect(10 ** (numbers[0] / 20), math.radians(numbers[1]))
    )


def decibels_of(value: Value) -> float:
    return 20 * math.log10(max(abs(value), 1e-30)) if isinstance(value, complex) else value

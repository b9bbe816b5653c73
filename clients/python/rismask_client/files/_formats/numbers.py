"""Numbers as they are written in tables."""

import re

from rismask_client.files._units import TRAILING_UNIT

_REAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?|nan|inf(?:inity)?"
_NUMBER = re.compile(rf"\(?([+-]?(?:{_REAL}))?(?:((?:\+-|[+-])?(?:{_REAL}))\*?[ij])?\)?", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?")
_HEX = re.compile("[0-9a-f]+", re.IGNORECASE)
_MARKED_HEX = re.compile("[!#]?0x[0-9a-f]+", re.IGNORECASE)
BOOLEANS = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "vrai": "1", "faux": "0"}
# What stands for a workbook's formula that was never worked out.
NO_VALUE = "#FORMULA!"
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([ ,.'’])\d{3})(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")


def is_value(cell: str) -> bool:
    hexadecimal = _HEX.fullmatch(cell) and (len(cell) % 2 == 0 or cell[0].isdigit()) and cell != "dB"
    if hexadecimal or _MARKED_HEX.fullmatch(cell) or cell.lower() in BOOLEANS or cell == NO_VALUE:
        return True
    return number_in(cell) is not None


def number_in(cell: str) -> complex | None:
    """A cell's number, which a unit may follow."""
    return parse_number(TRAILING_UNIT.sub("", cell))


def parse_number(text: str) -> complex | None:
    """A real number, or a complex literal as MATLAB or NumPy writes it."""
    if _PLAIN.fullmatch(text):
        return complex(float(text))
    # A lone imaginary part is tried first, or "25i" would split into 2 and 5i.
    match = re.fullmatch(rf"\(?()([+-]?(?:{_REAL}))\*?[ij]\)?", text, re.IGNORECASE) or _NUMBER.fullmatch(
        text
    )
    if not match or not (match[1] or match[2]) or text.startswith("(") != text.endswith(")"):
        return None
    if (match[1] and match[2] and match[2][0] not in "+-") or (text.startswith("(") and not match[2]):
        return None
    real, imaginary = (
        float((part or "0").replace("+-", "-").replace(",", ".").lower().replace("d", "e"))
        for part in match.groups()
    )
    return complex(real, imaginary)

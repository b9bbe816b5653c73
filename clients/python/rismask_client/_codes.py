"""The numbers that instruments give in place of a reading."""

from typing import Any

# SCPI has 9.9e37 for an overload, and 9.91e37 for no number.
_OVERFLOWS, LEAST_OVERFLOW = (9.9e37, 9.91e37), 1e30
# Analysers have -999.0, -9999 and the like. No power in dB is so large, at any reference.
LEAST_CODE_DB = 999
CODES = (-999, -9999)
FLOOR_DB = -200


def is_no_power(level_db: float) -> bool:
    """Also a floor such as -200 exactly, which is far below any receiver's noise."""
    return not abs(level_db) < LEAST_CODE_DB or (level_db <= FLOOR_DB and level_db % 100 == 0)


def is_no_part(part: float) -> bool:
    """Of a complex gain."""
    return not abs(part) < LEAST_OVERFLOW or part in CODES


def is_overflow(value: Any) -> Any:
    """SCPI's two codes exactly, in a number or in each of an array, where other numbers may be as large."""
    return (
        sum(abs(abs(part) / code - 1) < 1e-6 for part in (value.real, value.imag) for code in _OVERFLOWS) > 0
    )

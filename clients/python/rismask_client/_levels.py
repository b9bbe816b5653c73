"""The numbers that instruments give in place of a reading."""

# SCPI has 9.9e37 for an overload, and 9.91e37 for no number.
LEAST_OVERFLOW = 1e30
# Analysers have -999.0, -9999 and the like. No power in dB is so large, at any reference.
_LEAST_CODE_DB = 999
_FLOOR_DB = -200


def is_no_level(level_db: float) -> bool:
    """Also a floor such as -200 exactly, which is far below any receiver's noise."""
    return not abs(level_db) < _LEAST_CODE_DB or (level_db <= _FLOOR_DB and level_db % 100 == 0)


def is_no_part(part: float) -> bool:
    """Of a complex gain."""
    return not abs(part) < LEAST_OVERFLOW or part in (-999, -9999)

"""The readings of a log that are none: marks such as NaN, and instruments' codes such as -999."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._codes import CODES, FLOOR_DB, LEAST_CODE_DB, LEAST_OVERFLOW
from rismask_client.files._formats.numbers import number_in

_MARK = re.compile(
    r"[-—?*._/]*|x+|[+-]?(nan|inf(inity)?|∞)|[<#]?n[/.]?[av]\.?>?|\\n|null|none|nil|lost|missing|invalid"
    r"|no ?(data|signal|reading|value)|err(or)?|fail(ed)?|time[d _]*out|ovld|overload",
    re.IGNORECASE,
)
# A whole number of this size, or one of the others, is a code if it lies so far from all other readings.
_LEAST_ODD_DB, _OTHER_ODD_DB, _FAR_DB = 127, (0, 99, -99), 30


def is_mark(text: str) -> bool:
    return bool(_MARK.fullmatch(text)) or not abs(number_in(text) or 0) < LEAST_OVERFLOW


def are_codes(values: NDArray[Any], *, in_db: bool) -> NDArray[np.bool_]:
    """Of levels, or of complex gains. NaN counts as one."""
    if np.iscomplexobj(values):
        is_coded = np.isin(values.real, CODES) & ((values.imag == values.real) | (values.imag == 0))
        return np.asarray(~(np.abs(values) < LEAST_OVERFLOW) | is_coded)
    if not in_db:
        return np.asarray(~(np.abs(values) < LEAST_OVERFLOW) | np.isin(values, CODES))
    kept = np.unique(values[np.abs(values) < LEAST_CODE_DB]).tolist()
    for end, inner in ((0, 1), (-1, -2)):
        while (
            len(kept) > 1 + (kept[:1] > [FLOOR_DB])
            and _is_odd(kept[end])
            and abs(kept[end] - kept[inner]) >= _FAR_DB
        ):
            del kept[end]
    return ~np.isin(values, kept)


def _is_odd(level_db: float) -> bool:
    return level_db <= FLOOR_DB or (
        level_db % 1 == 0 and (abs(level_db) >= _LEAST_ODD_DB or level_db in _OTHER_ODD_DB)
    )


def described(marks: list[str]) -> str:
    """For the line that says what was read."""
    shown = ", ".join(repr(mark[:16]) for mark in list(dict.fromkeys(marks))[:4])
    return f", {len(marks):,} of them lost ({shown})" * bool(marks)

"""A request's `start` and `max_changes`."""

import numpy as np

from rismask.base import checks, limits
from rismask.base.arrays import Bits
from rismask.base.errors import InputError
from rismask.base.masks import parse_mask
from rismask.channel.cells import FIXED, Cells
from rismask.solvers.general.change_limit import ChangeLimit


def parse_start(value: object, cells: Cells) -> Bits:
    start = parse_mask("start", value, cells.count, cells.num_states)
    if len(cells.impossible(start[None])):
        raise InputError("start", "contradicts cells.fixed or cells.groups")
    return start


def parse_max_changes(value: object) -> int | None:
    return None if value is None else checks.whole("max_changes", value, 0, limits.MAX_WHOLE)


def change_limit_of(cells: Cells, start: Bits, max_changes: int | None) -> ChangeLimit | None:
    """None if it would hold nothing back."""
    free = cells.lines != FIXED
    if max_changes is None or max_changes >= np.count_nonzero(free):
        return None
    return ChangeLimit(cells.line_levels(start), np.bincount(cells.lines[free]), max_changes)

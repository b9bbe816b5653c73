"""A request's `start` and `max_changes`."""

import numpy as np

from rismask import checks, limits
from rismask.arrays import Bits
from rismask.channel.cells import FIXED, Cells
from rismask.errors import InputError
from rismask.masks import parse_mask
from rismask.solvers.general.leash import Leash


def parse_start(value: object, cells: Cells) -> Bits:
    start = parse_mask("start", value, cells.count, cells.num_states)
    if len(cells.impossible(start[None])):
        raise InputError("start", "contradicts cells.fixed or cells.groups")
    return start


def parse_max_changes(value: object) -> int | None:
    return None if value is None else checks.whole("max_changes", value, 0, limits.MAX_WHOLE)


def leash_of(cells: Cells, start: Bits, max_changes: int | None) -> Leash | None:
    """None if it would hold nothing back."""
    free = cells.lines != FIXED
    if max_changes is None or max_changes >= np.count_nonzero(free):
        return None
    return Leash(cells.line_levels(start), np.bincount(cells.lines[free]), max_changes)

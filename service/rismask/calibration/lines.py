"""The control lines that a set of masks shows: cells that it switches only together, or never."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rismask.arrays import Bits, Complexes, Integers
from rismask.channel.cells import FIXED, Cells


def as_switched(cells: Cells, masks: Bits) -> Cells:
    """These cells, with the groups and the stuck bits that the masks have."""
    columns = np.ascontiguousarray(np.packbits(masks, axis=0).T)
    _, first, kind = np.unique(
        columns.view(f"V{columns.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    moving = (masks != masks[0]).any(axis=0)
    if moving.all() and len(first) == cells.count:
        return cells
    line = np.full(cells.count, FIXED)
    # Lines are numbered by their first cell, so that neighbours stay neighbours.
    line[moving] = np.unique(first[kind][moving], return_inverse=True)[1]
    return replace(cells, line=line, fixed_levels=masks[0].copy())


def obeying_both(shown: Cells, stated: Cells) -> Cells:
    """Ideal cells under the groups and stuck bits of both. Where they disagree on a bit, `stated` holds."""
    if shown.line is None or stated.line is None:
        return replace(stated if shown.line is None else shown, states=None)
    count = shown.count
    links = [
        (cells.lines[cell] + count * side, cell)
        for side, cells in enumerate((shown, stated), 1)
        for cell in np.flatnonzero(cells.lines != FIXED)
    ]
    ends = np.array(links, np.int64).reshape(-1, 2).T
    groups = connected_components(
        coo_array((np.ones(len(links)), (ends[0], ends[1])), (3 * count, 3 * count)), directed=False
    )[1][:count]
    held: dict[int, tuple[int, int]] = {}
    for cells in (shown, stated):
        levels = cells.mask(np.zeros(cells.num_lines, np.uint8))
        held |= {
            groups[cell]: (int(cell), int(levels[cell])) for cell in np.flatnonzero(cells.lines == FIXED)
        }
    return Cells.parse({"groups": groups, "fixed": dict(held.values())}, count)


def first_cells(cells: Cells) -> Integers:
    """One cell of each line."""
    lines, first = np.unique(cells.lines, return_index=True)
    return np.asarray(first[lines != FIXED], np.int64)


def spread(cells: Cells, by_line: Complexes) -> Complexes:
    """[N, M] from [lines, M]. Readings cannot tell a line's cells apart, so they share its path evenly."""
    free = cells.lines != FIXED
    by_cell = np.zeros((cells.count, by_line.shape[1]), np.complex128)
    by_cell[free] = (by_line / np.bincount(cells.lines[free], minlength=len(by_line))[:, None])[
        cells.lines[free]
    ]
    return by_cell


def as_request(cells: Cells) -> dict[str, Any] | None:
    """`groups` and `fixed` as a request has them, or None if every cell is free."""
    if cells.line is None or cells.fixed_levels is None:
        return None
    held = np.flatnonzero(cells.line == FIXED)
    request: dict[str, Any] = {}
    if cells.num_lines + len(held) < cells.count:
        groups = cells.line.copy()
        groups[held] = cells.num_lines + np.arange(len(held))
        request["groups"] = groups.tolist()
    if len(held):
        request["fixed"] = {str(cell): int(cells.fixed_levels[cell]) for cell in held}
    return request or None

"""The control lines that a set of masks shows: cells that it switches only together, or never."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rismask.base.arrays import LEAST_NORM, Bits, Complexes, Integers, Numbers
from rismask.channel.cells import FIXED, Cells


def as_switched(cells: Cells, masks: Bits) -> Cells:
    """These cells, with the groups and the stuck bits that the masks have."""
    columns = np.ascontiguousarray((np.packbits(masks, axis=0) if cells.num_states == 2 else masks).T)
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
    """The stated cells under the groups and stuck levels of both. Where they disagree, `stated` holds."""
    if shown.line is None or stated.line is None:
        return replace(stated if shown.line is None else shown, states=stated.states)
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
    return Cells.parse({"groups": groups, "fixed": dict(held.values()), "states": stated.states}, count)


def first_cells(cells: Cells) -> Integers:
    """One cell of each line."""
    lines, first = np.unique(cells.lines, return_index=True)
    return np.asarray(first[lines != FIXED], np.int64)


def line_states(cells: Cells) -> tuple[Numbers, Complexes, Complexes]:
    """x [1 or lines, Q], and a middle and a swing [1 or lines], such that a line reflects middle + swing·x.

    x has the mean 0 and the mean power 1. It is ±1 for two states, and real for any that lie on a line.
    """
    states = cells.all_states[:, :, 0]
    states = states if len(states) == 1 else states[first_cells(cells)]
    middle = states.mean(axis=1)
    if cells.num_states == 2:
        return np.array([[1.0, -1.0]]), middle, states[:, 0] - middle
    varying = states - middle[:, None]
    swing = (np.sqrt(varying.var(axis=1)) + LEAST_NORM) * np.exp(0.5j * np.angle((varying**2).sum(axis=1)))
    unit = varying / swing[:, None]
    return unit.real.copy() if np.abs(unit.imag).max(initial=0) < 1e-9 else unit, middle, swing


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


def aligned(cells: Cells, cascaded: Complexes) -> Bits:
    """Each line's level that adds most to the real part of the sum through `cascaded` [N]."""
    return np.asarray(cells.tabulate(cascaded[:, None])[0][..., 0].real.argmax(axis=1), np.uint8)


def changed(levels: Bits, chosen: NDArray[np.bool_], num_states: int, rng: np.random.Generator) -> Bits:
    """The chosen lines go to another level, each at random."""
    steps = chosen if num_states == 2 else chosen * rng.integers(1, num_states, chosen.shape, np.uint8)
    return np.asarray((levels + steps) % num_states, np.uint8)

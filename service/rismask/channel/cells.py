"""What real cells can do: measured states, stuck bits and shared control lines."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rismask.base import checks, limits
from rismask.base.arrays import Bits, Complexes, Integers
from rismask.base.caching import cached_property
from rismask.base.complex_arrays import parse_complex
from rismask.base.errors import InputError, brief
from rismask.base.notes import Note
from rismask.base.records import record

FIXED = -1
_IDEAL = np.array([[[1], [-1]]], np.complex128)


@record
class Cells:
    """A surface's cells. A *line* is one free level, which drives one cell or a group."""

    count: int
    states: Complexes | None = None  # [1 or N, Q, 1 or F]; None is (+1, −1)
    line: Integers | None = None  # [N]: the line of each cell or FIXED; None is one line a cell
    fixed_levels: Bits | None = None  # [N], read where `line` is FIXED

    @classmethod
    def parse(cls, value: object, count: int, num_subcarriers: int = 1) -> "Cells":
        if value is None:
            return cls(count)
        given = checks.fields("cells", value, optional=("states", "fixed", "groups"))
        states = _states(given["states"], count, num_subcarriers) if "states" in given else None
        if "fixed" not in given and "groups" not in given:
            return cls(count, states)
        labels = checks.integers("cells.groups", given.get("groups", np.arange(count)))
        if len(labels) != count:
            raise InputError("cells.groups", f"has {len(labels)} labels; expected {count}, one for each cell")
        group = np.unique(labels, return_inverse=True)[1]
        holder: dict[int, int] = {}
        group_bit = np.full(count, FIXED)
        for cell, bit in _fixed(
            given.get("fixed", {}), count, 2 if states is None else states.shape[1]
        ).items():
            other = holder.setdefault(group[cell], cell)
            if other != cell and group_bit[group[cell]] != bit:
                raise InputError(
                    "cells.fixed",
                    f"sets cell {other} to {group_bit[group[cell]]} and cell {cell} to {bit}, but "
                    f"cells.groups puts both in group {labels[cell]}, which has one state",
                )
            group_bit[group[cell]] = bit
        bits = group_bit[group]
        return cls(count, states, _renumbered(group, bits == FIXED), np.maximum(bits, 0).astype(np.uint8))

    @classmethod
    def parse_for_sensing(cls, value: object, count: int) -> "Cells":
        cells = cls.parse(value, count)
        if cells.num_states != 2:
            raise InputError(
                "cells.states", f"has {cells.num_states} states, and sensing is for 1-bit cells, with 2"
            )
        return cells

    @property
    def all_states(self) -> Complexes:
        return _IDEAL if self.states is None else self.states

    @property
    def num_states(self) -> int:
        return int(self.all_states.shape[1])

    @cached_property
    def num_lines(self) -> int:
        return self.count if self.line is None else int(self.line.max()) + 1

    @property
    def num_masks(self) -> float:
        """How many differ, up to far more than could be measured."""
        return float(self.num_states ** min(self.num_lines, 64))

    @property
    def lines(self) -> Integers:
        return np.arange(self.count) if self.line is None else self.line

    def holding(self, held: Integers, bits: Bits) -> "Cells":
        """These cells, with those numbered `held` fixed at what the mask `bits` gives them."""
        free = self.lines != FIXED
        free[held] = False
        return Cells(self.count, self.states, _renumbered(self.lines, free), bits)

    def mask(self, line_levels: Bits) -> Bits:
        """[..., num_lines] → [..., N]."""
        if self.line is None or self.fixed_levels is None:
            return line_levels
        levels = np.tile(self.fixed_levels, (*line_levels.shape[:-1], 1))
        free = self.line != FIXED
        levels[..., free] = line_levels[..., self.line[free]]
        return levels

    def line_levels(self, masks: Bits) -> Bits:
        """[..., N] → [..., num_lines], from each line's first cell."""
        if self.line is None:
            return masks
        lines, first = np.unique(self.line, return_index=True)
        return masks[..., first[lines != FIXED]]

    def by_subcarrier(self, levels: Bits) -> Complexes:
        """The reflection of every cell under masks [..., N], as [..., N, 1 or F]."""
        states = self.all_states
        return states[0].take(levels, axis=0) if len(states) == 1 else states[np.arange(self.count), levels]

    def coefficients(self, levels: Bits) -> Complexes:
        """The same where there is one subcarrier, as [..., N]."""
        return self.by_subcarrier(levels)[..., 0]

    @staticmethod
    def reflect(reflections: Complexes, cascaded: Complexes) -> Complexes:
        """Σₙ reflections[n]·cascaded[n], for [N, 1 or F] and [N, M·F]."""
        if reflections.shape[1] == 1:
            return reflections[:, 0] @ cascaded
        paths = cascaded.reshape(len(cascaded), -1, reflections.shape[1])
        total: Complexes = np.einsum("nf,nmf->mf", reflections, paths).ravel()
        return total

    def split(self, cascaded: Complexes) -> tuple[Complexes, Complexes]:
        """For two states: rows a [num_lines, M·F] and a constant c such that the cells reflect c + Σ xₗaₗ."""
        constant = np.zeros(cascaded.shape[1], np.complex128)
        if self.states is not None:
            constant += self.reflect(
                np.broadcast_to(self.states.mean(axis=1), (self.count, self.states.shape[2])), cascaded
            )
            paths = cascaded.reshape(self.count, -1, self.states.shape[2])
            cascaded = (paths * ((self.states[:, :1] - self.states[:, 1:]) / 2)).reshape(self.count, -1)
        if self.line is None or self.fixed_levels is None:
            return cascaded, constant
        held = self.line == FIXED
        return self._by_line(cascaded), constant + (1.0 - 2.0 * self.fixed_levels[held]) @ cascaded[held]

    def tabulate(self, cascaded: Complexes) -> tuple[Complexes, Complexes]:
        """A new table [num_lines, Q, M·F] and a constant c: the cells reflect c + Σ table[l, level]."""
        states = self.all_states
        if cascaded.shape[1] == 1:
            table = (cascaded * states[:, :, 0])[:, :, None]
        else:
            paths = cascaded.reshape(self.count, 1, -1, states.shape[2])
            table = (paths * states[:, :, None]).reshape(self.count, self.num_states, -1)
        if self.line is None or self.fixed_levels is None:
            return table, np.zeros(cascaded.shape[1], np.complex128)
        held = np.flatnonzero(self.line == FIXED)
        return self._by_line(table), table[held, self.fixed_levels[held]].sum(axis=0)

    def _by_line(self, terms: Complexes) -> Complexes:
        free = self.lines != FIXED
        sums = np.zeros((self.num_lines, *terms.shape[1:]), np.complex128)
        np.add.at(sums, self.lines[free], terms[free])
        return sums

    def notes(self, masks: Bits | None = None) -> list[Note]:
        """Warnings about the states, and about masks that these cells cannot show."""
        notes = []
        if self.states is not None and np.abs(self.states).max() > 1.001:
            notes.append(Note("active_states", "cells.states"))
        elif self.states is not None and 0 < np.abs(np.angle(self.states, deg=True)).max() <= 2 * np.pi:
            notes.append(Note("small_phases", "cells.states"))
        if masks is not None and len(broken := self.impossible(masks)):
            notes.append(Note("impossible_mask", f"masks[{broken[0]}]"))
        return notes

    def impossible(self, masks: Bits) -> Integers:
        """The rows that break a group or a stuck cell."""
        if self.line is None:
            return np.zeros(0, np.int64)
        return np.flatnonzero((self.mask(self.line_levels(masks)) != masks).any(axis=1))


def _renumbered(labels: Integers, free: NDArray[np.bool_]) -> Integers:
    line = np.full(len(labels), FIXED)
    line[free] = np.unique(labels[free], return_inverse=True)[1]
    return line


def count_states(value: object) -> int:
    """Q from the shape of `cells.states` alone, for a cost. Whatever is wrong with them shows later."""
    states = value.get("states") if isinstance(value, Mapping) else None
    shape = () if states is None else parse_complex("cells.states", states).shape
    return min(max(shape[min(len(shape), 2) - 1], 2), limits.MAX_STATES) if shape else 2


def _states(value: object, count: int, num_subcarriers: int) -> Complexes:
    given = parse_complex("cells.states", value)
    states = (
        given.reshape(1, -1, 1)
        if given.ndim < 2
        else given.reshape(*given.shape[:2], math.prod(given.shape[2:]))
    )
    described = f"has shape {list(given.shape)}"
    if given.ndim > 3 or len(states) not in (1, count) or not 2 <= states.shape[1] <= limits.MAX_STATES:
        turned = given.ndim == 2 and given.shape[1] in (1, count) and 2 <= len(given) <= limits.MAX_STATES
        raise InputError(
            "cells.states",
            f"{described}; expected [Q], [{count}, Q] or [1 or {count}, Q, subcarriers], for Q from 2 to "
            f"{limits.MAX_STATES} states" + "; its transpose would fit" * turned,
        )
    if states.shape[2] not in (1, num_subcarriers):
        raise InputError(
            "cells.states",
            f"{described}, for {states.shape[2]} subcarriers, and the channel has {num_subcarriers}",
        )
    if np.abs(states).max() > 1e6:
        raise InputError("cells.states", f"has a magnitude of {np.abs(states).max():.3g}; the limit is 1e6")
    return states


def _fixed(value: object, count: int, num_states: int) -> dict[int, int]:
    if not isinstance(value, Mapping):
        raise InputError(
            "cells.fixed", f'got {brief(value)}; expected cell numbers with their states, as {{"3": 1}}'
        )
    fixed: dict[int, int] = {}
    for key, given in value.items():
        numeric = isinstance(key, str) and key.isascii() and key.isdigit() and len(key) < 19
        cell = checks.whole("cells.fixed", int(key) if numeric else key, 0, count - 1)
        bit = checks.whole(f"cells.fixed.{cell}", given, 0, num_states - 1)
        if fixed.setdefault(cell, bit) != bit:
            raise InputError("cells.fixed", f"sets cell {cell} to both {fixed[cell]} and {bit}")
    return fixed

"""What real cells can do: two measured states, stuck bits and shared control lines."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rismask import checks
from rismask.arrays import Bits, Complexes, Integers
from rismask.complex_arrays import parse_complex
from rismask.errors import InputError, brief

FIXED = -1


@dataclass(frozen=True)
class Cells:
    """A surface's cells. A *line* is one free bit, which drives one cell or a group."""

    count: int
    states: Complexes | None = None  # [N, 2]; None is (+1, −1)
    line: Integers | None = None  # [N]: the line of each cell or FIXED; None is one line a cell
    fixed_bits: Bits | None = None  # [N], read where `line` is FIXED

    @classmethod
    def parse(cls, value: object, count: int) -> "Cells":
        if value is None:
            return cls(count)
        given = checks.fields("cells", value, optional=("states", "fixed", "groups"))
        states = _states(given["states"], count) if "states" in given else None
        if "fixed" not in given and "groups" not in given:
            return cls(count, states)
        labels = checks.integers("cells.groups", given.get("groups", np.arange(count)))
        if len(labels) != count:
            raise InputError("cells.groups", f"has {len(labels)} labels; expected {count}, one for each cell")
        group = np.unique(labels, return_inverse=True)[1]
        holder: dict[int, int] = {}
        group_bit = np.full(count, FIXED)
        for cell, bit in _fixed(given.get("fixed", {}), count).items():
            other = holder.setdefault(group[cell], cell)
            if other != cell and group_bit[group[cell]] != bit:
                raise InputError(
                    "cells.fixed",
                    f"sets cell {other} to {1 - bit} and cell {cell} to {bit}, but cells.groups puts both "
                    f"in group {labels[cell]}, which has one bit",
                )
            group_bit[group[cell]] = bit
        bits = group_bit[group]
        return cls(count, states, _renumbered(group, bits == FIXED), (bits == 1).astype(np.uint8))

    @cached_property
    def num_lines(self) -> int:
        return self.count if self.line is None else int(self.line.max()) + 1

    @property
    def lines(self) -> Integers:
        return np.arange(self.count) if self.line is None else self.line

    def holding(self, held: Integers, bits: Bits) -> "Cells":
        """These cells, with those numbered `held` fixed at what the mask `bits` gives them."""
        free = self.lines != FIXED
        free[held] = False
        return Cells(self.count, self.states, _renumbered(self.lines, free), bits)

    def mask(self, line_bits: Bits) -> Bits:
        """[..., num_lines] → [..., N]."""
        if self.line is None or self.fixed_bits is None:
            return line_bits
        bits = np.tile(self.fixed_bits, (*line_bits.shape[:-1], 1))
        free = self.line != FIXED
        bits[..., free] = line_bits[..., self.line[free]]
        return bits

    def coefficients(self, bits: Bits) -> Complexes:
        """The reflection coefficient of every cell under masks [..., N]."""
        if self.states is None:
            return np.where(bits, -1 + 0j, 1 + 0j)
        return np.where(bits, self.states[:, 1], self.states[:, 0])

    def split(self, cascaded: Complexes) -> tuple[Complexes, Complexes]:
        """Rows a [num_lines, M] and a constant c [M] such that the cells reflect c + Σ xₗaₗ."""
        constant = np.zeros(cascaded.shape[1], np.complex128)
        if self.states is not None:
            constant += self.states.mean(axis=1) @ cascaded
            cascaded = cascaded * ((self.states[:, :1] - self.states[:, 1:]) / 2)
        if self.line is None or self.fixed_bits is None:
            return cascaded, constant
        free = self.line != FIXED
        constant += (1.0 - 2.0 * self.fixed_bits[~free]) @ cascaded[~free]
        rows = np.zeros((self.num_lines, cascaded.shape[1]), np.complex128)
        np.add.at(rows, self.line[free], cascaded[free])
        return rows, constant

    def notes(self, masks: Bits | None = None) -> list[str]:
        """Warnings about the states, and about masks that these cells cannot show."""
        notes = []
        if self.states is not None and np.abs(self.states).max() > 1.001:
            notes.append(
                "cells.states has a magnitude above 1, which a passive cell cannot reach; check for dB "
                "given as linear."
            )
        elif self.states is not None and 0 < np.abs(np.angle(self.states, deg=True)).max() <= 2 * np.pi:
            notes.append("cells.states has all phases within 6.3°; check for radians given as degrees.")
        if masks is not None and self.line is not None:
            lines, first = np.unique(self.line, return_index=True)
            broken = np.flatnonzero((self.mask(masks[:, first[lines != FIXED]]) != masks).any(axis=1))
            if len(broken):
                notes.append(
                    f"masks[{broken[0]}] contradicts cells.fixed or cells.groups; it is used as given."
                )
        return notes


def _renumbered(labels: Integers, free: NDArray[np.bool_]) -> Integers:
    line = np.full(len(labels), FIXED)
    line[free] = np.unique(labels[free], return_inverse=True)[1]
    return line


def _states(value: object, count: int) -> Complexes:
    states = parse_complex("cells.states", value)
    if states.shape not in ((2,), (count, 2)):
        hint = "; its transpose would fit" if states.shape == (2, count) else ""
        raise InputError(
            "cells.states", f"has shape {list(states.shape)}; expected [2] or [{count}, 2]{hint}"
        )
    if np.abs(states).max() > 1e6:
        raise InputError("cells.states", f"has a magnitude of {np.abs(states).max():.3g}; the limit is 1e6")
    return np.broadcast_to(states, (count, 2))


def _fixed(value: object, count: int) -> dict[int, int]:
    if not isinstance(value, Mapping):
        raise InputError("cells.fixed", f'got {brief(value)}; expected cell numbers with bits, as {{"3": 1}}')
    fixed: dict[int, int] = {}
    for key, given in value.items():
        numeric = isinstance(key, str) and key.isascii() and key.isdigit() and len(key) < 19
        cell = checks.whole("cells.fixed", int(key) if numeric else key, 0, count - 1)
        bit = checks.whole(f"cells.fixed.{cell}", given, 0, 1)
        if fixed.setdefault(cell, bit) != bit:
            raise InputError("cells.fixed", f"sets cell {cell} to both 0 and 1")
    return fixed

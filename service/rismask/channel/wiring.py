"""The order in which a controller wants its bits."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Bits, Integers
from rismask.base.errors import InputError
from rismask.base.masks import bits_of


@dataclass(frozen=True)
class Wiring:
    order: Integers | None
    invert: bool
    lsb_first: bool

    @classmethod
    def parse(cls, value: object, num_cells: int) -> "Wiring":
        given = checks.fields("wiring", value, optional=("order", "invert", "lsb_first"))
        return cls(
            _permutation(given["order"], num_cells) if "order" in given else None,
            checks.flag("wiring.invert", given.get("invert", False)),
            checks.flag("wiring.lsb_first", given.get("lsb_first", False)),
        )

    def within(self, start: int, end: int) -> "Wiring":
        """For the cells from `start` to before `end` alone, in the order that they have among all."""
        order = None if self.order is None else self.order[(self.order >= start) & (self.order < end)] - start
        return replace(self, order=order)

    def frame(self, levels: Bits, bits_per_cell: int) -> bytes:
        """Reorder the cells, spell out their bits, invert, pad with zeros and pack."""
        sent = bits_of(levels if self.order is None else levels[self.order], bits_per_cell)
        return np.packbits(sent != self.invert, bitorder="little" if self.lsb_first else "big").tobytes()


@dataclass(frozen=True)
class Wirings:
    """One wiring for all cells, or one for each surface."""

    whole: Wiring | None
    parts: list[Wiring]

    @classmethod
    def parse(cls, value: object, num_cells: int, surfaces: list[int] | None) -> "Wirings":
        if not isinstance(value, list | tuple):
            whole = Wiring.parse(value, num_cells)
            ends = itertools.pairwise(itertools.accumulate(surfaces or (), initial=0))
            return cls(whole, [whole.within(*each) for each in ends])
        if surfaces is None or len(value) != len(surfaces):
            has = (
                "one mapping, as there is no list of surfaces"
                if surfaces is None
                else f"one for each of {len(surfaces)} surfaces"
            )
            raise InputError("wiring", f"is a list of {len(value)}; expected {has}")
        parts: list[Wiring] = []
        try:
            for each, size in zip(value, surfaces, strict=True):
                parts.append(Wiring.parse({} if each is None else each, size))
        except InputError as error:
            raise InputError(error.field.replace("wiring", f"wiring[{len(parts)}]"), error.reason) from None
        return cls(None, parts)


def _permutation(value: object, num_cells: int) -> Integers:
    order = checks.integers("wiring.order", value)
    expected = f"expected a permutation of the cells 0 to {num_cells - 1}"
    if len(order) != num_cells:
        raise InputError("wiring.order", f"has {len(order)} entries; {expected}")
    missing = np.flatnonzero(np.bincount(order[(order >= 0) & (order < num_cells)], minlength=num_cells) == 0)
    if len(missing):
        raise InputError("wiring.order", f"lacks cell {missing[0]}; {expected}")
    return order

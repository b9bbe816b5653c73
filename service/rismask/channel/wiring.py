"""The order in which a controller wants its bits."""

from dataclasses import dataclass

import numpy as np

from rismask import checks
from rismask.arrays import Bits, Integers
from rismask.errors import InputError
from rismask.masks import bits_of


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

    def frame(self, levels: Bits, bits_per_cell: int) -> bytes:
        """Reorder the cells, spell out their bits, invert, pad with zeros and pack."""
        sent = bits_of(levels if self.order is None else levels[self.order], bits_per_cell)
        return np.packbits(sent != self.invert, bitorder="little" if self.lsb_first else "big").tobytes()


def _permutation(value: object, num_cells: int) -> Integers:
    order = checks.integers("wiring.order", value)
    expected = f"expected a permutation of the cells 0 to {num_cells - 1}"
    if len(order) != num_cells:
        raise InputError("wiring.order", f"has {len(order)} entries; {expected}")
    missing = np.flatnonzero(np.bincount(order[(order >= 0) & (order < num_cells)], minlength=num_cells) == 0)
    if len(missing):
        raise InputError("wiring.order", f"lacks cell {missing[0]}; {expected}")
    return order

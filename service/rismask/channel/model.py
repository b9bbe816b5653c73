"""Raw channels: cascaded, or in two hops."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rismask import checks, limits
from rismask.arrays import Complexes
from rismask.complex_arrays import parse_complex, radians_notes
from rismask.errors import InputError

# From so many columns up, an array that is wider than tall has more likely been turned.
_SURFACE_LIKE = 8


@dataclass(frozen=True)
class Channel:
    """The response to reflection coefficients Γ is direct + Γ·cascaded."""

    cascaded: Complexes  # [N, M]
    direct: Complexes  # [M]


@dataclass(frozen=True)
class RawChannel:
    """A caller's arrays, checked. The product of two hops is not formed until `channel` is read."""

    first: Complexes  # cascaded, or tx_ris
    second: Complexes | None  # ris_rx
    direct: Complexes

    cells_field = "channel"

    @classmethod
    def parse(cls, value: object) -> "RawChannel":
        given = checks.fields("channel", value, optional=("cascaded", "tx_ris", "ris_rx", "direct"))
        factors = sorted(given.keys() - {"direct"})
        if factors not in (["cascaded"], ["ris_rx", "tx_ris"]):
            raise InputError(
                "channel",
                f"has {' and '.join(factors) or 'no cells'}; expected either cascaded, or tx_ris with ris_rx",
            )
        if "cascaded" in given:
            first, second = _matrix("channel.cascaded", given["cascaded"]), None
            antennas = None
            num_columns = first.shape[1]
        else:
            first = _matrix("channel.tx_ris", given["tx_ris"])
            second = _matrix("channel.ris_rx", given["ris_rx"])
            _check_hops(first, second)
            antennas = (first.shape[1], second.shape[1])
            num_columns = antennas[0] * antennas[1]
        limits.check_size("channel.cascaded" if second is None else "channel", len(first), num_columns)
        if "direct" not in given:
            return cls(first, second, np.zeros(num_columns, np.complex128))
        return cls(first, second, _direct(given["direct"], len(first), num_columns, antennas))

    @property
    def num_cells(self) -> int:
        return len(self.first)

    @property
    def num_columns(self) -> int:
        return len(self.direct)

    @property
    def num_receivers(self) -> int:
        return len((self.first if self.second is None else self.second).T)

    @cached_property
    def channel(self) -> Channel:
        return Channel(self.first if self.second is None else cascade(self.first, self.second), self.direct)

    def notes(self) -> list[str]:
        names = ["cascaded"] if self.second is None else ["tx_ris", "ris_rx"]
        notes = []
        for name, array in zip(names, (self.first, self.second), strict=False):
            if array is None:
                continue
            cells, columns = array.shape
            if columns > cells and (cells == 1 or columns >= _SURFACE_LIKE):
                notes.append(
                    f"channel.{name} has {cells} cell{'s' * (cells > 1)} and {columns} columns, so it may be "
                    "transposed; cells go along the first axis."
                )
            notes += radians_notes(f"channel.{name}", array)
        return notes


def cascade(tx_ris: Complexes, ris_rx: Complexes) -> Complexes:
    """[N, Nt·Nr], with transmitter i to receiver j in column i·Nr + j."""
    return (tx_ris[:, :, None] * ris_rx[:, None, :]).reshape(len(tx_ris), -1)


def _matrix(field: str, value: object) -> Complexes:
    array = parse_complex(field, value)
    if array.ndim not in (1, 2):
        raise InputError(field, f"has shape {list(array.shape)}; expected [N] or [N, columns]")
    if not array.size:
        raise InputError(field, "is empty; expected at least one cell and one column")
    return array.reshape(len(array), -1)


def _check_hops(tx_ris: Complexes, ris_rx: Complexes) -> None:
    if len(tx_ris) == len(ris_rx):
        return
    hint = ""
    if ris_rx.shape[1] == len(tx_ris):
        hint = "; the transpose of ris_rx would fit"
    elif tx_ris.shape[1] == len(ris_rx):
        hint = "; the transpose of tx_ris would fit"
    elif tx_ris.shape[1] == ris_rx.shape[1] > 1:
        hint = "; the transpose of both would fit"
    raise InputError(
        "channel.ris_rx",
        f"has shape {list(ris_rx.shape)} and tx_ris has {list(tx_ris.shape)}; expected the same number of "
        f"cells along the first axis{hint}",
    )


def _direct(value: object, num_cells: int, num_columns: int, antennas: tuple[int, int] | None) -> Complexes:
    direct = parse_complex("channel.direct", value)
    fits = direct.size == num_columns and direct.ndim <= 2
    if fits and (direct.ndim < 2 or antennas in (None, direct.shape)):
        return direct.ravel()
    expected = f"[{num_columns}]" + (f" or {list(antennas)}" if antennas else " or [Nt, Nr] of that size")
    hint = ""
    if antennas and direct.shape == antennas[::-1]:
        hint = "; its transpose would fit"
    elif not antennas and direct.size == num_cells:
        hint = "; the transpose of cascaded would fit"
    raise InputError("channel.direct", f"has shape {list(direct.shape)}; expected {expected}{hint}")

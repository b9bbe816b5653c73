"""Raw channels: cascaded, or in two hops."""

import numpy as np

from rismask.base import checks, limits
from rismask.base.arrays import Complexes
from rismask.base.caching import cached_property
from rismask.base.complex_arrays import parse_complex, radians_notes
from rismask.base.errors import InputError, brief
from rismask.base.notes import Note
from rismask.base.records import record
from rismask.channel.coupling import coupling_notes, parse_coupling
from rismask.channel.layout import Layout
from rismask.channel.network import Network
from rismask.compute.jit import kernel

# From so many columns up, an array that is wider than tall has more likely been turned.
_SURFACE_LIKE = 8


@record
class Channel:
    """Without coupling, the response to reflection coefficients Γ is direct + Γ·cascaded."""

    cascaded: Complexes  # [N, M·F]
    direct: Complexes  # [M·F]


@record
class RawChannel:
    """A caller's arrays, checked. The product of two hops is not formed until `channel` is read."""

    first: Complexes  # cascaded [N, M, F], or tx_ris [N, Nt, F]
    second: Complexes | None  # ris_rx [N, Nr, F]
    direct: Complexes  # [M·F]
    layout: Layout
    coupling: Complexes | None  # [1 or F, N, N]
    surfaces: list[int] | None = None  # the number of cells of each

    cells_field = "channel"
    coupling_field = "channel.coupling"
    cost_ns = 0.0

    @classmethod
    def parse(cls, value: object) -> "RawChannel":
        given = checks.fields(
            "channel", value, optional=("cascaded", "tx_ris", "ris_rx", "direct", "coupling", "surfaces")
        )
        factors = sorted(given.keys() - {"direct", "coupling", "surfaces"})
        if factors == ["cascaded"]:
            if "coupling" in given:
                raise InputError(
                    "channel.coupling",
                    "needs tx_ris and ris_rx; cascaded has lost what each hop gives a cell",
                )
            first, second = _factor("channel.cascaded", given["cascaded"]), None
            layout = Layout(1, *first.shape[1:])
        elif factors == ["ris_rx", "tx_ris"]:
            first, second = (
                _factor("channel.tx_ris", given["tx_ris"]),
                _factor("channel.ris_rx", given["ris_rx"]),
            )
            _check_hops(first, second)
            layout = Layout(first.shape[1], *second.shape[1:])
        else:
            raise InputError(
                "channel",
                f"has {' and '.join(factors) or 'no cells'}; expected either cascaded, or tx_ris with ris_rx",
            )
        field = "channel.cascaded" if second is None else "channel"
        limits.check_size(field, len(first), layout.num_columns, layout.num_subcarriers)
        if "direct" in given:
            direct = _direct(given["direct"], len(first), layout, two_hops=second is not None)
        else:
            direct = np.zeros(layout.size, np.complex128)
        coupling = None
        if "coupling" in given:
            coupling = parse_coupling(given["coupling"], len(first), layout.num_subcarriers)
        surfaces = _surfaces(given["surfaces"], len(first)) if "surfaces" in given else None
        return cls(first, second, direct, layout, coupling, surfaces)

    @property
    def num_cells(self) -> int:
        return len(self.first)

    @property
    def num_columns(self) -> int:
        return self.layout.num_columns

    @property
    def is_coupled(self) -> bool:
        return self.coupling is not None

    @property
    def bandwidth(self) -> int:
        """The most that its coupling may have. Finding out would take a pass over the matrix."""
        return self.num_cells

    @cached_property
    def network(self) -> Network | None:
        """None without coupling."""
        if self.coupling is None or self.second is None:
            return None
        tx_ris, ris_rx = np.moveaxis(self.first, 2, 0), np.moveaxis(self.second, 2, 0)
        return Network(self.coupling, tx_ris, ris_rx, self.direct)

    @cached_property
    def channel(self) -> Channel:
        if self.second is None:
            return Channel(self.first.reshape(len(self.first), -1), self.direct)
        return Channel(cascade(self.first, self.second), self.direct)

    def notes(self, states: Complexes | None = None) -> list[Note]:
        factors = (
            {"cascaded": self.first} if self.second is None else {"tx_ris": self.first, "ris_rx": self.second}
        )
        notes = []
        for name, array in factors.items():
            cells, columns = array.shape[:2]
            if columns > cells and (cells == 1 or columns >= _SURFACE_LIKE):
                notes.append(Note("transposed", f"channel.{name}", num_cells=cells, num_columns=columns))
            notes += radians_notes(f"channel.{name}", array)
        return notes if self.coupling is None else notes + coupling_notes(self.coupling)


def cascade(tx_ris: Complexes, ris_rx: Complexes) -> Complexes:
    """[N, Nt·Nr·F] from [N, Nt] and [N, Nr], or from both with a last axis of F subcarriers."""
    count, num_tx, num_rx = len(tx_ris), tx_ris.shape[1], ris_rx.shape[1]
    if tx_ris.size == count * num_tx and min(num_tx, num_rx) > 1:
        cascaded = np.empty((count, num_tx * num_rx), np.complex128)
        first, second = (
            np.ascontiguousarray(tx_ris, np.complex128),
            np.ascontiguousarray(ris_rx, np.complex128),
        )
        _outer(first.reshape(count, num_tx), second.reshape(count, num_rx), cascaded)
        return cascaded
    return (tx_ris[:, :, None] * ris_rx[:, None, :]).reshape(count, -1)


@kernel
def _outer(tx_ris: Complexes, ris_rx: Complexes, cascaded: Complexes) -> None:
    """NumPy is slow along such short axes."""
    for n in range(len(cascaded)):
        for i in range(tx_ris.shape[1]):
            for j in range(ris_rx.shape[1]):
                cascaded[n, np.uint64(i * ris_rx.shape[1] + j)] = tx_ris[n, i] * ris_rx[n, j]


def _factor(field: str, value: object) -> Complexes:
    array = parse_complex(field, value)
    if array.ndim not in (1, 2, 3):
        raise InputError(
            field, f"has shape {list(array.shape)}; expected [N], [N, columns] or [N, columns, subcarriers]"
        )
    if not array.size:
        raise InputError(field, "is empty; expected at least one cell and one column")
    return array.reshape(array.shape + (1,) * (3 - array.ndim))


def _surfaces(value: object, num_cells: int) -> list[int]:
    sizes: list[int] = checks.integers("channel.surfaces", value)[: limits.MAX_SURFACES + 1].tolist()
    if len(sizes) > limits.MAX_SURFACES or sum(sizes) != num_cells or min(sizes) < 1:
        raise InputError(
            "channel.surfaces",
            f"got {brief(value)}; expected the numbers of cells of at most {limits.MAX_SURFACES} surfaces, "
            f"which add up to the channel's {num_cells}",
        )
    return sizes


def _shape(factor: Complexes) -> list[int]:
    return list(factor.shape[: 2 + (factor.shape[2] > 1)])


def _check_hops(tx_ris: Complexes, ris_rx: Complexes) -> None:
    if len(tx_ris) == len(ris_rx) and tx_ris.shape[2] == ris_rx.shape[2]:
        return
    expected, hint = "cells along the first axis", ""
    if len(tx_ris) == len(ris_rx):
        expected = "subcarriers along the third axis"
    elif ris_rx.shape[1] == len(tx_ris):
        hint = "; the transpose of ris_rx would fit"
    elif tx_ris.shape[1] == len(ris_rx):
        hint = "; the transpose of tx_ris would fit"
    elif tx_ris.shape[1] == ris_rx.shape[1] > 1:
        hint = "; the transpose of both would fit"
    raise InputError(
        "channel.ris_rx",
        f"has shape {_shape(ris_rx)} and tx_ris has {_shape(tx_ris)}; expected the same number of "
        f"{expected}{hint}",
    )


def _direct(value: object, num_cells: int, layout: Layout, *, two_hops: bool) -> Complexes:
    direct = parse_complex("channel.direct", value)
    columns, subcarriers = layout.num_columns, layout.num_subcarriers
    antennas = layout[:2] if two_hops else None
    # The shape that one subcarrier has.
    each = direct.shape
    if subcarriers > 1 or direct.ndim == 3 or (each == (columns, 1) and each != antennas):
        each = each[:-1] if each[-1:] == (subcarriers,) else (0,)
    if direct.size == layout.size and 0 not in each and (len(each) < 2 or antennas in (None, each)):
        return direct.ravel()
    tail = f", {subcarriers}]" if subcarriers > 1 else "]"
    expected = f"[{columns}{tail} or " + (
        f"[{layout[0]}, {layout[1]}{tail}" if two_hops else f"[Nt, Nr{tail} of that size"
    )
    hint = ""
    if antennas and each == antennas[::-1] != antennas:
        hint = "; its transpose would fit"
    elif subcarriers > 1:
        hint = f", as the channel has {subcarriers} subcarriers"
    elif not antennas and direct.size == num_cells:
        hint = "; the transpose of cascaded would fit"
    raise InputError("channel.direct", f"has shape {list(direct.shape)}; expected {expected}{hint}")

"""A checked problem: what a mask does in it, and what the solvers see of it."""

import math

import numpy as np

from rismask.base import checks, limits
from rismask.base.arrays import Bits, Complexes, Reals
from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.base.records import record
from rismask.channel.cells import FIXED, Cells
from rismask.channel.layout import Layout
from rismask.channel.model import RawChannel, cascade
from rismask.channel.scene import Scene
from rismask.channel.site import Site, parse_scene
from rismask.solvers.general.coupled import CoupledResponse
from rismask.solvers.general.linear import LinearResponse
from rismask.solvers.general.response import Response
from rismask.solvers.signed_sum.reduction import Reduction, check_overflow
from rismask.solvers.signed_sum.rows import signed_total, signs_of_bits

Source = Scene | Site | RawChannel


def parse_source(scene: object, channel: object, **arrays: object) -> Source:
    """Check a scene, a channel, or a channel's arrays. The cascaded channel is only built on first use."""
    if named := {name: array for name, array in arrays.items() if array is not None}:
        if channel is not None:
            raise InputError("channel", "was given as well as its arrays; expected one of the two")
        channel = named
    if (scene is None) == (channel is None):
        given = "neither was" if scene is None else "both were"
        raise InputError("scene", f"exactly one of scene and channel is needed, and {given} given")
    return RawChannel.parse(channel) if scene is None else parse_scene(scene)


@record
class Problem:
    """A channel, the cells that can be set in it, and the weight of each entry of its response."""

    source: Source
    cells: Cells
    amplitudes: Reals | None  # [M·F]: the roots of the weights

    @classmethod
    def parse(cls, source: Source, *, cells: object = None, weights: object = None) -> "Problem":
        amplitudes = None if weights is None else np.sqrt(_weights(weights, source.layout))
        return cls(source, Cells.parse(cells, source.num_cells, source.layout.num_subcarriers), amplitudes)

    @property
    def is_linear(self) -> bool:
        return self.source.coupling is None or not self.source.coupling.any()

    def received(self, levels: Bits) -> Complexes:
        """The weighted response to a mask, [M·F]."""
        return self.weighted(self.unweighted(levels))

    def unweighted(self, levels: Bits) -> Complexes:
        """The response to a mask, [M·F], from the channel as it was given."""
        if (network := self.source.network) is not None:
            response = network.received(self.cells.by_subcarrier(levels).T)
        elif self.cells.states is None:
            channel = self.source.channel
            signs = signs_of_bits(levels)
            response = (
                signed_total(channel.cascaded.view(np.float64), signs).view(np.complex128) + channel.direct
            )
        else:
            channel = self.source.channel
            with np.errstate(over="ignore", invalid="ignore"):
                response = (
                    self.cells.reflect(self.cells.by_subcarrier(levels), channel.cascaded) + channel.direct
                )
        return response

    def contributions(self, levels: Bits) -> Complexes:
        """[N, M·F]: how the weighted response changes with the logarithm of each cell's reflection."""
        reflections = self.cells.by_subcarrier(levels)
        if (network := self.source.network) is None:
            paths = self.source.channel.cascaded
        else:
            loaded = network.waves(reflections.T)
            paths = cascade(np.moveaxis(loaded.incident, 0, 2), np.moveaxis(loaded.outgoing, 0, 2))
        parts = paths.reshape(len(paths), -1, self.source.layout.num_subcarriers) * reflections[:, None]
        return self.weighted(parts.reshape(paths.shape))

    def norms(self, received: Complexes) -> tuple[float, list[float]]:
        """The roots of the whole power and of each receiver's."""
        num_tx, num_rx, _ = self.source.layout
        by_receiver = received.ravel().view(np.float64).reshape(num_tx, num_rx, -1).swapaxes(0, 1)
        receivers = [math.hypot(*parts) for parts in by_receiver.reshape(num_rx, -1).tolist()]
        norm = math.hypot(*receivers)
        check_overflow(norm)
        return norm, receivers

    def reduce(self) -> Reduction:
        """The signed sum of a linear problem with two states."""
        channel = self.source.channel
        if self.cells.states is None and self.cells.line is None and self.amplitudes is None:
            return Reduction.of(channel.cascaded, channel.direct)
        with np.errstate(over="ignore", invalid="ignore"):
            rows, offset = self.cells.split(channel.cascaded)
            return Reduction.of(self.weighted(rows), self.weighted(offset + channel.direct))

    def response(self) -> Response:
        """What the free lines do, for the general search."""
        cells, layout = self.cells, self.source.layout
        if (network := self.source.network) is None or self.is_linear:
            channel = self.source.channel
            with np.errstate(over="ignore", invalid="ignore"):
                table, offset = cells.tabulate(channel.cascaded)
                return LinearResponse.of(self.weighted(table), self.weighted(offset + channel.direct), layout)
        states = np.broadcast_to(cells.all_states, (cells.count, cells.num_states, layout.num_subcarriers))
        held = cells.lines == FIXED
        # Each free cell's states are counted from their middle, where the cell is taken to rest.
        resting = states.mean(axis=1)
        resting[held] = cells.by_subcarrier(cells.mask(np.zeros(cells.num_lines, np.uint8)))[held]
        free = np.flatnonzero(~held)[np.argsort(cells.lines[~held], kind="stable")]
        return CoupledResponse.of(
            network,
            resting.T,
            free,
            states[free] - resting[free, None],
            np.searchsorted(cells.lines[free], np.arange(cells.num_lines + 1)),
            np.ones(layout.size) if self.amplitudes is None else self.amplitudes,
            layout,
        )

    def leaves_nothing_to_choose(self, best: Bits) -> bool:
        """Whether there are free lines and none has an effect. The solvers then leave them all at 0."""
        free = best if self.cells.line is None else best[self.cells.line != FIXED]
        if not len(free) or np.count_nonzero(free) or not self.is_linear:
            return False
        table = self.weighted(self.cells.tabulate(self.source.channel.cascaded)[0])
        return bool((table == table[:, :1]).all())

    def notes(self, masks: Bits | None = None) -> list[Note]:
        return self.source.notes(self.cells.states) + self.cells.notes(masks)

    def weighted(self, entries: Complexes) -> Complexes:
        if self.amplitudes is None:
            return entries
        with np.errstate(over="ignore", invalid="ignore"):
            return entries * self.amplitudes


def check_states_size(source: Source, num_states: int) -> None:
    """The general search keeps what every state of every cell adds to every entry."""
    entries = source.num_cells * source.layout.size
    if entries * num_states > 2 * limits.MAX_ENTRIES:
        raise InputError(
            "cells.states",
            f"has {num_states} states for {entries:,} entries of the channel; the limit on their product is "
            f"{2 * limits.MAX_ENTRIES:,}",
        )


def _weights(value: object, layout: Layout) -> Reals:
    weights = checks.reals("weights", value)
    columns, subcarriers = layout.num_columns, layout.num_subcarriers
    if weights.shape not in ((columns,), (columns, subcarriers)):
        each = f", or [{columns}, {subcarriers}] for its subcarriers" if subcarriers > 1 else ""
        raise InputError(
            "weights", f"has shape {list(weights.shape)}; expected [{columns}], one a column{each}"
        )
    if weights.min() < 0:
        place = [int(index) for index in np.unravel_index(weights.argmin(), weights.shape)]
        raise InputError("weights", f"holds {weights.min():g} at {place}; none may be negative")
    if not weights.any():
        raise InputError("weights", "are all zero; expected at least one that is positive")
    return np.broadcast_to(weights.reshape(columns, -1), (columns, subcarriers)).ravel()

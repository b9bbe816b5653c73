"""A network of coupled cells, as the general search needs to know it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError

from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.base.caching import cached_property
from rismask.channel.layout import Layout
from rismask.channel.network import SINGULAR, Network, PortWaves, singular_error
from rismask.compute.stoppable import blocks
from rismask.solvers.general.ellipsoid import ceilings
from rismask.solvers.general.found import Found
from rismask.solvers.general.linear import BLOCK_ENTRIES, LinearResponse
from rismask.solvers.general.loading import Loading, load_all, loading_of, narrowed, unpacked
from rismask.solvers.general.moves import Walk, coupled_walk
from rismask.solvers.options import Options
from rismask.solvers.signed_sum.reduction import check_overflow, unit_of

# Loading the cells one by one is an elimination without pivoting. A smaller pivot would cost it digits.
_LEAST_PIVOT = 0.05


def _entry_ns(network: Network) -> float:
    """What one change costs for each entry of Z."""
    return 0.04 if network.is_reciprocal else 0.075


def _inverses(matrices: Complexes) -> Complexes:
    try:
        inverses = np.asarray(np.linalg.inv(matrices), np.complex128)
    except LinAlgError:
        raise singular_error() from None
    if not np.abs(inverses).max() < 1 / SINGULAR:
        raise singular_error()
    return inverses


@dataclass(frozen=True)
class CoupledResponse:
    network: Network  # of all cells
    resting: Complexes  # [F, N]: each held cell's reflection, and the middle of each free one's
    at_rest: PortWaves
    free: Integers  # [n]: the free cells, in the order of their lines
    states: Complexes  # [n, Q, F], to be added to `resting`
    line_starts: Integers  # [L + 1]: the first free cell of each line
    amplitudes: Reals  # [C]
    layout: Layout
    scale: float

    @classmethod
    def of(
        cls,
        network: Network,
        resting: Complexes,
        free: Integers,
        states: Complexes,
        line_starts: Integers,
        amplitudes: Reals,
        layout: Layout,
    ) -> "CoupledResponse":
        at_rest = network.waves(resting)
        sizes = [float(np.abs(part).max(initial=0)) for part in at_rest]
        lit, weight = unit_of(sizes[0], 1, 1), float(amplitudes.max())
        unit = unit_of(sizes[0] * sizes[1] + sizes[2], len(states) + 1, layout.size)
        check_overflow(unit * weight)

        def scaled(waves: Network | PortWaves) -> PortWaves:
            return PortWaves(waves.incident / lit, waves.outgoing * (lit / unit), waves.direct / unit)

        network = network.with_ports(scaled(network))
        scale = max(unit * weight, 1e-300)
        return cls(
            network, resting, scaled(at_rest), free, states, line_starts, amplitudes / weight, layout, scale
        )

    @property
    def num_lines(self) -> int:
        return len(self.line_starts) - 1

    @property
    def num_states(self) -> int:
        return int(self.states.shape[1])

    @property
    def trial_ns(self) -> float:
        sizes = np.diff(self.line_starts).astype(float)
        each = 20 + sizes * (10 + 2 * self.layout.num_columns + 3 * sizes) + 0.3 * sizes**3
        return float(self.layout.num_subcarriers * each.sum() / max(self.num_lines, 1))

    @property
    def change_ns(self) -> float:
        count, antennas = len(self.states), self.layout.num_tx + self.layout.num_rx
        each = 100 + count * (_entry_ns(self.network) * count + 2 + 0.2 * antennas)
        return self.layout.num_subcarriers * count / max(self.num_lines, 1) * each

    @property
    def walk_ns(self) -> float:
        count: int = self.resting.shape[1]
        share = min(0.35 + self.network.bandwidth / count, 1)
        copies = 1 + 3 * (not np.array_equal(self.free, np.arange(count)))
        return self.resting.size * count * (share * _entry_ns(self.network) * count + 5 * copies)

    def received(self, levels: Bits) -> Complexes:
        return self.network.received(self._reflections(levels)) * self.amplitudes

    def every(self) -> Iterator[Complexes]:
        """In [[S, t], [rᵀ, direct]], setting a line and dropping its ports is a Schur complement."""
        network, (num_tx, num_rx, num_subcarriers) = self.network.loaded(self.resting, self.free), self.layout
        coupling = np.broadcast_to(network.coupling, (num_subcarriers, *network.coupling.shape[1:]))
        direct = network.direct.reshape(self.layout).T
        whole = np.block([[coupling, network.incident], [network.outgoing.transpose(0, 2, 1), direct]])
        for block in self._with_lines_set(whole[None], 0):
            yield block.transpose(0, 3, 2, 1).reshape(-1, num_tx * num_rx * num_subcarriers) * self.amplitudes

    def every_ns(self) -> float:
        sizes, left = np.diff(self.line_starts), len(self.states) - self.line_starts[1:]
        each = (left + self.layout.num_tx) * (left + self.layout.num_rx) * (10 + 0.5 * sizes) + 30
        each += (sizes > 1) * (1500 + 20 * sizes**2 + sizes**3)
        return self.layout.num_subcarriers * float(
            each @ float(self.num_states) ** np.arange(1, len(sizes) + 1)
        )

    def _with_lines_set(self, matrices: Complexes, line: int) -> Iterator[Complexes]:
        """`matrices` is [B, F, rows, columns], with the ports of `line` first."""
        if line == self.num_lines:
            yield matrices
            return
        states = self.states[self.line_starts[line] : self.line_starts[line + 1]].transpose(1, 2, 0)[
            ..., None
        ]
        size = states.shape[2]
        for block in blocks(len(matrices), matrices[0].size, BLOCK_ENTRIES):
            part = matrices[block, None]
            inner = np.eye(size) - states * part[..., :size, :size]
            if size == 1 and np.abs(inner).min() > SINGULAR:
                changes = part[..., size:, :size] * (states / inner * part[..., :size, size:])
            else:
                changes = part[..., size:, :size] @ (_inverses(inner) @ (states * part[..., :size, size:]))
            changes += part[..., size:, size:]
            yield from self._with_lines_set(changes.reshape(-1, *changes.shape[2:]), line + 1)

    def walk(self, levels: Bits) -> Walk:
        loading, received = self._loading(self._reflections(levels))
        return coupled_walk(
            loading, self.states, self.line_starts, self.amplitudes, levels, received * self.amplitudes
        )

    def _loading(self, reflections: Complexes) -> tuple[Loading, Complexes]:
        """Of the free cells, with the response."""
        network, cells = self.network, np.arange(reflections.shape[1])
        loading = loading_of(network.coupling, network.incident, network.outgoing, network.is_reciprocal)
        if (
            load_all(loading, reflections, network.bandwidth) > _LEAST_PIVOT
            and np.isfinite(loading.waves).all()
        ):
            incident = unpacked(loading.waves[:, : loading.num_tx], cells).transpose(0, 2, 1)
            received = network.with_waves(reflections, incident)
            return loading if np.array_equal(self.free, cells) else narrowed(loading, self.free), received
        here = network.loaded(reflections, self.free)
        return loading_of(here.coupling, here.incident, here.outgoing, network.is_reciprocal), here.direct

    def reach(self) -> Reals:
        """An entry may have no path but by way of two cells, and then nearly any mask shows that."""
        reach = self.first_order.reach()
        if reach.all():
            return reach
        masks = np.random.default_rng(0).integers(self.num_states, size=(3, self.num_lines), dtype=np.uint8)
        return np.where(reach > 0, reach, np.abs([self.received(levels) for levels in masks]).max(axis=0))

    def most_power(self, weights: Reals | None, options: Options) -> Found:
        levels = self.first_order.most_power(
            weights, replace(options, certificate="none", method="refined")
        ).levels
        if options.certificate == "none" or self._ceilings is None:
            return Found(levels, "refined", False, None)
        return Found(
            levels, "refined", False, float((self._ceilings**2 * (1 if weights is None else weights)).sum())
        )

    def _reflections(self, levels: Bits) -> Complexes:
        """[F, N]."""
        reflections, each = self.resting.copy(), np.repeat(levels, np.diff(self.line_starts))
        reflections[:, self.free] += self.states[np.arange(len(self.states)), each].T
        return reflections

    @cached_property
    def first_order(self) -> LinearResponse:
        incident, outgoing, direct = self.at_rest
        paths = np.einsum("fnt,fnr->ntrf", incident[:, self.free], outgoing[:, self.free])
        table = (paths[:, None] * self.states[:, :, None, None]).reshape(
            -1, self.num_states, self.layout.size
        )
        table = np.add.reduceat(table, self.line_starts[:-1]) * self.amplitudes
        return LinearResponse(np.ascontiguousarray(table), direct * self.amplitudes, self.layout, self.scale)

    @cached_property
    def _ceilings(self) -> Reals | None:
        """What no entry exceeds in size, or None if the network is not strictly passive."""
        radii = np.zeros(self.resting.shape)
        radii[:, self.free] = np.abs(self.states).max(axis=1).T
        sizes = ceilings(self.network, self.resting, self.at_rest, radii)
        return None if sizes is None else sizes * self.amplitudes

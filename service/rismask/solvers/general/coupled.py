"""A network of coupled cells, as the general search needs to know it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from rismask.arrays import Bits, Complexes, Integers, Reals
from rismask.channel.layout import Layout
from rismask.channel.network import SINGULAR, Network, singular_error
from rismask.checkpoints import checkpoint
from rismask.solvers.general.linear import LinearResponse
from rismask.solvers.general.moves import Walk, coupled_walk
from rismask.solvers.general.response import BLOCK_ENTRIES, Found
from rismask.solvers.options import Options
from rismask.solvers.signed_sum.reduction import check_overflow, unit_of
from rismask.stoppable import blocks, product

# The bound's ellipsoid is widened by this much, which is far more than its factorisation can lose.
_MARGIN = 1e-6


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
    network: Network  # of the free cells, in the order of their lines
    states: Complexes  # [n, Q, F], to be added to the network
    line_starts: Integers  # [L + 1]: the first cell of each line
    amplitudes: Reals  # [C]
    layout: Layout
    scale: float

    @classmethod
    def of(
        cls, network: Network, states: Complexes, line_starts: Integers, amplitudes: Reals, layout: Layout
    ) -> "CoupledResponse":
        sizes = [
            float(np.abs(part).max(initial=0))
            for part in (network.incident, network.outgoing, network.direct)
        ]
        lit, weight = unit_of(sizes[0], 1, 1), float(amplitudes.max())
        unit = unit_of(sizes[0] * sizes[1] + sizes[2], len(states) + 1, layout.size)
        check_overflow(unit * weight)
        scaled = Network(
            network.coupling, network.incident / lit, network.outgoing * (lit / unit), network.direct / unit
        )
        return cls(scaled, states, line_starts, amplitudes / weight, layout, max(unit * weight, 1e-300))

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
        return (
            self.layout.num_subcarriers
            * count
            / max(self.num_lines, 1)
            * count
            * (0.12 * count + 10 + 2 * antennas)
        )

    def received(self, levels: Bits) -> Complexes:
        return self.network.received(self._reflections(levels)) * self.amplitudes

    def every(self) -> Iterator[Complexes]:
        """In [[S, t], [rᵀ, direct]], setting a line and dropping its ports is a Schur complement."""
        network, (num_tx, num_rx, num_subcarriers) = self.network, self.layout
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
        here = self.network.loaded(self._reflections(levels))
        return coupled_walk(
            np.broadcast_to(here.coupling, (len(here.incident), len(self.states), len(self.states))),
            here.incident,
            here.outgoing,
            self.states,
            self.line_starts,
            self.amplitudes,
            levels,
            here.direct * self.amplitudes,
        )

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
        return self.states[np.arange(len(self.states)), np.repeat(levels, np.diff(self.line_starts))].T

    @cached_property
    def first_order(self) -> LinearResponse:
        network = self.network
        paths = np.einsum("fnt,fnr->ntrf", network.incident, network.outgoing)
        table = (paths[:, None] * self.states[:, :, None, None]).reshape(
            -1, self.num_states, self.layout.size
        )
        table = np.add.reduceat(table, self.line_starts[:-1]) * self.amplitudes
        return LinearResponse(
            np.ascontiguousarray(table), network.direct * self.amplitudes, self.layout, self.scale
        )

    @cached_property
    def _ceilings(self) -> Reals | None:
        """What no entry exceeds in size, or None if the network is not strictly passive.

        Cell n sends out hₙ·βₙ, where hₙ is its largest state and |βₙ| is at most the wave that reaches it. So
        ‖β‖ ≤ ‖t + S·h·β‖, an ellipsoid, over which the largest |direct + rᵀ·h·β| has a closed form.
        """
        network, ceilings = self.network, np.empty(self.layout)
        direct = network.direct.reshape(self.layout)
        for index, (incident, outgoing) in enumerate(zip(network.incident, network.outgoing, strict=True)):
            checkpoint()
            radii = np.abs(self.states[:, :, index]).max(axis=1)
            scattering, heard = (
                network.coupling[index % len(network.coupling)] * radii,
                outgoing * radii[:, None],
            )
            loss = (1 - _MARGIN) * np.eye(len(radii)) - product(scattering.conj().T, scattering)
            checkpoint()
            try:
                form = cho_factor(loss, check_finite=False)
            except LinAlgError:
                return None
            pull = scattering.conj().T @ incident
            centres = cho_solve(form, pull)
            squared_radii = (np.abs(incident) ** 2 + (centres.conj() * pull).real).sum(axis=0)
            gains = (heard * cho_solve(form, heard.conj())).real.sum(axis=0)
            ceilings[..., index] = np.abs(direct[..., index] + centres.T @ heard) + np.sqrt(
                np.abs(np.outer(squared_radii, gains))
            )
        return ceilings.ravel() * self.amplitudes * (1 + _MARGIN)

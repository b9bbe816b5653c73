"""The response of cells that scatter into each other: direct + rᵀ·(I − Γ·S)⁻¹·Γ·t."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.linalg.lapack import zgbtrf, zgbtrs, zgecon

from rismask.base.arrays import Complexes, Integers
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.base.errors import InputError
from rismask.channel.bands import bandwidth_of, diagonals, is_narrow
from rismask.channel.coupling import chirp
from rismask.compute.stoppable import blocks

SINGULAR = 1e-10


def singular_error(field: str = "channel.coupling") -> InputError:
    return InputError(
        field,
        "is singular with cells.states: under some mask I − Γ·S has no inverse, so waves would grow "
        "without end. Check that both are passive",
    )


def solving_once_ns(num_cells: int, bandwidth: int) -> float:
    """A rough cost of the waves under one mask, on one subcarrier."""
    if is_narrow(bandwidth, num_cells):
        return 7e4 + num_cells * bandwidth * (30 + 0.4 * bandwidth)
    return 7e4 + 0.08 * num_cells**3


class PortWaves(NamedTuple):
    """As a network has them, once some reflections are built in."""

    incident: Complexes
    outgoing: Complexes
    direct: Complexes


@dataclass(frozen=True)
class Network:
    """Cells' ports, to which reflections Γ can be added. Nothing here divides by Γ, so a state may be 0."""

    coupling: Complexes  # S, [1 or F, N, N]
    incident: Complexes  # t, [F, N, Nt]: the waves that reach the ports
    outgoing: Complexes  # r, [F, N, Nr]: what the receivers get of a wave that leaves one
    direct: Complexes  # [Nt·Nr·F]
    field: str = "channel.coupling"  # of the request, for errors

    @cached_property
    def bandwidth(self) -> int:
        return bandwidth_of(self.coupling)

    @cached_property
    def is_reciprocal(self) -> bool:
        """Whether S is symmetric, as far as float32 can tell."""
        probe = chirp(self.coupling.shape[1])
        scattered = self.coupling @ probe
        return bool(np.abs(scattered - probe @ self.coupling).max() <= 1e-6 * np.abs(scattered).max())

    @property
    def solving_ns(self) -> float:
        """A rough cost of `received`."""
        num_subcarriers, count, _ = self.incident.shape
        return float(num_subcarriers * solving_once_ns(count, self.bandwidth))

    def with_ports(self, waves: PortWaves) -> "Network":
        """It keeps all that has been worked out of the coupling."""
        other = copy.copy(self)
        vars(other).update(waves._asdict())
        return other

    def received(self, reflections: Complexes) -> Complexes:
        """`reflections` is [1 or F, N]."""
        return self.with_waves(reflections, self.arriving(reflections))

    def arriving(self, reflections: Complexes) -> Complexes:
        """[F, N, Nt]: the waves that reach the ports, those from other cells included."""
        return np.array([self._solver(reflections, f)(each, 0) for f, each in enumerate(self.incident)])

    def waves(self, reflections: Complexes) -> PortWaves:
        return self._loaded(reflections, np.arange(0))[0]

    def loaded(self, reflections: Complexes, cells: Integers | None = None) -> "Network":
        """These cells, or all, with the reflections built in, so that further ones add to them."""
        cells = np.arange(self.incident.shape[1]) if cells is None else cells
        waves, coupling = self._loaded(reflections, cells)
        return Network(coupling, waves.incident[:, cells], waves.outgoing[:, cells], waves.direct, self.field)

    def with_waves(self, reflections: Complexes, incident: Complexes) -> Complexes:
        """The response, from the waves that arrive under these reflections."""
        with np.errstate(over="ignore", invalid="ignore"):
            reflected = (reflections[..., None] * incident).transpose(0, 2, 1) @ self.outgoing
            total: Complexes = self.direct + np.moveaxis(reflected, 0, 2).ravel()
        return total

    def _loaded(self, reflections: Complexes, cells: Integers) -> tuple[PortWaves, Complexes]:
        if not reflections.any():
            return PortWaves(self.incident, self.outgoing, self.direct), self.coupling[
                :, cells[:, None], cells
            ]
        incident, outgoing = np.empty_like(self.incident), np.empty_like(self.outgoing)
        among = np.empty((len(incident), len(cells), len(cells)), np.complex128)
        for index in range(len(incident)):
            solve, coupling = self._solver(reflections, index), self.coupling[index % len(self.coupling)]
            incident[index] = solve(self.incident[index], 0)
            heard = solve(reflections[index % len(reflections), :, None] * self.outgoing[index], 1)
            outgoing[index] = self.outgoing[index] + coupling.T @ heard
            for block in blocks(len(cells), 4 * coupling.size) if len(cells) else ():
                among[index, :, block] = solve(coupling[:, cells[block]], 0)[cells]
        return PortWaves(incident, outgoing, self.with_waves(reflections, incident)), among

    def _solver(self, reflections: Complexes, index: int) -> Callable[[Complexes, int], Complexes]:
        """For one subcarrier: a function that applies (I − S·Γ)⁻¹, or with 1 its transpose."""
        checkpoint()
        turned, count, width = -reflections[index % len(reflections)], self.incident.shape[1], self.bandwidth
        if is_narrow(width, count):
            # Pivoting fills as many diagonals again.
            band = np.zeros((3 * width + 1, count), np.complex128, order="F")
            np.multiply(self._diagonals[index % len(self.coupling)], turned, out=band[width:])
            band[2 * width] += 1
            band, pivots, _ = zgbtrf(band, width, width, overwrite_ab=True)

            def solve(sides: Complexes, transposed: int) -> Complexes:
                return np.asarray(zgbtrs(band, width, width, sides, pivots, trans=transposed)[0])

            if not np.abs(solve(chirp(count)[:, None], 0)).max() < 1 / SINGULAR:
                raise singular_error(self.field)
            return solve
        matrix = self.coupling[index % len(self.coupling)] * turned
        matrix.flat[:: count + 1] += 1
        size = max(float(np.abs(matrix).sum(axis=1).max()), 1.0)
        # LAPACK takes the transpose as it lies in memory.
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
            factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        if not zgecon(factors[0], size)[0] > SINGULAR:
            raise singular_error(self.field)
        return lambda sides, transposed: np.asarray(
            lu_solve(factors, sides, trans=0 if transposed else 1, check_finite=False)
        )

    @cached_property
    def _diagonals(self) -> list[Complexes]:
        return [np.asfortranarray(diagonals(each, self.bandwidth, self.bandwidth)) for each in self.coupling]

"""The response of cells that scatter into each other: direct + rᵀ·(I − Γ·S)⁻¹·Γ·t."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.linalg.lapack import zgecon

from rismask.arrays import Complexes, Integers
from rismask.checkpoints import checkpoint
from rismask.errors import InputError
from rismask.stoppable import blocks

SINGULAR = 1e-10


def singular_error(field: str = "channel.coupling") -> InputError:
    return InputError(
        field,
        "is singular with cells.states: under some mask I − Γ·S has no inverse, so waves would grow "
        "without end. Check that both are passive",
    )


def solving_once_ns(num_cells: int) -> float:
    """A rough cost of the waves under one mask, on one subcarrier."""
    return 7e4 + 0.08 * num_cells**3


@dataclass(frozen=True)
class Network:
    """Cells' ports, to which reflections Γ can be added. Nothing here divides by Γ, so a state may be 0."""

    coupling: Complexes  # S, [1 or F, N, N]
    incident: Complexes  # t, [F, N, Nt]: the waves that reach the ports
    outgoing: Complexes  # r, [F, N, Nr]: what the receivers get of a wave that leaves one
    direct: Complexes  # [Nt·Nr·F]
    field: str = "channel.coupling"  # of the request, for errors

    def received(self, reflections: Complexes) -> Complexes:
        """`reflections` is [1 or F, N]."""
        return self._with_waves(reflections, self.arriving(reflections))

    def arriving(self, reflections: Complexes) -> Complexes:
        """[F, N, Nt]: the waves that reach the ports, those from other cells included."""
        return self._solved(reflections, self.incident)

    def loaded(self, reflections: Complexes) -> "Network":
        """The network with these reflections built in, so that further ones add to them."""
        if not reflections.any():
            return self
        count = self.incident.shape[1]
        coupling = np.broadcast_to(self.coupling, (len(self.incident), count, count))
        solved = self._solved(reflections, np.concatenate([coupling, self.incident], axis=2))
        coupling, incident = solved[..., :count], solved[..., count:]
        outgoing = self.outgoing + coupling.transpose(0, 2, 1) @ (reflections[..., None] * self.outgoing)
        return Network(coupling, incident, outgoing, self._with_waves(reflections, incident), self.field)

    def taking(self, cells: Integers) -> "Network":
        return Network(
            self.coupling[:, cells[:, None], cells],
            self.incident[:, cells],
            self.outgoing[:, cells],
            self.direct,
            self.field,
        )

    def _with_waves(self, reflections: Complexes, incident: Complexes) -> Complexes:
        with np.errstate(over="ignore", invalid="ignore"):
            reflected = (reflections[..., None] * incident).transpose(0, 2, 1) @ self.outgoing
            total: Complexes = self.direct + np.moveaxis(reflected, 0, 2).ravel()
        return total

    def _solved(self, reflections: Complexes, sides: Complexes) -> Complexes:
        """(I − S·Γ)⁻¹·sides for each subcarrier."""
        solved = np.empty(sides.shape, np.complex128)
        for index in range(len(sides) if sides.size else 0):
            checkpoint()
            matrix = self.coupling[index % len(self.coupling)] * -reflections[index % len(reflections)]
            matrix.flat[:: len(matrix) + 1] += 1
            size = max(float(np.abs(matrix).sum(axis=0).max()), 1.0)
            with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
                factors = lu_factor(matrix, overwrite_a=True, check_finite=False)
            if not zgecon(factors[0], size)[0] > SINGULAR:
                raise singular_error(self.field)
            for block in blocks(sides.shape[2], 4 * matrix.size):
                solved[index, :, block] = lu_solve(factors, sides[index, :, block], check_finite=False)
        return solved

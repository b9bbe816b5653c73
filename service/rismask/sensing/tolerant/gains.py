"""The complex gains of each column's terms, which are solved for and not fitted."""

import math
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import LEAST_NORM, Complexes, Reals, Waves
from rismask.base.checkpoints import checkpoint

# A target beside an antenna has echoes that are nearly the room's own, and they get no huge gains.
_RIDGE = 1e-8
# In the logarithm of the evidence: the price of not knowing how strong an echo is.
_UNKNOWN_SIZE = 1.5


@dataclass(frozen=True)
class Gains:
    """The least squares of readings [M, P] on a constant and L shapes."""

    gains: Complexes  # [M, L]
    basis: Complexes  # [M, P, L], orthonormal
    energies: Reals  # [M, 1 + L]: what the constant explains, and then each shape beside those before it
    residual: Complexes  # [M, P]

    @classmethod
    def of(cls, sounding: Complexes, shapes: Complexes) -> "Gains":
        means, shapes = sounding.mean(axis=1, keepdims=True), shapes - shapes.mean(axis=1, keepdims=True)
        sizes = np.linalg.norm(shapes, axis=1, keepdims=True) + LEAST_NORM
        units = np.nan_to_num(shapes / sizes)
        products = units.conj().swapaxes(1, 2) @ units + _RIDGE * np.eye(units.shape[2])
        root = np.linalg.inv(np.linalg.cholesky(products)).conj().swapaxes(1, 2)
        basis = units @ root
        parts = basis.conj().swapaxes(1, 2) @ (sounding - means)[..., None]
        energies = np.abs(np.hstack([means * math.sqrt(sounding.shape[1]), parts[..., 0]])) ** 2
        return cls(
            (root @ parts)[..., 0] / sizes[:, 0], basis, energies, sounding - means - (basis @ parts)[..., 0]
        )

    @property
    def free(self) -> float:
        """The share of the readings that the gains leave over."""
        return float(1 - self.energies.shape[1] / self.residual.shape[1])

    @property
    def shows_shared(self) -> bool:
        """Whether the readings that are left over suffice to show what the columns' noise has in common."""
        return bool(3 * len(self.residual) <= self.free * self.residual.shape[1])

    def beside(self, column: int, slopes: Waves) -> Waves:
        """Derivatives [P, K], less what the gains can take up."""
        checkpoint()
        basis, slopes = self.basis[column].astype(np.complex64), slopes - slopes.mean(axis=0)
        return np.asarray(slopes - basis @ (basis.conj().T @ slopes))


def gains_evidence(energies: Reals, noise: Reals, num_echoes: int) -> float:
    """The logarithm of the density of what gains explain, given each column's complex variance [M].

    An echo has one size in all columns, over their noise. Every other gain has a size of its own.
    """
    heights, first = energies / noise[:, None], energies.shape[1] - num_echoes
    spreads = heights + 1
    spreads[:, first:] = np.maximum(heights[:, first:].mean(axis=0), 1)
    return (
        -float((np.log(math.pi * spreads * noise[:, None]) + heights / spreads).sum())
        - _UNKNOWN_SIZE * num_echoes
    )


def plain_gain(before: Gains, after: Gains) -> float:
    """The logarithm of their likelihoods' ratio, for any noise that the columns may share (Wilks's Λ)."""
    columns, count = after.residual.shape
    degrees = after.free * count
    products = [each.residual @ each.residual.conj().T for each in (before, after)]
    if not after.shows_shared:
        left, right = (each.diagonal().real + 1e-300 for each in products)
        return float(degrees * np.log(left / right).sum())
    floor = np.diag(1e-4 * products[1].diagonal().real + 1e-300)
    left, right = (np.linalg.slogdet(each + floor)[1] for each in products)
    return float((degrees - columns / 2) * (left - right))

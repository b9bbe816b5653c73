"""The curvature I + JᵀJ of a least-squares cost, in units of the unknowns' prior deviations."""

from collections.abc import Iterator
from functools import reduce
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from rismask.base.arrays import Reals
from rismask.compute.stoppable import blocks, gram, product

_AT_ONCE = 2**22


class Curvature(Protocol):
    log_volume: float  # of the posterior, over that of the prior
    leverages: Reals  # [V]: the share that each row has in its own prediction
    learned: Reals  # [K]: the share of each unknown's variance that the rows remove

    def solve(self, slope: Reals, damping: float) -> Reals:
        """With the diagonal raised by this share of itself."""

    def covariance(self, chosen: slice) -> Reals: ...

    def draw(self, rng: np.random.Generator) -> Reals: ...


def curvature_of(jacobian: Reals, weights: Reals, deviations: Reals) -> Curvature:
    """J is `jacobian` with its rows times `weights` and its columns times `deviations`."""
    return (_Wide if len(deviations) > len(weights) else _Tall)(jacobian, weights, deviations)


def _factor(products: Reals, ridge: Reals | float) -> Reals:
    """Cholesky's lower factor of products + diag(ridge). The 1e-12 keeps it positive through rounding."""
    matrix = products.copy()
    matrix.ravel()[:: len(matrix) + 1] = products.diagonal() * (1 + 1e-12) + ridge
    return np.asarray(dpotrf(matrix.T, lower=True, overwrite_a=True)[0])


class _Tall:
    """No fewer rows than unknowns. A large J is never held whole."""

    def __init__(self, jacobian: Reals, weights: Reals, deviations: Reals) -> None:
        def parts() -> Iterator[Reals]:
            for block in blocks(len(weights), len(deviations), _AT_ONCE):
                rows = jacobian[block] * weights[block, None]
                yield np.multiply(rows, deviations, out=rows)

        kept = list(parts()) if jacobian.size <= _AT_ONCE else None
        self._products = reduce(np.add, map(gram, kept or parts()))
        factor = _factor(self._products, 1)
        self._root = dtrtri(factor, lower=True)[0].T
        self.log_volume = -float(np.log(factor.diagonal()).sum())
        self.learned = 1 - _squares(self._root)
        self.leverages = np.concatenate([_squares(product(rows, self._root)) for rows in kept or parts()])

    def solve(self, slope: Reals, damping: float) -> Reals:
        if not damping:
            return np.asarray(self._root @ (slope @ self._root))
        factor = _factor(self._products, 1 + damping * (1 + self._products.diagonal()))
        return np.asarray(dpotrs(factor, slope, lower=True)[0])

    def covariance(self, chosen: slice) -> Reals:
        return np.asarray(self._root[chosen] @ self._root[chosen].T)

    def draw(self, rng: np.random.Generator) -> Reals:
        return np.asarray(self._root @ rng.standard_normal(len(self._root)))


class _Wide:
    """More unknowns than rows, so I + J·Jᵀ is the smaller matrix to factorise (Woodbury's identity)."""

    def __init__(self, jacobian: Reals, weights: Reals, deviations: Reals) -> None:
        self._rows = jacobian * weights[:, None] * deviations
        factor = _factor(gram(self._rows.T), 1)
        root = dtrtri(factor, lower=True)[0]
        self._seen = product(root, self._rows)
        self.log_volume = -float(np.log(factor.diagonal()).sum())
        self.learned, self.leverages = _squares(self._seen.T), 1 - _squares(root.T)

    def solve(self, slope: Reals, damping: float) -> Reals:
        if not damping:
            return np.asarray(slope - (self._seen @ slope) @ self._seen)
        roots = np.sqrt(1 + damping * (1 + _squares(self._rows.T)))
        rows, slope = self._rows / roots, slope / roots
        return (
            np.asarray(slope - dpotrs(_factor(gram(rows.T), 1), rows @ slope, lower=True)[0] @ rows) / roots
        )

    def covariance(self, chosen: slice) -> Reals:
        seen = self._seen[:, chosen]
        return np.asarray(np.eye(seen.shape[1]) - seen.T @ seen)

    def draw(self, rng: np.random.Generator) -> Reals:
        rows, count = self._rows.shape
        return self.solve(rng.standard_normal(rows) @ self._rows + rng.standard_normal(count), 0)


def _squares(rows: Reals) -> Reals:
    return np.asarray(np.vecdot(rows, rows) if rows.flags.c_contiguous else np.einsum("rc,rc->r", rows, rows))

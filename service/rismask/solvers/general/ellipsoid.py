"""What no mask of a passive coupled network exceeds.

Let δ be what the cells send out beyond their waves at rest, where each free one has the middle m of its
states. The waves that reach them are then a = a₀ + S·δ. No state is more than h from the middle, so
|δₙ − mₙ·(S·δ)ₙ| ≤ hₙ·|aₙ|. The sum of the squares of these is an ellipsoid in δ, over which the largest
|direct + rᵀ·δ| has a closed form.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, cho_solve_banded, cholesky_banded

from rismask.base.arrays import Complexes, Numbers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.channel.bands import diagonals, is_narrow
from rismask.channel.network import Network, PortWaves
from rismask.compute.stoppable import blocks

# The ellipsoid is widened by the first. Its form also gives up the second, which is far more than
# rounding can add to it.
_MARGIN, _ROUNDING = 1e-6, 1e-12
# A cell that cannot change is allowed this share of the largest h, which only widens the ellipsoid.
_LEAST_RADIUS = 1e-3


def ceilings(network: Network, resting: Complexes, at_rest: PortWaves, radii: Reals) -> Reals | None:
    """[Nt·Nr·F], or None if the network is not strictly passive. m and h are [F, N]."""
    num_subcarriers, _, num_tx = network.incident.shape
    direct = at_rest.direct.reshape(num_tx, -1, num_subcarriers)
    sizes = np.abs(direct)
    for index in np.flatnonzero(radii.any(axis=1)):
        coupling, largest = network.coupling[index % len(network.coupling)], radii[index].max()
        # Both sides are multiplied by the largest h², which may be tiny.
        weights = (1 - _MARGIN) / np.maximum(radii[index] / largest, _LEAST_RADIUS) ** 2
        gains = largest**2 * (radii[index] > 0)
        solve = _solver(coupling, network.bandwidth, resting[index], weights, gains)
        if solve is None:
            return None
        incident, heard = at_rest.incident[index] * (radii[index] > 0)[:, None], network.outgoing[index]
        pull = largest * (incident.conj().T @ coupling).conj().T
        centres, spans = np.split(solve(np.hstack([pull, heard.conj()])), [num_tx], axis=1)
        squared_radii = (np.abs(incident) ** 2 + (centres.conj() * pull).real).sum(axis=0)
        reach = np.sqrt(np.abs(np.outer(squared_radii, (heard * spans).real.sum(axis=0))))
        sizes[..., index] = np.abs(direct[..., index] + largest * centres.T @ heard) + largest * reach
    return np.asarray(sizes.ravel() * (1 + _MARGIN)) if np.isfinite(sizes).all() else None


def _solver(
    coupling: Complexes, bandwidth: int, middles: Complexes, weights: Reals, gains: Reals
) -> Callable[[Complexes], Numbers] | None:
    """For the form Σ weightsₙ·|δₙ − mₙ·(S·δ)ₙ|² − gainsₙ·|(S·δ)ₙ|², if that is positive definite."""
    count, narrow = len(coupling), is_narrow(bandwidth, len(coupling))
    form, sizes = np.zeros((count, count), np.complex128), weights.copy()
    outer = weights * np.abs(middles) ** 2
    for block in blocks(count, 1, 64 if narrow else 1e9 / count**2):
        near = slice(max(block.start - bandwidth, 0), block.stop + bandwidth)
        part = coupling[block, near]
        form[near, near] += part.conj().T @ ((outer - gains)[block, None] * part)
        mixed = (weights * middles)[block, None] * part
        form[block, near] -= mixed
        form[near, block] -= mixed.conj().T
        sizes[near] += (outer + gains)[block] @ (part.real**2 + part.imag**2)
    form.flat[:: count + 1] += weights - _ROUNDING * sizes
    checkpoint()
    try:
        if narrow:
            factor = cholesky_banded(diagonals(form, 2 * bandwidth, 0), lower=True, check_finite=False)
            return partial(cho_solve_banded, (factor, True), check_finite=False)
        return partial(cho_solve, cho_factor(form, check_finite=False), check_finite=False)
    except LinAlgError:
        return None

"""Where one more path may come from, by how much of the readings each direction explains. It gives starts."""

import math
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals, Waves, magnitude_of
from rismask.base.checkpoints import checkpoint
from rismask.compute.stoppable import blocks
from rismask.fitting.direction_grid import DirectionGrid

_PEAKS = 24
_AT_ONCE = 2**19
# The sizes and phases that a new path is tried at, against the fields so far.
_TRIALS = np.outer(2.0 ** np.arange(-3.5, 3, 0.7), np.exp(2j * np.pi * np.arange(10) / 10)).ravel()


@dataclass(frozen=True)
class Peak:
    change: Reals  # [3]: of the two direction sines, and of 1/range
    gain: complex
    factor: float  # for the fields so far


@dataclass(frozen=True)
class Scan:
    grid: DirectionGrid

    def cost_ns(self, num_masks: int) -> float:
        first, second, bends = map(len, self.grid.axes)
        rows, columns = self.grid.surface.shape
        return 6e5 + num_masks * (
            2.5e4 + bends * (14 * first * second + 0.3 * second * rows * (columns + first))
        )

    def peaks(
        self, sent: Waves, wave: Complexes, fields: Complexes, readings: Complexes | Reals, weights: Reals
    ) -> list[Peak]:
        """The likeliest first.

        `sent` [P, N] leaves the cells, `wave` [N] is the one to be changed, and `fields` [P] is what there is
        so far. `readings` are CSI or amplitudes, and `weights` their inverse variances.
        """
        (first, second, bends), shape = self.grid.axes, self.grid.surface.shape
        unit = (wave / magnitude_of(wave)).astype(np.complex64)
        left = np.empty((len(bends), len(first), len(second)))
        for index, bend in enumerate(bends):
            across, halves = (
                self.grid.ramps(1, second, bend),
                np.empty((shape[0], len(second), len(sent)), np.complex64),
            )
            for part in blocks(len(sent), len(wave) * (len(second) + 30), 2**28):
                halves[..., part] = ((sent[part] * unit).reshape(-1, *shape) @ across.T).transpose(1, 2, 0)
            halves *= 1 / max(magnitude_of(halves), 1e-15)
            for part in blocks(len(first), halves[0].size, _AT_ONCE):
                sums = (self.grid.ramps(0, first[part], bend) @ halves.reshape(shape[0], -1)).reshape(
                    -1, len(sent)
                )
                left[index, part] = _unexplained(sums, fields, readings, weights).reshape(-1, len(second))
        values = readings.size * (1 + np.iscomplexobj(readings))
        surprise = np.add.outer(first**2, second**2) / (2 * max(self.grid.sine, 1e-9) ** 2)
        costs = values / 2 * np.log(left.min(axis=0) + 1e-30) + surprise
        rows, columns = _minima(costs)
        changes = np.column_stack([first[rows], second[columns], bends[left.argmin(axis=0)[rows, columns]]])
        found: Complexes = np.array([self._sum(sent, wave, change) for change in changes]).astype(
            np.complex128
        )
        gains, factors, left = (_best_csi if np.iscomplexobj(readings) else _best_power)(
            found, fields, readings, weights
        )
        order = np.argsort(values / 2 * np.log(left + 1e-30) + surprise[rows, columns], kind="stable")
        return [Peak(changes[index], complex(gains[index]), float(factors[index])) for index in order]

    def _sum(self, sent: Waves, wave: Complexes, change: Reals) -> Waves:
        checkpoint()
        first, second = (self.grid.ramps(axis, change[axis : axis + 1], change[2]) for axis in (0, 1))
        return sent @ (wave * (first.T * second).ravel()).astype(np.complex64)


def _minima(costs: Reals) -> tuple[Integers, ...]:
    """The lowest local minima of a grid."""
    padded = np.pad(costs, 1, constant_values=np.inf)
    least = np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).min(axis=(2, 3))
    found = np.flatnonzero(costs <= least)
    return np.unravel_index(found[np.argsort(costs.ravel()[found], kind="stable")[:_PEAKS]], costs.shape)


def _unexplained(sums: Waves, fields: Complexes, readings: Complexes | Reals, weights: Reals) -> Reals:
    """The energy that a linear fit of each of `sums` [G, P] leaves.

    With a new path r, a power is linear in Re(h̄·r), Im(h̄·r) and |r|², besides 1 and the |h|² so far.
    """
    if np.iscomplexobj(readings):
        return _best_csi(sums, fields, readings, weights)[2]
    # A power's noise grows with its amplitude.
    roots = np.sqrt(weights) / (readings.real + 0.5 * np.median(readings.real) + 1e-9)
    roots /= roots.max()
    vectors, sizes, _ = np.linalg.svd(np.array([roots, roots * np.abs(fields) ** 2]).T, full_matrices=False)
    known = vectors[:, sizes > 1e-6 * sizes[0]]
    target = roots * readings.real**2
    target -= known @ (target @ known)
    mixed = sums * (roots * fields.conj() / (np.abs(fields).max() + 1e-30)).astype(np.complex64)
    terms = np.array([mixed.real, mixed.imag, (sums.real**2 + sums.imag**2) * roots.astype(np.float32)])
    along = (terms @ np.column_stack([known, target]).astype(np.float32)).astype(np.float64).swapaxes(0, 1)
    products = np.einsum("agp,bgp->gab", terms, terms).astype(np.float64) * (1 + 1e-4 * np.eye(3))
    products += 1e-20 * np.eye(3) - along[..., :-1] @ along[..., :-1].swapaxes(1, 2)
    explained = (np.linalg.solve(products, along[..., -1:])[..., 0] * along[..., -1]).sum(axis=1)
    return np.asarray(np.maximum(target @ target - explained, 0))


def _best_csi(
    sums: Waves | Complexes, fields: Complexes, readings: Complexes | Reals, weights: Reals
) -> tuple[Complexes, Reals, Reals]:
    shares, rest = weights / weights.sum(), readings - fields
    rest = rest - shares @ rest
    energies = np.abs(sums) ** 2 @ shares - np.abs(sums @ shares) ** 2
    overlaps = (sums @ (shares * rest.conj())).conj()
    gains = overlaps / (np.maximum(energies, 0) + 1e-6 * energies.max() + 1e-30)
    return (
        gains,
        np.ones(len(sums)),
        np.maximum(shares @ np.abs(rest) ** 2 - (gains * overlaps.conj()).real, 0),
    )


def _best_power(
    sums: Complexes, fields: Complexes, readings: Complexes | Reals, weights: Reals
) -> tuple[Complexes, Reals, Reals]:
    """The linear fit lets its terms contradict each other, so its peaks are ranked by the amplitudes."""
    units = math.sqrt(weights @ np.abs(fields) ** 2) / (np.sqrt(np.abs(sums) ** 2 @ weights) + 1e-30)
    tried = (units[:, None] * sums).astype(np.complex64)[:, None] * _TRIALS.astype(np.complex64)[:, None]
    sizes = np.abs(tried + fields.astype(np.complex64))
    # A slope and an offset, since the paths that are not yet known lift the weak readings most.
    shares = weights / weights.sum()
    means, squares, level = sizes @ shares, sizes**2 @ shares, shares @ readings.real
    varying = readings.real - level
    explained = np.maximum(sizes @ (shares * varying), 0) ** 2 / np.maximum(
        squares - means**2, 1e-6 * squares + 1e-30
    )
    chosen = np.arange(len(sums)), explained.argmax(axis=1)
    factors = sizes[chosen] @ (shares * readings.real) / (squares[chosen] + 1e-30)
    return (
        units * _TRIALS[chosen[1]] * factors,
        factors,
        np.maximum(shares @ varying**2 - explained[chosen], 0),
    )

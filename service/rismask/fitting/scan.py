"""Where one more path may come from, by how much of the readings each direction explains. It gives starts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals, Waves, magnitude_of
from rismask.base.checkpoints import checkpoint
from rismask.compute.stoppable import blocks
from rismask.fitting.direction_grid import DirectionGrid
from rismask.fitting.peaks import distinct_peaks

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
    odds: Reals | float = 0  # [G]: the logarithm of those of a path in each direction, beforehand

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
        first, second, bends = self.grid.axes
        unit = (wave / magnitude_of(wave) / max(magnitude_of(sent), 1e-15)).astype(np.complex64)
        left = np.concatenate(
            [
                _unexplained(sums, fields, readings, weights)
                for bend in bends
                for sums in self._sums(sent, unit, bend)
            ]
        ).reshape(len(bends), len(first), len(second))
        values = readings.size * (1 + np.iscomplexobj(readings))
        surprise = (self.grid.sines**2).sum(axis=1) / (2 * max(self.grid.sine, 1e-9) ** 2) - self.odds
        surprise = surprise.reshape(left.shape[1:])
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

    def merits(
        self,
        sent: Waves,
        fields: Complexes,
        amplitudes: Reals,
        weights: Reals,
        gains: Reals,
        phasors: Complexes,
    ) -> Reals:
        """[G, H]: the logarithm of the likelihood with each path, over that without, at any size of noise.

        A path r of one of these gains adds |r|² + 2·Re(phasor·r·h̄) to the power |h|² so far.
        """
        mixed = 2 * np.abs(fields).max() * gains * phasors
        parts, merits = np.array([mixed.real, -mixed.imag, gains**2]), []
        for sums in self._sums(sent, np.ones(1, np.complex64), 0):
            products, along, energy = _normal_equations(sums, fields, amplitudes, weights)
            change = products.reshape(-1, 9) @ (parts[:, None] * parts).reshape(9, -1) - 2 * along @ parts
            merits.append(-(len(sent) - 2) / 2 * np.log(np.maximum(1 + change / (energy + 1e-30), 1e-6)))
        return np.vstack(merits)

    def _sums(self, sent: Waves, wave: Waves, bend: float) -> Iterator[Waves]:
        """[directions, P], for the grid's directions in their order, some at a time."""
        (first, second, _), shape = self.grid.axes, self.grid.surface.shape
        across = self.grid.ramps(1, second, bend)
        halves = np.empty((shape[0], len(second), len(sent)), np.complex64)
        for part in blocks(len(sent), sent.shape[1] * (len(second) + 30), 2**28):
            halves[..., part] = ((sent[part] * wave).reshape(-1, *shape) @ across.T).transpose(1, 2, 0)
        for part in blocks(len(first), halves[0].size, _AT_ONCE):
            yield (self.grid.ramps(0, first[part], bend) @ halves.reshape(shape[0], -1)).reshape(
                -1, len(sent)
            )

    def _sum(self, sent: Waves, wave: Complexes, change: Reals) -> Waves:
        checkpoint()
        first, second = (self.grid.ramps(axis, change[axis : axis + 1], change[2]) for axis in (0, 1))
        return sent @ (wave * (first.T * second).ravel()).astype(np.complex64)


def weights_of(readings: Complexes | Reals) -> Reals:
    """A model misses a share of each beam, so the strongest readings count less."""
    return np.asarray(1 / (1 + (0.3 * np.abs(readings) / np.median(np.abs(readings) + 1e-9)) ** 2))


def _minima(costs: Reals) -> tuple[Integers, Integers]:
    """The lowest places of a grid that are not beside a lower one of these."""
    rows, columns = np.unravel_index(np.argsort(costs, axis=None, kind="stable")[: 9 * _PEAKS], costs.shape)
    kept = distinct_peaks(
        len(rows), _PEAKS, lambda peak: np.maximum(abs(rows - rows[peak]), abs(columns - columns[peak])) <= 1
    )
    return rows[kept], columns[kept]


def _unexplained(sums: Waves, fields: Complexes, readings: Complexes | Reals, weights: Reals) -> Reals:
    """The energy that a linear fit of each of `sums` [G, P] leaves."""
    if np.iscomplexobj(readings):
        return _best_csi(sums, fields, readings, weights)[2]
    products, along, energy = _normal_equations(sums, fields, readings.real, weights)
    explained = (np.linalg.solve(products, along[..., None])[..., 0] * along).sum(axis=1)
    return np.asarray(np.maximum(energy - explained, 0))


def _normal_equations(
    sums: Waves, fields: Complexes, readings: Reals, weights: Reals
) -> tuple[Reals, Reals, float]:
    """With a new path r, a power is linear in Re(h̄·r), Im(h̄·r) and |r|², besides 1 and the |h|² so far.

    These are the three terms' products [G, 3, 3], those with the powers [G, 3], and the powers' own.
    """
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
    return products, along[..., -1], float(target @ target)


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

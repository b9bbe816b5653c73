"""Where one more path may come from, by how much of the readings each direction explains. It gives starts."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals, Singles, Waves, magnitude_of
from rismask.compute.stoppable import blocks, product
from rismask.fitting.direction_grid import DirectionGrid
from rismask.fitting.power_fit import PowerFit

_PEAKS = 24
_AT_ONCE = 2**19
# The sizes and phases that a new path is tried at, against the fields so far.
_TRIALS = np.outer(2.0 ** np.arange(-3.5, 3, 0.7), np.exp(2j * np.pi * np.arange(10) / 10)).ravel()
# |t·r + h|² is these times Re(h̄·r), Im(h̄·r), |r|² and |h|².
_TRIAL_TERMS = np.array([(2 * t.real, -2 * t.imag, abs(t) ** 2, 1) for t in _TRIALS], np.float32)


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
        each_ns = (
            2e3
            + 5 * rows * columns
            + bends * (1.5 * first * second + 0.17 * second * rows * (columns + first))
        )
        return 6e5 + num_masks * each_ns

    def peaks(
        self, sent: Waves, wave: Complexes, fields: Complexes, readings: Complexes | Reals, weights: Reals
    ) -> list[Peak]:
        """The likeliest first.

        `sent` [P, N] leaves the cells, `wave` [N] is the one to be changed, and `fields` [P] is what there is
        so far. `readings` are CSI or amplitudes, and `weights` their inverse variances.
        """
        first, second, bends = self.grid.axes
        unit = (wave / magnitude_of(wave) / max(magnitude_of(sent), 1e-15)).astype(np.complex64)
        unexplained = (
            (lambda sums: _best_csi(sums, fields, readings, weights)[2])
            if np.iscomplexobj(readings)
            else PowerFit(fields, readings.real, weights).unexplained
        )
        left = np.concatenate(
            [unexplained(sums) for bend in bends for sums in self._sums(sent, unit, bend)]
        ).reshape(len(bends), len(first), len(second))
        values = readings.size * (1 + np.iscomplexobj(readings))
        surprise = (self.grid.sines**2).sum(axis=1) / (2 * max(self.grid.sine, 1e-9) ** 2) - self.odds
        surprise = surprise.reshape(left.shape[1:])
        costs = values / 2 * np.log(left.min(axis=0) + 1e-30) + surprise
        rows, columns = _minima(costs)
        changes = np.column_stack([first[rows], second[columns], bends[left.argmin(axis=0)[rows, columns]]])
        found = self._sums_at(sent, wave, changes)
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
    ) -> Singles:
        """[H, G]: the logarithm of the likelihood with each path, over that without, at any size of noise.

        A path r of one of these gains adds |r|² + 2·Re(phasor·r·h̄) to the power |h|² so far.
        """
        mixed = 2 * np.abs(fields).max() * gains * phasors
        parts, merits = np.array([mixed.real, -mixed.imag, gains**2]), []
        fit = PowerFit(fields, amplitudes, weights)
        factors = np.vstack([(parts[:, None] * parts).reshape(9, -1), -2 * parts]) / (fit.energy + 1e-30)
        for sums in self._sums(sent, np.ones(1, np.complex64), 0):
            products, along, _ = fit.equations(sums)
            left = (
                (factors.T @ np.hstack([products.reshape(-1, 9), along]).T + 1)
                .clip(1e-6, 1e30)
                .astype(np.float32)
            )
            merits.append(np.log(left) * np.float32(1 - len(sent) / 2))
        return np.hstack(merits)

    def _sums(self, sent: Waves, wave: Waves, bend: float) -> Iterator[Waves]:
        """[directions, P], for the grid's directions in their order, some at a time."""
        (down, across), shape = self.grid.all_ramps(bend), self.grid.surface.shape
        halves = np.empty((shape[0], len(across), len(sent)), np.complex64)
        cells, lit = sent.reshape(-1, *shape), np.broadcast_to(wave, sent.shape[1]).reshape(shape)
        for part in blocks(shape[0], len(sent) * shape[1] * (len(across) + 30), 2**28):
            np.matmul(across, (cells[:, part] * lit[part]).transpose(1, 2, 0), out=halves[part])
        for part in blocks(len(down), halves[0].size, _AT_ONCE):
            yield (down[part] @ halves.reshape(shape[0], -1)).reshape(-1, len(sent))

    def _sums_at(self, sent: Waves, wave: Complexes, changes: Reals) -> Complexes:
        """[changes, P]."""
        first, second = (self.grid.ramps(axis, changes[:, axis], changes[:, 2]) for axis in (0, 1))
        turned = (first[:, :, None] * second[:, None]).reshape(len(changes), -1) * wave.astype(np.complex64)
        return product(turned, sent.T).astype(np.complex128)


def weights_of(readings: Complexes | Reals) -> Reals:
    """A model misses a share of each beam, so the strongest readings count less."""
    return np.asarray(1 / (1 + (0.3 * np.abs(readings) / np.median(np.abs(readings) + 1e-9)) ** 2))


def _minima(costs: Reals) -> tuple[Integers, Integers]:
    """The lowest places of a grid that are not beside a lower one of these."""
    rows, columns = np.unravel_index(np.argsort(costs, axis=None, kind="stable")[: 9 * _PEAKS], costs.shape)
    kept: list[int] = []
    beside: set[tuple[int, int]] = set()
    for index, (row, column) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
        if (row, column) not in beside:
            kept.append(index)
            beside.update(itertools.product((row - 1, row, row + 1), (column - 1, column, column + 1)))
        if len(kept) == _PEAKS:
            break
    return rows[kept], columns[kept]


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
    scaled = units[:, None] * sums
    mixed = scaled * fields.conj()
    terms = np.array(
        [mixed.real, mixed.imag, np.abs(scaled) ** 2, 0 * mixed.real + np.abs(fields) ** 2], np.float32
    )
    powers = _TRIAL_TERMS @ terms.swapaxes(0, 1)
    # A slope and an offset, since the paths that are not yet known lift the weak readings most.
    shares = weights / weights.sum()
    squares, level = powers @ shares.astype(np.float32), shares @ readings.real
    sizes, varying = np.sqrt(np.abs(powers, out=powers), out=powers), readings.real - level
    means, overlaps = np.moveaxis(sizes @ np.array([shares, shares * varying], np.float32).T, 2, 0).astype(
        np.float64
    )
    explained = np.maximum(overlaps, 0) ** 2 / np.maximum(squares - means**2, 1e-5 * squares + 1e-30)
    chosen = np.arange(len(sums)), explained.argmax(axis=1)
    factors = sizes[chosen] @ (shares * readings.real) / (squares[chosen] + 1e-30)
    return (
        units * _TRIALS[chosen[1]] * factors,
        factors,
        np.maximum(shares @ varying**2 - explained[chosen], 0),
    )

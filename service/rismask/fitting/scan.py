"""Where one more path may come from, by how much of the readings each direction explains. It gives starts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals, Singles, Waves, magnitude_of
from rismask.compute.jit import summing_kernel
from rismask.compute.stoppable import blocks, product
from rismask.fitting.direction_grid import DirectionGrid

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
        unexplained = (
            (lambda sums: _best_csi(sums, fields, readings, weights)[2])
            if np.iscomplexobj(readings)
            else _PowerFit(fields, readings.real, weights).unexplained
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
    ) -> Reals:
        """[G, H]: the logarithm of the likelihood with each path, over that without, at any size of noise.

        A path r of one of these gains adds |r|² + 2·Re(phasor·r·h̄) to the power |h|² so far.
        """
        mixed = 2 * np.abs(fields).max() * gains * phasors
        parts, merits = np.array([mixed.real, -mixed.imag, gains**2]), []
        fit = _PowerFit(fields, amplitudes, weights)
        for sums in self._sums(sent, np.ones(1, np.complex64), 0):
            products, along, _ = fit.equations(sums)
            change = products.reshape(-1, 9) @ (parts[:, None] * parts).reshape(9, -1) - 2 * along @ parts
            merits.append(-(len(sent) - 2) / 2 * np.log(np.maximum(1 + change / (fit.energy + 1e-30), 1e-6)))
        return np.vstack(merits)

    def _sums(self, sent: Waves, wave: Waves, bend: float) -> Iterator[Waves]:
        """[directions, P], for the grid's directions in their order, some at a time."""
        (down, across), shape = self.grid.all_ramps(bend), self.grid.surface.shape
        halves = np.empty((shape[0], len(across), len(sent)), np.complex64)
        for part in blocks(len(sent), sent.shape[1] * (len(across) + 30), 2**28):
            halves[..., part] = across @ (sent[part] * wave).T.reshape(*shape, -1)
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
        if (row, column) not in beside and len(kept) < _PEAKS:
            kept.append(index)
            beside.update((row + down, column + right) for down in (-1, 0, 1) for right in (-1, 0, 1))
    return rows[kept], columns[kept]


class _PowerFit:
    """With a new path r, a power is linear in Re(h̄·r), Im(h̄·r) and |r|², besides 1 and the |h|² so far."""

    def __init__(self, fields: Complexes, amplitudes: Reals, weights: Reals) -> None:
        # A power's noise grows with its amplitude.
        roots = np.sqrt(weights) / (amplitudes + 0.5 * np.median(amplitudes) + 1e-9)
        roots /= roots.max()
        vectors, sizes, _ = np.linalg.svd(
            np.array([roots, roots * np.abs(fields) ** 2]).T, full_matrices=False
        )
        known = np.zeros((2, len(roots)))
        known[: len(sizes)] = (vectors * (sizes > 1e-6 * sizes[0])).T
        target = roots * amplitudes**2
        target -= (known @ target) @ known
        mixed = roots * fields.conj() / (np.abs(fields).max() + 1e-30)
        self._columns = np.array([mixed.real, mixed.imag, roots, *known, target], np.float32)
        self.energy = float(target @ target)

    def equations(self, sums: Waves) -> tuple[Reals, Reals, Reals]:
        """For each r of `sums` [G, P]: the three terms' products [G, 3, 3], those with the powers [G, 3], and
        the energy that they explain."""
        found = np.empty((len(sums), 3, 3)), np.empty((len(sums), 3)), np.empty(len(sums))
        _normal_equations(sums.view(np.float32), self._columns, *found)
        return found

    def unexplained(self, sums: Waves) -> Reals:
        return np.asarray(np.maximum(self.energy - self.equations(sums)[2], 0))


@summing_kernel
def _normal_equations(
    sums: Singles, columns: Singles, products: Reals, along: Reals, explained: Reals
) -> None:
    """The terms are a, b and c. What lies along the two known columns u and v is taken out of them."""
    mixed_re, mixed_im, roots, us, vs, ts = (
        columns[0],
        columns[1],
        columns[2],
        columns[3],
        columns[4],
        columns[5],
    )
    for g in range(len(sums)):
        own = sums[g]
        aa = ab = ac = bb = bc = cc = au = bu = cu = av = bv = cv = at = bt = ct = np.float32(0)
        for p in range(len(roots)):
            re, im, u, v, t = own[np.uint64(2 * p)], own[np.uint64(2 * p + 1)], us[p], vs[p], ts[p]
            a, b = re * mixed_re[p] - im * mixed_im[p], re * mixed_im[p] + im * mixed_re[p]
            c = (re * re + im * im) * roots[p]
            aa, ab, ac, bb, bc, cc = aa + a * a, ab + a * b, ac + a * c, bb + b * b, bc + b * c, cc + c * c
            au, bu, cu, av, bv, cv = au + a * u, bu + b * u, cu + c * u, av + a * v, bv + b * v, cv + c * v
            at, bt, ct = at + a * t, bt + b * t, ct + c * t
        # The ridge covers float32's rounding.
        m00, m11 = 1.0001 * aa + 1e-20 - (au * au + av * av), 1.0001 * bb + 1e-20 - (bu * bu + bv * bv)
        m22, m01 = 1.0001 * cc + 1e-20 - (cu * cu + cv * cv), 1.0 * ab - (au * bu + av * bv)
        m02, m12 = 1.0 * ac - (au * cu + av * cv), 1.0 * bc - (bu * cu + bv * cv)
        m = products[g]
        m[0, 0], m[1, 1], m[2, 2] = m00, m11, m22
        m[0, 1], m[1, 0], m[0, 2], m[2, 0], m[1, 2], m[2, 1] = m01, m01, m02, m02, m12, m12
        along[g, 0], along[g, 1], along[g, 2] = at, bt, ct
        # Gaussian elimination.
        m11, m12, m22 = m11 - m01 * m01 / m00, m12 - m01 * m02 / m00, m22 - m02 * m02 / m00
        second = bt - m01 / m00 * at
        third = ct - m02 / m00 * at - m12 / m11 * second
        explained[g] = at / m00 * at + second * second / m11 + third * third / (m22 - m12 * m12 / m11)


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

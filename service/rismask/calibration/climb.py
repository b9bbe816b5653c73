"""Climbing towards the best bits by measuring, with no model of the surface.

Each round measures random variations of a centre mask. A ridge fit of amplitude to bits, which is local
because it soon forgets, gives the next centre, and the bits that it is least sure of are varied most. The
rounds are centred one by one, which cancels slow drift.
"""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import ndtr

from rismask.base.arrays import Bits, Numbers, Reals, Singles
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.calibration.lines import changed
from rismask.readings.meter import StatedMeter
from rismask.readings.record import Readings, kinds_of
from rismask.readings.signs import SUSPECTED, signs_of, without_outliers

_READINGS_A_LINE_A_ROUND = 0.33
_FEWEST_A_ROUND = 12
_FEWEST_ROUNDS, _MOST_ROUNDS = 10, 64
# Each round begins with its centre, so many times, to show how much the meter scatters.
_REPEATS = 2
# The share of bits that are flipped at first. At the end it is a multiple of the readings' relative scatter.
_FIRST_RATE, _RATE_A_SCATTER, _LAST_RATES = 0.27, 1.7, (0.015, 0.16)
_MOST_RATE = 0.42
_USUAL_SCATTER = 0.035
_SUREST = 0.03  # of the rate: even the surest bit is flipped so often
# Of a reading's weight after as many more readings as there are lines, at the least and the most last rate.
_MEMORIES = (0.5, 0.85)
_RIDGE = 0.03
# The beam's phase is slow to find, so the slopes are carried on a little the way that they are going.
_MOMENTUM = 0.5
_STRIPES_A_LINE = 0.8
_STRIPES_A_CHECK = 10  # so that more are read again than are high outliers
_STEPS = 25


@dataclass(frozen=True)
class Climb:
    """All that follows from the readings so far, so that nothing needs to be kept between rounds."""

    readings: Readings  # of one user, with a level for each line
    meter: StatedMeter
    states: Numbers  # [1 or lines, Q]: what each level reflects, about their mean
    budget: int
    seed: int
    start: Bits | None  # a guess at the best levels

    @property
    def masks(self) -> Bits:
        return self.readings.masks

    @property
    def round_starts(self) -> list[int]:
        """Where each round begins among the readings, and at last the budget."""
        rounds = int(
            np.clip(
                self.budget / (_READINGS_A_LINE_A_ROUND * self.masks.shape[1]), _FEWEST_ROUNDS, _MOST_ROUNDS
            )
        )
        rounds = max(1, min(rounds, self.budget // _FEWEST_A_ROUND))
        first = self.budget // rounds
        if self.start is None and rounds > 2:
            first = max(first, min(int(_STRIPES_A_LINE * self.masks.shape[1]), self.budget // 4))
            first += first // _STRIPES_A_CHECK
        rounds = max(1, min(rounds, 1 + (self.budget - first) // _FEWEST_A_ROUND))
        return [
            0,
            *(first + (self.budget - first) * number // max(rounds - 1, 1) for number in range(rounds - 1)),
            self.budget,
        ]

    def step(self, end: int) -> tuple[Bits, Bits]:
        """The masks that the present round still lacks, up to reading `end`, and the best levels so far."""
        starts, count = self.round_starts, self.masks.shape[1]
        done = bisect_right(starts, len(self.masks)) - 1
        rng = np.random.default_rng([self.seed, done])
        if len(self.masks) >= end:
            return self.masks[:0], self._plan([*starts[:-1], end], len(starts) - 1)[0]
        centre, chances = self._plan(starts[: done + 1], len(starts) - 1)
        if not done and self.start is None:
            stripes = self._opening(rng)
            return stripes[len(self.masks) : end], stripes[0]
        flips = rng.random((starts[done + 1] - starts[done], count)) < chances
        # A mask with no flip says nothing new, and among few lines there would be many.
        flips[np.arange(len(flips)), rng.choice(count, len(flips), p=chances / chances.sum())] |= ~flips.any(
            axis=1
        )
        flips[:_REPEATS] = False
        masks = changed(centre, flips, self.states.shape[1], rng)
        return masks[len(self.masks) - starts[done] : end - starts[done]], centre

    @property
    def _num_stripes(self) -> int:
        return self.round_starts[1] - self.round_starts[1] // (_STRIPES_A_CHECK + 1)

    def _opening(self, rng: np.random.Generator) -> Bits:
        """Stripes, and once they are read the highest again. A beam among them looks just like an outlier."""
        stripes = _stripes(self.states, self.masks.shape[1], self._num_stripes, rng)
        if len(self.masks) < len(stripes):
            return stripes
        amplitudes, again = self._first_amplitudes(len(stripes)), self.round_starts[1] - len(stripes)
        # The lowest comes last, since the step from it to the climb's start shows a lag or a smoothing.
        rows = [*np.argsort(-amplitudes)[: max(again - _REPEATS, 0)], *[np.argsort(amplitudes)[0]] * _REPEATS]
        return np.vstack([stripes, self.masks[rows[:again]]])

    def _first_amplitudes(self, count: int) -> Reals:
        """The stripes alone show the meter, since an outlier that is read again would pass for a lag."""
        meter = signs_of(self.readings[: self._num_stripes], self.meter, SUSPECTED).meter
        return self.readings[:count].through(meter).unsmoothed().amplitudes

    def _best_stripes(self, count: int) -> Bits:
        """By the lowest reading of each, among the first so many."""
        first, kinds = kinds_of(self.masks[:count])
        least = np.full(len(first), np.nan)
        np.fmin.at(least, kinds, self._first_amplitudes(count))
        return np.asarray(self.masks[first[np.nan_to_num(least).argmax()]])

    def _plan(self, starts: list[int], num_rounds: int) -> tuple[Bits, Reals]:
        """The next centre, and each line's chance of being varied."""
        count, done = self.masks.shape[1], len(starts) - 1
        if done == 1 and self.start is None and starts[-1]:
            # Far from a beam an amplitude has no slope to follow, so the climb starts from the best stripes.
            return self._best_stripes(starts[-1]), np.full(count, _FIRST_RATE)
        readings = self.readings[: starts[-1]]
        meter = signs_of(readings, self.meter, SUSPECTED).meter
        amplitudes = without_outliers(readings).through(meter).unsmoothed().amplitudes
        if np.isnan(amplitudes).all():
            centre = np.zeros(count, np.uint8) if self.start is None else self.start
            return centre, np.full(count, _FIRST_RATE)
        clipped = amplitudes >= meter.ceiling * (1 - 1e-6)
        amplitudes = amplitudes / max(float(np.nanmax(amplitudes)), 1e-300)
        last_rate = float(np.clip(_RATE_A_SCATTER * self._scatter(amplitudes, starts), *_LAST_RATES))
        memory = float(np.interp(last_rate, _LAST_RATES, _MEMORIES))
        slopes, deviations = self._slopes(amplitudes, starts, memory)
        if 2 <= done < num_rounds - 2:
            slopes = slopes + _MOMENTUM * (slopes - self._slopes(amplitudes, starts[:-1], memory)[0])
        rate = _FIRST_RATE + (last_rate - _FIRST_RATE) * min((done - 1) / max(num_rounds - 2, 1), 1)
        if clipped.any():
            # More flips keep the readings under the ceiling, where they still show the way.
            last = slice(starts[-2] + _REPEATS, starts[-1])
            flipped = float((self.masks[last] != self.masks[starts[-2]]).mean()) if len(clipped[last]) else 0
            rate = min(
                max(rate, flipped * (0.95 + clipped[last].sum() / max(len(clipped[last]), 1))), _MOST_RATE
            )
        worths = np.einsum("ld,lqd->lq", slopes, self._features)
        second, best = np.sort(worths, axis=1)[:, -2:].T
        return worths.argmax(axis=1).astype(np.uint8), _flip_chances((best - second) / 2 / deviations, rate)

    @cached_property
    def _features(self) -> Singles:
        """[lines, Q, D]: each state as one real number, or as two."""
        parts = np.ascontiguousarray(self.states).view(np.float64).reshape(*self.states.shape, -1)
        return np.broadcast_to(parts.astype(np.float32), (self.masks.shape[1], *parts.shape[1:]))

    def _scatter(self, amplitudes: Reals, starts: list[int]) -> float:
        """The relative deviation of repeated readings in the later rounds."""
        firsts = np.array(starts[:-1][len(starts) // 3 :] or starts[:1])
        firsts = firsts[firsts + 1 < len(amplitudes)]
        first, second = amplitudes[firsts], amplitudes[firsts + 1]
        usable = (self.masks[firsts] == self.masks[firsts + 1]).all(axis=1) & ~np.isnan(first + second)
        if not usable.any():
            return _USUAL_SCATTER
        return 1.77 * float(np.mean((np.abs(first - second) / (first + second + 1e-300))[usable]))

    def _slopes(self, amplitudes: Reals, starts: list[int], memory: float) -> tuple[Reals, Reals]:
        """What each feature is worth to the amplitude, [lines, D], and up to a factor how unsure that is."""
        features, (count, _, depth) = self._features, self._features.shape
        rows, targets, lines = [np.zeros((0, count * depth), np.float32)], [np.zeros(0)], np.arange(count)
        for start, end in pairwise(starts):
            root = memory ** ((starts[-1] - end) / max(count, 2 * _FEWEST_A_ROUND) / 2)
            kept = start + np.flatnonzero(~np.isnan(amplitudes[start:end]))
            if root > 0.03 and len(kept):
                checkpoint()
                signs, levels = features[lines, self.masks[kept]].reshape(len(kept), -1), amplitudes[kept]
                rows.append((signs - signs.mean(axis=0)) * np.float32(root))
                targets.append((levels - levels.mean()) * root)
        checkpoint()
        design = np.vstack(rows)
        seen = np.einsum("pn,pn->n", design, design).astype(np.float64)
        ridge = (_RIDGE + 0.1 * len(seen) / max(len(design), 1)) * float(seen.mean()) + 1e-30
        # With no evidence a line stays as the start has it.
        prior, opening = np.zeros(len(seen)), amplitudes[: starts[1]]
        if self.start is not None:
            level = float(np.nanmean(amplitudes if np.isnan(opening).all() else opening))
            prior = features[lines, self.start].ravel().astype(np.float64) * level / count
        slopes = prior + _ridge_solution(
            design, np.concatenate(targets) - design @ prior, ridge, seen + ridge
        )
        return slopes.reshape(count, depth), 1 / np.sqrt(seen.reshape(count, depth).mean(axis=1) + ridge)


def _stripes(states: Numbers, count: int, number: int, rng: np.random.Generator) -> Bits:
    """Masks that are periodic in the cells' order, from a plain mirror to the finest.

    On a grid each is a beam in some direction, so the best starts far above a random mask. Elsewhere they are
    as good as random masks.
    """
    # Real states send a beam both ways, so half of the periods will do.
    finest = 1 - 1 / number if np.iscomplexobj(states) else 0.5
    periods = np.append(np.zeros(_REPEATS + 1), np.linspace(0, finest, max(number - _REPEATS, 1))[1:])[
        :number
    ]
    phases = np.where(periods > 0, rng.random(number), (np.arange(number) == _REPEATS) / 2)
    waves = (
        np.exp(2j * np.pi * (period * np.arange(count) + phase))
        for period, phase in zip(periods, phases, strict=True)
    )
    return np.array([(wave[:, None] * states).real.argmax(axis=1) for wave in waves], np.uint8)


def _ridge_solution(design: Singles, target: Reals, ridge: float, diagonal: Reals) -> Reals:
    def normal(values: Reals) -> Reals:
        checkpoint()
        return np.asarray((design @ values.astype(np.float32)) @ design + ridge * values)

    shape = (len(diagonal), len(diagonal))
    matrix, scaling = LinearOperator(shape, normal, dtype=float), diags_array(1 / diagonal)
    return np.asarray(
        cg(matrix, (target.astype(np.float32) @ design).astype(float), M=scaling, maxiter=_STEPS, rtol=1e-4)[
            0
        ]
    )


def _flip_chances(sureness: Reals, rate: float) -> Reals:
    """Each bit's chance of being wrong, if the noise were such that `rate` is their mean."""
    sureness = sureness / (sureness.mean() + 1e-300)
    low, high = 1e-3, 1e3
    for _ in range(30):
        middle = (low * high) ** 0.5
        chances: Reals = np.maximum(ndtr(-sureness * middle), _SUREST * rate)
        low, high = (middle, high) if chances.mean() > rate else (low, middle)
    return chances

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

from rismask.arrays import Bits, Reals, Singles
from rismask.checkpoints import checkpoint

_READINGS_A_LINE_A_ROUND = 0.33
_FEWEST_A_ROUND = 12
_FEWEST_ROUNDS, _MOST_ROUNDS = 10, 64
# Each round begins with its centre, so many times, to show how much the meter scatters.
_REPEATS = 2
# The share of bits that are flipped at first. At the end it is a multiple of the readings' relative scatter.
_FIRST_RATE, _RATE_A_SCATTER, _LAST_RATES = 0.27, 1.7, (0.015, 0.16)
_USUAL_SCATTER = 0.035
_SUREST = 0.03  # of the rate: even the surest bit is flipped so often
# Of a reading's weight after as many more readings as there are lines, at the least and the most last rate.
_MEMORIES = (0.5, 0.85)
_RIDGE = 0.03
# The beam's phase is slow to find, so the slopes are carried on a little the way that they are going.
_MOMENTUM = 0.5
_STRIPES_A_LINE = 0.8
_STEPS = 25


@dataclass(frozen=True)
class Climb:
    """All that follows from the readings so far, so that nothing needs to be kept between rounds."""

    masks: Bits  # [P, lines]
    amplitudes: Reals  # [P], at most 1
    budget: int
    seed: int
    start: Bits | None  # a guess at the best bits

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
        rounds = max(1, min(rounds, 1 + (self.budget - first) // _FEWEST_A_ROUND))
        return [
            0,
            *(first + (self.budget - first) * number // max(rounds - 1, 1) for number in range(rounds - 1)),
            self.budget,
        ]

    def step(self) -> tuple[Bits, Bits]:
        """The masks that the present round still lacks, and the best bits so far."""
        starts, count = self.round_starts, self.masks.shape[1]
        done = bisect_right(starts, len(self.masks)) - 1
        rng = np.random.default_rng([self.seed, done])
        centre, chances = self._plan(starts[: done + 1], len(starts) - 1, rng)
        if done == len(starts) - 1:
            return self.masks[:0], centre
        if not done and self.start is None:
            stripes = _stripes(count, starts[1], rng)
            return stripes[len(self.masks) :], stripes[0]
        flips = rng.random((starts[done + 1] - starts[done], count)) < chances
        # A mask with no flip says nothing new, and among few lines there would be many.
        flips[np.arange(len(flips)), rng.choice(count, len(flips), p=chances / chances.sum())] |= ~flips.any(
            axis=1
        )
        flips[:_REPEATS] = False
        return (centre ^ flips)[len(self.masks) - starts[done] :], centre

    def scatter(self, starts: list[int]) -> float:
        """The relative deviation of repeated readings in the later rounds."""
        firsts = np.array(starts[:-1][len(starts) // 3 :] or starts[:1])
        firsts = firsts[(self.masks[firsts] == self.masks[firsts + 1]).all(axis=1)]
        if not len(firsts):
            return _USUAL_SCATTER
        first, second = self.amplitudes[firsts], self.amplitudes[firsts + 1]
        return 1.77 * float(np.mean(np.abs(first - second) / (first + second + 1e-300)))

    def _plan(self, starts: list[int], num_rounds: int, rng: np.random.Generator) -> tuple[Bits, Reals]:
        count, done = self.masks.shape[1], len(starts) - 1
        blind = self.start is None
        if not done:
            return np.zeros(count, np.uint8) if self.start is None else self.start, np.full(
                count, _FIRST_RATE
            )
        if done == 1 and blind:
            # Far from a beam an amplitude has no slope to follow, so the climb starts from the best stripes.
            return self.masks[self.amplitudes[: starts[1]].argmax()], np.full(count, _FIRST_RATE)
        last_rate = float(np.clip(_RATE_A_SCATTER * self.scatter(starts), *_LAST_RATES))
        memory = float(np.interp(last_rate, _LAST_RATES, _MEMORIES))
        slopes, deviations = self._slopes(starts, memory)
        if 2 <= done < num_rounds - 2:
            slopes = slopes + _MOMENTUM * (slopes - self._slopes(starts[:-1], memory)[0])
        rate = _FIRST_RATE + (last_rate - _FIRST_RATE) * min((done - 1) / max(num_rounds - 2, 1), 1)
        return (slopes < 0).astype(np.uint8), _flip_chances(np.abs(slopes) / deviations, rate)

    def _slopes(self, starts: list[int], memory: float) -> tuple[Reals, Reals]:
        """What x = +1 rather than −1 is worth to the amplitude, and up to a factor how unsure that is."""
        count, rows, targets = self.masks.shape[1], [], []
        for start, end in pairwise(starts):
            root = memory ** ((starts[-1] - end) / max(count, 2 * _FEWEST_A_ROUND) / 2)
            if root > 0.03:
                checkpoint()
                signs, levels = 1 - 2 * self.masks[start:end].astype(np.float32), self.amplitudes[start:end]
                rows.append((signs - signs.mean(axis=0)) * np.float32(root))
                targets.append((levels - levels.mean()) * root)
        checkpoint()
        design = np.vstack(rows)
        seen = np.einsum("pn,pn->n", design, design).astype(np.float64)
        ridge = (_RIDGE + 0.1 * count / len(design)) * float(seen.mean()) + 1e-30
        # With no evidence a bit stays as the start has it.
        prior = (
            np.zeros(count)
            if self.start is None
            else (1 - 2.0 * self.start) * self.amplitudes[: starts[1]].mean() / count
        )
        target = np.concatenate(targets) - design @ prior
        return prior + _ridge_solution(design, target, ridge, seen + ridge), 1 / np.sqrt(seen + ridge)


def _stripes(count: int, number: int, rng: np.random.Generator) -> Bits:
    """Masks that are periodic in the cells' order, from a plain mirror to the finest.

    On a grid each is a beam in some direction, so the best starts far above a random mask. Elsewhere they are
    as good as random masks.
    """
    periods = np.append(np.zeros(_REPEATS + 1), np.linspace(0, 0.5, max(number - _REPEATS, 1))[1:])[:number]
    phases = np.where(periods > 0, rng.random(number), (np.arange(number) == _REPEATS) / 2)
    return (np.cos(2 * np.pi * (np.outer(periods, np.arange(count)) + phases[:, None])) < 0).astype(np.uint8)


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

"""How the kernels score a response under each goal. A score is positive, and a higher one is better."""

import math
from typing import NamedTuple

import numpy as np

from rismask.arrays import Complexes, Integers, Reals
from rismask.channel.layout import Layout
from rismask.jit import inner_kernel

POWER, LEAST, RATIO, RATE = range(4)
# The `softness` at which a score is the goal itself.
HARD = 0.0
_TINY = 1e-300


class Scoring(NamedTuple):
    kind: int
    groups: Integers  # [C]: the sum that each entry's power goes to. The last sum is not used
    sums: Reals  # scratch
    level: float  # the noise for RATIO, and the SNR for each transmitter for RATE
    num_tx: int
    num_rx: int
    gram: Complexes  # scratch

    @classmethod
    def of(
        cls, kind: int, layout: Layout, groups: Integers | None = None, num_groups: int = 0, level: float = 0
    ) -> "Scoring":
        rank = min(layout[:2]) if kind == RATE else 0
        groups = np.zeros(0, np.int64) if groups is None else groups
        gram = np.empty((rank, rank), np.complex128)
        return cls(kind, groups, np.empty(num_groups + 1), float(level), layout.num_tx, layout.num_rx, gram)


@inner_kernel
def score(scoring: Scoring, received: Complexes, softness: float, floor: float) -> float:
    """A power, a ratio, or the rate in nats. Any score below `floor` may stand for another.

    `softness` rounds off the landscape. For LEAST it is the 1/p of a p-norm of the powers, and for RATIO it
    is added to the noise.
    """
    if scoring.kind == RATE:
        return _rate(scoring, received) + _TINY
    if scoring.kind == POWER:
        power = _TINY
        for entry in range(len(received)):
            power += received[entry].real ** 2 + received[entry].imag ** 2
        return power
    sums = scoring.sums
    for group in range(len(sums)):
        sums[group] = _TINY
    for entry in range(len(received)):
        sums[np.uint64(scoring.groups[entry])] += received[entry].real ** 2 + received[entry].imag ** 2
    if scoring.kind == RATIO:
        return float(sums[0] / (scoring.level + softness + sums[1]) + _TINY)
    least: float = sums[0]
    for group in range(1, len(sums) - 1):
        least = min(least, sums[group])
    if softness == HARD or least < floor:
        return least
    # p is a power of two, so raising to it is a few squarings, and the root as many square roots.
    total = 0.0
    for group in range(len(sums) - 1):
        term, exponent = least / sums[group], softness
        while exponent < 1:
            term, exponent = max(term * term, 1e-30), 2 * exponent
        total += term
    while softness < 1:
        total, softness = math.sqrt(total), 2 * softness
    return least / total


@inner_kernel
def _rate(scoring: Scoring, received: Complexes) -> float:
    """Σ log det(I + ρ·H·Hᴴ) by Cholesky. The 1 is never added to a small pivot, which would lose it."""
    gram, rank = scoring.gram, len(scoring.gram)
    subcarriers = len(received) // (scoring.num_tx * scoring.num_rx)
    # The Gram matrix of the shorter side.
    outer, inner, length = scoring.num_rx * subcarriers, subcarriers, scoring.num_rx
    if scoring.num_rx < scoring.num_tx:
        outer, inner, length = inner, outer, scoring.num_tx
    total = excess = 0.0
    for f in range(subcarriers):
        for a in range(rank):
            for b in range(a + 1):
                product = 0j
                for k in range(length):
                    first, second = np.uint64(f + a * outer + k * inner), np.uint64(f + b * outer + k * inner)
                    product += received[first] * received[second].conjugate()
                gram[a, b] = product
        for a in range(rank):
            pivot = max(gram[a, a].real, 0.0) * scoring.level
            if max(excess, pivot) > 1e100:
                total, excess = total + math.log1p(excess), 0.0
            excess += pivot + excess * pivot
            share = scoring.level / (1 + pivot)
            for b in range(a + 1, rank):
                factor = gram[b, a] * share
                for c in range(a + 1, b + 1):
                    gram[b, c] -= factor * gram[c, a].conjugate()
    return total + math.log1p(excess)

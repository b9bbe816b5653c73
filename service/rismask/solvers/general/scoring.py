"""How the kernels score a response under each goal. A score is positive, and a higher one is better."""

import math
from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals
from rismask.channel.layout import Layout
from rismask.compute.jit import inner_kernel

POWER, LEAST, RATIO, RATE, SUM_RATE, PRODUCT = range(6)
NO_USER = -1
# The `softness` at which a score is the goal itself.
HARD = 0.0
_TINY = 1e-300
# A pivot below this share of its diagonal entry is rounding.
_LOST = 1e-14


class Scoring(NamedTuple):
    kind: int
    groups: Integers  # [C]: the sum that each entry's power goes to. The last sum is not used
    sums: Reals  # scratch
    level: float  # the noise for RATIO, the SNR for each transmitter for RATE, and for all for SUM_RATE
    num_tx: int
    num_rx: int
    gram: Complexes  # scratch
    priorities: Reals = np.empty(0)  # [Nr] for SUM_RATE. For PRODUCT each sum's exponent, and they add to 1
    # For SUM_RATE. `sharing.py` sets whom each subcarrier serves, and the roots of their shares of the power.
    users: Integers = np.empty((0, 0), np.int64)  # [F, R], with NO_USER after the last
    roots: Reals = np.empty((0, 0))  # [F, R]

    @classmethod
    def of(
        cls, kind: int, layout: Layout, groups: Integers | None = None, num_groups: int = 0, level: float = 0
    ) -> "Scoring":
        rank = min(layout[:2]) if kind == RATE else 0
        groups = np.zeros(0, np.int64) if groups is None else groups
        gram, sums = np.empty((rank, rank), np.complex128), np.empty(num_groups + 1)
        return cls(kind, groups, sums, float(level), layout.num_tx, layout.num_rx, gram)

    @classmethod
    def shared(cls, layout: Layout, priorities: Reals, level: float) -> "Scoring":
        rank = min(layout.num_tx, int(np.count_nonzero(priorities)))
        return cls.of(SUM_RATE, layout, None, rank, level)._replace(
            gram=np.empty((rank, rank), np.complex128),
            priorities=priorities,
            users=np.full((layout.num_subcarriers, rank), NO_USER),
            roots=np.zeros((layout.num_subcarriers, rank)),
        )


@inner_kernel
def score(scoring: Scoring, received: Complexes, softness: float, floor: float) -> float:
    """A power, a ratio, or the rate in nats. Any score below `floor` may stand for another.

    `softness` rounds off the landscape. For LEAST it is the 1/p of a p-norm of the powers, and for RATIO it
    is added to the noise.
    """
    if scoring.kind == RATE:
        return _rate(scoring, received) + _TINY
    if scoring.kind == SUM_RATE:
        return _sum_rate(scoring, received) + _TINY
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
    if scoring.kind == PRODUCT:
        return _geometric_mean(sums, scoring.priorities)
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
def _geometric_mean(sums: Reals, exponents: Reals) -> float:
    """Neighbours of one exponent share one logarithm, while their product stays in range."""
    total, product, exponent = 0.0, sums[0], exponents[0]
    for group in range(1, len(exponents)):
        if exponents[group] != exponent or not 1e-100 < product < 1e100 or sums[group] < 1e-100:
            total, product, exponent = total + exponent * math.log(product), 1.0, exponents[group]
        product *= sums[group]
    return math.exp(total + exponent * math.log(product))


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


@inner_kernel
def _sum_rate(scoring: Scoring, received: Complexes) -> float:
    """Under the shares that `scoring` has now. Users of one priority share one logarithm."""
    total, excess, priority = 0.0, 0.0, 1.0
    for f in range(len(scoring.users)):
        users = scoring.users[f]
        for a in range(uplink(scoring, received, f, users, scoring.roots[f])):
            own = scoring.priorities[np.uint64(users[a])]
            if (own != priority and excess > 0) or excess > 1e100:
                total, excess = total + priority * math.log1p(excess), 0.0
            excess, priority = excess + scoring.sums[a] * (1 + excess), own
    return total + priority * math.log1p(excess)


@inner_kernel
def uplink(scoring: Scoring, received: Complexes, f: int, users: Integers, roots: Reals) -> int:
    """Put each user's SINR in `scoring.sums`, and give their number.

    With M the Gram matrix of what they send, 1/(1 + SINR) is on the diagonal of (I + M)⁻¹ = L⁻ᴴ·D⁻¹·L⁻¹.
    `scoring.gram` is left with D − 1 and 1/D as the two parts of its diagonal, and with L⁻ᵀ above that.
    """
    gram, sums, subcarriers, count = scoring.gram, scoring.sums, len(scoring.users), 0
    stride = scoring.num_rx * subcarriers
    while count < len(users) and users[count] != NO_USER:
        first, size = f + users[count] * subcarriers, scoring.level * roots[count]
        for b in range(count + 1):
            product, second = 0j, f + users[b] * subcarriers
            for i in range(scoring.num_tx):
                product += (
                    received[np.uint64(first + i * stride)]
                    * received[np.uint64(second + i * stride)].conjugate()
                )
            gram[count, b] = complex(product.real * (size * roots[b]), product.imag * (size * roots[b]))
        sums[count], count = gram[count, count].real, count + 1
    for a in range(count):
        pivot = gram[a, a].real if gram[a, a].real > _LOST * sums[a] else 0.0
        share = 1 / (1 + pivot)
        gram[a, a] = complex(pivot, share)
        for b in range(count - 1, a, -1):
            factor = complex(gram[b, a].real * share, gram[b, a].imag * share)
            for c in range(a + 1, b + 1):
                gram[b, c] -= factor * gram[c, a].conjugate()
            gram[b, a] = factor
    for a in range(count):
        leak, pivot = 0.0, gram[a, a].real
        for b in range(a + 1, count):
            entry = -gram[b, a]
            for c in range(a + 1, b):
                entry -= gram[b, c] * gram[a, c]
            gram[a, b] = entry
            leak += (entry.real**2 + entry.imag**2) * gram[b, b].imag
        leak *= 1 + pivot
        sums[a] = (pivot - leak) / (1 + leak) if pivot > leak else 0.0
    return count

"""The goal of a base station that sends one stream to each user: its precoder, its rates and their bound.

The annealer scores a mask under fixed shares, and adjusts those every few sweeps. A mask that is made for
some users makes all others look weak, so the first round tries many sets of users.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from rismask.base.arrays import Complexes, Reals, magnitude_of
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.channel.layout import Layout
from rismask.solvers.general.found import Found
from rismask.solvers.general.goals import Goal, Relaxation, linear_of
from rismask.solvers.general.linear import LinearResponse
from rismask.solvers.general.response import Response
from rismask.solvers.general.scoring import Scoring
from rismask.solvers.general.sharing import THOROUGH, best_shared
from rismask.solvers.options import Options, Unprovable
from rismask.solvers.signed_sum.rows import ROUNDING

# Past this SNR at a user, float64 cannot tell a weak stream from rounding. Shares are chosen as if at it.
_MOST_SNR = 1e13


@dataclass(frozen=True)
class SumRate:
    layout: Layout
    snr_db: float
    priorities: Reals  # [Nr]

    kind: ClassVar[str] = "sum_rate"
    sweeps: ClassVar[int] = 600
    pair_passes: ClassVar[int] = 1

    def value(self, received: Complexes, scale: float = 1.0) -> float | None:
        return float(self.priorities @ self.precoded(received, scale)[1])

    def precoded(self, received: Complexes, scale: float = 1.0) -> tuple[Complexes, Reals]:
        """The precoder [Nt, Nr, F], and the rates [Nr] that it gives in bit/s/Hz."""
        peak, layout = magnitude_of(received), self.layout
        snr, received = self._snr(scale * peak), received / peak
        scoring = Scoring.shared(layout, self._relative, min(snr, _MOST_SNR))
        best_shared(received[None], scoring, THOROUGH)
        subcarriers, users = np.arange(layout.num_subcarriers)[:, None], np.maximum(scoring.users, 0)
        channels = received.reshape(layout).T[subcarriers, users]
        beams = _downlink(channels, scoring.roots, scoring.level)
        gains = snr * np.abs(channels @ beams) ** 2
        wanted = np.einsum("fjj->fj", gains)
        streams = np.log1p(wanted / (1 + (gains * (1 - np.eye(users.shape[1]))).sum(axis=2)))
        precoder = np.zeros(layout[::-1], np.complex128)
        np.add.at(precoder, (subcarriers, users), beams.transpose(0, 2, 1))
        rates = np.bincount(users.ravel(), streams.ravel(), layout.num_rx) / layout.num_subcarriers
        return precoder.T, rates / math.log(2)

    def scoring(self, scale: float) -> Scoring:
        return Scoring.shared(self.layout, self._relative, min(self._snr(scale), _MOST_SNR))

    def softness(self, progress: Reals, received: Complexes) -> Reals:
        return np.zeros(len(progress))

    def relaxations(self, response: Response) -> list[Relaxation]:
        alone = np.count_nonzero(self.priorities) == 1 == self.layout.num_subcarriers
        return [
            Relaxation(self._weights, lambda power: self._bound(self._snr(response.scale) * power), alone)
        ]

    def ceiling(self, received: Complexes, scale: float) -> float:
        """What no precoder exceeds for this response."""
        return self._bound(self._snr(scale) * float(self._weights @ np.abs(received) ** 2) * (1 + ROUNDING))

    def is_exact(self, response: Response) -> bool:
        """Whether the precoder is the best one under every mask."""
        served = int(np.count_nonzero(self.priorities))
        return (self.layout.num_tx == 1 or served <= 2) and self._snr(response.scale) * max(
            float(response.reach().max()), 1
        ) ** 2 <= _MOST_SNR

    @cached_property
    def _relative(self) -> Reals:
        return np.asarray(self.priorities / self.priorities.max())

    @cached_property
    def _weights(self) -> Reals:
        return self._relative[self.layout.receivers()]

    def _snr(self, scale: float) -> float:
        return linear_of(self.snr_db + 20 * math.log10(scale))

    def _bound(self, snr: float) -> float:
        """From the SNR summed over all entries with their users' priorities p ≤ 1.

        A user's p·log(1 + SINR) is at most the rate that it would have with p times its channel's power. And
        the weighted sum is made of the plain sums of the k first users, each times a step between priorities.
        """
        num_tx, _, num_subcarriers = self.layout
        levels = np.unique(self._relative[self._relative > 0])
        streams = np.minimum((self._relative >= levels[:, None]).sum(axis=1), num_tx)
        snrs = np.minimum(
            snr / num_subcarriers / np.maximum(np.append(levels, 1), 1e-300 + 1e-300 * snr), 1e300
        )
        *layers, whole = (
            _capacity(each, count, num_subcarriers > 1)
            for each, count in zip(snrs, [*streams, streams[0]], strict=True)
        )
        return float(self.priorities.max() * min(whole, np.diff(levels, prepend=0) @ layers) / math.log(2))


def solve_sum_rate(
    solve: Callable[[Response, Goal], Found], response: Response, goal: SumRate, options: Options
) -> Found:
    """One transmitter serves one user, so that each can be solved for alone, and the best of them taken."""
    if options.method == "exact" and not goal.is_exact(response) and np.count_nonzero(goal.priorities) > 1:
        raise Unprovable(
            "a precoder is proved only for one transmitter or for two users, below an SNR of 130 dB at a user"
        )
    is_choice = goal.layout.num_tx == goal.layout.num_subcarriers == 1 and options.method != "refined"
    if not is_choice or not isinstance(response, LinearResponse):
        return solve(response, goal)
    cases, single = [], Layout(1, 1, 1)
    for user in np.flatnonzero(goal.priorities)[:, None]:
        checkpoint()
        own = LinearResponse(response.table.take(user, axis=2), response.offset[user], single, response.scale)
        found = solve(own, alone := SumRate(single, goal.snr_db, goal.priorities[user]))
        value = alone.ceiling(own.received(found.levels), own.scale)
        cases.append((value, replace(found, bound=value) if found.proved else found))
    bounds = [found.bound for _, found in cases if found.bound is not None]
    best, bound = max(cases, key=lambda case: case[0])[1], max(bounds) if len(bounds) == len(cases) else None
    return replace(best, proved=best.proved and bound == best.bound, bound=bound)


def _capacity(snr: float, streams: int, is_mean: bool) -> float:
    """In nats: the most that a channel of this power and rank carries, even if its receivers work together.

    That is with m equal modes that share the transmitted power evenly, for some m. Subcarriers may differ in
    power, so their mean needs a concave bound: the least of some lines that lie above every m's curve.
    """
    counts = np.arange(1, streams + 1)
    if not is_mean or streams == 1:
        return float((counts * np.log1p(snr / counts**2)).max())
    slopes = counts / (counts**2 + snr)
    slopes = np.append(slopes, np.geomspace(slopes.min(), slopes.max(), 24))[:, None]
    touching = np.maximum(counts / slopes - counts**2, 0)
    heights = (counts * np.log1p(touching / counts**2) + slopes * (snr - touching)).max(axis=1)
    return float(heights.min() * (1 + ROUNDING))


def _downlink(channels: Complexes, roots: Reals, snr: float) -> Complexes:
    """Beams [F, Nt, R] of norm 1 for channels [F, R, Nt], which reach the SINRs of the uplink's shares."""
    identity, sent = np.eye(roots.shape[1]), channels * roots[..., None]
    # The uplink's receivers, by an SVD since their matrix may be all but singular.
    left, sizes, right = np.linalg.svd(sent, full_matrices=False)
    beams = ((left * (sizes / (1 + snr * sizes**2))[:, None]) @ right).conj().transpose(0, 2, 1)
    beams *= (roots > 0)[:, None] / np.maximum(np.abs(beams).max(axis=(1, 2), keepdims=True), 1e-300)
    lengths = np.linalg.norm(beams, axis=1, keepdims=True)
    beams = np.where(lengths > 1e-100, beams / np.maximum(lengths, 1e-100), np.eye(beams.shape[1], 1))
    # [j, k]: what user j hears of beam k. Each downlink share is a factor times the uplink's.
    leaks, shares = snr * np.abs(channels @ beams) ** 2 * (1 - identity), roots[:, None] ** 2
    factors = np.linalg.solve(
        (1 + shares @ leaks) * identity - leaks * shares, np.ones_like(roots)[..., None]
    )
    shares = shares * np.maximum(factors.transpose(0, 2, 1), 0)
    return np.asarray(beams * np.sqrt(shares / shares.sum(axis=2, keepdims=True)))

"""What to make of a response: its power, the least or the mean receiver's, a ratio, or a rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Complexes, Integers, Reals, magnitude_of
from rismask.base.errors import InputError
from rismask.channel.layout import Layout
from rismask.solvers.general import scoring
from rismask.solvers.general.response import Response
from rismask.solvers.general.scoring import Scoring

# The goals in bit/s/Hz. The others are in dB.
RATES = ("rate", "sum_rate")
# A bound on the goal may be from any weights, so their number only trades tightness for time.
_WEAKEST_TRIED = 2


@dataclass(frozen=True)
class Relaxation:
    """A weighted power whose best levels are a good start, and from whose bound one on the goal follows."""

    weights: Reals | None
    bound: Callable[[float], float | None]  # in the goal's unit
    exact: bool = False  # the goal rises with this power, so the same levels are best for both


class Goal(Protocol):
    kind: ClassVar[str]
    # How many sweeps the search makes by default, and how many passes over pairs of lines end it.
    sweeps: ClassVar[int]
    pair_passes: ClassVar[int]

    def value(self, received: Complexes, scale: float = 1.0) -> float | None:
        """Of the response scale·received, in dB or bit/s/Hz. None for −∞."""

    def scoring(self, scale: float) -> Scoring: ...

    def softness(self, progress: Reals, received: Complexes) -> Reals:
        """How much to round the score off as a cooling goes from 0 to 1, near a good response."""

    def relaxations(self, response: Response) -> list[Relaxation]: ...


@dataclass(frozen=True)
class Power:
    layout: Layout

    kind: ClassVar[str] = "power"
    sweeps: ClassVar[int] = 400
    pair_passes: ClassVar[int] = 0

    def value(self, received: Complexes, scale: float = 1.0) -> float | None:
        return _decibels(float(_powers(received).sum()), scale)

    def scoring(self, scale: float) -> Scoring:
        return Scoring.of(scoring.POWER, self.layout)

    def softness(self, progress: Reals, received: Complexes) -> Reals:
        return np.zeros(len(progress))

    def relaxations(self, response: Response) -> list[Relaxation]:
        return [Relaxation(None, lambda power: _decibels(power, response.scale), exact=True)]


@dataclass(frozen=True)
class MaxMin:
    layout: Layout
    served: Integers  # the receivers that have a weight

    kind: ClassVar[str] = "max_min"
    sweeps: ClassVar[int] = 800
    pair_passes: ClassVar[int] = 1

    def value(self, received: Complexes, scale: float = 1.0) -> float | None:
        return _decibels(float(self.layout.by_receiver(_powers(received))[self.served].min()), scale)

    def scoring(self, scale: float) -> Scoring:
        return _by_receiver(scoring.LEAST, self.layout, self.served)

    def softness(self, progress: Reals, received: Complexes) -> Reals:
        return 2.0 ** -np.floor(1 + 5.99 * progress)

    def relaxations(self, response: Response) -> list[Relaxation]:
        """The least power is at most any weighted mean of the powers: one receiver's alone, or a fair mix."""
        reach = _reach(response, self.served, self.kind, "the least power is 0")
        shares = [np.arange(len(reach)) == weak for weak in reach.argsort()[:_WEAKEST_TRIED]]
        mixes = [*shares, reach.min() / reach] if len(reach) > 1 else shares
        relaxations = []
        for mix in mixes:
            weights = np.zeros(self.layout.num_rx)
            weights[self.served] = mix / mix.sum()
            relaxations.append(
                Relaxation(
                    weights[self.layout.receivers()],
                    lambda power: _decibels(power, response.scale),
                    len(reach) == 1,
                )
            )
        return relaxations


@dataclass(frozen=True)
class Fair:
    layout: Layout
    served: Integers  # the receivers that have a weight and a priority
    shares: Reals  # of each in the mean, which add to 1

    kind: ClassVar[str] = "fair"
    sweeps: ClassVar[int] = 600
    pair_passes: ClassVar[int] = 0

    def value(self, received: Complexes, scale: float = 1.0) -> float | None:
        # In amplitudes, since the power of a weak receiver may underflow beside that of a strong one.
        sizes = np.hypot.reduce(np.abs(received).reshape(self.layout), axis=2)
        sizes = np.hypot.reduce(sizes, axis=0)[self.served]
        return 20 * (float(self.shares @ np.log10(sizes)) + math.log10(scale)) if sizes.all() else None

    def scoring(self, scale: float) -> Scoring:
        return _by_receiver(scoring.PRODUCT, self.layout, self.served)._replace(priorities=self.shares)

    def softness(self, progress: Reals, received: Complexes) -> Reals:
        return np.zeros(len(progress))

    def relaxations(self, response: Response) -> list[Relaxation]:
        """A geometric mean is at most the arithmetic one, here of each power over that receiver's reach."""
        reach = _reach(response, self.served, self.kind, "the mean is −∞ dB")
        weights = np.zeros(self.layout.num_rx)
        weights[self.served] = self.shares * (reach.min() / reach)
        above_db = 10 * (float(self.shares @ np.log10(reach)) - math.log10(reach.min()))

        def ceiling(power: float) -> float | None:
            level_db = _decibels(power, response.scale)
            return None if level_db is None else level_db + above_db

        return [Relaxation(weights[self.layout.receivers()], ceiling, exact=len(reach) == 1)]


@dataclass(frozen=True)
class Sinr:
    layout: Layout
    unwanted: NDArray[np.bool_]  # [C]
    noise_db: float

    kind: ClassVar[str] = "sinr"
    sweeps: ClassVar[int] = 500
    pair_passes: ClassVar[int] = 24

    def value(self, received: Complexes, scale: float = 1.0) -> float | None:
        powers = _powers(received)
        wanted_db = _decibels(float(powers[~self.unwanted].sum()), scale)
        unwanted_db = _decibels(float(powers[self.unwanted].sum()), scale)
        if wanted_db is None or unwanted_db is None:
            return None if wanted_db is None else wanted_db - self.noise_db
        low, high = sorted((unwanted_db, self.noise_db))
        return wanted_db - high - 10 * math.log10(1 + 10 ** ((low - high) / 10))

    def scoring(self, scale: float) -> Scoring:
        noise = linear_of(self.noise_db - 20 * math.log10(scale))
        return Scoring.of(scoring.RATIO, self.layout, self.unwanted.astype(np.int64), 2, noise)

    def softness(self, progress: Reals, received: Complexes) -> Reals:
        """Noise that falls from the wanted power's level turns the null on slowly."""
        softness: Reals = _powers(received)[~self.unwanted].sum() * 10 ** (0.5 - 2.5 * progress)
        return softness

    def relaxations(self, response: Response) -> list[Relaxation]:
        def ceiling(power: float) -> float | None:
            level_db = _decibels(power, response.scale)
            return None if level_db is None else level_db - self.noise_db

        return [Relaxation((~self.unwanted).astype(np.float64), ceiling, exact=not self.unwanted.any())]


@dataclass(frozen=True)
class Rate:
    layout: Layout
    snr_db: float

    kind: ClassVar[str] = "rate"
    sweeps: ClassVar[int] = 600
    pair_passes: ClassVar[int] = 0

    def value(self, received: Complexes, scale: float = 1.0) -> float | None:
        peak = magnitude_of(received)
        gains = np.linalg.svd(np.moveaxis(received.reshape(self.layout), 2, 0) / peak, compute_uv=False) ** 2
        return float(np.log1p(self._snr(scale * peak) * gains).sum(axis=1).mean()) / math.log(2)

    def scoring(self, scale: float) -> Scoring:
        return Scoring.of(scoring.RATE, self.layout, level=self._snr(scale))

    def softness(self, progress: Reals, received: Complexes) -> Reals:
        return np.zeros(len(progress))

    def relaxations(self, response: Response) -> list[Relaxation]:
        """A logarithm is concave, so a power yields most when all streams and subcarriers share it evenly."""
        streams = min(self.layout[:2])
        shares = streams * self.layout.num_subcarriers

        def ceiling(power: float) -> float:
            return streams * math.log1p(self._snr(response.scale) * power / shares) / math.log(2)

        return [Relaxation(None, ceiling, exact=shares == 1)]

    def _snr(self, scale: float) -> float:
        return linear_of(self.snr_db + 20 * math.log10(scale)) / self.layout.num_tx


def _by_receiver(kind: int, layout: Layout, served: Integers) -> Scoring:
    group = np.full(layout.num_rx, len(served))
    group[served] = np.arange(len(served))
    return Scoring.of(kind, layout, group[layout.receivers()], len(served))


def _reach(response: Response, served: Integers, kind: str, consequence: str) -> Reals:
    """Roughly the most power that each of these receivers can get. Each must have a path."""
    reach: Reals = response.layout.by_receiver(response.reach() ** 2)[served]
    if not reach.all():
        raise InputError(
            "goal",
            f"is {kind}, and receiver {served[reach.argmin()]} has no path, so {consequence} under every "
            "mask; give it a weight of 0 to leave it out",
        )
    return reach


def _powers(received: Complexes) -> Reals:
    return received.real**2 + received.imag**2


def _decibels(power: float, scale: float) -> float | None:
    return 10 * math.log10(power) + 20 * math.log10(scale) if power > 0 else None


def linear_of(level_db: float) -> float:
    return float(10 ** (min(max(level_db, -1500), 1500) / 10))

"""The search for a path, or for a better one than the beam is on.

Its masks have two beams each, drawn from where such a path may be. Every direction of a grid is weighed, at
three gains, against there being no such path. Each reading is a chance for one to have appeared.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Complexes, Reals, Singles
from rismask.base.caching import cached_property
from rismask.compute.jit import inner_kernel, kernel
from rismask.following.directions import Directions, shares_of
from rismask.following.filters import AIM
from rismask.following.track import Track
from rismask.readings.record import Readings

ENOUGH = 4  # sightings that show d and the noise floor
_BEAMS = 2  # with more, a path that has a third of the power is lost among the others
_OTHERS = np.array([[0.15], [0.6], [2.0]])  # the power of all other paths, over the strongest one's
_BETTER = np.array([[1.3], [2.0], [3.2]])  # a better path's gain, over the track's
_MISMATCH = 0.22  # of a path's amplitude, as it is between the grid's points and at another range
_ONE_BEAM = 0.55  # a path is found once one beam serves this share of the places where it may be
_LEAST_UNIT = 1e-3  # of the largest amplitude, which keeps the kernel within float32


class Hopes(NamedTuple):
    """The odds [G] of a path before any sighting."""

    first: Reals  # that it has been there all along
    later: Reals  # that it appears at any one reading
    span: float  # the readings in which a path leaves a beam


class _Room(NamedTuple):
    """What the sightings are made of, as powers."""

    direct: float
    known: Reals  # [W]: d, and what the track adds
    noise_floor: float  # the rest, if there is no further path
    gains: Reals  # [3, G]: of such a path
    floors: Reals  # [3, G]: the rest beside it


@dataclass(frozen=True)
class Outlook:
    """What the sightings say of a further path."""

    directions: Directions
    odds: Reals  # [3, G], against there being none
    gains: Reals  # [3, G]
    direct: float  # the size of d
    noise_floor: float  # the power of a reading's part that changes at random

    @classmethod
    def of(
        cls, directions: Directions, sightings: Readings, now: int, hopes: Hopes, track: Track | None
    ) -> "Outlook":
        """From the search's latest readings. With a `track`, the path must be better than that."""
        amplitudes, ages = sightings.values.real[:, 0], now - sightings.times
        if len(ages) < (1 if track else 3):
            return cls(directions, (hopes.first + hopes.later)[None], np.zeros((1, 1)), 0, 0)
        unit, sent = float(amplitudes.max()), directions.panel.sent(sightings.masks)
        # The second is what a mask sends in a direction at random.
        powers, floor = directions.powers(sent), max(float((np.abs(sent[-1]) ** 2).sum()), 1e-6)
        if track is None:
            room = _unknown_room(amplitudes / unit, powers, floor)
        else:
            unit = max(track.gain, _LEAST_UNIT * max(unit, math.sqrt(track.direct_power + track.noise)))
            leaked = np.abs(sent @ directions.panel.waves(track.mean[None, AIM])[0]) ** 2
            noise_floor = 0.6 * floor + track.noise / unit**2
            room = _beside(
                amplitudes / unit, leaked, track.direct_power / unit**2, noise_floor, powers.shape[1]
            )
        stayed = np.exp(-((ages / hopes.span) ** 2) / 2)
        waits = np.clip(-np.diff(ages, prepend=ages[0] + 12), 0, 30)
        rows = np.column_stack([amplitudes / unit, room.known, stayed, waits / len(room.gains)])
        odds = np.tile(hopes.first / len(room.gains), (len(room.gains), 1)).astype(np.float32)
        rows, later, gains, floors = (
            each.astype(np.float32) for each in (rows, hopes.later, room.gains, room.floors)
        )
        _weigh(powers, rows, later, gains, floors, np.float32(room.noise_floor), odds)
        return cls(
            directions,
            np.nan_to_num(odds.astype(np.float64)) + 1e-30,
            unit * np.sqrt(room.gains),
            unit * math.sqrt(room.direct),
            unit**2 * room.noise_floor,
        )

    @cached_property
    def chance(self) -> float:
        return float(1 - 1 / (1 + self.odds.sum()))

    @cached_property
    def shares(self) -> Reals:
        """[G]: where it is, if there is one."""
        return shares_of(self.odds.sum(axis=0))

    def wave(self, rng: np.random.Generator) -> Complexes:
        """Of its beams. Neighbours have like phases, so that they make one wide beam and do not cancel."""
        places, order = (rng.random() + np.arange(_BEAMS)) / _BEAMS, rng.permutation(len(self.shares))
        chosen = order[np.minimum(np.searchsorted(np.cumsum(self.shares[order]), places), len(order) - 1)]
        chosen, counts = np.unique(chosen, return_counts=True)
        aims, (slopes, offsets) = self.directions.aims[chosen], rng.uniform(-1, 1, (2, 2))
        phases = np.sin(0.5 * aims[:, :2] + math.pi * offsets) @ (3 * slopes) + 2 * math.pi * rng.random()
        return np.asarray((np.sqrt(counts) * np.exp(1j * phases)) @ self.directions.panel.waves(aims))

    def found(self) -> tuple[Reals, float] | None:
        """The aim and the gain of the likeliest path, if one beam would serve most that are likely."""
        aims, best = self.directions.aims, int(self.shares.argmax())
        if not self.gains.any() or self.shares[self.directions.lobes(aims[best]) > 0.3].sum() < _ONE_BEAM:
            return None
        own = self.odds * (np.abs(aims - aims[best]).max(axis=1) < 0.75)
        return own.sum(axis=0) @ aims / own.sum(), float((own * self.gains).sum() / own.sum())


def _unknown_room(amplitudes: Reals, powers: Singles, floor: float) -> _Room:
    """Whatever the size of d, about a third of the reflected power shows as the amplitudes' variance."""
    power = float(np.mean(amplitudes**2))
    noise_floor = min(2.9 * (float(amplitudes.var()) + 0.1 * power / len(amplitudes)), power)
    gains = noise_floor / (powers.mean(axis=0) + floor * _OTHERS)
    return _Room(
        power - noise_floor,
        np.full(len(amplitudes), power - noise_floor),
        noise_floor,
        gains,
        gains * floor * _OTHERS,
    )


def _beside(amplitudes: Reals, leaked: Reals, direct: float, noise_floor: float, count: int) -> _Room:
    """For a track of gain 1. Most masks meet no path, so a few of them show the room better than it does."""
    if len(amplitudes) >= ENOUGH:
        direct = max(float(np.quantile(amplitudes**2 - leaked, 0.4)), 0)
        noise_floor = max(noise_floor, 4 * float(np.median((amplitudes - np.sqrt(direct + leaked)) ** 2)))
    return _Room(
        direct,
        direct + leaked,
        noise_floor,
        np.tile(_BETTER**2, count),
        np.full((len(_BETTER), count), noise_floor),
    )


@kernel
def _weigh(
    powers: Singles,
    rows: Singles,
    later: Singles,
    gains: Singles,
    floors: Singles,
    noise_floor: np.float32,
    odds: Singles,
) -> None:
    """Multiply `odds` by each reading's likelihood with a path, over that without.

    `rows` [W, 4] has each amplitude, the power that is known to be in it, the chance that a path has stayed
    where it was then, and the readings since the one before.
    """
    one = np.float32(1)
    for w in range(len(powers)):
        amplitude, known, stayed, waited = rows[w, 0], rows[w, 1], rows[w, 2], rows[w, 3]
        without = _rarity(amplitude, np.float32(0), known, noise_floor)
        for k in range(len(gains)):
            for g in range(powers.shape[1]):
                ratio = without / _rarity(amplitude, gains[k, g] * powers[w, g], known, floors[k, g])
                odds[k, g] = min(
                    (odds[k, g] + waited * later[g]) * (one + stayed * (ratio - one)), np.float32(1e25)
                )


@inner_kernel
def _rarity(
    amplitude: np.float32, path: np.float32, known: np.float32, noise_floor: np.float32
) -> np.float32:
    """1/density of the size of two fields at a random phase plus noise, as Student's t of 3 degrees.

    The variance is Rayleigh's where there is only noise, and half the weaker power where one field is strong.
    """
    half, total = np.float32(0.5), path + known + noise_floor + np.float32(1e-6)
    variance = (half * path * known + noise_floor * (half * total - np.float32(0.285) * noise_floor)) / total
    error = amplitude - np.sqrt(total - variance)
    variance += np.float32(_MISMATCH**2) * path + np.float32(0.002) * total
    tail = np.float32(1) + error * error / (np.float32(3) * variance)
    return np.float32(np.sqrt(variance) * tail * tail)

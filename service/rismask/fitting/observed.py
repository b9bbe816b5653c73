"""One user's readings as the fitter takes them, in a unit near 1, and what the meter makes of a model's."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Bits, Complexes, Integers, Numbers, Reals, Singles
from rismask.base.caching import cached_property
from rismask.readings.meter import DB, OUTLIER_RANGE, OUTLIER_SHARE, Mixing
from rismask.readings.record import Readings, kinds_of

_APART = 2.0  # repeats of a mask that are this factor apart are not averaged, since one may be an outlier
_MOST_SCANNED = 256
_RIDGE = 0.02  # the variance of a report's noise, over that of the masks' levels
_AT_LIMIT = 1.12  # 1 dB: noise after a floor or a ceiling may move a reading so far from it


@dataclass(frozen=True)
class Observed:
    """V values under K masks. They are each distinct mask's mean, or else the readings one by one."""

    masks: Bits  # [K, N]
    times: Reals  # [K]
    values: Complexes | Reals  # CSI [V, M], or amplitudes [V, 1]
    counts: Integers  # [V]: of the readings in each
    mixing: Mixing | None  # None where each value is that of its own mask alone
    limits: tuple[float, float]  # the least and the most that the meter shows
    step: float  # that it rounds to, in nepers
    possible: float  # how many masks differ
    kinds: Integers  # [K]: a mask that is held for many readings has one kind, and any other a kind each time

    @classmethod
    def by_mask(cls, readings: Readings, unit: float, possible: float, most: int) -> "Observed":
        """For a meter that does not smooth. A mask's repeats count once, and are left out together."""
        readings = readings.aligned()
        readings = readings[readings.arrived]
        first, kinds = _repeats(readings, possible)
        counts = np.bincount(kinds)
        sums: Numbers = np.zeros((len(first), readings.values.shape[1]), readings.values.dtype)
        np.add.at(sums, kinds, readings.values / unit)
        means, times = sums / counts[:, None], np.bincount(kinds, readings.times) / counts
        rows = _thinned(means, most)
        taken = readings.masks[first[rows]], times[rows], means[rows], counts[rows]
        return cls(*taken, None, *_meter_in(unit, readings), possible, np.arange(len(rows)))

    @classmethod
    def in_order(cls, readings: Readings, unit: float, possible: float, most: int) -> "Observed":
        """The latest readings, one by one."""
        readings = readings.aligned()
        readings = readings[: np.flatnonzero(readings.arrived)[-1] + 1][-most:]
        if readings.is_csi or readings.arrived.sum() < 2:
            readings, mixing = readings[readings.arrived], None
            values = readings.values / unit
        else:
            mixing = readings.mixing(unit)
            values = readings.values[mixing.rows] / unit
        taken = readings.masks, readings.times, values, np.ones(len(values), np.int64)
        kinds = np.arange(len(readings)) if readings.shares is None else kinds_of(readings.masks)[1]
        return cls(*taken, mixing, *_meter_in(unit, readings), possible, kinds)

    @property
    def rows(self) -> Integers:
        """[V]: each value's own mask."""
        return np.arange(len(self.masks)) if self.mixing is None else self.mixing.rows

    @cached_property
    def _unheld(self) -> Integers:
        """The first value of each kind. A held mask counts once, since its error is always the same."""
        return np.unique(self.kinds[self.rows], return_index=True)[1]

    @cached_property
    def scanned(self) -> Integers:
        """The values that a scan looks at."""
        return self._unheld[_evenly(len(self._unheld), _MOST_SCANNED)]

    def median(self, amplitudes: Reals) -> float:
        """Of a model's, [K], over the kinds."""
        return float(np.median(amplitudes[np.unique(self.kinds, return_index=True)[1]]))

    @property
    def is_csi(self) -> bool:
        return np.iscomplexobj(self.values)

    @property
    def num_values(self) -> int:
        return self.values.size * (1 + self.is_csi)

    @cached_property
    def num_distinct(self) -> int:
        """Of the masks. If all possible ones are there, none is left to predict, and each value counts."""
        count = len(kinds_of(self.masks[self.rows])[0])
        return count if count < self.possible else len(self.values)

    @property
    def own_shares(self) -> Reals:
        """[V]: that each value's own mask has in it."""
        mixing = self.mixing
        return (
            np.ones(len(self.values))
            if mixing is None
            else mixing.weights[np.arange(len(self.rows)), self.rows]
        )

    @cached_property
    def _unmoved(self) -> Complexes | Reals:
        """The values to expect if no mask had an effect."""
        if self.mixing is None:
            return np.asarray(self.values.mean(axis=0) + 0 * self.values)
        shares, carried = self.mixing.weights.sum(axis=1), self.mixing.carried
        level = shares @ (self._nepers - carried) / (shares @ shares)
        return np.asarray(np.exp(shares * level + carried)[:, None])

    @property
    def _nepers(self) -> Reals:
        return np.asarray(np.log(self.values.real[:, 0] + 1e-13))

    @cached_property
    def moved(self) -> Reals:
        """[V, parts]: by how much the masks and the noise have moved each value."""
        return np.ascontiguousarray(self.values - self._unmoved).view(np.float64)

    @cached_property
    def unsmoothed(self) -> Complexes | Reals:
        """[V, M]: about what each value would be with no smoothing."""
        if self.mixing is None:
            return self.values
        moved: Numbers = self._nepers - np.log(self._unmoved.real[:, 0])
        if self.kinds.max() + 1 == len(self.kinds):
            moved = moved / self.own_shares
        else:
            # What a held mask leaves in the smoothing does not average out, so all levels are solved for.
            design = self.mixing.weights @ np.eye(self.kinds.max() + 1)[self.kinds]
            curvature = design.T @ design + _RIDGE * np.eye(design.shape[1])
            moved = np.linalg.solve(curvature, moved @ design)[self.kinds[self.rows]]
        return np.asarray(np.exp(self._nepers.mean() + np.clip(moved, -10, 10))[:, None])

    @cached_property
    def is_floored(self) -> NDArray[np.bool_]:
        """[V]: which values lie at the meter's floor. Any level under it fits them exactly."""
        floor = self.limits[0]
        return np.asarray((self.values.real[:, 0] <= floor * (1 + 1e-9)) & (floor > 0))

    @cached_property
    def typical(self) -> float:
        """About what a random mask reflects. Beams among the masks hardly move it."""
        values = self.unsmoothed[self._unheld]
        middle = np.median(values.real, axis=0) + 1j * np.median(values.imag, axis=0)
        is_told = (~self.is_floored | self.is_floored.all())[self._unheld]
        spread = float(np.median(np.abs(values - middle)[is_told])) * (1 if self.is_csi else 3)
        variance = float(values.var(axis=0).mean()) / (1 + self.is_csi)
        # Among few lines most readings may be alike, and no beam is over the root of their number stronger.
        return max(spread, math.sqrt(variance / max(math.log2(self.possible), 1)), 1e-6)

    @cached_property
    def stray(self) -> Reals:
        """[V]: the density of an amplitude as an outlier. Repeats that agree are hardly all outliers."""
        chances = OUTLIER_SHARE ** np.minimum(self.counts, 4)
        return np.asarray(chances / OUTLIER_RANGE / (self.values.real[:, 0] + 0.1 * self.typical))

    @property
    def evidence_of_no_effect(self) -> float:
        """Its logarithm, for amplitudes that scatter whatever the mask. Up to a tenth may be outliers."""
        moved, rounding = self.moved[:, 0], (self.step * np.median(self.values.real)) ** 2 / 12
        nearest = moved[np.argsort(np.abs(moved - np.median(moved)), kind="stable")]
        parts = [nearest[:end] for end in (None, -1, len(moved) * 9 // 10)]
        means, variances = np.array([(each.mean(), max(each.var(), rounding)) for each in parts]).T[..., None]
        usual = -((moved - means) ** 2 / variances + np.log(2 * math.pi * variances)) / 2
        return float(np.logaddexp(usual, np.log(self.stray)).sum(axis=1).max())

    @cached_property
    def _weights(self) -> tuple[Singles, Reals, NDArray[np.bool_]]:
        """The mixing's, their squares, and which masks have any. The mean that another is in may be 0."""
        assert self.mixing
        weights = self.mixing.weights
        return weights.astype(np.float32), weights**2, np.asarray(weights.any(axis=0))

    def shown(self, amplitudes: Reals, slopes: Numbers) -> tuple[Reals, Numbers, Reals]:
        """What the meter shows of amplitudes [K], and its derivatives from theirs, [K, unknowns].

        Also the variance that each value gets from errors of the amplitudes that have the variance 1.
        """
        passed = np.ones(len(amplitudes))
        if self.mixing is not None:
            (weights, squares, is_used), pooled = self._weights, self.mixing.pooled(np.log(amplitudes))
            expected = np.exp(
                np.minimum(np.maximum(self.mixing.weights @ pooled + self.mixing.carried, -60), 60)
            )
            inner = is_used * amplitudes * np.exp(-2 * pooled)
            slopes = (
                weights @ (slopes * inner.astype(np.float32)[:, None]) * expected.astype(np.float32)[:, None]
            )
            passed = expected**2 * (squares @ inner**2)
            amplitudes = expected
        if self.limits == (0, math.inf):
            return amplitudes, slopes, passed
        (floor, ceiling), values = self.limits, self.values.real[:, 0]
        shown = np.clip(
            amplitudes,
            floor * (values < floor * _AT_LIMIT),
            np.where(values > ceiling / _AT_LIMIT, ceiling, np.inf),
        )
        return shown, slopes * (shown == amplitudes)[:, None], passed


def _meter_in(unit: float, readings: Readings) -> tuple[tuple[float, float], float]:
    return (readings.meter.floor / unit, readings.meter.ceiling / unit), readings.step_db / DB


def _repeats(readings: Readings, possible: float) -> tuple[Integers, Integers]:
    """As `kinds_of`, for the readings to average."""
    first, kinds = kinds_of(readings.masks)
    if len(first) >= possible:
        # No mask is left to predict, so each reading stands for itself.
        return np.arange(len(kinds)), np.arange(len(kinds))
    if readings.is_csi:
        return first, kinds
    amplitudes, counts = readings.amplitudes, np.bincount(kinds)
    medians = amplitudes[np.lexsort((amplitudes, kinds))[counts.cumsum() - counts + counts // 2]][kinds]
    apart = np.flatnonzero((amplitudes > _APART * medians) | (_APART * amplitudes < medians))
    kinds[apart] = len(first) + np.arange(len(apart))
    return np.append(first, apart), kinds


def _thinned(values: Numbers, most: int) -> Integers:
    """At most so many rows, taken evenly. The first, the last few and the strongest stay."""
    count, few = len(values), most // 32
    if count <= most:
        return np.arange(count)
    strongest = np.argsort(-np.abs(values).sum(axis=1), kind="stable")[:few]
    return np.unique(np.r_[_evenly(count, most - 2 * few), strongest, count - few : count])


def _evenly(count: int, most: int) -> Integers:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(np.int64))

"""Readings as a scene's fit takes them: one for each distinct mask, in a unit near 1."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rismask.base.arrays import Bits, Complexes, Integers, Numbers, Reals, magnitude_of
from rismask.calibration.meter import Meter
from rismask.calibration.readings import Log, kinds_of


@dataclass(frozen=True)
class Observed:
    """A mask's repeats are averaged. They then count once, and are left out together."""

    masks: Bits  # [P, N]
    values: Complexes | Reals  # CSI [P, M], or amplitudes [P, 1]
    counts: Integers  # [P]: of the repeats
    times: Reals  # [P]: from −0.5 to 0.5 over all the readings that are to be taken
    unit: float
    possible: float  # how many masks differ
    ceiling: float  # the most that the meter shows

    @classmethod
    def of(cls, log: Log, meter: Meter, planned: int, possible: float) -> "Observed":
        """`planned` readings are to be taken in all, and `possible` masks differ."""
        log = meter.mended(log)
        kept = np.flatnonzero(log.arrived)
        first, kinds = kinds_of(log.masks[kept])
        if len(first) >= possible:
            # No mask is left to predict, so each reading stands for itself.
            first = kinds = np.arange(len(kept))
        unit, counts = magnitude_of(log.values[kept]), np.bincount(kinds)
        sums: Numbers = np.zeros((len(first), log.values.shape[1]), log.values.dtype)
        np.add.at(sums, kinds, log.values[kept] / unit)
        times = np.bincount(kinds, (kept + 0.5) / planned - 0.5) / counts
        return cls(
            log.masks[kept[first]],
            sums / counts[:, None],
            counts,
            times,
            unit,
            possible,
            meter.ceiling / unit,
        )

    def thinned(self, most: int) -> "Observed":
        """At most so many masks, taken evenly. The first, the last few and the strongest stay."""
        if len(self.masks) <= most:
            return self
        count, few = len(self.masks), most // 32
        strongest = np.argsort(-np.abs(self.values).sum(axis=1), kind="stable")[:few]
        evenly = np.linspace(0, count - 1, most - 2 * few).astype(np.int64)
        rows = np.unique(np.concatenate([evenly, strongest, np.arange(count - few, count)]))
        return replace(
            self,
            masks=self.masks[rows],
            values=self.values[rows],
            counts=self.counts[rows],
            times=self.times[rows],
        )

    @property
    def is_csi(self) -> bool:
        return np.iscomplexobj(self.values)

    @property
    def num_values(self) -> int:
        return self.values.size * (1 + self.is_csi)

    @cached_property
    def variance(self) -> float:
        """Of each real number, between the masks."""
        return float(self.values.var(axis=0).mean()) / (1 + self.is_csi)

    @cached_property
    def typical(self) -> float:
        """About what a random mask reflects. Beams among the masks hardly move it."""
        values = self.values
        middle = np.median(values.real, axis=0) + 1j * np.median(values.imag, axis=0)
        spread = float(np.median(np.abs(values - middle))) * (1 if self.is_csi else 3)
        # Among few lines most readings may be alike, and no beam is over the root of their number stronger.
        return max(spread, math.sqrt(self.variance / max(math.log2(self.possible), 1)), 1e-6)

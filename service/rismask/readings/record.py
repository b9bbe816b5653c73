"""The one record of readings."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.readings.meter import DB, Meter, Mixing

# The steps that meters round to, in dB.
_STEPS_DB = (2, 1, 0.5, 0.25, 0.1)


@dataclass(frozen=True)
class Readings:
    """Masks in the order shown, with what was read after each. NaN is a reading that was lost.

    All but `of_user` and `num_users` are for the readings of one user.
    """

    masks: Bits  # [P, N]
    values: Complexes | Reals  # one user's CSI [P, M], or amplitudes [P, U]
    times: Reals  # [P], counted in masks
    meter: Meter = field(default_factory=Meter)
    # [P], for readings on a clock of their own. One that spans several masks has a row for each, all with one
    # time. The last of those has the value and the largest share. A mask that is not known has none.
    shares: Reals | None = None

    @classmethod
    def of(cls, masks: Bits, given: Complexes | Reals) -> "Readings":
        """From CSI, or from powers in dB."""
        values = given if np.iscomplexobj(given) else 10 ** (given / 20)
        return cls(masks, values[:, None] if values.ndim == 1 else values, np.arange(len(masks), dtype=float))

    def __len__(self) -> int:
        return len(self.masks)

    def __getitem__(self, rows: slice | Integers | NDArray[np.bool_]) -> "Readings":
        shares = None if self.shares is None else self.shares[rows]
        return Readings(self.masks[rows], self.values[rows], self.times[rows], self.meter, shares)

    def with_reading(self, mask: Bits, amplitude: float, time: float) -> "Readings":
        values, times = np.append(self.values, amplitude)[:, None], np.append(self.times, time)
        return Readings(np.vstack([self.masks, mask]), values, times, self.meter)

    @property
    def is_csi(self) -> bool:
        return np.iscomplexobj(self.values)

    @property
    def num_users(self) -> int:
        return 1 if self.is_csi else int(self.values.shape[1])

    def of_user(self, user: int) -> "Readings":
        return self if self.num_users == 1 else replace(self, values=self.values[:, user : user + 1])

    def through(self, meter: Meter) -> "Readings":
        return replace(self, meter=meter)

    def as_powers(self) -> "Readings":
        return replace(self, values=self.amplitudes[:, None]) if self.is_csi else self

    def aligned(self) -> "Readings":
        """Each mask with its own reading, and with no phase that the meter does not keep."""
        values = np.full_like(self.values, np.nan)
        values[: max(len(self) - self.meter.lag, 0)] = self.values[self.meter.lag :]
        moved = replace(self, values=values, meter=replace(self.meter, lag=0))
        return moved if self.meter.keeps_phase else moved.as_powers()

    def unsmoothed(self) -> "Readings":
        """Aligned, and with the smoothing undone."""
        moved = self.aligned()
        if not self.meter.smoothing:
            return moved
        values = np.exp(self.meter.unsmoothed(moved.nepers))[:, None]
        return replace(moved, values=values, meter=replace(moved.meter, smoothing=0))

    def mixing(self, unit: float = 1) -> Mixing:
        """Of aligned amplitudes, in this unit."""
        nepers, order = np.maximum(self.nepers - math.log(unit), -30), np.arange(float(len(self)))
        if self.shares is None:
            return self.meter.mixing(nepers, order, (order > self.arrived.argmax()).astype(np.float64))
        return self.meter.mixing(nepers, self.times, self.shares)

    @property
    def arrived(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.values).any(axis=1))

    @property
    def amplitudes(self) -> Reals:
        """[P]: the root of the power in all columns."""
        return np.asarray(np.hypot.reduce(np.abs(self.values), axis=1))

    @property
    def nepers(self) -> Reals:
        """[P]: their logarithms."""
        return np.asarray(np.log(self.amplitudes + 1e-300))

    @cached_property
    def step_db(self) -> float:
        """What the meter rounds to, or 0."""
        levels_db = DB * self.nepers[self.arrived]
        apart_db = levels_db - levels_db[:1]
        fitting = (
            step for step in _STEPS_DB if np.abs(apart_db - step * np.round(apart_db / step)).max() < 1e-4
        )
        return max(next(fitting, 0) if not self.is_csi and apart_db.any() else 0, self.meter.step_db)


def sorted_kinds(masks: Bits) -> tuple[Integers, Integers]:
    """The first row of each distinct mask, sorted by their levels, and which of those each row is."""
    checkpoint()
    rows = np.ascontiguousarray(masks).view(f"V{masks.shape[1]}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def kinds_of(masks: Bits) -> tuple[Integers, Integers]:
    """The same, in the order of the rows."""
    first, kinds = sorted_kinds(masks)
    order = np.argsort(first)
    return first[order], np.argsort(order)[kinds]

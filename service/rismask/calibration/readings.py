"""The readings that come with masks: CSI, or powers. NaN is a reading that was lost."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rismask.base import checks
from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.base.checkpoints import checkpoint
from rismask.base.complex_arrays import parse_complex
from rismask.base.errors import InputError

_MOST_LOST = 0.8


@dataclass(frozen=True)
class Log:
    """Masks in the order measured, with their readings."""

    masks: Bits  # [P, N]
    values: Complexes | Reals  # CSI [P, M], or amplitudes [P, 1]

    @classmethod
    def of(cls, masks: Bits, readings: Complexes | Reals) -> "Log":
        """From CSI, or from powers in dB."""
        values = readings if np.iscomplexobj(readings) else 10 ** (readings / 20)
        return cls(masks, values[:, None] if values.ndim == 1 else values)

    def __len__(self) -> int:
        return len(self.masks)

    def __getitem__(self, rows: slice | Integers | NDArray[np.bool_]) -> "Log":
        return Log(self.masks[rows], self.values[rows])

    @property
    def is_csi(self) -> bool:
        return np.iscomplexobj(self.values)

    @property
    def arrived(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.values).any(axis=1))

    @property
    def amplitudes(self) -> Reals:
        """[P]: the root of the power in all columns."""
        return np.asarray(np.hypot.reduce(np.abs(self.values), axis=1))

    @property
    def power_db(self) -> Reals:
        return np.asarray(20 * np.log10(self.amplitudes + 1e-300))

    def as_powers(self) -> "Log":
        return replace(self, values=self.amplitudes[:, None])

    def realigned(self, lag: int) -> "Log":
        """Each mask with the reading that came so many later. The last masks then have none."""
        values = np.full_like(self.values, np.nan)
        values[: max(len(self) - lag, 0)] = self.values[lag:]
        return replace(self, values=values)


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


def parse_csi(value: object, num_masks: int) -> Complexes:
    """[P] or [P, M], as it was given."""
    readings = parse_complex("csi", value, lost=True)
    if readings.ndim not in (1, 2) or len(readings) != num_masks or not readings.size:
        hint = "; its transpose would fit" if readings.shape[1:] == (num_masks,) else ""
        raise InputError(
            "csi", f"has shape {list(readings.shape)}; expected [{num_masks}] or [{num_masks}, M]{hint}"
        )
    return readings


def parse_powers(value: object, num_masks: int) -> Reals:
    levels = checks.reals("power_db", value, lost=True)
    if levels.shape != (num_masks,):
        raise InputError("power_db", f"has shape {list(levels.shape)}; expected [{num_masks}], one a mask")
    if abs(peak_db := np.fmax.reduce(levels)) > 1000:
        raise InputError("power_db", f"holds {peak_db:g}; expected dB, from -1000 to 1000")
    return levels


def check_arrived(readings: Complexes | Reals) -> None:
    lost = int(np.isnan(readings).reshape(len(readings), -1).any(axis=1).sum())
    if lost > _MOST_LOST * len(readings):
        raise InputError(
            "csi" if np.iscomplexobj(readings) else "power_db",
            f"has lost {lost:,} of its {len(readings):,} readings, and the limit is {_MOST_LOST:.0%}; "
            "check the meter, and that the link is above its floor",
        )


def looks_linear(power_db: Reals) -> bool:
    """Whether they are tiny positive numbers, as watts would be."""
    power_db = power_db[~np.isnan(power_db)]
    return bool(len(power_db) and np.ptp(power_db) > 0 and power_db.min() >= 0 and power_db.max() < 1e-2)

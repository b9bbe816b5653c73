"""A request's `csi`, `power_db` and `meter`, checked."""

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Complexes, Reals
from rismask.base.complex_arrays import parse_complex
from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.readings.meter import StatedMeter

MAX_USERS = 24
_MOST_LOST = 0.8


def parse_readings(power_db: object, csi: object, num_masks: int) -> Complexes | Reals:
    """The one of the two that was given, with the axes that it had."""
    return _powers(power_db, num_masks) if csi is None else _csi(csi, num_masks)


def parse_meter(value: object, readings: Complexes | Reals) -> StatedMeter:
    meter = StatedMeter.parse(value)
    if meter.smoothing and np.iscomplexobj(readings):
        raise InputError("meter.smoothing", "is of powers in dB, and these readings are csi")
    return meter


def _csi(value: object, num_masks: int) -> Complexes:
    readings = parse_complex("csi", value, lost=True)
    if readings.ndim not in (1, 2) or len(readings) != num_masks or not readings.size:
        hint = "; its transpose would fit" if readings.shape[1:] == (num_masks,) else ""
        raise InputError(
            "csi", f"has shape {list(readings.shape)}; expected [{num_masks}] or [{num_masks}, M]{hint}"
        )
    return readings


def _powers(value: object, num_masks: int) -> Reals:
    """Its shape is checked before it is copied."""
    shape = _shape(value)
    if len(shape) not in (1, 2) or shape[0] != num_masks or 0 in shape:
        hint = "; its transpose would fit" if shape[1:] == (num_masks,) else ""
        raise InputError(
            "power_db",
            f"has shape {list(shape)}; expected [{num_masks}], one a mask, or [{num_masks}, users]{hint}",
        )
    if len(shape) == 2 and shape[1] > MAX_USERS:
        raise InputError("power_db", f"has {shape[1]:,} users; the limit is {MAX_USERS}")
    levels = checks.reals("power_db", value, lost=True)
    peaks_db = np.atleast_1d(np.fmax.reduce(levels))
    for peak_db in peaks_db[np.abs(peaks_db) > 1000]:
        raise InputError("power_db", f"holds {peak_db:g}; expected dB, from -1000 to 1000")
    return levels


def _shape(value: object) -> tuple[int, ...]:
    if not isinstance(value, list | tuple):
        return (value if isinstance(value, np.ndarray) else checks.reals("power_db", value, lost=True)).shape
    shapes = [
        (len(row),) if isinstance(row, list | tuple) else getattr(row, "shape", ()) for row in value
    ] or [()]
    for place, shape in enumerate(shapes):
        if shape != shapes[0]:
            found, first = (f"{each[0]:,} readings" if each else "no row" for each in (shape, shapes[0]))
            raise InputError(
                "power_db",
                f"has rows of unequal length: {found} at [{place}], and {first} at [0]. Each row needs one "
                "for each user, with null where that user gave none",
            )
    return (len(value), *shapes[0])


def check_arrived(readings: Complexes | Reals) -> None:
    is_csi, missing = np.iscomplexobj(readings), np.isnan(readings).reshape(len(readings), -1)
    lost = int((missing.any(axis=1) if is_csi else missing.all(axis=1)).sum())
    if lost > _MOST_LOST * len(readings):
        raise InputError(
            "csi" if is_csi else "power_db",
            f"has lost {lost:,} of its {len(readings):,} readings, and the limit is {_MOST_LOST:.0%}; "
            "check the meter, and that the link is above its floor",
        )
    for user in np.flatnonzero(missing.all(axis=0)):
        raise InputError("power_db", f"has no readings of user {user}; leave that column out")


def unit_notes(readings: Complexes | Reals) -> list[Note]:
    """A warning if powers are tiny positive numbers, as watts would be."""
    known = np.zeros(0) if np.iscomplexobj(readings) else readings.real[~np.isnan(readings)]
    is_linear = len(known) and np.ptp(known) > 0 and known.min() >= 0 and known.max() < 1e-2
    return [Note("not_decibels", "power_db")] if is_linear else []

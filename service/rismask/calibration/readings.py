"""The readings that come with masks: CSI, or powers."""

import numpy as np

from rismask import checks
from rismask.arrays import Complexes, Reals
from rismask.complex_arrays import parse_complex
from rismask.errors import InputError


def parse_csi(value: object, num_masks: int) -> Complexes:
    """[P] or [P, M], as it was given."""
    readings = parse_complex("csi", value)
    if readings.ndim not in (1, 2) or len(readings) != num_masks or not readings.size:
        hint = "; its transpose would fit" if readings.shape[1:] == (num_masks,) else ""
        raise InputError(
            "csi", f"has shape {list(readings.shape)}; expected [{num_masks}] or [{num_masks}, M]{hint}"
        )
    return readings


def parse_powers(value: object, num_masks: int) -> Reals:
    levels = checks.reals("power_db", value)
    if levels.shape != (num_masks,):
        raise InputError("power_db", f"has shape {list(levels.shape)}; expected [{num_masks}], one a mask")
    if abs(levels.max()) > 1000:
        raise InputError("power_db", f"holds {levels.max():g}; expected dB, from -1000 to 1000")
    return levels


def looks_linear(power_db: Reals) -> bool:
    """Whether they are tiny positive numbers, as watts would be."""
    return bool(len(power_db) and np.ptp(power_db) > 0 and power_db.min() >= 0 and power_db.max() < 1e-2)

"""What a log holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurements:
    """The arguments of `Client.calibration_fit`. One of `power_db` and `csi` is None.

    NaN is a reading that was lost.
    """

    masks: list[dict[str, Any]]
    power_db: NDArray[np.float64] | None
    csi: NDArray[np.complex128] | None

    @property
    def read_as(self) -> str:
        """What in the file was read as what. It is no field, so that `calibration_fit(**vars(log))` works."""
        return getattr(self.masks, "read_as", "")


class _ReadMasks(list[dict[str, Any]]):
    read_as = ""


def measurements_of(masks: list[dict[str, Any]], readings: NDArray[Any], read_as: str) -> Measurements:
    """From CSI if the readings are complex, and otherwise from powers in dB."""
    listed, is_csi = _ReadMasks(masks), np.iscomplexobj(readings)
    listed.read_as = read_as
    return Measurements(masks=listed, power_db=None if is_csi else readings, csi=readings if is_csi else None)

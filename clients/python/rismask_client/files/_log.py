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

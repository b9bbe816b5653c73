# Written by `make contract`. Do not edit.
# A copy of rismask.base.arrays.
"""The array types of the core."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Waves = NDArray[np.complex64]
Numbers = NDArray[Any]  # real or complex
Integers = NDArray[np.int64]
Bits = NDArray[np.uint8]

# A divisor for a Euclidean norm. Squares underflow below about this, so a smaller norm may come out as 0.
LEAST_NORM = 1e-150


def magnitude_of(*arrays: NDArray[Any]) -> float:
    """Their largest magnitude, as a divisor. NumPy divides a complex number by way of the reciprocal."""
    return max(max(float(np.abs(array).max(initial=0)) for array in arrays) or 1.0, 1e-300)

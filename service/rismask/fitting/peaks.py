"""Which of many tried places are on peaks of their own."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rismask.base.arrays import Integers


def distinct_peaks(count: int, most: int, is_alike: Callable[[int], NDArray[np.bool_]]) -> Integers:
    """Of so many places, the highest first. `is_alike` says which of them share a peak with one."""
    kept: list[int] = []
    is_open = np.ones(count, bool)
    while len(kept) < most and is_open.any():
        kept.append(peak := int(is_open.argmax()))
        is_open &= ~is_alike(peak)
        is_open[peak] = False
    return np.array(kept, np.int64)

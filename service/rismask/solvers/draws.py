"""Random numbers for the kernels of both annealers."""

import numpy as np
from numpy.typing import NDArray

from rismask.compute.jit import inner_kernel
from rismask.compute.lanes import LANES

RandomState = NDArray[np.uint64]

TABLE_BITS = 12
# Variates are read from tables at a random place: drawing them would cost more than a flip.
EXPONENTIALS = np.random.default_rng(0).exponential(size=2**TABLE_BITS + LANES).astype(np.float32)
UNIFORMS = 2 * np.random.default_rng(2).random(2**TABLE_BITS + 4 * LANES, np.float32)
NORMALS = np.random.default_rng(1).standard_normal(2**TABLE_BITS + LANES, np.float32)


@inner_kernel
def next_random(state: np.uint64) -> np.uint64:
    """Knuth's linear congruential generator, whose top bits are good."""
    return state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)

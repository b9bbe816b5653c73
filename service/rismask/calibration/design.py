"""The masks of a calibration as a linear model: reading = direct + Σ xₙ·cascadedₙ."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from rismask.arrays import Bits, Reals
from rismask.checkpoints import checkpoint
from rismask.errors import InputError
from rismask.stoppable import blocks, factorised, gram


@dataclass(frozen=True)
class Design:
    """[1, x] = basis·triangle, with orthonormal columns in `basis`. Coefficient 0 is the direct path."""

    basis: Reals  # [P, N + 1]
    triangle: Reals  # [N + 1, N + 1]

    @classmethod
    def of(cls, masks: Bits) -> "Design":
        matrix = np.ones((len(masks), masks.shape[1] + 1))
        matrix[:, 1:] -= 2 * masks
        checkpoint()
        products, size = gram(matrix), matrix.shape[1]
        checkpoint()
        rank = int(
            factorised("scipy.linalg.lapack.dpstrf", 0.012 * size**3, products, tol=1e-9 * len(masks))[2]
        )
        if rank < size:
            raise InputError(
                "masks",
                f"are degenerate: only {rank} of them are independent and {size} are needed, as when "
                f"two cells are always opposite; add at least {size - rank} masks that differ, as "
                "the calibration probes do",
            )
        checkpoint()
        triangle = factorised(
            "scipy.linalg.cholesky", 0.009 * size**3, products, overwrite_a=True, check_finite=False
        )
        for block in blocks(len(matrix), size**2 / 2):
            matrix[block] = solve_triangular(triangle, matrix[block].T, trans="T", check_finite=False).T
        return cls(matrix, triangle)

    def coefficients(self, weights: Reals) -> Reals:
        """[direct, cascaded] for readings basis·weights."""
        return np.ascontiguousarray(solve_triangular(self.triangle, weights, check_finite=False), np.float64)

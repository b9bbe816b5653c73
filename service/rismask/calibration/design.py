"""The masks of a calibration as a linear model: reading = direct + Σ xₙ·cascadedₙ."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dpstrf

from rismask.arrays import Bits, Reals
from rismask.checkpoints import checkpoint
from rismask.errors import InputError


@dataclass(frozen=True)
class Design:
    """[1, x] = basis·triangle, with orthonormal columns in `basis`. Coefficient 0 is the direct path."""

    basis: Reals  # [P, N + 1]
    triangle: Reals  # [N + 1, N + 1]

    @classmethod
    def of(cls, masks: Bits) -> "Design":
        matrix = np.ones((len(masks), masks.shape[1] + 1))
        matrix[:, 1:] -= 2 * masks
        gram = matrix.T @ matrix
        checkpoint()
        rank = int(dpstrf(gram, tol=1e-9 * len(masks))[2])
        if rank < len(gram):
            raise InputError(
                "masks",
                f"are degenerate: only {rank} of them are independent and {len(gram)} are needed, as when "
                f"two cells are always opposite; add at least {len(gram) - rank} masks that differ, as "
                "the calibration probes do",
            )
        triangle = cholesky(gram, overwrite_a=True, check_finite=False)
        checkpoint()
        basis = solve_triangular(triangle, matrix.T, trans="T", overwrite_b=True, check_finite=False).T
        return cls(basis, triangle)

    def coefficients(self, weights: Reals) -> Reals:
        """[direct, cascaded] for readings basis·weights."""
        return np.ascontiguousarray(solve_triangular(self.triangle, weights, check_finite=False), np.float64)

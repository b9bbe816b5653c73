"""The masks of a calibration as a linear model: reading = direct + Σ xₙ·cascadedₙ."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from rismask.base.arrays import Bits, Complexes, Numbers
from rismask.base.checkpoints import checkpoint
from rismask.base.errors import InputError
from rismask.compute.stoppable import blocks, factorised, gram


@dataclass(frozen=True)
class Design:
    """[1, x] = basis·triangle, with orthonormal columns in `basis`. Coefficient 0 is the direct path.

    x is what each line reflects: ±1 for two states. Both are complex unless all states lie on a line.
    """

    basis: Numbers  # [P, N + 1]
    triangle: Numbers  # [N + 1, N + 1]

    @classmethod
    def of(cls, masks: Bits, states: Numbers) -> "Design":
        """`states` is [1 or N, Q]."""
        matrix = np.ones((len(masks), masks.shape[1] + 1), states.dtype)
        for block in blocks(len(masks), masks.shape[1], 2**23):
            matrix[block, 1:] = states[np.arange(len(states)), masks[block]]
        checkpoint()
        kind, work = ("z", 4) if np.iscomplexobj(states) else ("d", 1)
        products, size = gram(matrix), matrix.shape[1]
        checkpoint()
        rank = int(
            factorised(
                f"scipy.linalg.lapack.{kind}pstrf", work * 0.012 * size**3, products, tol=1e-9 * len(masks)
            )[2]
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
            "scipy.linalg.cholesky", work * 0.009 * size**3, products, overwrite_a=True, check_finite=False
        )
        for block in blocks(len(matrix), work * size**2 / 2):
            matrix[block] = solve_triangular(triangle, matrix[block].T, trans="T", check_finite=False).T
        return cls(matrix, triangle)

    def coefficients(self, weights: Numbers) -> Complexes:
        """[direct, cascaded] for readings basis·weights."""
        checkpoint()
        return as_complex(solve_triangular(self.triangle, weights, check_finite=False))

    def parts(self, values: Complexes) -> Numbers:
        """What a basis multiplies: a real one takes real and imaginary parts side by side."""
        return values if np.iscomplexobj(self.basis) else values.view(np.float64)


def as_complex(parts: Numbers) -> Complexes:
    """Undoes `Design.parts`."""
    return np.ascontiguousarray(parts, np.result_type(parts, np.float64)).view(np.complex128)

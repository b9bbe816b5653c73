"""How much of some powers one more path would explain, for many paths at once and with no descent."""

import numpy as np

from rismask.base.arrays import Complexes, Reals, Singles, Waves
from rismask.compute.jit import summing_kernel


class PowerFit:
    """With a new path r, a power is linear in Re(h̄·r), Im(h̄·r) and |r|², besides 1 and the |h|² so far."""

    def __init__(self, fields: Complexes, amplitudes: Reals, weights: Reals) -> None:
        # A power's noise grows with its amplitude.
        roots = np.sqrt(weights) / (amplitudes + 0.5 * np.median(amplitudes) + 1e-9)
        roots /= roots.max()
        vectors, sizes, _ = np.linalg.svd(
            np.array([roots, roots * np.abs(fields) ** 2]).T, full_matrices=False
        )
        known = np.zeros((2, len(roots)))
        known[: len(sizes)] = (vectors * (sizes > 1e-6 * sizes[0])).T
        target = roots * amplitudes**2
        target -= (known @ target) @ known
        mixed = roots * fields.conj() / (np.abs(fields).max() + 1e-30)
        self._columns = np.array([mixed.real, mixed.imag, roots, *known, target], np.float32)
        self.energy = float(target @ target)

    def equations(self, sums: Waves) -> tuple[Reals, Reals, Reals]:
        """For each r of `sums` [G, P]: the three terms' products [G, 3, 3], those with the powers [G, 3], and
        the energy that they explain."""
        found = np.empty((len(sums), 3, 3)), np.empty((len(sums), 3)), np.empty(len(sums))
        _normal_equations(sums.view(np.float32), self._columns, *found)
        return found

    def unexplained(self, sums: Waves) -> Reals:
        return np.asarray(np.maximum(self.energy - self.equations(sums)[2], 0))


@summing_kernel
def _normal_equations(
    sums: Singles, columns: Singles, products: Reals, along: Reals, explained: Reals
) -> None:
    """The terms are a, b and c. What lies along the two known columns u and v is taken out of them."""
    mixed_re, mixed_im, roots, us, vs, ts = (
        columns[0],
        columns[1],
        columns[2],
        columns[3],
        columns[4],
        columns[5],
    )
    for g in range(len(sums)):
        own = sums[g]
        aa = ab = ac = bb = bc = cc = au = bu = cu = av = bv = cv = at = bt = ct = np.float32(0)
        for p in range(len(roots)):
            re, im, u, v, t = own[np.uint64(2 * p)], own[np.uint64(2 * p + 1)], us[p], vs[p], ts[p]
            a, b = re * mixed_re[p] - im * mixed_im[p], re * mixed_im[p] + im * mixed_re[p]
            c = (re * re + im * im) * roots[p]
            aa, ab, ac, bb, bc, cc = aa + a * a, ab + a * b, ac + a * c, bb + b * b, bc + b * c, cc + c * c
            au, bu, cu, av, bv, cv = au + a * u, bu + b * u, cu + c * u, av + a * v, bv + b * v, cv + c * v
            at, bt, ct = at + a * t, bt + b * t, ct + c * t
        # The ridge covers float32's rounding.
        m00, m11 = 1.0001 * aa + 1e-20 - (au * au + av * av), 1.0001 * bb + 1e-20 - (bu * bu + bv * bv)
        m22, m01 = 1.0001 * cc + 1e-20 - (cu * cu + cv * cv), 1.0 * ab - (au * bu + av * bv)
        m02, m12 = 1.0 * ac - (au * cu + av * cv), 1.0 * bc - (bu * cu + bv * cv)
        m = products[g]
        m[0, 0], m[1, 1], m[2, 2] = m00, m11, m22
        m[0, 1], m[1, 0], m[0, 2], m[2, 0], m[1, 2], m[2, 1] = m01, m01, m02, m02, m12, m12
        along[g, 0], along[g, 1], along[g, 2] = at, bt, ct
        # Gaussian elimination.
        m11, m12, m22 = m11 - m01 * m01 / m00, m12 - m01 * m02 / m00, m22 - m02 * m02 / m00
        second = bt - m01 / m00 * at
        third = ct - m02 / m00 * at - m12 / m11 * second
        explained[g] = at / m00 * at + second * second / m11 + third * third / (m22 - m12 * m12 / m11)

"""A channel from magnitudes alone: weights W [n, 2] such that each row of basis·W has the measured length.

The two columns are the real and the imaginary part. Turning or mirroring them changes no power, so the
channel is found up to a common phase and conjugation, neither of which changes the best mask. With a complex
basis, W is complex and has one column.
"""

import numpy as np

from rismask.base.arrays import Numbers, Singles
from rismask.base.checkpoints import checkpoint

_MOMENTUM = 0.8
# Once noise is all that is left, a batch of steps changes the misfit by far less than this.
_STILL_FALLING, _MOST_BATCHES = 0.95, 40


def retrieve(basis: Numbers, amplitudes: Singles, used: Singles, rng: np.random.Generator) -> Numbers:
    """From nothing. `used` is 1 for the readings to fit and 0 for those left out."""
    power = amplitudes**2 / np.average(amplitudes**2, weights=used)
    spectral = _leading(basis, used * (power - 1) / (power + 0.5), 4, rng)
    # A strong direct path makes the amplitude almost linear in the real part. The imaginary part then shows
    # in what the linear fit leaves over.
    linear = (np.where(used > 0, amplitudes, np.average(amplitudes, weights=used)) @ basis).conj()
    if np.iscomplexobj(basis):
        # Only the real part of each cell's term shows, which is half of its weight.
        linear[1:] *= 2
    excess = used * (amplitudes - (basis @ linear).real)
    hidden = _leading(basis, np.tanh(excess / (2 * excess.std() + np.float32(1e-20))), 3, rng)
    starts = (spectral, np.column_stack([linear, 0.1 * np.linalg.norm(linear) * hidden]))
    fits = []
    for weights in starts:
        # Spare columns let the iteration walk around the local minima of two.
        for columns in (3, 2, 1) if np.iscomplexobj(basis) else (4, 3, 2):
            weights = weights @ np.linalg.eigh(weights.conj().T @ weights)[1][:, -columns:]
            weights = project(basis, amplitudes, used, weights, steps=50)
        fits.append(weights)
    return min(fits, key=lambda weights: float(used @ (lengths(basis @ weights) - amplitudes) ** 2))


def project(basis: Numbers, amplitudes: Singles, used: Singles, weights: Numbers, *, steps: int) -> Numbers:
    """Alternate between the measured lengths and the span of the masks, with momentum."""
    previous = weights
    for _ in range(steps):
        checkpoint()
        fields = basis @ (weights + np.float32(_MOMENTUM) * (weights - previous))
        fields *= (1 + used * (amplitudes / (lengths(fields) + np.float32(1e-20)) - 1))[:, None]
        previous, weights = weights, (fields.conj().T @ basis).conj().T
    return weights


def settle(basis: Numbers, amplitudes: Singles, weights: Numbers) -> Numbers:
    """Go on while the misfit still falls fast. That is so for clean readings under a strong direct path."""
    every = np.ones(len(basis), np.float32)
    misfit = np.linalg.norm(lengths(basis @ weights) - amplitudes)
    for _ in range(_MOST_BATCHES):
        further = project(basis, amplitudes, every, weights, steps=20)
        left = np.linalg.norm(lengths(basis @ further) - amplitudes)
        if not left < _STILL_FALLING * misfit:
            break
        weights, misfit = further, left
    return weights


def lengths(fields: Numbers) -> Singles:
    parts = fields.view(np.float32)
    result: Singles = np.sqrt(np.einsum("pc,pc->p", parts, parts))
    return result


def _leading(basis: Numbers, emphasis: Singles, count: int, rng: np.random.Generator) -> Numbers:
    """The top eigenvectors of basisᴴ·diag(emphasis)·basis, by subspace iteration."""
    shifted = (emphasis - emphasis.min() * np.float32(0.6))[:, None]
    vectors = rng.standard_normal((basis.shape[1], count), np.float32)
    for _ in range(30):
        checkpoint()
        vectors = np.linalg.qr(((shifted * (basis @ vectors)).conj().T @ basis).conj().T)[0].astype(
            basis.dtype
        )
    # Fewer unknowns than vectors leave QR with fewer columns.
    return np.pad(vectors, ((0, 0), (0, count - vectors.shape[1])))

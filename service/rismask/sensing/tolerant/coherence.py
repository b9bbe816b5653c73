"""A radio whose phase jumps from reading to reading, as Wi-Fi cards' does."""

import math
from dataclasses import replace

import numpy as np

from rismask.base.arrays import LEAST_NORM, Complexes, Reals
from rismask.base.checkpoints import checkpoint
from rismask.base.notes import Note
from rismask.sensing.estimate import DECISIVE
from rismask.sensing.tolerant.model import STEPS, EchoFit

NOT_COHERENT = Note("not_coherent")
_STARTS, _ROUNDS = 12, 40
_JUMP_ENTRIES = 2**25  # the most readings × jumps of a fit
# Of the readings' power. Where a steady fit leaves more over, small turns of the phases are no start.
_LOST_TO_JUMPS = 0.2


def _expected(here: EchoFit) -> Complexes:
    """[P, M]: the best guess at what varies in the readings."""
    sounding = here.sounding
    if sounding.background is not None:
        return sounding.steadied(here.guess)[1].T
    return here.solved[0].values[:, sounding.terms_of(here.guess)[1][0][:, 0]].astype(np.complex128)


def _jumps_start(steady: EchoFit) -> Reals | None:
    """None where no phases could earn their place."""
    csi, residual, noise = steady.sounding.csi, steady.main.residual, steady.noise[0]
    if np.mean((np.abs(residual) ** 2).sum(axis=1) / (np.abs(csi) ** 2).sum(axis=1)) > _LOST_TO_JUMPS:
        return _first_jumps(csi.T, _expected(steady))
    pulls, precisions = (1 / noise) @ (csi.conj() * residual).imag, (1 / noise) @ np.abs(csi) ** 2
    share = float((pulls**2 / precisions).sum() / ((1 / noise) @ np.abs(residual) ** 2).sum())
    gain = -csi.size * math.log(max(1 - share, 1e-9))
    # Each phase costs half of this logarithm. The first guess falls short of a fit, so a third will do.
    return pulls / precisions if gain > float(np.log1p(4 * math.pi * precisions).sum()) / 3 else None


def with_jumps(steady: EchoFit) -> EchoFit | None:
    """The same with a phase for each reading. One column has nothing to share them with."""
    sounding, (columns, count) = steady.sounding, steady.sounding.csi.shape
    if columns < 2 or 2 * len(steady.fit.variances) * count > _JUMP_ENTRIES or sounding.is_subtracted:
        return None
    if (jumps := _jumps_start(steady)) is None:
        return None
    start = steady.guess if sounding.background is not None else sounding.blank
    return sounding.explain(replace(start.without_targets(slice(None)), jumps=jumps), STEPS)


def coherence(here: EchoFit, given: float = 0) -> float:
    """The logarithm of its odds against random phases. `given` is the evidence of the background alone."""
    if here.sounding.is_subtracted:
        return math.inf
    return here.evidence - given - _incoherent_evidence(here.sounding.csi.T, _expected(here))


def is_coherent(here: EchoFit, given: float) -> bool:
    """To say that nothing is there, the readings must also show that the radio would have heard it."""
    if len(here.guess.targets):
        return coherence(here, given) > -DECISIVE
    # Phases that bring out less than they leave over have only turned the readings towards their mean.
    room = here.solved[1][-1]
    is_heard = room.energies[:, 1:].sum() > (np.abs(room.residual) ** 2).sum() or not here.guess.has_jumps
    return is_heard and coherence(here, given) > DECISIVE


def _incoherent_evidence(csi: Complexes, expected: Complexes) -> float:
    """The logarithm of the density of readings [P, M] whose phases are all random.

    Each column's powers are those of a constant and what is expected, so its amplitudes are fitted to that.
    Or else they are all noise.
    """
    total = 0.0
    for amplitudes, shape in zip(np.abs(csi).T + 1e-150, (expected - expected.mean(axis=0)).T, strict=True):
        design = np.column_stack([np.ones(len(shape)), shape.real, shape.imag, np.abs(shape) ** 2])
        fitted = np.sqrt(np.maximum(design @ np.linalg.lstsq(design, amplitudes**2)[0], 0))
        left = float(((amplitudes - fitted) ** 2).sum()) / max(len(shape) - design.shape[1], 1)
        left += 1e-9 * float(np.mean(amplitudes**2))
        total -= len(shape) / 2 * math.log(2 * math.pi * math.e * left) + float(
            np.log(2 * math.pi * amplitudes).sum()
        )
        # Each of its unknowns could have been as large as the readings.
        total -= design.shape[1] / 2 * math.log1p(float(amplitudes @ amplitudes) / left)
    noise = -len(csi) * float(np.log(math.pi * math.e * (np.abs(csi) ** 2).mean(axis=0) + 1e-300).sum())
    return max(total, noise)


def _first_jumps(csi: Complexes, expected: Complexes) -> Reals:
    """The phases that bring all columns closest to a constant and what is expected.

    A reference receiver has a steady level and so a small misfit, by which it comes to decide.
    """
    bases, rng = _bases(expected), np.random.default_rng(0)
    energies = (np.abs(csi) ** 2).sum(axis=0) + 1e-300
    steadiest = np.argsort(np.abs(csi).std(axis=0) / np.sqrt(energies))[:2]
    # Each column is taken to be all constant, or all as expected, or any mix of the two.
    guesses = [(column, mix) for column in steadiest for mix in ([1, 0], [0, 1])]
    guesses += [
        (rng.integers(len(energies)), rng.standard_normal(4).view(complex).tolist()) for _ in range(_STARTS)
    ]
    outcomes = []
    for column, mix in guesses:
        checkpoint()
        jumps = np.angle(csi[:, column] * (bases[column] @ mix).conj())
        for _ in range(_ROUNDS):
            fitted, misfits = _misfits(csi * np.exp(-1j * jumps)[:, None], bases)
            jumps = np.angle((csi * fitted.conj()) @ (1 / (misfits + 0.02 * energies)))
        outcomes.append((float(np.mean(misfits / energies)), jumps))
    return np.asarray(min(outcomes, key=lambda outcome: outcome[0])[1])


def _bases(expected: Complexes) -> Complexes:
    """[M, P, 2], orthonormal."""
    varying = (expected - expected.mean(axis=0)).T
    varying /= np.linalg.norm(varying, axis=1, keepdims=True) + LEAST_NORM
    return np.stack([np.full(varying.shape, len(expected) ** -0.5), varying], axis=2)


def _misfits(csi: Complexes, bases: Complexes) -> tuple[Complexes, Reals]:
    fitted = np.einsum("mpb,mb->pm", bases, np.einsum("mpb,pm->mb", bases.conj(), csi))
    return fitted, (np.abs(csi - fitted) ** 2).sum(axis=0)

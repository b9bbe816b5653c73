"""A radio whose phase jumps from reading to reading, as Wi-Fi cards' does."""

import numpy as np

from rismask.arrays import LEAST_NORM, Complexes, Reals
from rismask.checkpoints import checkpoint
from rismask.notes import Note
from rismask.sensing.tolerant.model import Room

NOT_COHERENT = Note("not_coherent")
MOST_JUMPS = 1024
_STARTS, _ROUNDS = 12, 40


def empty_room(room: Room) -> Complexes:
    """What varies of the scene's own paths, [P, M]."""
    turns, tx, rx = room.hops(np.zeros(room.num_errors))
    return room.reflections @ (tx[:, None, 0] * rx[None, :, 0] * turns).reshape(len(tx) * len(rx), -1).T


def is_steady(csi: Complexes, expected: Complexes) -> bool:
    """Whether a constant and what is expected explain more of the readings than they would with jumps."""
    shares = 1 - _misfits(csi, _bases(expected))[1] / ((np.abs(csi) ** 2).sum(axis=0) + 1e-300)
    return bool(shares.mean() > min(0.2 + 6 / len(csi), 0.7))


def first_jumps(csi: Complexes, expected: Complexes) -> tuple[Reals, float]:
    """The phases that bring all columns closest to a constant and what is expected, and the share left over.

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
    share, jumps = min(outcomes, key=lambda outcome: outcome[0])
    return jumps, share


def _bases(expected: Complexes) -> Complexes:
    """[M, P, 2], orthonormal."""
    varying = (expected - expected.mean(axis=0)).T
    varying /= np.linalg.norm(varying, axis=1, keepdims=True) + LEAST_NORM
    return np.stack([np.full(varying.shape, len(expected) ** -0.5), varying], axis=2)


def _misfits(csi: Complexes, bases: Complexes) -> tuple[Complexes, Reals]:
    fitted = np.einsum("mpb,mb->pm", bases, np.einsum("mpb,pm->mb", bases.conj(), csi))
    return fitted, (np.abs(csi - fitted) ** 2).sum(axis=0)

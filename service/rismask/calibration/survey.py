"""Where a scene's antennas may be, by how well each guess explains the readings. It gives starting points."""

import math

import numpy as np
from numpy.typing import NDArray

from rismask.arrays import LEAST_NORM, Complexes, Reals
from rismask.channel.propagation import distances
from rismask.channel.scene import Scene
from rismask.checkpoints import checkpoint
from rismask.stoppable import blocks

_FEWEST_GUESSES, _MOST_GUESSES = 512, 30_000
_BLOCK = 2**18
_MOST_READINGS = 512
# Guesses whose reflections are more alike than this are one peak.
_ALIKE = 0.7


def starting_points(
    scene: Scene, reflections: Complexes, readings: Complexes | Reals, deviation_m: float, count: int
) -> list[Reals]:
    """Positions [Nt + Nr, 3], the likeliest first. `readings` are CSI [P, M], or amplitudes [P, 1].

    The first pair of antennas is guessed together, and each further antenna against one of them.
    """
    stated, num_tx, rng = np.vstack([scene.tx, scene.rx]), len(scene.tx), np.random.default_rng(0)
    reflections, readings = reflections[:_MOST_READINGS], readings[:_MOST_READINGS]
    guesses = _count_guesses(scene, deviation_m)

    def best(around: Reals, tx: int, rx: int, moved: tuple[bool, bool], most: int) -> list[Reals]:
        steps = 1.3 * rng.standard_normal((guesses, 2, 3)) * np.array(moved)[:, None]
        steps[0] = 0
        pairs = around[[tx, num_tx + rx]] + deviation_m * steps
        column = tx * len(scene.rx) + rx
        lit = (reflections * np.abs(scene.channel.cascaded[:, column])).T.astype(np.complex64)
        checkpoint()
        lit /= np.abs(lit).max() + 1e-30
        costs = [
            _costs(_reflected(scene, pairs[block], lit), readings[:, column])
            for block in blocks(guesses, len(lit) + len(readings), _BLOCK)
        ]
        ranked = pairs[np.argsort(np.concatenate(costs) + (steps**2).sum(axis=(1, 2)) / 8)[: 40 * most]]
        placed = [around.copy() for _ in range(most)]
        parts = [_reflected(scene, ranked[block], lit) for block in blocks(len(ranked), len(lit), 8 * _BLOCK)]
        kept = _unlike(np.vstack(parts), most)
        for positions, index in zip(placed, kept, strict=False):
            positions[[tx, num_tx + rx]] = ranked[index]
        return placed[: len(kept)]

    others = [(0, rx, (False, True)) for rx in range(1, len(scene.rx))] + [
        (tx, 0, (True, False)) for tx in range(1, num_tx)
    ]
    starts = best(stated, 0, 0, (True, True), min(count, 3) if others else count)
    for tx, rx, moved in others:
        starts = [best(start, tx, rx, moved, 1)[0] for start in starts]
    return starts


def survey_ns(scene: Scene, num_masks: int, deviation_m: float) -> float:
    """A rough cost of `starting_points`."""
    surveys, readings = 1 + 2 * (len(scene.tx) + len(scene.rx) - 2), min(num_masks, _MOST_READINGS)
    each_ns = scene.num_cells * (30 + 0.1 * readings) + 40 * readings
    return surveys * _count_guesses(scene, deviation_m) * each_ns


def _count_guesses(scene: Scene, deviation_m: float) -> int:
    stated = np.vstack([scene.tx, scene.rx])
    # The beam's direction depends on both antennas, and the guesses must not step over a beam.
    nearness = np.sort(1 / np.maximum(np.linalg.norm(stated - scene.ris.center, axis=1), deviation_m))[-2:]
    beams = (
        6
        * deviation_m
        * float(np.hypot(*nearness))
        * scene.ris.spacing_m
        * scene.ris.shape
        / scene.wavelength_m
    )
    return int(np.clip(24 * (1 + beams).prod(), _FEWEST_GUESSES, _MOST_GUESSES))


def _reflected(scene: Scene, pairs: Reals, lit: NDArray[np.complex64]) -> Complexes:
    """[guesses, P], each of length 1. A small move changes the cells' phases, and hardly their sizes."""
    turns = (
        distances(pairs[:, 0], scene.ris.cells) + distances(pairs[:, 1], scene.ris.cells)
    ) / scene.wavelength_m
    angles = (-2 * math.pi * (turns - np.rint(turns))).astype(np.float32)
    sums = ((np.cos(angles) + np.complex64(1j) * np.sin(angles)) @ lit).astype(np.complex128)
    sums -= sums.mean(axis=1, keepdims=True)
    unit: Complexes = sums / (np.linalg.norm(sums, axis=1, keepdims=True) + LEAST_NORM)
    return unit


def _costs(reflected: Complexes, readings: Complexes | Reals) -> Reals:
    """Negative log-likelihoods. With a reflection u, a power is linear in 1, Re u, Im u and |u|²."""
    if np.iscomplexobj(readings):
        varying = readings - readings.mean()
        left = np.vdot(varying, varying).real - np.abs(reflected.conj() @ varying) ** 2
        return np.asarray(len(readings) * np.log(np.maximum(left, 1e-20)))
    return np.asarray(len(readings) / 2 * np.log(power_regression(reflected, readings.real)[1] + 1e-20))


def power_regression(reflected: Complexes, amplitudes: Reals) -> tuple[Reals, Reals]:
    """For reflections [guesses, P]: the four coefficients of each, and the energy that they leave."""
    # A power's noise grows with its amplitude.
    weights = 1 / (amplitudes + 0.5 * amplitudes.mean())
    terms = (
        np.stack([np.ones(reflected.shape), reflected.real, reflected.imag, np.abs(reflected) ** 2], axis=1)
        * weights
    )
    target = amplitudes**2 * weights
    slopes = terms @ target
    gram = terms @ terms.transpose(0, 2, 1)
    coefficients = np.linalg.solve(gram * (1 + 1e-9 * np.eye(4)) + 1e-30 * np.eye(4), slopes[..., None])[
        ..., 0
    ]
    return coefficients, np.maximum(target @ target - (coefficients * slopes).sum(axis=1), 0)


def _unlike(reflected: Complexes, most: int) -> list[int]:
    kept: list[int] = []
    for index, row in enumerate(reflected):
        if len(kept) < most and not (np.abs(reflected[kept] @ row.conj()) > _ALIKE).any():
            kept.append(index)
    return kept

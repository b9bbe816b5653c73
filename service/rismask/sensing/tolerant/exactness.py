"""Whether the scene as stated explains an empty room as well as a rough one does."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rismask.sensing.tolerant.gains import gains_evidence
from rismask.sensing.tolerant.model import Sounding
from rismask.sensing.tolerant.room import empty_room


class Exactness(NamedTuple):
    odds: float  # their logarithm, for the exact scene and against a rough one
    is_steady: bool  # of the radio's phase


def exactness(sounding: Sounding) -> Exactness:
    """`sounding` has no target in it, and as its background what the scene gives."""
    empty, stated = sounding.csi, 0 * sounding.csi if sounding.background is None else sounding.background
    rough = empty_room(replace(sounding, background=None, is_subtracted=False))
    if rough is None or len(rough.guess.jumps):
        return Exactness(-math.inf, is_steady=False)
    means, noise = empty.mean(axis=1, keepdims=True), rough.noise[0]
    varying, expected = empty - means, stated - stated.mean(axis=1, keepdims=True)
    size = float((np.abs(expected) ** 2).sum(axis=1) @ (1 / noise)) + 1e-300
    gain = complex((expected.conj() * varying).sum(axis=1) @ (1 / noise)) / size

    def evidence(gain: complex) -> float:
        left, count = (np.abs(varying - gain * expected) ** 2).sum(axis=1), empty.shape[1] - 1
        variances = np.bincount(sounding.noise_of[0], left) / np.bincount(sounding.noise_of[0]) / count
        own = variances[sounding.noise_of[0]] + 1e-300
        density = -count * float(np.log(math.pi * math.e * own).sum())
        return float(density) + gains_evidence(empty.shape[1] * np.abs(means) ** 2, own, 0)

    # A radio with a gain of its own shows nothing of the room by one column's phase.
    calibrated, scaled = evidence(1), evidence(gain) - math.log1p(abs(gain) ** 2 * size) - 1
    return Exactness(
        (max(calibrated, scaled) if len(empty) > 1 else calibrated) - rough.evidence, is_steady=True
    )

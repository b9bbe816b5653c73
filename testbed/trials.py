"""Localization of many random targets, in process."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import rismask
from testbed import measured
from testbed.scenes import PAPER_REGION, ROOM, ROOM_REGION, WAVELENGTH_M, isac_scene, rayleigh

IN_ROOM = {"scene": ROOM, "region": ROOM_REGION, "communication_cells": 128}
TAPE = {"antenna_m": 0.01}
FULL_WAVE_REGION = {"min": [-0.5, -0.6, 0.6], "max": [1.0, 0.6, 1.7]}


@dataclass(frozen=True)
class Trials:
    """Results of one setting. A miss is an error above λ/4, or no detection."""

    targets: np.ndarray
    results: list
    wavelength_m: float

    def values(self, name):
        return np.array([result[name] for result in self.results])

    @property
    def errors(self):
        """In wavelengths, and infinite without a detection."""
        return (
            np.array([np.inf if r["error_m"] is None else r["error_m"] for r in self.results])
            / self.wavelength_m
        )

    @property
    def missed(self):
        return self.errors > 0.25

    def mean_db(self, name):
        return 10 * np.log10(np.mean(10 ** (self.values(name) / 10)))

    def _squares(self):
        """Squared errors and squared `std_m`, of the targets that were not missed."""
        hits = [result for result, missed in zip(self.results, self.missed, strict=True) if not missed]
        return np.array([(hit["error_m"] ** 2, np.square(hit["std_m"]).sum()) for hit in hits]).T

    @property
    def error_over_std(self):
        """The RMS error over the RMS of `std_m`. The few least certain targets decide it."""
        errors, variances = self._squares()
        return np.sqrt(errors.sum() / variances.sum())

    @property
    def normalised_error(self):
        """The RMS of each error over its own `std_m`."""
        errors, variances = self._squares()
        return np.sqrt((errors / variances).mean())


def worker_pool():
    return ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,))


def run_trials(mapper, request, count, *, snr_db=20, random_phase=True, present=True, seed=0, **simulation):
    """`request` is a job's body without its source. The same seed gives the same targets."""
    rng = np.random.default_rng(seed)
    targets = rng.uniform(request["region"]["min"], request["region"]["max"], (count, 3))
    reflections = 0.8 * np.exp(2j * np.pi * rng.random(count) * random_phase)
    simulations = [
        {"target": target if present else None, "reflection": reflection, "snr_db": snr_db, **simulation}
        for target, reflection in zip(targets, reflections, strict=True)
    ]
    results = list(mapper(partial(_locate, request), enumerate(simulations, 1000 * seed)))
    return Trials(targets, results, 299792458 / request["scene"]["frequency_hz"])


def _locate(request, numbered):
    seed, simulation = numbered
    return rismask.locate(**request | {"seed": seed, "simulation": simulation}).raw


def full_wave_trial(case, **options):
    """128 probes and their background, with noise 23 dB under the echo's variation."""
    (target, state), (arrays, scene) = case, measured.full_wave("half")
    s, rng, states = arrays["s"], np.random.default_rng(target), np.array([state, -state])
    masks, antennas, loaded = rng.integers(2, size=(128, 144)), np.arange(145, 151), np.r_[:144, 151:163]

    def measure(present):
        loads = np.hstack([states[masks], np.tile(np.where(np.arange(12) == present, -1, 1), (128, 1))])
        waves = [
            np.linalg.solve(np.diag(1 / row) - s[np.ix_(loaded, loaded)], s[loaded, 144]) for row in loads
        ]
        return s[antennas, 144] + np.array(waves) @ s[np.ix_(antennas, loaded)].T

    csi, empty = measure(target), measure(None)
    noise = np.sqrt((csi - empty).var(axis=0).mean()) * 10 ** (-23 / 20) * rayleigh(rng, 2, *csi.shape)
    readings = {"masks": masks, "csi": csi + noise[0], "background": empty + noise[1]}
    found = rismask.locate(
        scene, FULL_WAVE_REGION, cells={"states": states}, measurements=readings, **options
    )
    return found.raw | {
        "error_m": np.linalg.norm(found.position - arrays["targets"][target]) if found.detected else None
    }


def several_targets(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(PAPER_REGION["min"], PAPER_REGION["max"], (1 + seed % 3, 3))
    targets = [{"position": at, "reflection": 0.8 * np.exp(2j * np.pi * rng.random())} for at in places]
    found = rismask.locate(
        isac_scene(16),
        PAPER_REGION,
        probes=96,
        max_targets=4,
        seed=seed,
        simulation={"targets": targets, "snr_db": 20},
    ).targets
    apart = np.linalg.norm(np.reshape([target.position for target in found], (-1, 1, 3)) - places, axis=2)
    return len(found) == len(places) and apart.min(axis=0).max() <= WAVELENGTH_M / 4

"""Localization of many random targets, in process."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import rismask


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

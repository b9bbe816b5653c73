"""The peer: dwave-samplers' simulated annealing on the same problem as an Ising model."""

import time

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler


def peer_anneal(cascaded, direct=None, *, reads=10, seed=0):
    """Its best power in dB, and the seconds that sampling took. Building its model is not counted."""
    rows = cascaded if direct is None else np.vstack([cascaded, direct])
    couplings = -np.triu((rows @ rows.conj().T).real, 1)
    model = dimod.BinaryQuadraticModel(np.zeros(len(rows)), couplings, 0.0, "SPIN")
    started = time.perf_counter()
    samples = SimulatedAnnealingSampler().sample(model, num_reads=reads, seed=seed)
    seconds = time.perf_counter() - started
    best = samples.first.sample
    signs = np.array([best[index] for index in range(len(rows))])
    return 20 * np.log10(np.linalg.norm(signs @ rows)), seconds

"""The peers: dwave-samplers' annealer at its best settings, SCIP, and a scalar search over directions."""

import time

import dimod
import numba
import numpy as np
import pyscipopt
from dwave.samplers import SimulatedAnnealingSampler


def _signed_rows(cascaded, direct):
    rows = cascaded if direct is None else np.vstack([cascaded, np.ravel(direct)])
    return np.ascontiguousarray(rows).view(float)


class PeerAnnealer:
    """The problem as an Ising model. Neither building it nor finding its temperatures is timed."""

    def __init__(self, cascaded, direct=None):
        self.rows = _signed_rows(cascaded, direct)
        self.model = dimod.BinaryQuadraticModel(
            np.zeros(len(self.rows)), -np.triu(self.rows @ self.rows.T, 1), 0.0, "SPIN"
        )
        signs = np.sign(self.rows @ np.linalg.svd(self.rows, full_matrices=False)[2][0])
        for _ in range(30):
            signs = np.where(self.rows @ (signs @ self.rows) < 0, -1, 1)
        flip = 2 * np.mean(np.abs(self.rows @ (signs @ self.rows)) - (self.rows**2).sum(axis=1))
        self.beta_range = (1 / (0.3 * flip), 1 / (0.01 * flip))

    def solve(self, *, reads=10, sweeps=30, seed=0):
        """Its best power in dB, and the seconds that sampling took."""
        started = time.perf_counter()
        samples = SimulatedAnnealingSampler().sample(
            self.model, num_reads=reads, num_sweeps=sweeps, beta_range=self.beta_range, seed=seed
        )
        seconds = time.perf_counter() - started
        best = samples.first.sample
        signs = np.array([best[index] for index in range(len(self.rows))])
        return 20 * np.log10(np.linalg.norm(signs @ self.rows)), seconds


def scip_proves(cascaded, direct, limit_s):
    """The proved power in dB or None, and the seconds. The objective is in its low-rank form, Σ yⱼ²."""
    rows, model = _signed_rows(cascaded, direct), pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/time", limit_s)
    bits = [model.addVar(vtype="B") for _ in rows[:-1]]
    parts = [model.addVar(lb=-reach, ub=reach) for reach in np.abs(rows).sum(axis=0)]
    for part, column in zip(parts, rows.T, strict=True):
        model.addCons(
            part
            == column[-1]
            + pyscipopt.quicksum(a * (1 - 2 * bit) for a, bit in zip(column, bits, strict=False))
        )
    power = model.addVar()
    model.addCons(power <= pyscipopt.quicksum(part * part for part in parts))
    model.setObjective(power, "maximize")
    model.optimize()
    return 10 * np.log10(
        model.getObjVal()
    ) if model.getStatus() == "optimal" else None, model.getSolvingTime()


def scalar_search(cascaded, direct, start_norm):
    """The proved power in dB, from a mask of `start_norm`."""
    return 20 * np.log10(_scalar_search(_signed_rows(cascaded, direct), start_norm))


@numba.njit
def _scalar_search(rows, best):
    rank = rows.shape[1]
    centres, halves = np.zeros((64 * rank, rank)), np.ones((64 * rank, rank))
    for face in range(rank):
        centres[face, face], halves[face, face] = 1, 0
    height = rank
    while height:
        height -= 1
        value = square = radius = 0.0
        for k in range(len(rows)):
            along = 0.0
            for j in range(rank):
                along += rows[k, j] * centres[height, j]
            value += abs(along)
        longest = 0
        for j in range(rank):
            square, radius = square + centres[height, j] ** 2, radius + halves[height, j] ** 2
            longest = j if halves[height, j] > halves[height, longest] else longest
        best = max(best, value / np.sqrt(square))
        if value**2 > best**2 * (1 + 1e-11) * (square - radius):
            halves[height, longest] /= 2
            for j in range(rank):
                centres[height + 1, j], halves[height + 1, j] = centres[height, j], halves[height, j]
            centres[height, longest] -= halves[height, longest]
            centres[height + 1, longest] += halves[height, longest]
            height += 2
    return best

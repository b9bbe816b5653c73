"""`scan`, the paper's method: light each candidate point as brightly as possible, and measure η there.

Rounds of Bayesian optimisation follow around the best peaks, and the point of the highest score wins. The
score has no noise model, so `detected` and `ambiguous` come from the exact model, fitted to some of the
readings.
"""

from dataclasses import dataclass

import numpy as np

from rismask.base.arrays import LEAST_NORM, Bits, Complexes, Reals, magnitude_of
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.sensing.bayesian import Surrogate
from rismask.sensing.echo import echo, links_to
from rismask.sensing.region import Grid, Region, distinct
from rismask.solvers.options import Options
from rismask.solvers.signed_sum.methods import find_signs
from rismask.solvers.signed_sum.rows import SignedSum

STEP_WAVELENGTHS = 1 / 3
MAX_GRID_POINTS = 60_000
# For each round of refinement: how many peaks, and how far around each, in wavelengths.
_REFINEMENT = (
    (12, 0.4),
    (12, 0.35),
    (10, 0.3),
    (8, 0.25),
    (6, 0.2),
    (4, 0.15),
    (3, 0.1),
    (2, 0.06),
    (2, 0.04),
)
# η ripples every λ/2, so the first rounds choose their peaks by |z|, which does not.
_ENVELOPE_ROUNDS = 3
_PEAK_DISTANCE = 0.35
_MAX_BATCH = 1024
_BATCH_LINKS = 2**18


@dataclass(frozen=True)
class Scanner:
    """What to measure next follows from the measurements so far, so a scan can stop and go on anywhere."""

    scene: Scene
    region: Region
    cells: Cells  # with the communication cells fixed
    seed: int

    @cached_property
    def coarse(self) -> Reals:
        grid = Grid.over(self.region, STEP_WAVELENGTHS * self.scene.wavelength_m)
        return self.region.clip(grid.at(grid.indices()))

    @property
    def batch_size(self) -> int:
        return int(np.clip(_BATCH_LINKS // (self.scene.num_cells * len(self.scene.tx)), 32, _MAX_BATCH))

    @property
    def coarse_rounds(self) -> int:
        return -(-len(self.coarse) // self.batch_size)

    @property
    def num_rounds(self) -> int:
        return self.coarse_rounds + len(_REFINEMENT)

    def next_points(self, rounds_done: int, points: Reals, correlations: Complexes) -> Reals:
        if rounds_done < self.coarse_rounds:
            return self.coarse[rounds_done * self.batch_size :][: self.batch_size]
        step = rounds_done - self.coarse_rounds
        num_peaks, radius = _REFINEMENT[step]
        wavelength_m = self.scene.wavelength_m
        points = points / wavelength_m
        merit = np.abs(correlations) if step < _ENVELOPE_ROUNDS else correlations.real
        ranked = points[np.argsort(-merit)[:600]]
        surrogate = Surrogate(
            self.scene.ris.center / wavelength_m,
            self.scene.rx / wavelength_m,
            self.region.in_units_of(wavelength_m),
        )
        rng = np.random.default_rng([self.seed, 2, step])
        proposals = [
            surrogate.propose(points, correlations, centre, radius, rng)
            for centre in ranked[distinct(ranked, _PEAK_DISTANCE, num_peaks)]
        ]
        return self.region.clip(np.vstack(proposals) * wavelength_m)

    def masks_for(self, points: Reals) -> Bits:
        """The sensing bits that maximise the echo from each point. The receivers' links factor out."""
        scene, num_tx = self.scene, len(self.scene.tx)
        paths = links_to(scene, points, scene.cell_ends).T[:, :, None] * scene.tx_ris[:, None, :]
        free, constant = self.cells.split(paths.reshape(scene.num_cells, -1))
        offset = constant + links_to(scene, points, scene.tx_ends).ravel()
        stacked = np.vstack([free, offset]).reshape(-1, len(points), num_tx).transpose(1, 0, 2)
        options = Options("exact" if num_tx == 1 else "refined", seed=self.seed)
        line_bits = np.empty((len(points), self.cells.num_lines), np.uint8)
        for index, rows in enumerate(np.ascontiguousarray(stacked).view(np.float64)):
            checkpoint()
            signs = find_signs(SignedSum(rows / magnitude_of(rows)), options).signs
            line_bits[index] = signs[:-1] != signs[-1]
        return self.cells.mask(line_bits)

    def templates(self, points: Reals, masks: Bits) -> Complexes:
        """The paper's H for each point under its own mask, conjugated: z = Σ template·echo, and η = Re z."""
        expected = echo(self.scene, self.cells.coefficients(masks), points)
        unit: Complexes = expected.conj() / (np.linalg.norm(expected, axis=1, keepdims=True) + LEAST_NORM)
        return unit

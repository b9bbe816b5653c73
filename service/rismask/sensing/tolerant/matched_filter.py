"""Where an echo may come from, by a matched filter that changes only slowly in space."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv

from rismask.base.arrays import LEAST_NORM, Reals, magnitude_of
from rismask.base.checkpoints import checkpoint
from rismask.channel.propagation import LinkEnds, distances
from rismask.channel.radiation import radiate
from rismask.compute.stoppable import blocks
from rismask.fitting.direction_grid import DirectionGrid
from rismask.fitting.peaks import distinct_peaks
from rismask.fitting.terms import Probing
from rismask.fitting.world import Rig
from rismask.sensing.estimate import FALSE_ALARM_RATE
from rismask.sensing.region import Region
from rismask.sensing.tolerant.model import EchoFit

# Over the gain that noise alone may reach: from where a peak is worth a fit.
HOPEFUL = 0.7
# A box is small enough when a move along each side turns the cells' phases against each other by this, in
# radians.
_PHASE_ERROR = 0.35
_SHORTEST_HALF_SIDE = 0.1  # wavelengths
_MOST_POINTS = 300_000
_SAMPLE_CELLS, _COMPARED_CELLS = 24, 256
_BLOCK = 2**20
# Points whose links to the cells are more alike than this are on one peak, if they are within 45°.
_ALIKE, _NEAR_COSINE = 0.75, 0.7


@dataclass(frozen=True)
class MatchedFilter:
    points: Reals
    complete: bool  # False if they had to be too far apart

    @classmethod
    def over(cls, probing: Probing, region: Region) -> "MatchedFilter":
        """Boxes are halved until the filter is about the same all over each."""
        wavelength_m, cells = probing.rig.scene.wavelength_m, probing.rig.scene.ris.cells[probing.moving]
        sample = cells[np.random.default_rng(0).permutation(len(cells))[:_SAMPLE_CELLS]]
        centres, halves = (region.low + region.extent / 2)[None], region.extent[None] / 2
        done: list[Reals] = []
        while len(centres):
            checkpoint()
            offsets = (centres[:, None] - sample).astype(np.float32)
            lengths = np.sqrt(np.einsum("bca,bca->bc", offsets, offsets)) + np.float32(1e-9)
            turns = 2 * np.pi / wavelength_m * (offsets / lengths[..., None]).std(axis=1) * halves
            # From the centre of a box that reaches close to the surface, its near side cannot be judged.
            turns += halves * (4 * halves > lengths.min(axis=1, keepdims=True)) / wavelength_m * 100
            turns[halves < _SHORTEST_HALF_SIDE * wavelength_m] = 0
            coarse = turns.max(axis=1) > _PHASE_ERROR
            if sum(map(len, done)) + len(centres) + coarse.sum() > _MOST_POINTS:
                return cls(np.vstack([*done, centres]), False)
            done.append(centres[~coarse])
            steps = halves[coarse] / 2 * np.eye(3)[turns[coarse].argmax(axis=1)]
            centres = np.vstack([centres[coarse] - steps, centres[coarse] + steps])
            halves = np.tile(halves[coarse] - steps, (2, 1))
        return cls(np.vstack(done), True)

    @classmethod
    def all_round(cls, rig: Rig) -> "MatchedFilter":
        """Every direction in front of the surface, at ranges from its own size outwards."""
        surface = rig.scene.ris
        bend = 1 / max(2 * math.dist(surface.cells[0], surface.cells[-1]), rig.scene.wavelength_m)
        first, second, bends = DirectionGrid(surface, rig.scene.wavenumber, bend=bend).axes
        sines = np.reshape(np.meshgrid(first, second), (2, -1)).T
        sines = sines[(sines**2).sum(axis=1) < 1]
        directions = np.column_stack([sines, np.sqrt(1 - (sines**2).sum(axis=1))]) @ surface.axes
        return cls(surface.center + np.vstack([directions / each for each in bend + bends]), True)

    def by_chance(self, num_columns: int) -> float:
        """The gain in the logarithm of the likelihood that noise alone may reach at one of its points."""
        return float(gammainccinv(2 * num_columns, FALSE_ALARM_RATE / len(self.points)))

    def peaks(self, explanation: EchoFit, most: int) -> tuple[Reals, Reals]:
        """Points on at most so many peaks of the residual, the highest first, and their heights."""
        probing, heights = explanation.sounding.probing, explained(explanation, self.points)
        top, scene = np.argsort(-heights)[: 150 * most], probing.rig.scene
        sample = scene.ris.cells[np.random.default_rng(0).permutation(probing.moving)[:_COMPARED_CELLS]]
        links = np.exp(2j * np.pi / scene.wavelength_m * distances(self.points[top], sample))
        # A grating lobe, and the image behind the surface, have like links and are other peaks.
        towards = self.points[top] - scene.ris.center
        towards /= np.linalg.norm(towards, axis=1, keepdims=True) + LEAST_NORM
        sides = towards @ scene.ris.normal > 0

        def is_alike(peak: int) -> NDArray[np.bool_]:
            alike = np.abs(links @ links[peak].conj()) > _ALIKE * len(sample)
            return np.asarray(alike & (sides == sides[peak]) & (towards @ towards[peak] > _NEAR_COSINE))

        kept = distinct_peaks(len(top), most, is_alike)
        return self.points[top[kept]], heights[top[kept]]


def explained(explanation: EchoFit, points: Reals) -> Reals:
    """About the share of the residual's energy that the echoes of a target at each point explain.

    The masks are taken to be orthogonal, which spares a product with them for each point.
    """
    probing, (terms, sets) = explanation.sounding.probing, explanation.solved
    scene, residual = probing.rig.scene, sets[0].residual / np.sqrt(explanation.noise[0])[:, None]
    heard = (residual.conj() / (np.linalg.norm(residual) + LEAST_NORM)).reshape(
        len(scene.tx), len(scene.rx), -1
    )
    rows = []
    for source, columns in enumerate([*heard, *heard.swapaxes(0, 1)]):
        checkpoint()
        leaving = terms.leaving(source)
        leaving /= max(magnitude_of(leaving), 1e-30)
        rows.append(columns.astype(np.complex64) @ leaving / (float(np.linalg.norm(leaving)) + 1e-30))
    filters, cells = np.vstack(rows).T.astype(np.complex128), scene.cell_ends.taking(probing.moving)
    # The mean of the squared links to the cells, from a few of them.
    sample, wavelength_m = cells.taking(slice(None, None, 1 + len(cells) // 11)), scene.wavelength_m
    shares = np.empty(len(points))
    for block in blocks(len(points), 4 * filters.shape[1], _BLOCK):
        parts = radiate(
            cells.in_units_of(wavelength_m), filters, LinkEnds(points[block] / wavelength_m)
        ).view(np.float32)
        distance_m = np.maximum(distances(points[block], sample.positions), 0.25 * wavelength_m)
        strength = np.mean(
            (sample.pattern(points[block], distance_m) * wavelength_m / distance_m) ** 2, axis=1
        )
        shares[block] = np.einsum("pc,pc->p", parts, parts) / (strength + 1e-300)
    return shares

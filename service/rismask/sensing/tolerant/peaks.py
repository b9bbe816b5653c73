"""Where an echo may come from, by a matched filter that changes only slowly in space."""

from dataclasses import dataclass

import numpy as np

from rismask.arrays import LEAST_NORM, Complexes, Reals
from rismask.channel.propagation import LinkEnds, distances
from rismask.channel.radiation import radiate
from rismask.checkpoints import checkpoint
from rismask.sensing.region import Region
from rismask.sensing.tolerant.model import Room
from rismask.stoppable import blocks

# A box is small enough when a move along each side turns the cells' phases against each other by this, in
# radians.
_PHASE_ERROR = 0.35
_SHORTEST_HALF_SIDE = 0.1  # wavelengths
_MOST_POINTS = 300_000
_SAMPLE_CELLS = 24
_BLOCK = 2**20
# Points whose links to the cells are more alike than this are on one peak.
_ALIKE = 0.75


@dataclass(frozen=True)
class Lookout:
    points: Reals
    complete: bool  # False if they had to be too far apart

    @classmethod
    def over(cls, room: Room, region: Region) -> "Lookout":
        """Boxes are halved until the filter is about the same all over each."""
        wavelength_m, cells = room.scene.wavelength_m, room.cells.positions
        sample = cells[np.random.default_rng(0).permutation(len(cells))[:_SAMPLE_CELLS]]
        centres, halves = (region.low + region.extent / 2)[None], region.extent[None] / 2
        done: list[Reals] = []
        while len(centres):
            checkpoint()
            offsets = (centres[:, None] - sample).astype(np.float32)
            distances = np.sqrt(np.einsum("bca,bca->bc", offsets, offsets)) + np.float32(1e-9)
            turns = 2 * np.pi / wavelength_m * (offsets / distances[..., None]).std(axis=1) * halves
            # From the centre of a box that reaches close to the surface, its near side cannot be judged.
            turns += halves * (4 * halves > distances.min(axis=1, keepdims=True)) / wavelength_m * 100
            turns[halves < _SHORTEST_HALF_SIDE * wavelength_m] = 0
            coarse = turns.max(axis=1) > _PHASE_ERROR
            if sum(map(len, done)) + len(centres) + coarse.sum() > _MOST_POINTS:
                return cls(np.vstack([*done, centres]), False)
            done.append(centres[~coarse])
            steps = halves[coarse] / 2 * np.eye(3)[turns[coarse].argmax(axis=1)]
            centres = np.vstack([centres[coarse] - steps, centres[coarse] + steps])
            halves = np.tile(halves[coarse] - steps, (2, 1))
        return cls(np.vstack(done), True)

    def peaks(self, room: Room, errors: Reals, residual: Complexes, most: int) -> tuple[Reals, Reals]:
        """Points [at most `most`, 3] on different peaks, the highest first, and their heights."""
        heights = explained(room, errors, residual, self.points)
        top = np.argsort(-heights)[: 150 * most]
        links = np.empty((len(top), len(room.cells)), np.complex128)
        for block in blocks(len(top), len(room.cells), _BLOCK / 4):
            links[block] = room.links(LinkEnds(self.points[top[block]]))[:, 0]
        links /= np.linalg.norm(links, axis=1, keepdims=True) + LEAST_NORM
        kept: list[int] = []
        open_ = np.ones(len(top), bool)
        while len(kept) < most and open_.any():
            checkpoint()
            kept.append(int(open_.argmax()))
            open_ &= np.abs(links @ links[kept[-1]].conj()) < _ALIKE
            open_[kept[-1]] = False
        return self.points[top[kept]], heights[top[kept]]


def explained(room: Room, errors: Reals, residual: Complexes, points: Reals) -> Reals:
    """About the share of the residual's energy that the echoes of a target at each point explain.

    The masks are taken to be orthogonal, which spares a product with them for each point.
    """
    turns, tx, rx = room.hops(errors)
    wavelength_m, weights = room.scene.wavelength_m, (np.abs(room.reflections) ** 2).sum(axis=0)
    heard = (residual.conj().T @ room.reflections).reshape(len(tx), len(rx), -1) / (
        np.linalg.norm(residual) + LEAST_NORM
    )
    hops = np.stack(np.broadcast_arrays(tx[:, None, 0], rx[None, :, 0])) * turns
    hops /= np.sqrt(np.abs(hops) ** 2 @ weights)[..., None] + LEAST_NORM
    filters, cells = (hops * heard).reshape(-1, len(weights)).T, room.cells.in_units_of(wavelength_m)
    # The mean of the squared links to the cells, from a few of them.
    sample = room.cells.taking(slice(None, None, 1 + len(weights) // 11))
    step, shares = max(1, _BLOCK // filters.shape[1] // 4), np.empty(len(points))
    for start in range(0, len(points), step):
        block = points[start : start + step]
        parts = radiate(cells, filters, LinkEnds(block / wavelength_m)).view(np.float32)
        distance_m = np.maximum(distances(block, sample.positions), 0.25 * wavelength_m)
        strength = np.mean((sample.pattern(block, distance_m) * wavelength_m / distance_m) ** 2, axis=1)
        shares[start : start + step] = np.einsum("pc,pc->p", parts, parts) / (strength + 1e-300)
    return shares

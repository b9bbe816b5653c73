"""What a reading is: d + bᵀ·(Γ⁻¹ − S)⁻¹·a, with its derivatives.

a is the transmitter's wave over the cells. b is a sum of paths, each a spherical wave from a point: the
receiver, or its image in a wall. S is a stencil, and d is all that the surface does not switch.

In a mean over a band or over antennas, paths add partly as powers. So b and d may have several *entries*,
which act as subcarriers do: each has its own gains, and a power is the sum of theirs.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rismask.base.arrays import LEAST_NORM, Bits, Complexes, Integers, Reals, Waves
from rismask.base.checkpoints import checkpoint
from rismask.channel import stencil as stencils
from rismask.channel.cells import FIXED, Cells
from rismask.channel.coupled_waves import NO_PAIRS, CoupledWaves, check_resonance, solve_ns
from rismask.channel.propagation import distances
from rismask.channel.scene import Scene
from rismask.channel.spherical import bearings_of, spherical_waves
from rismask.compute.stoppable import blocks
from rismask.fitting.unknowns import Unknowns

# How far stencils reach, in wavelengths, and the most entries that each may have. The full-wave surfaces need
# the second for a mask, and the last for a target's range. The first is five times as quick, and leads there.
_REACHES = ((0.75, 6), (1.55, 18), (2.3, 36), (3.3, 60))
_AT_ONCE = 2**22
# Past so many cells, each search for a coupled best mask takes seconds, so only a stated stencil is fitted.
_MOST_COUPLED_CELLS = 1024


@dataclass(frozen=True)
class World(Unknowns):
    """One guess at all that is unknown. R receivers have a stated place, and there are K further paths."""

    NAMES = ("antennas", "bearings", "gains", "constants", "stencil", "drift", "noise_floor", "rough")

    antennas: Reals  # [Nt + R, 3]
    bearings: Reals  # [K, 3]: direction sines along tangent and bitangent, and 1/range, from the centre
    owners: Integers  # [K]: the receiver that each of those paths ends at
    gains: Complexes  # [R + K, Nt·E]: what each path reflects under a random mask, in each entry
    constants: Complexes  # [Nt·E, Nr]
    stencil: Complexes  # added to the stated stencil, at the first of `Rig.offsets`
    drift: Complexes  # [1]: the change in the logarithm of the meter's gain, over all readings
    noise_floor: Reals  # [1]: the amplitude of all that is not modelled, which adds to a power reading
    rough: Complexes  # [E·N] or [0]: each cell's own addition to b, which no path explains

    def amplitudes(self, fields: Complexes) -> Reals:
        """[P]: the roots of the powers that are read of its fields, [P, columns]."""
        return np.asarray(
            np.sqrt((fields.real**2 + fields.imag**2).sum(axis=1) + self.noise_floor**2 + 1e-20)
        )

    def scaled(self, factor: float) -> "World":
        return replace(
            self,
            gains=self.gains * factor,
            constants=self.constants * factor,
            noise_floor=self.noise_floor * factor,
            rough=self.rough * factor,
        )

    def with_path(self, bearing: Reals, owner: int, gains: Complexes) -> "World":
        return replace(
            self,
            bearings=np.vstack([self.bearings, bearing]),
            owners=np.append(self.owners, owner),
            gains=np.vstack([self.gains, gains]),
        )

    def without_path(self, index: int) -> "World":
        return replace(
            self,
            bearings=np.delete(self.bearings, index, axis=0),
            owners=np.delete(self.owners, index),
            gains=np.delete(self.gains, index - len(self.owners), axis=0),
        )

    @property
    def has_spare_path(self) -> bool:
        return bool(len(self.bearings)) and len(self.gains) > 1

    def without_weakest_path(self) -> "World":
        return self.without_path(int(np.abs(self.gains[-len(self.bearings) :]).max(axis=1).argmin()))


@dataclass(frozen=True)
class Rig:
    """What is known: the scene as it was stated, and the cells."""

    scene: Scene
    cells: Cells
    num_stages: int = 3  # of ever wider stencils that may be learned
    learns_coupling: bool = True  # where none is stated
    num_entries: int = 1  # E. With more than one, there is one pair of antennas

    @property
    def num_tx(self) -> int:
        return len(self.scene.tx)

    @property
    def num_gains(self) -> int:
        """Of each path."""
        return self.num_tx * self.num_entries

    @property
    def num_rx(self) -> int:
        return max(len(self.scene.rx), 1)

    @cached_property
    def blank(self) -> World:
        """The scene as stated, with no gain."""
        none = np.zeros(0, np.complex128)
        return World(
            antennas=np.vstack([self.scene.tx, self.scene.rx]),
            bearings=np.zeros((0, 3)),
            owners=np.zeros(0, np.int64),
            gains=np.zeros((len(self.scene.rx), self.num_gains), np.complex128),
            constants=np.zeros((self.num_gains, self.num_rx), np.complex128),
            stencil=np.zeros(self.stencil_sizes[1] * self.scene.is_coupled, np.complex128),
            drift=np.zeros(1, np.complex128),
            noise_floor=np.zeros(1),
            rough=none,
        )

    @cached_property
    def resting(self) -> Complexes:
        """[N]: each cell's mean reflection. What that sends is counted as a part of d."""
        cells = self.cells
        held = cells.coefficients(cells.mask(np.zeros(cells.num_lines, np.uint8)))
        return np.where(cells.lines == FIXED, held, cells.all_states[:, :, 0].mean(axis=1))

    @cached_property
    def swing(self) -> float:
        """The root of the power that the cells' states vary by, summed over the cells."""
        return math.sqrt(self.cells.count * float(self.cells.all_states.var(axis=1).mean())) or 1.0

    @cached_property
    def offsets(self) -> Integers:
        """[offsets, 2]: the rows and columns between cells that may couple, the nearest first."""
        stated, shape = self.scene.ris.stencil, self.scene.ris.shape
        reach = np.maximum(
            np.minimum(shape, _REACHES[self.num_stages - 1][1]),
            (1, 1) if stated is None else stated.shape,
        )
        offsets = np.indices(tuple(reach)).reshape(2, -1).T
        order = np.argsort(self.apart(offsets), kind="stable")
        # The next row and the next column always count, however the cells are spaced.
        return offsets[order[np.argsort(offsets[order].sum(axis=1) > 1, kind="stable")]]

    def apart(self, offsets: Integers) -> Reals:
        """In wavelengths."""
        return np.asarray(np.hypot(*(offsets * self.scene.ris.spacing_m).T) / self.scene.wavelength_m)

    @cached_property
    def stencil_sizes(self) -> list[int]:
        """The entries of each stencil that may be learned, the smallest first."""
        nearest = int((self.offsets.sum(axis=1) <= 1).sum())
        apart = self.apart(self.offsets)
        return [
            max(min(int((apart <= reach).sum()), most), nearest)
            for reach, most in _REACHES[: self.num_stages]
        ]

    def widened(self, added: Complexes) -> Complexes | None:
        """The same stencil with the entries of the next size, if there is one to learn."""
        wider = [size for size in self.stencil_sizes if size > len(added)]
        return np.append(added, np.zeros(wider[0] - len(added))) if wider and self.may_couple else None

    @property
    def may_couple(self) -> bool:
        return self.scene.is_coupled or (self.learns_coupling and 1 < self.cells.count <= _MOST_COUPLED_CELLS)

    @cached_property
    def _stated_entries(self) -> Complexes:
        whole, stated = np.zeros(self.offsets.max(axis=0) + 1, np.complex128), self.scene.ris.stencil
        if stated is not None:
            whole[: len(stated), : stated.shape[1]] = stated
        return np.trim_zeros(whole[tuple(self.offsets.T)], "b")

    def entries(self, added: Complexes) -> Complexes:
        """The stated stencil and what a fit has added to it, at the first of `offsets`."""
        entries = np.zeros(max(len(added), len(self._stated_entries)), np.complex128)
        entries[: len(self._stated_entries)] = self._stated_entries
        entries[: len(added)] += added
        return entries

    def stencil(self, world: World) -> Complexes | None:
        """A world's as [R1, R2], scaled down to be as passive as the stated one. None without coupling."""
        entries = self.entries(world.stencil)
        if not len(entries):
            return None
        offsets = self.offsets[: len(entries)]
        stencil = np.zeros(offsets.max(axis=0) + 1, np.complex128)
        standing = stencils.wave_gains(offsets, self.scene.ris.shape)
        allowed = np.maximum(np.abs(standing[:, : len(self._stated_entries)] @ self._stated_entries), 1)
        stencil[tuple(offsets.T)] = entries / max(float((np.abs(standing @ entries) / allowed).max()), 1)
        return stencil

    def owners(self, world: World) -> Integers:
        """[R + K]: the receiver of every path."""
        return np.concatenate([np.arange(len(self.scene.rx)), world.owners])

    def sines(self, world: World) -> Reals:
        """[R + K, 2]: the direction sines of every path."""
        placed = bearings_of(self.scene.ris, world.antennas[self.num_tx :], 1e-6 / self.scene.wavenumber)[0]
        return np.concatenate([placed, world.bearings])[:, :2]

    def waves(self, world: World) -> tuple[Complexes, Complexes]:
        """The transmitters' waves and then the paths', [Nt + R + K, N].

        Also [that, 3, N]: how their logarithms change with each coordinate. The phase of the way to the
        surface's centre is left to the gains.
        """
        surface, count = self.scene.ris, len(world.antennas)
        placed, moving = bearings_of(surface, world.antennas, 1e-6 / self.scene.wavenumber)
        waves, slopes = spherical_waves(
            surface, self.scene.wavenumber, np.concatenate([placed, world.bearings])
        )
        slopes[:count] = (moving @ slopes[:count].view(np.float64)).view(np.complex128)
        waves[:count] *= self.tapers
        parts = waves.view(np.float64)
        sizes = np.sqrt(np.einsum("sn,sn->s", parts, parts) / surface.num_cells) + LEAST_NORM
        sizes[self.num_tx :] *= self.swing
        return waves * (1 / sizes[:, None]), slopes

    def heard(self, world: World, paths: Complexes) -> Complexes:
        """b for each pair of antennas, [Nt·E, Nr, N], from the paths' waves."""
        chosen = self.owners(world) == np.arange(self.num_rx)[:, None]
        heard: Complexes = (world.gains.T[:, None] * chosen) @ paths
        return (
            heard + world.rough.reshape(self.num_entries, 1, -1) / self.swing if len(world.rough) else heard
        )

    @cached_property
    def tapers(self) -> Reals:
        """[Nt + R, N or 1]: the antennas' own patterns over the cells, which a small move hardly changes."""
        scene = self.scene
        if scene.tx_antenna is None and scene.rx_antenna is None:
            return np.ones((1, 1))
        cells = scene.ris.cells
        ends = (scene.tx_ends, scene.rx_ends)
        tapers = [
            np.broadcast_to(end.pattern(cells, distances(cells, end.positions)), (len(cells), len(end)))
            for end in ends
        ]
        return np.hstack(tapers).T


class Responses:
    """What any world gives under these masks [P, N]."""

    def __init__(self, rig: Rig, masks: Bits) -> None:
        self.rig, self.masks = rig, masks
        self._varying = np.empty(masks.shape, np.complex64)
        for block in blocks(len(masks), masks.shape[1], _AT_ONCE):
            self._varying[block] = rig.cells.coefficients(masks[block]) - rig.resting

    @cached_property
    def _coupled(self) -> CoupledWaves:
        return CoupledWaves(
            self.rig.cells.coefficients(self.masks).astype(np.complex64), self.rig.scene.ris.shape
        )

    def sent(self, world: World, rows: slice | Integers = slice(None)) -> Waves:
        """[Nt, P, N]: the waves u that leave the cells, less those at rest. A path adds u times its wave."""
        rig = self.rig
        lit, entries = rig.waves(world)[0][: rig.num_tx], rig.entries(world.stencil)
        if not len(entries):
            chosen = np.arange(len(self.masks))[rows]
            sent = np.empty((len(lit), len(chosen), lit.shape[1]), np.complex64)
            for block in blocks(len(chosen), lit.size, _AT_ONCE):
                sent[:, block] = self._varying[chosen[block]] * lit[:, None].astype(np.complex64)
            return sent
        sent = self._coupled.solve(rig.offsets[: len(entries)], entries, lit, NO_PAIRS, 0)[0]
        check_resonance(sent)
        return np.asarray(sent[:, rows] - (rig.resting * lit)[:, None].astype(np.complex64))

    def fields(self, world: World) -> Complexes:
        """[P, Nt·E·Nr]."""
        heard = self.rig.heard(world, self.rig.waves(world)[0][self.rig.num_tx :]).astype(np.complex64)
        through = self.sent(world) @ heard.reshape(self.rig.num_tx, -1, heard.shape[2]).swapaxes(1, 2)
        return np.asarray(through.swapaxes(0, 1).reshape(len(self.masks), -1) + world.constants.ravel())

    def linearised(self, world: World, held: Waves | None = None) -> tuple[Complexes, Waves]:
        """The fields, and their derivatives by the world's values, [P, Nt·E·Nr, K], but for the meter's.

        `held` is `sent` of a world with these transmitters and this stencil. They then count as known, which
        saves the solves.
        """
        rig, places, count = self.rig, world.places, len(self.masks)
        num_tx, num_rx, owners = rig.num_tx, rig.num_rx, rig.owners(world)
        waves, turning = rig.waves(world)
        lit, paths, entries = waves[:num_tx], waves[num_tx:], rig.entries(world.stencil)
        heard = rig.heard(world, paths)
        slopes = np.zeros((count, len(heard), num_rx, world.size), np.complex64)
        sent, returned = held, None
        if len(entries) and held is None:
            sides = np.concatenate([lit, heard.reshape(-1, lit.shape[1])])
            columns = np.arange(len(sides) - num_tx)
            pairs = np.column_stack([columns // (num_rx * rig.num_entries), num_tx + columns])
            solved, sums = self._coupled.solve(
                rig.offsets[: len(entries)], entries, sides, pairs, len(world.stencil)
            )
            solved = solved - (rig.resting * sides)[:, None].astype(np.complex64)
            sent, returned = solved[:num_tx], solved[num_tx:].reshape(len(heard), num_rx, count, -1)
            as_pairs(slopes[..., places["stencil"]], sums.swapaxes(0, 1).reshape(*slopes.shape[:3], -1))
        fields = np.empty(slopes.shape[:3], np.complex128)
        for gain in range(len(heard)):
            tx, own, each = gain // rig.num_entries, slopes[:, gain], np.arange(len(paths))
            moving = turning[num_tx:] * (paths * world.gains[:, gain, None])[:, None]
            rows = np.concatenate([heard[gain], paths, moving.reshape(-1, lit.shape[1])])
            through = _summed(self._varying, rows * lit[tx]) if sent is None else _summed(sent[tx], rows)
            fields[:, gain] = through[:, :num_rx] + world.constants[gain]
            first = places["gains"].start + 2 * (each * len(heard) + gain)
            own[:, owners, first] = through[:, num_rx : num_rx + len(paths)]
            own[:, owners, first + 1] = 1j * through[:, num_rx : num_rx + len(paths)]
            own[:, owners.repeat(3), 3 * num_tx + np.arange(3 * len(paths))] = through[
                :, num_rx + len(paths) :
            ]
            for rx in range(num_rx):
                first = places["constants"].start + 2 * (gain * num_rx + rx)
                own[:, rx, first : first + 2] = 1, 1j
                if returned is not None:
                    own[:, rx, 3 * tx : 3 * tx + 3] = _summed(returned[gain, rx], turning[tx] * lit[tx])
                elif held is None:
                    own[:, rx, 3 * tx : 3 * tx + 3] = _summed(
                        self._varying, turning[tx] * (lit[tx] * heard[gain, rx])
                    )
        if len(world.rough):
            leaving = self._varying * lit[0].astype(np.complex64) if sent is None else sent[0]
            for entry, first in enumerate(range(places["rough"].start, world.size, 2 * lit.shape[1])):
                as_pairs(
                    slopes[:, entry, 0, first : first + 2 * lit.shape[1]], leaving / np.float32(rig.swing)
                )
        return fields.reshape(count, -1), slopes.reshape(count, -1, world.size)


def response_ns(rig: Rig, world: World, num_masks: int, *, held: bool = False) -> float:
    """A rough cost of `Responses.linearised`."""
    cells, points, columns = rig.cells.count, len(world.antennas) + len(world.bearings), world.constants.size
    cost = (
        3.5e5
        + 2e4 * columns
        + cells * points * (90 + 25 * rig.num_gains)
        + 8 * num_masks * columns * world.size
    )
    cost += num_masks * cells * (rig.num_gains * (1 + 0.5 * points) + columns)
    entries = 0 if held else len(rig.entries(world.stencil))
    if entries:
        cost += solve_ns(rig.offsets[:entries], rig.scene.ris.shape, num_masks, rig.num_tx + columns)
    return cost


def _summed(masks: Waves, rows: Complexes) -> Waves:
    """masks·rowsᵀ."""
    checkpoint()
    return masks @ rows.astype(np.complex64).T


def as_pairs(slopes: Waves, by_complex: Waves) -> None:
    """Fill in the derivatives by real and imaginary parts, from those by complex unknowns."""
    slopes[..., ::2], slopes[..., 1::2] = by_complex, 1j * by_complex

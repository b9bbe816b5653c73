"""What a reading is: d + bᵀ·(Γ⁻¹ − S)⁻¹·a, and which of those are known.

a is the transmitter's wave over the cells. b is a sum of paths, each a spherical wave from a point: the
receiver, or its image in a wall. S is a stencil, and d is all that the surface does not switch.

In a mean over a band or over antennas, paths add partly as powers. So b and d may have several *entries*,
which act as subcarriers do: each has its own gains, and a power is the sum of theirs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rismask.base.arrays import LEAST_NORM, Complexes, Integers, Reals
from rismask.base.caching import cached_property
from rismask.channel import stencil as stencils
from rismask.channel.cells import FIXED, Cells
from rismask.channel.propagation import distances
from rismask.channel.scene import Scene
from rismask.channel.spherical import bearings_of, spherical_waves
from rismask.compute.jit import summing_kernel
from rismask.fitting.unknowns import Unknowns

# How far stencils reach, in wavelengths, and the most entries that each may have. The full-wave surfaces need
# the second for a mask, and the last for a target's range. The first is five times as quick, and leads there.
_REACHES = ((0.75, 6), (1.55, 18), (2.3, 36), (3.3, 60))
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
        surface = self.scene.ris
        placed, moving = bearings_of(surface, world.antennas, 1e-6 / self.scene.wavenumber)
        waves, slopes = spherical_waves(
            surface, self.scene.wavenumber, np.concatenate([placed, world.bearings])
        )
        _scale_waves(waves, slopes, moving, self.tapers, self.num_tx, self.swing)
        return waves, slopes

    def heard(self, world: World, paths: Complexes) -> Complexes:
        """b for each pair of antennas, [Nt·E, Nr, N], from the paths' waves."""
        if self.num_rx == 1:
            heard: Complexes = (world.gains.T @ paths)[:, None]
        else:
            heard = (world.gains.T[:, None] * (self.owners(world) == np.arange(self.num_rx)[:, None])) @ paths
        return (
            heard + world.rough.reshape(self.num_entries, 1, -1) / self.swing if len(world.rough) else heard
        )

    @cached_property
    def tapers(self) -> Reals:
        """[Nt + R or 0, N]: the antennas' own patterns over the cells, which a small move hardly changes."""
        scene = self.scene
        if scene.tx_antenna is None and scene.rx_antenna is None:
            return np.ones((0, self.cells.count))
        cells = scene.ris.cells
        ends = (scene.tx_ends, scene.rx_ends)
        tapers = [
            np.broadcast_to(end.pattern(cells, distances(cells, end.positions)), (len(cells), len(end)))
            for end in ends
        ]
        return np.array(np.hstack(tapers).T, order="C")


@summing_kernel
def _scale_waves(
    waves: Complexes, slopes: Complexes, moving: Reals, tapers: Reals, num_tx: int, swing: float
) -> None:
    """Each wave gets a mean power of 1, or a path 1/swing². The antennas' slopes become those by position."""
    count = waves.shape[1]
    for s in range(len(waves)):
        power = 0.0
        for n in range(count):
            waves[s, n] *= tapers[s, n] if s < len(tapers) else 1.0
            power += waves[s, n].real * waves[s, n].real + waves[s, n].imag * waves[s, n].imag
        factor = 1 / ((math.sqrt(power / count) + LEAST_NORM) * (1.0 if s < num_tx else swing))
        for n in range(count):
            waves[s, n] *= factor
    for s in range(len(moving)):
        for n in range(count):
            u, v, bend = slopes[s, 0, n], slopes[s, 1, n], slopes[s, 2, n]
            for axis in range(3):
                a, b, c = moving[s, axis, 0], moving[s, axis, 1], moving[s, axis, 2]
                slopes[s, axis, n] = complex(
                    a * u.real + b * v.real + c * bend.real, a * u.imag + b * v.imag + c * bend.imag
                )

"""The readings of a roughly known room, and their derivatives.

In each column, a reading is a constant, plus the empty room's part, plus two echoes of each target: by way of
the surface and then the target, and the other way round. Each of these has a free complex gain, since an
error of millimetres already voids the phase of a whole path. What is left to say where a target is, is how
its distance varies across the surface.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rismask.arrays import LEAST_NORM, Complexes, Integers, Reals
from rismask.channel.propagation import LinkEnds
from rismask.channel.radiation import NEAREST
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.checkpoints import checkpoint

# Multiply-adds in one step of a fit, above which the cells' phases count as noise and not as unknowns.
_MOST_CELL_WORK = 2e9
_MOST_CELLS = 1024


@dataclass(frozen=True)
class Room:
    """The scene and the masks. Its *errors* are the antennas' steps and the cells' phases, in deviations."""

    scene: Scene
    cells: LinkEnds  # those that vary
    reflections: Complexes  # [P, cells], less their mean
    antenna_m: float
    cell_rad: float
    num_phases: int

    @classmethod
    def of(cls, scene: Scene, coefficients: Complexes, tolerances: Tolerances) -> "Room":
        moving = np.flatnonzero((coefficients != coefficients[0]).any(axis=0))
        varying, cell_rad = coefficients[:, moving], math.radians(tolerances.cell_deg or 0)
        affordable = (
            len(moving) <= _MOST_CELLS and varying.size * len(moving) * scene.num_columns <= _MOST_CELL_WORK
        )
        # One column has too few readings to tell the cells' phases from an echo.
        are_unknowns = cell_rad and affordable and scene.num_columns > 1
        return cls(
            scene,
            scene.cell_ends.taking(moving),
            varying - varying.mean(axis=0),
            tolerances.antenna_m or 0,
            cell_rad,
            len(moving) if are_unknowns else 0,
        )

    @cached_property
    def num_steps(self) -> int:
        return 3 * (len(self.scene.tx) + len(self.scene.rx))

    @property
    def num_errors(self) -> int:
        return self.num_steps + self.num_phases

    def hops(self, errors: Reals) -> tuple[Complexes, Complexes, Complexes]:
        """The cells' phase factors, and `links` to the transmitters and to the receivers."""
        steps = np.split(self.antenna_m * errors[: self.num_steps].reshape(-1, 3), [len(self.scene.tx)])
        tx, rx = (
            self.links(replace(ends, positions=ends.positions + step))
            for ends, step in zip((self.scene.tx_ends, self.scene.rx_ends), steps, strict=True)
        )
        phases = self.cell_rad * errors[self.num_steps :] if self.num_phases else np.zeros(len(self.cells))
        return np.exp(1j * phases), tx, rx

    def links(self, ends: LinkEnds) -> Complexes:
        """[ends, 4, cells]: each link, then its logarithm's derivatives by the end's x, y and z."""
        wavelength_m = self.scene.wavelength_m
        offsets = ends.positions[:, :, None] - self.cells.positions.T
        distance_m = np.maximum(np.sqrt(np.einsum("eac,eac->ec", offsets, offsets)), NEAREST * wavelength_m)
        pattern = self.cells.pattern(ends.positions, distance_m) * np.transpose(
            ends.pattern(self.cells.positions, distance_m.T)
        )
        links = np.empty((len(ends), 4, len(self.cells)), np.complex128)
        links[:, 0] = np.exp(-2j * np.pi / wavelength_m * distance_m) * (pattern / distance_m)
        links[:, 1:] = offsets * ((-2j * np.pi / wavelength_m - 1 / distance_m) / distance_m)[:, None]
        return links


@dataclass(frozen=True)
class Unknowns:
    errors: Reals
    jumps: Reals  # [P]: the radio's phase at each reading, or none if it is steady
    targets: Reals  # [K, 3] in metres

    @property
    def size(self) -> int:
        return len(self.errors) + len(self.jumps) + self.targets.size

    def moved(self, step: Reals) -> "Unknowns":
        errors, jumps, targets = np.split(step, [len(self.errors), len(self.errors) + len(self.jumps)])
        return Unknowns(self.errors + errors, self.jumps + jumps, self.targets + targets.reshape(-1, 3))


@dataclass(frozen=True)
class Column:
    """One pair of antennas, with its gains solved for."""

    residual: Complexes  # [P]
    energies: Reals  # [K]: of each target's echoes
    places: Integers  # the unknowns that it depends on
    slopes: Complexes  # [P, places]: the fit's derivatives, less what the gains can take up


@dataclass(frozen=True)
class Readings:
    room: Room
    csi: Complexes  # [P, M]
    background: Complexes | None  # as measured; None where the scene has to give it

    def columns(self, at: Unknowns, *, derive: bool = True) -> Iterator[Column]:
        room, count = self.room, len(at.targets)
        turns, tx, rx = room.hops(at.errors)
        targets, steady = room.links(LinkEnds(at.targets)), self.steadied(at)
        for index, (i, j) in enumerate(np.ndindex(len(tx), len(rx))):
            checkpoint()
            # By cell: the empty room, the first echo of each target, and the second.
            paths = turns * np.vstack(
                [tx[i, 0] * rx[j, 0], tx[i, 0] * targets[:, 0], rx[j, 0] * targets[:, 0]]
            )
            shapes = np.column_stack([room.reflections @ paths.T, np.ones(len(steady))])
            if self.background is not None:
                shapes[:, 0] = self.background[:, index]
            sizes = np.linalg.norm(shapes, axis=0) + LEAST_NORM
            left, values, right = np.linalg.svd(shapes / sizes, full_matrices=False)
            # A target beside an antenna has echoes that are nearly another's, and they get no huge gains.
            kept = values > 1e-4
            left, right = left[:, kept], right[kept] / values[kept, None]
            parts = left.conj().T @ steady[:, index]
            gains = (right.conj().T @ parts) / sizes
            fitted = left @ parts
            echoes = (shapes * gains)[:, 1 : 1 + count] + (shapes * gains)[:, 1 + count : -1]
            energies = (np.abs(echoes) ** 2).sum(axis=0)
            if not derive:
                yield Column(
                    steady[:, index] - fitted,
                    energies,
                    np.empty(0, np.int64),
                    np.empty((0, 0), np.complex128),
                )
                continue
            paths *= gains[:-1, None]
            empty = paths[0] * (self.background is None)
            first, second = paths[1 : 1 + count], paths[1 + count :]
            by_cell = np.vstack(
                [
                    room.antenna_m * tx[i, 1:] * (empty + first.sum(axis=0)),
                    room.antenna_m * rx[j, 1:] * (empty + second.sum(axis=0)),
                    (targets[:, 1:] * (first + second)[:, None]).reshape(3 * count, len(empty)),
                ]
            )
            phased = 1j * room.cell_rad * (empty + (first + second).sum(axis=0))
            slopes = [room.reflections @ by_cell.T, (room.reflections * phased)[:, : room.num_phases]]
            if len(at.jumps):
                slopes.append(np.diag(1j * fitted))
            whole = np.hstack(slopes)
            middle = np.arange(room.num_steps, at.size - 3 * count)
            places = np.r_[
                3 * i + np.arange(3), 3 * (len(tx) + j) + np.arange(3), at.size - 3 * count : at.size, middle
            ]
            yield Column(steady[:, index] - fitted, energies, places, whole - left @ (left.conj().T @ whole))

    def steadied(self, at: Unknowns) -> Complexes:
        return self.csi * np.exp(-1j * at.jumps)[:, None] if len(at.jumps) else self.csi

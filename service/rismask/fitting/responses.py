"""The fields that a world gives under each mask, with their derivatives."""

import numpy as np

from rismask.base.arrays import Bits, Complexes, Integers, Singles, Waves
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.channel.coupled_waves import NO_PAIRS, CoupledWaves, check_resonance, solve_ns
from rismask.compute.jit import kernel
from rismask.compute.stoppable import blocks
from rismask.fitting.world import Rig, World

_AT_ONCE = 2**22


class Responses:
    """What any world gives under these masks [P, N]."""

    def __init__(self, rig: Rig, masks: Bits) -> None:
        self.rig, self.masks = rig, masks
        self._varying = np.empty(masks.shape, np.complex64)
        for block in blocks(len(masks), masks.shape[1], _AT_ONCE):
            self._varying[block] = rig.cells.coefficients(masks[block]) - rig.resting

    @cached_property
    def _real(self) -> Singles | None:
        """The masks' own reflections if those are real, which halves the work."""
        return None if self._varying.imag.any() else np.ascontiguousarray(self._varying.real)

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
        waves, turning = rig.waves(world)
        lit, paths = waves[: rig.num_tx], waves[rig.num_tx :]
        heard = rig.heard(world, paths)
        fields = np.empty((count, *heard.shape[:2]), np.complex128)
        slopes = np.zeros((*fields.shape, world.size), np.complex64)
        sent = held
        if held is None and len(rig.entries(world.stencil)):
            sent = self._solved(world, lit, heard, turning, slopes)
        starts = places["gains"].start, places["constants"].start
        for tx, own in enumerate(heard.reshape(rig.num_tx, -1, heard.shape[2])):
            # With no coupling, a transmitter's wave is a factor on each cell, and moves as a path does.
            sides = 1 + 3 * (sent is None)
            rows = np.empty((sides * len(own) + 4 * len(paths), lit.shape[1]), np.complex64)
            _fill_rows(own, paths, waves, turning, tx, sides, rows)
            through = self._summed(None if sent is None else sent[tx], rows)
            _spread(
                through, world.gains, world.constants, rig.owners(world), tx, sides, *starts, fields, slopes
            )
        if len(world.rough):
            leaving = self._varying * lit[0].astype(np.complex64) if sent is None else sent[0]
            for entry, first in enumerate(range(places["rough"].start, world.size, 2 * lit.shape[1])):
                as_pairs(
                    slopes[:, entry, 0, first : first + 2 * lit.shape[1]], leaving / np.float32(rig.swing)
                )
        return fields.reshape(count, -1), slopes.reshape(count, -1, world.size)

    def _solved(
        self, world: World, lit: Complexes, heard: Complexes, turning: Complexes, slopes: Waves
    ) -> Waves:
        """`sent` of coupled cells. It fills in the slopes by the transmitters and by the stencil."""
        rig, entries = self.rig, self.rig.entries(world.stencil)
        sides = np.concatenate([lit, heard.reshape(-1, lit.shape[1])])
        columns = np.arange(len(sides) - rig.num_tx)
        pairs = np.column_stack([columns // (rig.num_rx * rig.num_entries), rig.num_tx + columns])
        solved, sums = self._coupled.solve(
            rig.offsets[: len(entries)], entries, sides, pairs, len(world.stencil)
        )
        solved = solved - (rig.resting * sides)[:, None].astype(np.complex64)
        by_column = slopes.reshape(len(slopes), len(columns), -1)
        as_pairs(by_column[..., world.places["stencil"]], sums.swapaxes(0, 1))
        moving = (turning[: rig.num_tx] * lit[:, None]).astype(np.complex64)
        for column, (tx, side) in enumerate(pairs):
            by_column[:, column, 3 * tx : 3 * tx + 3] = self._summed(solved[side], moving[tx])
        return np.asarray(solved[: rig.num_tx])

    def _summed(self, leaving: Waves | None, rows: Waves) -> Waves:
        """leaving·rowsᵀ. None is the masks' own reflections."""
        checkpoint()
        if leaving is None and self._real is not None:
            parts: Singles = self._real @ np.ascontiguousarray(rows.T).view(np.float32)
            return parts.view(np.complex64)
        return np.asarray((self._varying if leaving is None else leaving) @ rows.T)


def response_ns(rig: Rig, world: World, num_masks: int, *, held: bool = False) -> float:
    """A rough cost of `Responses.linearised`."""
    cells, points, columns = rig.cells.count, len(world.antennas) + len(world.bearings), world.constants.size
    cost = (
        1.6e5
        + 5e3 * columns
        + cells * points * (35 + 3 * rig.num_gains)
        + 2 * num_masks * columns * world.size
    )
    cost += num_masks * cells * 0.6 * (rig.num_tx * points + columns)
    entries = 0 if held else len(rig.entries(world.stencil))
    if entries:
        cost += solve_ns(rig.offsets[:entries], rig.scene.ris.shape, num_masks, rig.num_tx + columns)
    return cost


def as_pairs(slopes: Waves, by_complex: Waves) -> None:
    """Fill in the derivatives by real and imaginary parts, from those by complex unknowns."""
    slopes[..., ::2], slopes[..., 1::2] = by_complex, 1j * by_complex


@kernel
def _fill_rows(
    heard: Complexes, paths: Complexes, waves: Complexes, turning: Complexes, tx: int, sides: int, rows: Waves
) -> None:
    """Each of `heard`, and then each path, with a row for each of its slopes after it.

    With four `sides`, all are lit by the transmitter, and `heard` has that one's slopes. With one, none.
    """
    row = 0
    for source in range(len(heard) + len(paths)):
        is_path = source >= len(heard)
        wave = paths[source - len(heard)] if is_path else heard[source]
        own = turning[source - len(heard) + len(waves) - len(paths) if is_path else tx]
        for n in range(len(wave)):
            rows[row, n] = value = wave[n] * waves[tx, n] if sides > 1 else wave[n]
            if is_path or sides > 1:
                for axis in range(3):
                    rows[row + 1 + axis, n] = value * own[axis, n]
        row += 4 if is_path else sides


@kernel
def _spread(
    through: Waves,
    gains: Complexes,
    constants: Complexes,
    owners: Integers,
    tx: int,
    sides: int,
    first_gain: int,
    first_constant: int,
    fields: Complexes,
    slopes: Waves,
) -> None:
    """From the sums of one transmitter's rows, [P, rows], to its entries' fields and slopes."""
    num_gains, num_rx = fields.shape[1], fields.shape[2]
    first_path, first_bearing = through.shape[1] - 4 * len(owners), first_gain - 3 * len(owners)
    entries = first_path // (sides * num_rx)
    for p in range(len(through)):
        for gain in range(tx * entries, (tx + 1) * entries):
            for rx in range(num_rx):
                row, at = (
                    ((gain - tx * entries) * num_rx + rx) * sides,
                    first_constant + 2 * (gain * num_rx + rx),
                )
                fields[p, gain, rx] = through[p, row] + constants[gain, rx]
                slopes[p, gain, rx, at], slopes[p, gain, rx, at + 1] = 1, 1j
                for axis in range(sides - 1):
                    slopes[p, gain, rx, 3 * tx + axis] = through[p, row + 1 + axis]
            for path in range(len(owners)):
                own, row = slopes[p, gain, owners[path]], first_path + 4 * path
                at = first_gain + 2 * (path * num_gains + gain)
                own[at], own[at + 1] = through[p, row], 1j * through[p, row]
                for axis in range(3):
                    own[first_bearing + 3 * path + axis] = gains[path, gain] * through[p, row + 1 + axis]

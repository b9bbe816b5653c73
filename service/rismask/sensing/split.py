"""The split of cells between communication and sensing, and the masks that probe for a target."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Bits, Complexes, Integers
from rismask.base.checkpoints import checkpoint
from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.channel.cells import FIXED, Cells
from rismask.channel.model import RawChannel
from rismask.channel.scene import Scene
from rismask.compute.compiling import clock
from rismask.optimizing.evaluation import objective_of
from rismask.optimizing.optimizer import best_levels
from rismask.problem.goals import parse_goal
from rismask.problem.solution import Objective
from rismask.problem.statement import Problem
from rismask.solvers.general.goals import Goal, Rate, Sinr
from rismask.solvers.general.sum_rate import SumRate
from rismask.solvers.options import Options

DEFAULT_PROBES = 64
MAX_PROBES = 4096


@dataclass(frozen=True)
class Split:
    communication_cells: Integers
    communication: Objective  # of the direct path plus those cells
    cells: Cells  # with the communication cells fixed at their best bits

    def notes(self, wanted: object) -> list[Note]:
        notes = []
        if isinstance(wanted, int) and wanted != len(self.communication_cells):
            notes.append(
                Note(
                    "whole_groups", "communication_cells", count=len(self.communication_cells), wanted=wanted
                )
            )
        if not self.cells.num_lines:
            notes.append(Note("no_sensing_cells"))
        return notes

    def probes(self, count: int, seed: int) -> Bits:
        """Pseudo-random masks [count, N] in which each sensing bit is 1 half of the time."""
        rng = np.random.default_rng([seed, 1])
        alternating = (np.arange(count, dtype=np.uint16) % 2).astype(np.uint8)[:, None]
        line_bits = rng.permuted(np.repeat(alternating, self.cells.num_lines, axis=1), axis=0)
        checkpoint()
        return self.cells.mask(line_bits ^ rng.integers(2, size=self.cells.num_lines, dtype=np.uint8))


def parse_communication_cells(value: object, cells: Cells) -> int | Integers:
    """A count, or cell numbers that split no group."""
    if isinstance(value, Integral | float | str):
        return checks.whole("communication_cells", value, 0, cells.count)
    chosen = checks.integers("communication_cells", value)
    outside = chosen[(chosen < 0) | (chosen >= cells.count)]
    if len(outside):
        raise InputError(
            "communication_cells", f"holds {outside[0]}; cells are numbered 0 to {cells.count - 1}"
        )
    numbers, repeats = np.unique(chosen, return_counts=True)
    if (repeats > 1).any():
        raise InputError("communication_cells", f"holds cell {numbers[repeats.argmax()]} more than once")
    sharing = np.flatnonzero(np.isin(cells.lines, cells.lines[chosen]) & (cells.lines != FIXED))
    left_out = np.setdiff1d(sharing, numbers, assume_unique=True)
    if len(left_out):
        raise InputError(
            "communication_cells", f"lacks cell {left_out[0]}, which shares a group with one of its cells"
        )
    return numbers


def solved_sizes(value: object, num_cells: int) -> list[int]:
    """The cells of each problem that `split_cells` solves for these `communication_cells`."""
    wanted = parse_communication_cells(value, Cells(num_cells))
    if isinstance(wanted, int):
        return [wanted] * bool(wanted) + [num_cells] * (0 < wanted < num_cells)
    return [len(wanted)] * bool(len(wanted))


def split_cells(scene: Scene, cells: Cells, wanted: int | Integers, seed: int, goal: object = None) -> Split:
    """`goal` is that of the link, as a request gives it."""
    chosen = _choose(scene, cells, wanted, seed, goal) if isinstance(wanted, int) else wanted
    bits, objective = _optimize(scene, cells, chosen, seed, goal)
    return Split(chosen, objective, cells.holding(chosen, bits))


def _optimize(
    scene: Scene, cells: Cells, chosen: Integers, seed: int, goal: object
) -> tuple[Bits, Objective]:
    """The best bits for the direct path plus the chosen cells, and what they achieve."""
    tx_ris = np.zeros_like(scene.tx_ris)
    tx_ris[chosen] = scene.tx_ris[chosen]
    coupling, others = None, np.delete(np.arange(cells.count), chosen)
    if scene.coupling is not None:
        # The sensing cells change with every mask, so they count as absorbing, as they do without coupling.
        coupling = scene.coupling.copy()
        coupling[:, others] = coupling[:, :, others] = 0
        cells = cells.holding(others, cells.mask(np.zeros(cells.num_lines, np.uint8)))
    link = RawChannel(
        tx_ris[..., None], scene.ris_rx[..., None], scene.channel.direct, scene.layout, coupling
    )
    problem = Problem(link, cells, None)
    wanted = parse_goal(goal, problem)
    if len(chosen):
        bits = best_levels(problem, wanted, Options(seed=seed, certificate="none"), clock())[0].levels
    else:
        bits = cells.mask(np.zeros(cells.num_lines, np.uint8))
    return bits, objective_of(problem, bits, None if goal is None else wanted)


def _choose(scene: Scene, cells: Cells, count: int, seed: int, goal: object) -> Integers:
    """Leave to sensing the cells that add least to the best link, evenly from each ninth of the surface.

    A cell whose phase lies across the sum gives the link almost nothing, whichever its bit, and senses as
    well as any. The even shares keep the full aperture for sensing. Groups go whole, so fewer than `count`
    cells may be chosen.
    """
    everything = np.arange(cells.count)
    if count in (0, cells.count):
        return everything[:count]
    bits, _ = _optimize(scene, cells, everything, seed, goal)
    problem = Problem(scene, cells, None)
    parts = problem.contributions(bits)
    received = problem.received(bits) if scene.is_coupled else scene.channel.direct + parts.sum(axis=0)
    worth = (parts @ _gradient(parse_goal(goal, problem), received).conj()).real
    # A unit is a line, or one fixed cell. Those cannot sense, so communication takes them first.
    units = np.where(cells.lines == FIXED, -1 - everything, cells.lines)
    labels, first, unit_of, sizes = np.unique(
        units, return_index=True, return_inverse=True, return_counts=True
    )
    unit_worth = np.bincount(unit_of, worth) / sizes
    (num_rows, num_columns), (row, column) = scene.ris.shape, np.divmod(first, scene.ris.shape[1])
    tile = 3 * ((6 * row + 3) // (2 * num_rows)) + (6 * column + 3) // (2 * num_columns)
    standing = np.empty(len(labels))
    for members in (np.flatnonzero(tile == number) for number in range(9)):
        standing[members[unit_worth[members].argsort()]] = np.arange(len(members)) / len(members)
    order = np.lexsort((-unit_worth, -standing, labels >= 0))
    return np.flatnonzero(np.isin(unit_of, order[sizes[order].cumsum() <= count]))


def _gradient(goal: Goal, received: Complexes) -> Complexes:
    """The direction in which a change of the response helps the link most."""
    if isinstance(goal, Sinr):
        return np.where(goal.unwanted, 0, received)
    if isinstance(goal, Rate):
        # A strong link's rate counts every stream alike.
        left, _, right = np.linalg.svd(received.reshape(goal.layout[:2]), full_matrices=False)
        return np.ravel(left @ right)
    if isinstance(goal, SumRate):
        # Each stream counts by its priority, and grows along its own beam.
        precoder = goal.precoded(received)[0][..., 0]
        heard = (received.reshape(precoder.shape) * precoder).sum(axis=0)
        return np.ravel(
            np.divide(
                goal.priorities * precoder, heard, out=np.zeros_like(precoder), where=np.abs(heard) > 1e-150
            ).conj()
        )
    return received

"""Worlds as channels that the solvers take, and their best masks at little cost."""

import math
from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Bits, Complexes
from rismask.calibration.lines import first_cells
from rismask.channel.cells import Cells
from rismask.channel.layout import Layout
from rismask.channel.model import RawChannel
from rismask.channel.stencil import as_matrix
from rismask.compute.compiling import clock
from rismask.fitting.link import Effort
from rismask.fitting.world import Rig, World
from rismask.optimizing.optimizer import best_levels, solving_ns
from rismask.problem.statement import Problem
from rismask.solvers.general.anneal import anneal, sweep_ns
from rismask.solvers.general.goals import Goal
from rismask.solvers.general.methods import score_ns
from rismask.solvers.options import Options

_MOST_SWEEPS = 1000
_QUICKLY, _UNPROVED = Options(certificate="none"), Options("refined", certificate="none")


class Hops(NamedTuple):
    """One user's channel."""

    lit: Complexes  # [Nt, N]
    heard: Complexes  # [Nt, columns, N]
    direct: Complexes  # [Nt, columns]
    stencil: Complexes | None

    @classmethod
    def of(cls, rig: Rig, world: World, step: World | None = None) -> "Hops":
        """Of a world, or of that after a step. Entries are columns, and their noise floor is one more.

        The posterior is a curved valley, so the waves' phases are taken to be linear along the step.
        """
        waves, turning = rig.waves(world)
        if step is not None:
            moves = np.vstack([step.antennas, step.bearings])
            waves *= np.exp(1j * np.einsum("wa,wan->wn", moves, turning.imag))
            world = world.at(world.values + step.values)
        lit, heard, constants = waves[: rig.num_tx], rig.heard(world, waves[rig.num_tx :]), world.constants
        if rig.num_entries > 1:
            heard = np.vstack([heard[:, 0], 0 * lit])[None]
            constants = np.append(constants, world.noise_floor).astype(np.complex128)[None]
        return cls(lit, heard, constants - (lit[:, None] * heard) @ rig.resting, rig.stencil(world))

    def scaled(self, factor: float) -> "Hops":
        return self._replace(heard=factor * self.heard, direct=factor * self.direct)


def problem_of(rig: Rig, users: list[Hops]) -> Problem:
    """Their columns side by side. They share the transmitters and the stencil."""
    lit, _, _, stencil = users[0]
    heard, direct = (
        np.hstack([each.heard for each in users]),
        np.hstack([each.direct for each in users]).ravel(),
    )
    if stencil is None:
        return linear_problem((lit[:, None] * heard).reshape(len(direct), -1).T, direct, rig.cells)
    # Two hops have one gain for each transmitter, which is all that a physical link has.
    gains = (
        np.linalg.svd(heard.reshape(len(lit), -1), full_matrices=False)[0][:, 0]
        if len(lit) > 1
        else np.ones(1)
    )
    hops = (lit * gains[:, None]).T, np.einsum("t,trn->nr", gains.conj(), heard)
    first, second = (np.ascontiguousarray(hop)[..., None] for hop in hops)
    coupling = as_matrix(stencil, rig.scene.ris.shape)[None]
    return Problem(
        RawChannel(first, second, direct, Layout(len(lit), heard.shape[1], 1), coupling), rig.cells, None
    )


def linear_problem(cascaded: Complexes, direct: Complexes, cells: Cells) -> Problem:
    channel = RawChannel(
        np.ascontiguousarray(cascaded)[..., None], None, direct, Layout(1, len(direct), 1), None
    )
    return Problem(channel, cells, None)


def setting_up_ns(num_cells: int) -> float:
    """A rough cost of `quick_mask` with coupling, before it searches."""
    return 4e6 + 0.6 * num_cells**3


def coupled_share(rig: Rig) -> float:
    """How far a price counts the work on a coupled model, which only the readings can call for."""
    return 1.0 if rig.scene.is_coupled else 0.15 * rig.may_couple


def quick_mask(
    problem: Problem, goal: Goal, effort: Effort, near: list[Bits], search_ns: float, seed: int
) -> Bits:
    """Nearly the best mask. A search gets about `search_ns`, and ends no worse than `near`."""
    source, cells = problem.source, problem.cells
    if (problem.is_linear and goal.kind == "power") or not cells.num_lines:
        effort.spend(3e5 + solving_ns(cells.count, source.layout, cells.num_states, "power", _QUICKLY))
        return best_levels(problem, goal, _QUICKLY if source.layout.size == 1 else _UNPROVED, clock())[
            0
        ].levels
    response, scoring_ns = problem.response(), score_ns(goal.kind, source.layout)
    each_ns = sweep_ns(response, scoring_ns)
    sweeps = int(min(search_ns / each_ns, goal.sweeps if problem.is_linear else _MOST_SWEEPS))
    effort.spend(setting_up_ns(cells.count) * (not problem.is_linear) + (sweeps + 30) * 1.5 * each_ns)
    starts = [response.first_order.aligned(np.ones(source.layout.size, np.complex128))]
    starts += [mask[first_cells(cells)] for mask in near]
    return cells.mask(anneal(response, goal, starts, sweeps, scoring_ns, seed, math.inf))

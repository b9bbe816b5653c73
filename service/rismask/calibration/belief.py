"""What the explanations of a link say: the channels that may be true, and their best masks."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.calibration.lines import first_cells
from rismask.calibration.link import FLOOR, ROUGH, Effort, Explanation, Link
from rismask.calibration.meter import Meter
from rismask.calibration.plainest import plainest
from rismask.channel.layout import Layout
from rismask.channel.model import RawChannel
from rismask.channel.stencil import as_matrix
from rismask.compute.compiling import clock
from rismask.fitting.world import Rig, World
from rismask.optimizing.optimizer import best_levels, solving_ns
from rismask.problem.statement import Problem
from rismask.solvers.general.anneal import anneal, sweep_ns
from rismask.solvers.general.goals import Power
from rismask.solvers.options import Options

_SCORE_NS, _MOST_SWEEPS = 20, 1000
# In simulated rooms, a model's doubtful parts begin to improve its mask from so many spare readings.
_ENOUGH_SPARE = 20
_PLAINEST_NS = 2e8
_JITTER_DB = 0.6  # twice the usual deviation
_QUICKLY = Options(certificate="none")


def problem_of(rig: Rig, world: World, step: World | None = None) -> Problem:
    """The world as a channel with the rig's cells, or that after a step.

    The posterior is a curved valley, so the waves' phases are taken to be linear along the step.
    """
    waves, turning = rig.waves(world)
    if step is not None:
        waves *= np.exp(1j * np.einsum("wa,wan->wn", np.vstack([step.antennas, step.bearings]), turning.imag))
        world = world.at(world.values + step.values)
    lit, heard = waves[: rig.num_tx], rig.heard(world, waves[rig.num_tx :])
    cascaded = (lit[:, None] * heard).reshape(-1, lit.shape[1]).T
    direct, stencil = world.constants.ravel() - rig.resting @ cascaded, rig.stencil(world)
    if stencil is None:
        channel = RawChannel(
            np.ascontiguousarray(cascaded)[..., None], None, direct, Layout(1, len(direct), 1), None
        )
        return Problem(channel, rig.cells, None)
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
        RawChannel(first, second, direct, Layout(rig.num_tx, rig.num_rx, 1), coupling), rig.cells, None
    )


def setting_up_ns(num_cells: int) -> float:
    """A rough cost of `quick_mask` with coupling, before it searches."""
    return 4e6 + 0.6 * num_cells**3


def coupled_share(rig: Rig) -> float:
    """How far a price counts the work on a coupled model, which only the readings can call for."""
    return 1.0 if rig.scene.is_coupled else 0.5 * rig.may_couple


def quick_mask(problem: Problem, effort: Effort, near: list[Bits], search_ns: float, seed: int) -> Bits:
    """Nearly the best mask. With coupling it is searched for about `search_ns`, and no worse than `near`."""
    source, cells = problem.source, problem.cells
    if problem.is_linear or not cells.num_lines:
        effort.spend(3e5 + solving_ns(cells.count, source.layout, cells.num_states, "power", _QUICKLY))
        return best_levels(problem, Power(source.layout), _QUICKLY, clock())[0].levels
    response = problem.response()
    each_ns = sweep_ns(response, _SCORE_NS)
    sweeps = int(min(search_ns / each_ns, _MOST_SWEEPS))
    effort.spend(setting_up_ns(cells.count) + (sweeps + 30) * 1.5 * each_ns)
    starts = [response.first_order.aligned(np.ones(source.layout.size, np.complex128))] + [
        mask[first_cells(cells)] for mask in near
    ]
    return cells.mask(anneal(response, Power(source.layout), starts, sweeps, _SCORE_NS, seed, math.inf))


@dataclass(frozen=True)
class Belief:
    best: Explanation  # the likeliest, with its cells' own errors
    rivals: list[Explanation]  # all that were found, the likeliest first
    meter: Meter

    @property
    def link(self) -> Link:
        return self.best.link

    @cached_property
    def given(self) -> Explanation:
        """The one that a user gets."""
        if self.rivals[0].num_spare >= _ENOUGH_SPARE:
            return self.best
        return plainest([*self.rivals, self.best], Effort(_PLAINEST_NS))

    def odds(self, doubt: float = 1) -> Reals:
        """Of each rival. The evidence is surer than a rough model deserves, which `doubt` makes up for."""
        odds = np.exp([(each.evidence - self.rivals[0].evidence) / doubt for each in self.rivals])
        return np.asarray(odds / odds.sum())

    def levels_db(self) -> Reals:
        """Of each mask that was measured: the mean of its readings and of its prediction, without drift.

        The prediction counts as two readings, but it is drawn to within the jitter of them first.
        """
        observed, best = self.link.observed, self.best
        read, predicted = (
            20 * np.log10(np.linalg.norm(each, axis=1) + 1e-30) for each in (observed.values, best.fields)
        )
        clipped = read > 20 * math.log10(observed.ceiling) - _JITTER_DB
        read -= 20 / math.log(10) * best.world.drift.real * observed.times
        change = np.clip(predicted - read, -_JITTER_DB, np.where(clipped, np.inf, _JITTER_DB))
        return np.asarray(read + change * np.where(clipped, 1, 2 / (2 + observed.counts)))

    def draw(self, rng: np.random.Generator, effort: Effort, doubt: float, cell_rad: float = 0) -> Problem:
        """A channel that could have given the readings. `cell_rad` is the least that its cells are off."""
        index = int(rng.choice(len(self.rivals), p=self.odds(doubt)))
        chosen = self.rivals[index] if index else self.best
        rig, world = self.link.rig, chosen.world
        effort.spend(
            4e5
            + 3 * world.size * min(world.size, len(chosen.fit.errors))
            + rig.cells.count * (400 + 30 * world.constants.size)
        )
        step = world.at(chosen.fit.draw(rng))
        # Without errors of its own, a fit's cells may be off by as much as it leaves over.
        level = chosen.fit.components[ROUGH] if len(world.rough) else 0
        wanted = cell_rad**2 * float((np.abs(world.gains) ** 2).sum()) / world.constants.size / 2
        wanted = max(wanted, 0 if len(world.rough) else chosen.fit.components[FLOOR] / 2)
        errors: Complexes = rng.standard_normal(2 * rig.cells.count).view(np.complex128)
        if not len(world.rough):
            world, step = (replace(each, rough=0 * errors) for each in (world, step))
        step = replace(step, rough=step.rough + math.sqrt(max(wanted - level, 0)) * errors)
        return problem_of(rig, world, step)

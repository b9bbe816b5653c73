"""What one user's reports have taught: the level to expect under each mask, and how sure that is."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Bits, Complexes, Integers, Reals
from rismask.base.caching import cached_property
from rismask.calibration.channels import Hops
from rismask.channel.coupled_waves import leaving
from rismask.control.settings import Settings
from rismask.control.timing import likeness
from rismask.fitting.further_path import stakes_db
from rismask.fitting.link import FLOOR, JITTER, Effort, Link, LinkFit
from rismask.fitting.nearby import nearby_fit
from rismask.fitting.path_search import PathSearch
from rismask.fitting.world import World
from rismask.readings.meter import DB, StatedMeter
from rismask.readings.record import Readings

NUM_DRAWS = 12
_DOUBT = 3.0  # the evidence is so much surer of a rival than a rough model deserves
SOUND = 30.0  # the evidence from which a belief's strongest path is nearly always right
_SHORT, _NARROWED = 0.03, math.sqrt(NUM_DRAWS)
_RANDOM_MASKS = 512
_FEWEST, _MOST_ROWS = 9, 1024
_SEARCH_NS, _UPKEEP_NS = 1.4e7, 1e7  # the work of a fit for 256 cells
_ENTRIES_DB, _LEAST_NOISE_DB = 6.0, 0.4  # the deviations of a codebook's levels, and of a report


class Listeners(NamedTuple):
    """R places. Each hears the sum of the powers in its C columns, Σ|direct + cascaded·reflections|²."""

    cascaded: Complexes  # [R, C, N]
    direct: Complexes  # [R, C]

    @classmethod
    def joined(cls, parts: list["Listeners"]) -> "Listeners":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, rows: Integers | list[int] | slice) -> "Listeners":
        return Listeners(self.cascaded[rows], self.direct[rows])

    def nepers(self, reflections: Complexes) -> Reals:
        """[R, P], for reflections [P, N]."""
        through = self.cascaded.reshape(-1, reflections.shape[1]) @ reflections.T
        fields = through.reshape(*self.direct.shape, -1) + self.direct[..., None]
        return np.asarray(np.log((fields.real**2 + fields.imag**2).sum(axis=1) + 1e-100) / 2)


@dataclass(frozen=True, eq=False)
class LinkBelief:
    """A link's paths, and draws of others that could as well be the true ones."""

    settings: Settings
    unit: float
    worlds: list[World]  # the likeliest first
    components: Reals  # of its fit
    odds: Reals  # of each world
    steps: Reals  # [draws, K]: from the likeliest to others that could as well be true
    evidence: float  # its logarithm, over that of masks with no effect
    stakes_db: Reals  # [G]: what a path that has not been found may add, in each direction

    @classmethod
    def fitted(
        cls,
        settings: Settings,
        readings: Readings,
        last: "LinkBelief | None",
        former: "LinkBelief | None",
        stencil: Complexes,
        rng: np.random.Generator,
        *,
        is_upkeep: bool = False,
    ) -> "LinkBelief | None":
        """From new starts, from the `last` belief's worlds, and near the `former` one's from before a change.

        It is None if the readings are too few.
        """
        readings = _once_a_hold(readings) if settings.min_hold_s > settings.interval_s else readings
        if len(readings.mixing().rows) < _FEWEST:
            return None
        link = Link(settings.prior, readings, _MOST_ROWS, _middle(readings))
        work_ns = (_UPKEEP_NS if is_upkeep else _SEARCH_NS) * max(settings.cells.count / 256, 1)
        nearby = [] if former is None else [nearby_fit(link, former.starts(stencil, link.unit)[0])]
        seeds = [*([] if last is None else last.starts(stencil, link.unit)), *(each.world for each in nearby)]
        search = PathSearch(link, Effort(work_ns), stencil)
        if seeds and (last is None or last.evidence < SOUND):
            # Paths that were fitted to noise are slow to go, and would leave no work for new starts.
            search.run([])
            search.effort = Effort(work_ns)
        fits = sorted([*nearby, *search.run(seeds)], key=lambda each: -each.evidence)
        best, odds = fits[0], np.exp([(each.evidence - fits[0].evidence) / _DOUBT for each in fits])
        return cls(
            settings,
            link.unit,
            [each.world for each in fits],
            best.fit.components,
            odds / odds.sum(),
            np.array([best.fit.draw(rng) for _ in range(NUM_DRAWS)]),
            best.evidence - link.observed.evidence_of_no_effect,
            stakes_db(best, StatedMeter(0, readings.meter.smoothing)),
        )

    def as_noisy_as(self, other: "LinkBelief") -> "LinkBelief":
        components = other.components.copy()
        components[FLOOR] *= (other.unit / self.unit) ** 2
        return replace(self, components=components)

    def starts(self, stencil: Complexes, unit: float) -> list[World]:
        return [replace(each, stencil=stencil).scaled(self.unit / unit) for each in self.worlds]

    def as_fit(self, readings: Readings, stencil: Complexes) -> LinkFit:
        link = Link(self.settings.prior, readings, _MOST_ROWS, self.unit)
        return link.explain(self.starts(stencil, self.unit)[0], Effort(0), 0, components=self.components)

    @cached_property
    def hops(self) -> Hops:
        return Hops.of(self.settings.prior.rig, self.worlds[0]).scaled(self.unit)

    @cached_property
    def listeners(self) -> Listeners:
        """The likeliest, and then a short way along each step."""
        return Listeners.joined([self._after(0, _SHORT * step) for step in (0 * self.steps[0], *self.steps)])

    def draw(self, rng: np.random.Generator) -> Listeners:
        """One that may be true."""
        rival = int(rng.choice(len(self.odds), p=self.odds))
        return self._after(rival, None if rival else rng.standard_normal(NUM_DRAWS) @ self.steps / _NARROWED)

    def _after(self, rival: int, step: Reals | None) -> Listeners:
        world = self.worlds[rival]
        hops = Hops.of(self.settings.prior.rig, world, None if step is None else world.at(step))
        return Listeners(self.unit * hops.lit * hops.heard, self.unit * hops.direct)

    def nepers(self, masks: Bits, count: int = 1 + NUM_DRAWS) -> Reals:
        """[count, P]: the likeliest levels, and then those of draws."""
        hops, reflections = self.hops, self.settings.cells.coefficients(masks)
        if hops.stencil is not None:
            shape = self.settings.prior.rig.scene.ris.shape
            reflections = leaving(hops.stencil, shape, reflections, hops.lit)[0] / (hops.lit[0] + 1e-30)
        levels = self.listeners.taken(slice(count)).nepers(reflections)
        # The posterior is a curved valley, which a whole step would leave.
        return np.asarray(levels[0] + (levels - levels[0]) / _SHORT)

    def misfit(self, nepers: Reals) -> Reals:
        """The variance of what the model misses of these levels."""
        return np.asarray(np.minimum(self.components[FLOOR] * self.unit**2 * np.exp(-2 * nepers), 1))

    @property
    def jitter(self) -> float:
        """The variance of a report about its level, in nepers."""
        return float(self.components[JITTER])

    @cached_property
    def random_nepers(self) -> Reals:
        """[1 + draws]: the mean level under masks that are drawn at random."""
        cells = self.settings.cells
        size = (_RANDOM_MASKS, cells.num_lines)
        masks = cells.mask(np.random.default_rng(0).integers(cells.num_states, size=size, dtype=np.uint8))
        return np.asarray(self.nepers(masks).mean(axis=1))

    @property
    def sines(self) -> Reals:
        """[K, 2]: of its paths, the strongest first."""
        world = self.worlds[0]
        return world.bearings[np.argsort(-np.linalg.norm(world.gains, axis=1), kind="stable"), :2]


@dataclass(frozen=True, eq=False)
class CodebookBelief:
    """A level for each mask of a codebook. So few can all be tried, and then need no model of the link."""

    settings: Settings
    levels: Reals  # [1 + draws, C], in nepers
    jitter: float
    evidence: float
    stakes_db: Reals  # [C]: what each mask may add to the best level

    @classmethod
    def fitted(
        cls, settings: Settings, codebook: Bits, readings: Readings, rng: np.random.Generator
    ) -> "CodebookBelief | None":
        """A Gaussian process. Its noise is learned, and a report that is far off counts less."""
        unit, count = _middle(readings), len(codebook)
        if len((mixing := readings.mixing(unit)).rows) < _FEWEST:
            return None
        design = mixing.weights @ (settings.indices(readings.masks)[:, None] == np.arange(count))
        moved = readings.nepers[mixing.rows] - math.log(unit) - mixing.carried
        prior = (_ENTRIES_DB / DB) ** 2 * (np.eye(count) + likeness(codebook, codebook) + 2) / 2
        inverse, least = np.linalg.inv(prior), (_LEAST_NOISE_DB / DB) ** 2
        jitter, weights = 4 * least, np.ones(len(moved))
        for _ in range(4):
            curvature = inverse + design.T * (weights / jitter) @ design
            covariance = np.linalg.inv(curvature)
            levels = covariance @ (moved * weights / jitter @ design)
            errors, spare = moved - design @ levels, len(moved) - count + (covariance * inverse).sum()
            jitter = least + float(weights @ errors**2) / (spare + 2)
            weights = 1 / (1 + errors**2 / (9 * jitter))
        shares = design.sum(axis=1)
        scatter = least + float(np.mean((moved - shares * (shares @ moved) / (shares @ shares)) ** 2))
        price = (np.linalg.slogdet(prior @ curvature)[1] + levels @ inverse @ levels) / 2
        draws = levels + rng.standard_normal((NUM_DRAWS, count)) @ np.linalg.cholesky(covariance).T
        apart = covariance.diagonal() + covariance.diagonal()[top := levels.argmax()] - 2 * covariance[top]
        hopes = levels + 3.5 * np.sqrt(np.maximum(apart, 0)) - levels[top]
        return cls(
            settings,
            np.vstack([levels, draws]) + math.log(unit),
            jitter,
            float(len(moved) / 2 * math.log(scatter / jitter) + (len(moved) - spare) / 2 - price),
            DB * np.maximum(hopes, 0) / 8,
        )

    def nepers(self, masks: Bits, count: int = 1 + NUM_DRAWS) -> Reals:
        return self.levels[:count, self.settings.indices(masks)]

    def misfit(self, nepers: Reals) -> Reals:
        return 0 * nepers

    @property
    def random_nepers(self) -> Reals:
        return np.asarray(self.levels.mean(axis=1))

    @property
    def sines(self) -> Reals:
        return np.zeros((0, 2))


Belief = LinkBelief | CodebookBelief


def _middle(readings: Readings) -> float:
    return float(np.median(readings.values[readings.arrived])) if readings.arrived.any() else 1.0


def _once_a_hold(readings: Readings) -> Readings:
    """A model misses all reports under one probe alike, so a slow board's would make it too sure."""
    is_held = (readings.masks[1:] == readings.masks[:-1]).all(axis=1) & readings.arrived[1:]
    return replace(readings, values=np.where(np.append(is_held, False)[:, None], np.nan, readings.values))

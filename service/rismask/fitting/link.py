"""One user's readings as a task for the fitter: its unknowns, and what is read of a field."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals, Waves, magnitude_of
from rismask.base.caching import cached_property
from rismask.fitting.fitter import NO_COMPONENT, Fit, LeastSquares, Linearised, descend, step_ns
from rismask.fitting.link_prior import UNSAID_M, LinkPrior
from rismask.fitting.observed import Observed
from rismask.fitting.residuals import residuals_of
from rismask.fitting.responses import Responses, response_ns
from rismask.fitting.stencil_prior import StencilPrior, usual_neighbour
from rismask.fitting.world import World
from rismask.readings.record import Readings, kinds_of

NUM_COMPONENTS = 6
# The variances that a fit learns. Noise is a floor, and a jitter in proportion to the reading.
FLOOR, JITTER, ANTENNAS, STENCIL, ROUGH, CONSTANT = range(NUM_COMPONENTS)
_FIRMNESS = np.array([0.5, 4, 4, 1, 1, 0.5])
# What to expect of each, as a deviation. Those of the floor and of rough cells are of a typical reading.
_FLOOR, _JITTER, _ROUGH = 0.07, 0.035, 0.05
_DRIFT = 0.1  # nepers and radians: about 1 dB over all readings
# In the logarithm of the evidence: by how much a fault of the meter, or a change in the room, must win.
DECISIVE = 8.0
BEYOND_DOUBT = 20.0  # a fit's gain in evidence that noise has not reached under any meter
EXPLAINS_NOTHING = 0.4  # an R² that a model can reach on noise
GOOD_R2 = 0.9  # from here on, a model's stencil and transmitters are about right
# A model that calls more of the readings outliers than this has no right to leave them out of its R².
_MOST_OUTLIERS = 0.15
_NEAR = 1.0  # in the logarithm of the evidence


@dataclass
class Effort:
    """The work that a search may still do, by estimates. A clock would make answers differ between runs."""

    left_ns: float

    def spend(self, cost_ns: float) -> bool:
        """Whether there was any left."""
        self.left_ns -= cost_ns
        return self.left_ns + cost_ns > 0


@dataclass(frozen=True)
class LinkFit:
    """A world that has been fitted to a link's readings."""

    link: "Link"
    world: World
    fit: Fit
    held_evidence: float = 0  # what its transmitters and its stencil would add, had they not been held

    @cached_property
    def evidence(self) -> float:
        if math.isnan(self.fit.evidence):
            return -math.inf
        # Only long odds count, since a path with no gain could take any direction to earn the others.
        odds = float(np.minimum(self.link.prior.odds_of(self.world.bearings[:, :2]), 0).sum())
        return (
            self.fit.evidence
            + self.held_evidence
            + odds
            + StencilPrior(self.link.rig, len(self.world.stencil)).odds
        )

    @cached_property
    def judged(self) -> tuple[Reals, Reals]:
        """[values that are no outliers, parts]: each without what a smoothing carried into it, and its error
        if it is left out."""
        observed = self.link.observed
        moved = observed.moved + observed.values.mean(axis=0).view(np.float64)
        kept = self.fit.inliers.reshape(moved.shape)[:, 0] > 0.5
        kept |= kept.mean() < 1 - _MOST_OUTLIERS
        return moved[kept], self.fit.left_out.reshape(moved.shape)[kept]

    @cached_property
    def r2(self) -> float:
        """The share of the variation that it predicts of readings that it has not seen."""
        moved, errors = self.judged
        return 1 - float(np.mean(errors**2)) / (float(moved.var(axis=0).mean()) + 1e-300)

    @property
    def num_spare(self) -> float:
        """The distinct masks that it has not used up."""
        observed = self.link.observed
        return observed.num_distinct - len(observed.values) * float(self.fit.leverages.mean())

    @property
    def gain(self) -> float:
        """The evidence, over that of readings that scatter whatever the mask. No unit changes it."""
        observed = self.link.observed
        variance = float(observed.values.var(axis=0).mean()) / (1 + observed.is_csi)
        return self.evidence + observed.num_values / 2 * math.log(2 * math.pi * math.e * (variance + 1e-300))

    @cached_property
    def fields(self) -> Complexes:
        return self.link.responses.linearised(self.world, self.held)[0]

    @cached_property
    def held(self) -> Waves | None:
        """For fits that keep its transmitters and its stencil."""
        return self.link.sent(self.world)

    @property
    def shared_stencil(self) -> Complexes | None:
        """The one that any other world of this user must have."""
        return self.world.stencil if self.link.prior.is_shared else None

    def sent(self, rows: Integers) -> Waves:
        return self.link.responses.sent(self.world, rows) if self.held is None else self.held[:, rows]

    def with_held_waves(
        self, world: World, effort: Effort, steps: int, components: Reals | None = None
    ) -> "LinkFit":
        """Descend from a world with its transmitters and its stencil held. The evidence still counts them."""
        link, components = self.link, self.fit.components if components is None else components
        found = link.explain(world, effort, steps, components=components, held=self.held)
        return (
            found
            if self.held is None
            else link.explain(found.world, effort, 0, components=found.fit.components)
        )

    def refitted(self, link: "Link", effort: Effort, steps: int) -> "LinkFit":
        """To a `Link.like` its own."""
        return link.explain(self.world, effort, steps, components=self.fit.components)

    def tried(self, link: "Link", steps: int) -> "LinkFit":
        """The same, only to weigh it. A good model holds its coupled waves, which saves all the solves."""
        if self.held is None or not (self.link.prior.is_shared or self.held_evidence or self.r2 > GOOD_R2):
            return self.refitted(link, Effort(math.inf), steps)
        link.borrow(self.world, self.link)
        found = link.explain(
            self.world, Effort(math.inf), steps, components=self.fit.components, held=link.sent(self.world)
        )
        return replace(found, held_evidence=self._held_evidence)

    @cached_property
    def _held_evidence(self) -> float:
        if self.held_evidence or self.link.prior.is_shared:
            return self.held_evidence
        problem, values = self.link.task(self.world, self.held), self.world.values
        return (
            self.fit.evidence - Fit(problem, values, self.fit.components, problem.linearised(values)).evidence
        )


class Link:
    def __init__(
        self,
        prior: LinkPrior,
        readings: Readings,
        most: int,
        unit: float | None = None,
        in_order: bool = False,
    ) -> None:
        """Of at most so many masks. A mask's repeats are averaged, unless they are smoothed or `in_order`."""
        self.prior, self.rig, self.readings, self.most = prior, prior.rig, readings, most
        self.unit = unit or magnitude_of(readings.values[readings.arrived])
        is_mixed = readings.meter.smoothing or readings.shares is not None
        view = Observed.in_order if in_order or is_mixed else Observed.by_mask
        self.observed = observed = view(readings, self.unit, prior.rig.cells.num_masks, most)
        self.responses = Responses(prior.rig, observed.masks)
        self.times = (observed.times + 0.5) / prior.span - 0.5 if prior.span else 0 * observed.times
        constant = float(np.median(np.abs(observed.unsmoothed))) + observed.typical / 3
        floor, rough = _FLOOR * observed.typical, _ROUGH * observed.typical
        self.usual = np.square([floor, _JITTER, UNSAID_M, usual_neighbour(prior.rig), rough, constant])
        self._sent: tuple[Waves, Waves] | None = None

    def like(self, readings: Readings, *, in_order: bool = False) -> "Link":
        """For other readings of its user, in the same unit."""
        return Link(self.prior, readings, self.most, self.unit, in_order)

    def sent(self, world: World) -> Waves | None:
        """What leaves coupled cells. The last answer is kept, since most worlds differ only in paths."""
        if not len(world.stencil):
            return None
        key = np.append(world.stencil, world.antennas[: self.rig.num_tx]).astype(np.complex64)
        if self._sent is None or not np.array_equal(self._sent[0], key):
            self._sent = key, self.responses.sent(world)
        return self._sent[1]

    def borrow(self, world: World, other: "Link") -> None:
        """Take `sent` from a link that has all of these masks."""
        first, kinds = kinds_of(np.vstack([other.observed.masks, self.observed.masks]))
        rows = first[kinds[len(other.observed.masks) :]]
        if rows.max() < len(other.observed.masks) and other.sent(world) is not None and other._sent:
            self._sent = other._sent[0], other._sent[1][:, rows]

    def explain(
        self,
        world: World,
        effort: Effort,
        steps: int,
        *,
        components: Reals | None = None,
        held: Waves | None = None,
        rival: LinkFit | None = None,
    ) -> LinkFit:
        """Descend from a world, by at most so many steps. It starts with these `components`.

        It is given up once it is unlikely to come near its `rival`.
        """
        held = self.sent(world) if self.prior.is_shared else held
        cost_ns = self.step_ns(world, held=held is not None)
        effort.spend(cost_ns)
        components = self.usual if components is None else components
        # A step to a resonance overflows, and is then not taken.
        with np.errstate(over="ignore", invalid="ignore"):
            fit = descend(
                self.task(world, held),
                world.values,
                components,
                lambda done: done < steps and effort.spend(cost_ns),
                -math.inf if rival is None else rival.fit.evidence - _NEAR,
            )
        return LinkFit(self, world.at(fit.unknowns), fit)

    def step_ns(self, world: World, *, held: bool = False) -> float:
        return response_ns(self.rig, world, len(self.observed.masks), held=held) + step_ns(
            self.observed.num_values, world.size
        )

    def task(self, world: World, held: Waves | None) -> LeastSquares:
        rig, observed, places = self.rig, self.observed, world.places
        mean, deviation = np.zeros((2, world.size))
        component_of = np.full(len(mean), NO_COMPONENT)

        def prior(name: str, deviations: Reals | float, component: int = NO_COMPONENT) -> None:
            deviation[places[name]], component_of[places[name]] = deviations, component

        unsaid = np.isnan(self.prior.antenna_m).repeat(3)
        mean[places["antennas"]] = rig.blank.antennas.ravel()
        prior("antennas", np.where(unsaid, 1, self.prior.antenna_m.repeat(3)))
        component_of[: len(unsaid)][unsaid] = ANTENNAS
        mean[places["bearings"]][2::3] = self.prior.bend
        prior("bearings", np.tile([1, 1, self.prior.bend], len(world.bearings)))
        prior("gains", observed.typical / 2 / math.sqrt(rig.num_entries))
        prior("constants", 1, CONSTANT)
        stencil = StencilPrior(rig, len(world.stencil))
        prior("stencil", stencil.deviations, STENCIL)
        prior("drift", _DRIFT)
        prior("noise_floor", observed.typical / 3)
        prior("rough", 1, ROUGH)
        if held is not None:
            for place in (slice(3 * rig.num_tx), places["stencil"]):
                mean[place], deviation[place] = world.values[place], 0
        return LeastSquares(
            partial(self._linearised, world, held, stencil),
            mean,
            deviation,
            component_of,
            self.usual,
            _FIRMNESS,
        )

    def _linearised(
        self, form: World, held: Waves | None, stencil: StencilPrior, values: Reals
    ) -> Linearised:
        world = form.at(values)
        fields, slopes = self.responses.linearised(world, held)
        read, constraints = residuals_of(self.observed, self.times, world, fields, slopes)
        if stencil.size and held is None:
            constraints.append(stencil.passivity(world.stencil, world.places["stencil"], world.size))
        residuals, jacobians = zip((read.residual, read.jacobian), *constraints, strict=True)
        return read._replace(residual=np.concatenate(residuals), jacobian=np.concatenate(jacobians))

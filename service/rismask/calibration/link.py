"""A link's readings as a task for the fitter: the priors, and what the meter makes of a field."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals, Waves
from rismask.calibration.observed import Observed
from rismask.channel.tolerances import Tolerances
from rismask.fitting.fitter import NO_COMPONENT, Fit, LeastSquares, Linearised, descend, step_ns
from rismask.fitting.stencil_prior import StencilPrior, usual_neighbour
from rismask.fitting.world import Responses, Rig, World, response_ns

NUM_LEVELS = 6
# The levels that a fit learns. Noise is a floor, and a jitter in proportion to the reading.
FLOOR, JITTER, ANTENNAS, STENCIL, ROUGH, CONSTANT = range(NUM_LEVELS)
_FIRMNESS = np.array([0.5, 4, 4, 1, 1, 0.5])
# What to expect of each, as a deviation. Those of the floor and of rough cells are of a typical reading.
_FLOOR, _JITTER, _UNSAID_M, _ROUGH = 0.07, 0.035, 0.15, 0.05
_DRIFT = 0.1  # nepers and radians: about 1 dB over all readings


@dataclass
class Effort:
    """The work that a search may still do, by estimates. A clock would make answers differ between runs."""

    left_ns: float

    def spend(self, cost_ns: float) -> bool:
        """Whether there was any left."""
        self.left_ns -= cost_ns
        return self.left_ns + cost_ns > 0


@dataclass(frozen=True)
class Explanation:
    """A world that has been fitted to a link's readings."""

    link: "Link"
    world: World
    fit: Fit

    @property
    def evidence(self) -> float:
        odds = StencilPrior(self.link.rig, len(self.world.stencil)).odds
        return -math.inf if math.isnan(self.fit.evidence) else self.fit.evidence + odds

    @cached_property
    def r2(self) -> float:
        """The share of the variation that it predicts of readings that it has not seen."""
        return 1 - float(np.mean(self.fit.left_out**2)) / (self.link.observed.variance + 1e-300)

    @property
    def num_spare(self) -> float:
        """The distinct masks that it has not used up."""
        return len(self.link.observed.masks) * float((1 - self.fit.leverages).mean())

    @property
    def gain(self) -> float:
        """The evidence, over that of readings that scatter whatever the mask. No unit changes it."""
        observed = self.link.observed
        return self.evidence + observed.num_values / 2 * math.log(
            2 * math.pi * math.e * (observed.variance + 1e-300)
        )

    @cached_property
    def fields(self) -> Complexes:
        return self.link.responses.linearised(self.world, self.held)[0]

    @cached_property
    def held(self) -> Waves | None:
        """For fits that keep its transmitters and its stencil."""
        return self.link.responses.sent(self.world) if len(self.world.stencil) else None

    def sent(self, rows: Integers) -> Waves:
        return self.link.responses.sent(self.world, rows) if self.held is None else self.held[:, rows]

    def with_held_waves(
        self, world: World, effort: Effort, steps: int, levels: Reals | None = None
    ) -> "Explanation":
        """Descend from a world with its transmitters and its stencil held. The evidence still counts them."""
        link, levels = self.link, self.fit.components if levels is None else levels
        found = link.explain(world, effort, steps, levels=levels, held=self.held)
        return (
            found if self.held is None else link.explain(found.world, effort, 0, levels=found.fit.components)
        )


@dataclass(frozen=True)
class Room:
    """A rig, and how well it is known."""

    rig: Rig
    tolerances: Tolerances

    @cached_property
    def antenna_m(self) -> Reals:
        """[Nt + R]: each antenna's deviation, and NaN where it was left unsaid."""
        ends = np.array([self.tolerances.tx_m, self.tolerances.rx_m], float)
        return ends.repeat([self.rig.num_tx, len(self.rig.scene.rx)])

    @property
    def search_m(self) -> Reals:
        """The deviations to search over."""
        return np.asarray(np.nan_to_num(self.antenna_m, nan=1.5 * _UNSAID_M))

    @cached_property
    def bend(self) -> float:
        """The 1/range to expect of a path, and its deviation: that of a few metres, or nearer on a bench."""
        scene = self.rig.scene
        return max(0.25, 0.4 / max(math.dist(scene.tx[0], scene.ris.center), 10 * scene.wavelength_m))


class Link:
    def __init__(self, room: Room, observed: Observed) -> None:
        self.room, self.rig, self.observed = room, room.rig, observed
        self.responses = Responses(room.rig, observed.masks)
        constant = float(np.median(np.abs(observed.values))) + observed.typical / 3
        floor, rough = _FLOOR * observed.typical, _ROUGH * observed.typical
        self.usual = np.square([floor, _JITTER, _UNSAID_M, usual_neighbour(room.rig), rough, constant])

    def explain(
        self,
        world: World,
        effort: Effort,
        steps: int,
        *,
        levels: Reals | None = None,
        held: Waves | None = None,
    ) -> Explanation:
        """Descend from a world, by at most so many steps."""
        cost_ns = self.step_ns(world, held=held is not None)
        effort.spend(cost_ns)
        levels = self.usual if levels is None else levels
        # A step to a resonance overflows, and is then not taken.
        with np.errstate(over="ignore", invalid="ignore"):
            fit = descend(
                self._task(world, held),
                world.values,
                levels,
                lambda done: done < steps and effort.spend(cost_ns),
            )
        return Explanation(self, world.at(fit.unknowns), fit)

    def step_ns(self, world: World, *, held: bool = False) -> float:
        return response_ns(self.rig, world, len(self.observed.masks), held=held) + step_ns(
            self.observed.num_values, world.size
        )

    def _task(self, world: World, held: Waves | None) -> LeastSquares:
        rig, observed, places = self.rig, self.observed, world.places
        mean, deviation = np.zeros((2, world.size))
        level_of = np.full(len(mean), NO_COMPONENT)

        def prior(name: str, deviations: Reals | float, level: int = NO_COMPONENT) -> None:
            deviation[places[name]], level_of[places[name]] = deviations, level

        unsaid = np.isnan(self.room.antenna_m).repeat(3)
        mean[places["antennas"]] = rig.blank.antennas.ravel()
        prior("antennas", np.where(unsaid, 1, self.room.antenna_m.repeat(3)))
        level_of[: len(unsaid)][unsaid] = ANTENNAS
        mean[places["bearings"]][2::3] = self.room.bend
        prior("bearings", np.tile([1, 1, self.room.bend], len(world.bearings)))
        prior("gains", observed.typical / 2)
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
            partial(self._linearised, world, held, stencil), mean, deviation, level_of, self.usual, _FIRMNESS
        )

    def _linearised(
        self, form: World, held: Waves | None, stencil: StencilPrior, values: Reals
    ) -> Linearised:
        world, observed, places = form.at(values), self.observed, form.places
        fields, slopes = self.responses.linearised(world, held)
        drift = places["drift"].start
        slopes[..., drift] = fields * observed.times[:, None]
        slopes[..., drift + 1] = 1j * slopes[..., drift]
        meter = np.exp(
            np.clip(world.drift.real, -9, 9) * observed.times + 1j * world.drift.imag * observed.times
        )[:, None]
        if observed.is_csi:
            residual = (observed.values - fields * meter).ravel().view(np.float64)
            slopes *= meter[..., None].astype(np.complex64)
            jacobian = np.stack([slopes.real, slopes.imag], axis=2).reshape(len(residual), -1)
            constraints = []
        else:
            hazy = np.sqrt(np.abs(fields[:, 0]) ** 2 + world.noise_floor**2 + 1e-20)
            sizes = hazy * np.abs(meter[:, 0])
            residual = observed.values.real[:, 0] - np.minimum(sizes, observed.ceiling)
            factors = np.abs(meter[:, 0]) * (sizes < observed.ceiling) / hazy
            jacobian = (slopes[:, 0] * (factors * fields[:, 0].conj())[:, None].astype(np.complex64)).real
            jacobian[:, places["noise_floor"].start] = factors * world.noise_floor
            jacobian[:, drift] = factors * hazy**2 * observed.times
            constraints = [self._common_phase(values, places)]
        if stencil.size and held is None:
            constraints.append(stencil.passivity(world.stencil, places["stencil"], world.size))
        residuals, jacobians = zip((residual, jacobian), *constraints, strict=True)
        powers = np.minimum(np.abs(fields * meter), observed.ceiling) ** 2 / observed.counts[:, None]
        noise = np.array([np.ones(observed.num_values), powers.ravel().repeat(1 + observed.is_csi)])
        return Linearised(np.concatenate(residuals), np.concatenate(jacobians), noise)

    def _common_phase(self, values: Reals, places: dict[str, slice]) -> tuple[Reals, Reals]:
        """Powers show no common phase, so a row that costs nothing keeps steps and draws from turning it."""
        turned, chosen = np.zeros(len(values)), slice(places["gains"].start, places["constants"].stop)
        turned[chosen] = (1j * values[chosen].view(np.complex128)).view(np.float64)
        return np.zeros(1), (30 / (turned @ turned + 1e-6 * self.observed.typical**2) * turned)[None]

"""The most probable unknowns of a problem, how sure they are, and how well the problem's model does.

A problem states its unknowns' Gaussian priors and what its readings' noise is made of. The sizes of that
noise, and of any priors that it leaves open, are variance *components*. They are learned along with the
unknowns, as those that make the readings most likely (MacKay's evidence framework). A reading may also be
an outlier, and then counts only by its chance of not being one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Integers, Numbers, Reals
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.compute.jit import kernel
from rismask.fitting.curvature import curvature_of

NO_COMPONENT = -1
# A step that gains less than this, in the logarithm of the probability, ends a descent.
_SETTLED = 0.1
_SETTING_ASIDE = 5
_HOPE = 2  # times what a linear problem would still gain


class Linearised(NamedTuple):
    """V readings, and then R constraints in units of their own deviation."""

    residual: Reals  # [V + R]: the readings less their predictions
    jacobian: Numbers  # [V + R, K]: the predictions' derivatives
    noise: Reals  # [C, V]: the readings' variances are the first C components times this
    free: Reals | float = 1.0  # [V]: what is left of each reading by gains that the problem solves for
    known: Reals | float = 0.0  # [V]: a further variance that is not learned, such as that of rounding
    stray: Reals | None = None  # [V]: each reading's density as an outlier, times the chance of being one

    def variances(self, components: Reals) -> Reals:
        return np.asarray(components[: len(self.noise)] @ self.noise + self.known)

    def fits(self, errors: Reals, variances: Reals) -> tuple[Reals, Reals]:
        """Each error's log density, over the Gaussian's peak, and its chance of being no outlier."""
        usual = errors**2 / (-2 * variances)
        if self.stray is None:
            return usual, np.ones(len(errors))
        usual = np.exp(usual)
        either = usual + (self.stray * np.sqrt(2 * math.pi * variances) + 1e-150)
        return np.log(either), usual / either


@dataclass(frozen=True)
class LeastSquares:
    linearised: Callable[[Reals], Linearised]
    mean: Reals  # [K]
    deviation: Reals  # [K], to be multiplied by the root of its component
    component_of: Integers  # [K]: each unknown's component, or NO_COMPONENT
    usual: Reals  # [L]: the component to expect
    firmness: Reals  # [L]: the number of readings that this expectation is worth
    least: float = 1e-10  # of the usual component


class Fit:
    """A problem at some unknowns and components. Its posterior is taken to be Gaussian about them."""

    def __init__(self, problem: LeastSquares, unknowns: Reals, components: Reals, here: Linearised) -> None:
        self.problem, self.unknowns, self.components, self.here = problem, unknowns, components, here
        residual, jacobian, self.variances = here.residual, here.jacobian, here.variances(components)
        densities, self.inliers = here.fits(self.errors, self.variances)
        weights = np.ones(len(residual))
        np.sqrt(self.inliers / self.variances, out=weights[: len(self.variances)])
        self._deviations, self._steps = np.empty((2, len(unknowns)))
        _in_deviations(
            problem.mean,
            problem.deviation,
            problem.component_of,
            components,
            unknowns,
            self._deviations,
            self._steps,
        )
        self._curvature = curvature_of(jacobian, weights, self._deviations)
        self._slope = ((residual * weights**2) @ jacobian) * self._deviations - self._steps
        self.cost = self._cost(self._steps, residual, densities)

    def cost_at(self, unknowns: Reals, residual: Reals) -> float:
        """The negative logarithm of the posterior at these components, up to a constant."""
        densities = self.here.fits(residual[: len(self.variances)], self.variances)[0]
        return self._cost((unknowns - self.problem.mean) / self._deviations, residual, densities)

    def _cost(self, steps: Reals, residual: Reals, densities: Reals) -> float:
        constraints = residual[len(densities) :]
        return float((constraints.dot(constraints) + steps.dot(steps)) / 2 - densities.sum())

    @cached_property
    def evidence(self) -> float:
        """The logarithm of how likely the readings are under the problem's model, by Laplace's method."""
        halves = np.log(self.components / self.problem.usual) / 2
        surprise = float(self.problem.firmness @ (np.logaddexp(halves, -halves) - math.log(2)))
        density = -float((self.here.free * np.log(2 * math.pi * self.variances)).sum()) / 2
        return density - self.cost + self._curvature.log_volume - surprise

    @property
    def errors(self) -> Reals:
        """[V]: the readings less their predictions."""
        return self.here.residual[: len(self.variances)]

    @property
    def leverages(self) -> Reals:
        """[V]: the share that each reading has in its own prediction."""
        return np.asarray(np.minimum(np.maximum(self._curvature.leverages[: len(self.variances)], 0), 0.99))

    @property
    def left_out(self) -> Reals:
        """[V]: each reading's error if the fit had not seen it."""
        return np.asarray(self.errors / (1 - self.leverages))

    def covariance(self, chosen: slice) -> Reals:
        return np.asarray(
            self._curvature.covariance(chosen) * np.outer(self._deviations[chosen], self._deviations[chosen])
        )

    def draw(self, rng: np.random.Generator) -> Reals:
        """A step from the unknowns to others that could as well be the true ones."""
        return np.asarray(self._curvature.draw(rng) * self._deviations)

    def step(self, damping: float) -> tuple[Reals, float]:
        """Levenberg–Marquardt's, and what it should take off the cost."""
        step = self._curvature.solve(self._slope, damping)
        return step * self._deviations, float(step @ self._slope) / 2

    @property
    def promise(self) -> float:
        """What the peak would add to the evidence, if the problem were linear and the components stayed."""
        return self.step(0)[1]

    def next_components(self, step: Reals, residual: Reals) -> Reals:
        """Each component times the variation that it shows after a step, over that which it should show."""
        problem, used, count = self.problem, len(self.here.noise), len(self.variances)
        shown, due = np.zeros((2, len(self.components)))
        shares = self.here.noise / self.variances
        shown[:used] = shares @ (self.inliers * residual[:count] ** 2 / self.variances)
        due[:used] = shares @ (self.inliers * self.here.free - self.leverages)
        steps, components = self._steps + step / self._deviations, self.components.copy()
        _rescale(
            components,
            used,
            shown,
            due,
            problem.component_of,
            steps,
            self._curvature.learned,
            problem.usual,
            problem.firmness,
        )
        return np.asarray(np.maximum(components, problem.least * problem.usual))


@kernel
def _in_deviations(
    mean: Reals,
    deviation: Reals,
    component_of: Integers,
    components: Reals,
    unknowns: Reals,
    deviations: Reals,
    steps: Reals,
) -> None:
    """Each unknown's prior deviation, and how many of those it is from its mean."""
    for k in range(len(mean)):
        own = deviation[k] * (
            1.0 if component_of[k] == NO_COMPONENT else math.sqrt(components[component_of[k]])
        )
        deviations[k] = 1e-100 if own < 1e-100 else own
        steps[k] = (unknowns[k] - mean[k]) / deviations[k]


@kernel
def _rescale(
    components: Reals,
    used: int,
    shown: Reals,
    due: Reals,
    component_of: Integers,
    steps: Reals,
    learned: Reals,
    usual: Reals,
    firmness: Reals,
) -> None:
    """`shown` and `due` come with the readings' part in the first components, at a size of 1."""
    for k in range(len(steps)):
        if component_of[k] >= used:
            shown[component_of[k]] += steps[k] * steps[k]
            due[component_of[k]] += 0 if learned[k] < 0 else learned[k]
    for c in range(len(components)):
        size, pull = components[c] if c < used else 1.0, 2 * usual[c] / (usual[c] + components[c])
        factor = (size * shown[c] + firmness[c] * pull) / ((0 if due[c] < 0 else size * due[c]) + firmness[c])
        # A prior that starts at its mean, or steps that are cut short, would shrink it at once.
        components[c] *= 0.5 if c >= used and factor < 0.5 else factor


def descend(
    problem: LeastSquares,
    start: Reals,
    components: Reals,
    goes_on: Callable[[int], bool],
    rival: float = -math.inf,
) -> Fit:
    """From `start` to the nearest peak. `goes_on` is asked before each step, with the steps so far.

    After the first step, it gives up once the peak is unlikely to have the evidence of a `rival`.
    """
    here, components = problem.linearised(start), components.copy()
    components[0] = _first_component(here, components)
    fit, damping, steps = Fit(problem, start, components, here), 1e-3, 0
    while goes_on(steps):
        checkpoint()
        steps += 1
        step, hope = fit.step(damping)
        there = problem.linearised(fit.unknowns + step)
        gain = fit.cost - fit.cost_at(fit.unknowns + step, there.residual)
        if not gain > 0:
            damping = max(8 * damping, 1e-3)
            if hope > _SETTLED:
                continue
            step, gain, there = 0 * step, 0, fit.here
        damping *= 0.15 if gain > hope / 2 else 1
        before, fit = (
            fit.evidence,
            Fit(problem, fit.unknowns + step, fit.next_components(step, there.residual), there),
        )
        if gain < _SETTLED and abs(fit.evidence - before) < 2 * _SETTLED:
            break
        # The components are taken to gain as much again as they just have.
        behind = rival - fit.evidence
        if behind > 0 and behind > _HOPE * (fit.promise + max(fit.evidence - before - gain, 0)):
            break
    return fit


def _first_component(here: Linearised, components: Reals) -> float:
    """It starts with all that the others do not explain, so that early steps are cautious.

    Outliers are set aside in turns, as the component falls.
    """
    others, own = here.variances(np.append(0, components[1:])), here.noise[0]
    errors, inliers = here.residual[: len(own)], np.ones(len(own))
    for _ in range(1 if here.stray is None else _SETTING_ASIDE):
        left = float((inliers * (own > 0)) @ (errors**2 - others)) / (float(inliers @ own) + 1e-300)
        first = max(left, float(components[0]))
        if first == components[0]:
            break
        inliers = here.fits(errors, others + first * own)[1]
    return first


def step_ns(num_values: int, num_unknowns: int) -> float:
    """A rough cost of one step of `descend`, without the problem's own part."""
    least = min(num_values, num_unknowns)
    return 1.5e5 + num_values * num_unknowns * (6 + 0.1 * least) + 0.06 * least**3

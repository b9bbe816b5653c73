"""The stencil of a surface that several users share. It is fitted to their readings together."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from rismask.base.arrays import Complexes, Reals
from rismask.fitting.fitter import NO_COMPONENT, Fit, LeastSquares, Linearised, descend
from rismask.fitting.link import DECISIVE, STENCIL, Effort, LinkFit
from rismask.fitting.stencil_prior import StencilPrior, calls_for
from rismask.fitting.world import World

_STEPS, _GLANCE = 20, 3
_WORTHWHILE = 3.0  # in the logarithm of the evidence


def with_best_stencil(fits: list[LinkFit], effort: Effort) -> list[World]:
    """Their worlds, all with the stencil that fits best, which grows for as long as the evidence rises."""
    rig, worlds = fits[0].link.rig, [each.world for each in fits]
    if not rig.may_couple:
        return worlds
    worlds, fit = _Joint(fits, worlds).fitted(effort, _STEPS if len(worlds[0].stencil) else _GLANCE)
    while effort.left_ns > 0 and (stencil := rig.widened(worlds[0].stencil)) is not None:
        joint, before = _Joint(fits, _with(worlds, stencil)), len(worlds[0].stencil)
        if not calls_for(joint.fitted(effort, 0)[1], len(stencil) - before):
            break
        wider, more = joint.fitted(effort, _STEPS)
        odds = StencilPrior(rig, len(stencil)).odds - StencilPrior(rig, before).odds
        # All later fits pay for a first stencil, and what the paths miss can pass for a weak one.
        if not more.evidence + odds > fit.evidence + (_WORTHWHILE if before else DECISIVE):
            break
        worlds, fit = wider, more
    return worlds


def _with(worlds: list[World], stencil: Complexes) -> list[World]:
    return [replace(world, stencil=stencil) for world in worlds]


class _Joint:
    """One task of all users' tasks. Each keeps the components of its own fit, up to a factor on all noise.

    Its unknowns are the stencil, and then the others of each user in turn.
    """

    def __init__(self, fits: list[LinkFit], worlds: list[World]) -> None:
        self.fits, self.worlds = fits, worlds
        self.tasks = [each.link.task(world, None) for each, world in zip(fits, worlds, strict=True)]
        self.shared = [np.isin(np.arange(world.size), np.r_[world.places["stencil"]]) for world in worlds]
        self.size = 2 * len(worlds[0].stencil)

    def fitted(self, effort: Effort, steps: int) -> tuple[list[World], Fit]:
        usual = self.fits[0].link.usual[STENCIL]
        deviations = [
            task.deviation * np.sqrt(np.append(each.fit.components, 1)[task.component_of])
            for each, task in zip(self.fits, self.tasks, strict=True)
        ]
        deviations[0][self.shared[0]] = self.tasks[0].deviation[self.shared[0]]
        start = self._joined([world.values for world in self.worlds])
        problem = LeastSquares(
            self._linearised,
            self._joined([task.mean for task in self.tasks]),
            self._joined(deviations),
            np.where(np.arange(len(start)) < self.size, 1, NO_COMPONENT),
            np.array([1, usual]),
            np.ones(2),
        )
        cost_ns = sum(each.link.step_ns(world) for each, world in zip(self.fits, self.worlds, strict=True))
        with np.errstate(over="ignore", invalid="ignore"):
            fit = descend(problem, start, problem.usual, lambda done: done < steps and effort.spend(cost_ns))
        worlds = [
            world.at(values) for world, values in zip(self.worlds, self._split(fit.unknowns), strict=True)
        ]
        return worlds, fit

    def _joined(self, parts: list[Reals]) -> Reals:
        own = [part[~shared] for part, shared in zip(parts, self.shared, strict=True)]
        return np.concatenate([parts[0][self.shared[0]], *own])

    def _split(self, unknowns: Reals) -> list[Reals]:
        parts, first = [], self.size
        for shared in self.shared:
            part, end = np.empty(len(shared)), first + len(shared) - self.size
            part[shared], part[~shared], first = unknowns[: self.size], unknowns[first:end], end
            parts.append(part)
        return parts

    def _linearised(self, unknowns: Reals) -> Linearised:
        parts = [task.linearised(own) for task, own in zip(self.tasks, self._split(unknowns), strict=True)]
        noises = [part.variances(each.fit.components) for part, each in zip(parts, self.fits, strict=True)]
        pairs = list(zip(parts, self.shared, strict=True))
        jacobian = np.hstack(
            [
                np.vstack([part.jacobian[:, shared] for part, shared in pairs]),
                block_diag(*(part.jacobian[:, ~shared] for part, shared in pairs)),
            ]
        )
        # The fitter takes all readings before any constraint.
        is_constraint = [
            np.arange(len(part.residual)) >= len(own) for part, own in zip(parts, noises, strict=True)
        ]
        order = np.argsort(np.concatenate(is_constraint), kind="stable")
        return Linearised(
            np.concatenate([part.residual for part in parts])[order],
            jacobian[order],
            np.concatenate(noises)[None],
            stray=np.concatenate([each.link.observed.stray for each in self.fits]),
        )

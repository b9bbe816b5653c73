"""Explanations as they are judged.

A *smooth* explanation has no errors of single cells. It is quick to fit, and those errors cannot hide an echo
in it, so it proposes. With those errors it is *rough*. They stand for all that the receivers hear in common
and the model misses, so it judges.
"""

from dataclasses import dataclass, replace

import numpy as np

from rismask.base.caching import cached_property
from rismask.sensing.estimate import RIVAL
from rismask.sensing.tolerant.leftovers import differs_from_background, has_common_residual, scattered_share
from rismask.sensing.tolerant.model import CELLS, EchoFit
from rismask.sensing.tolerant.posterior import Spot, spots

_STEPS = 12
# The most errors of cells, and the most readings × unknowns that they may add. Further cells share them.
_MOST_ERRORS, _MOST_ENTRIES = 256, 2**21
# The model leaves this share of a full-wave surface's power unexplained.
FAINTEST = 0.002
# And this share of the room's, where few readings with no background must teach it the stencil.
_UNLEARNED = 0.05


def merit(explanation: EchoFit, places: list[Spot]) -> float:
    """Its evidence. A target outside the region counts as unlikely, and not as impossible."""
    return explanation.evidence + sum(max(spot.inside, -RIVAL) for spot in places)


@dataclass(frozen=True)
class Finding:
    smooth: EchoFit
    known_rough: EchoFit | None = None

    @cached_property
    def rough(self) -> EchoFit:
        smooth = self.smooth
        if self.known_rough is not None:
            return self.known_rough
        probing, stencil, components = (
            smooth.sounding.probing,
            smooth.guess.stencil,
            smooth.fit.components.copy(),
        )
        count = min(len(probing.moving), _MOST_ERRORS, _MOST_ENTRIES // (2 * len(smooth.fit.variances)))
        # Entries that the readings did not call for may still be there, and they bend the waves.
        wider = probing.rig.widened(stencil) if len(stencil) else None
        start = replace(
            smooth.guess, cells=np.zeros(count, np.complex128), stencil=stencil if wider is None else wider
        )
        # The cells' errors are no larger than what is left over.
        left = max(
            (np.abs(each.residual) ** 2).sum() / (each.energies[:, 1:].sum() + 1e-300)
            for each in smooth.solved[1]
        )
        components[CELLS] = np.clip(left, 1e-4 * components[CELLS], components[CELLS])
        return smooth.sounding.explain(start, _STEPS, smooth, components)

    @cached_property
    def spots(self) -> list[Spot]:
        return spots(self.rough)

    @property
    def evidence(self) -> float:
        """A rough explanation may always turn smooth, though its few steps may not get there."""
        return merit(self.rough, self.spots) + max(self.smooth.evidence - self.rough.evidence, 0)

    @cached_property
    def holds_more(self) -> bool:
        """Of one with no target: whether the readings show that something is there."""
        if self.smooth.sounding.background is not None:
            return differs_from_background(self.smooth)
        return has_common_residual(self.rough) or scattered_share(self.rough) > 0

    @property
    def is_too_faint(self) -> bool:
        """Whether its weakest target may be the model's own error, of an echo or of a coupled room."""
        rough, solved = self.rough, self.smooth.main
        least = FAINTEST * rough.echoes.max()
        if rough.sounding.background is None and len(rough.guess.stencil):
            least = max(least, _UNLEARNED * solved.energies[:, 1].sum(), (np.abs(solved.residual) ** 2).sum())
        return bool(rough.echoes.min() < least)

    def without_weakest(self) -> EchoFit:
        """The rough one, fitted again."""
        rough = self.rough
        return rough.sounding.explain(rough.guess.without_targets(int(rough.echoes.argmin())), _STEPS, rough)

    def or_else(self, rough: EchoFit) -> "Finding":
        return max(self, Finding(self.smooth, rough), key=lambda each: each.evidence)


@dataclass(frozen=True)
class Findings:
    best: Finding
    rivals: list[Finding]
    empty: EchoFit

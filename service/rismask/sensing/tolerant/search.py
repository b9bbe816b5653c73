"""Finding what explains the readings. The radio, the stencil and the targets compete by their evidence.

A wider stencil is kept if the evidence rises. A jumping phase, or one more target, must be a thousand times
as likely. A matched filter over the region gives each new target's starts.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rismask.base.checkpoints import checkpoint, stage
from rismask.channel.propagation import distances
from rismask.sensing.estimate import DECISIVE, MAX_TARGETS, RIVAL, probes_needed
from rismask.sensing.tolerant.coherence import is_coherent, with_jumps
from rismask.sensing.tolerant.findings import FAINTEST, Finding, Findings, merit
from rismask.sensing.tolerant.gains import plain_gain
from rismask.sensing.tolerant.matched_filter import HOPEFUL, MatchedFilter
from rismask.sensing.tolerant.model import GLANCE, STEPS, EchoFit, Sounding
from rismask.sensing.tolerant.posterior import Spot, is_on, spots
from rismask.sensing.tolerant.room import empty_room, with_clutter, with_coupling

_PEAKS = 5
# A peak is worth a fit if it has this share of the highest one's height.
_WORTH_A_FIT = 0.55
_MOST_JUDGED_RIVALS = 2
# Over the gain that noise alone may reach: from where a target needs no judging.
_CERTAIN = 4


class TargetSearch:
    def __init__(self, sounding: Sounding, max_targets: int) -> None:
        self.sounding, self.matched_filter = sounding, MatchedFilter.over(sounding.probing, sounding.region)
        # More targets than were asked for are tried, since an echo that is left out biases the others.
        affordable = (sounding.csi.shape[1] - probes_needed(0)) // 4
        self.by_chance = self.matched_filter.by_chance(len(sounding.csi))
        self.most = min(max(max_targets + 1, 3), MAX_TARGETS + 1, affordable)

    def run(self) -> Findings | None:
        """None if the readings are not coherent."""
        sounding, start, given = self.sounding, self.sounding.blank, 0.0
        if sounding.background is not None:
            room = empty_room(sounding.as_empty())
            if room is None:
                return None
            room = with_clutter(room)
            start = replace(
                room.guess,
                clutter=room.guess.targets,
                targets=start.targets,
                jumps=start.jumps,
                background_jumps=room.guess.jumps,
            )
            given = room.evidence
        empty = self._settled(sounding.explain(start, 0))
        jumping = with_jumps(empty)
        if jumping is not None and jumping.evidence < empty.evidence + DECISIVE:
            jumping = None
        # A strong echo looks like jumps until it is in the model.
        with stage(0.1, 0.7):
            found = self._grown(empty, may_insist=jumping is None)
        if len(found.best.smooth.guess.targets):
            jumping = with_jumps(found.best.smooth)
        if jumping is not None and jumping.evidence > found.best.smooth.evidence + DECISIVE:
            with stage(0.7, 1):
                found = self._grown(self._settled(jumping), may_insist=True)
        return found if is_coherent(found.best.smooth, given) else None

    def _settled(self, here: EchoFit) -> EchoFit:
        """With nothing held. A background has shown how wide the stencil is."""
        here = self.sounding.explain(here.guess, STEPS, here)
        return with_coupling(here) if self.sounding.background is None else here

    def _grown(self, empty: EchoFit, *, may_insist: bool) -> Findings:
        best, rivals, here = Finding(empty), list[Finding](), empty
        for count in range(1, self.most + 1):
            checkpoint((count - 1) / (self.most + 1))
            # Among few readings, echoes of like strength may earn their places only together.
            insists = may_insist and best.smooth is empty and best.holds_more
            if not (proposed := self._promising(here.holding(), insists)):
                break
            here, *others = self._sought_again(proposed)
            grown, added = Finding(here), count - len(best.smooth.guess.targets)
            if (count > 1 or len(here.guess.stencil)) and grown.is_too_faint:
                break
            is_earned = count == 1 and self._is_certain(empty, here)
            if not is_earned and grown.evidence > best.evidence + DECISIVE * added:
                # The further target may only have led the other unknowns to a better peak.
                best = best.or_else(grown.without_weakest()) if added == 1 else best
                is_earned = grown.evidence > best.evidence + DECISIVE * added
            if is_earned:
                best, rivals = grown, [Finding(each) for each in others]
            elif not insists:
                rivals.append(grown)
                break
        return _with_likeliest_first(best, rivals, empty)

    def _promising(self, base: EchoFit, insists: bool) -> list[EchoFit]:
        """Fits with a further target, or none if the best of them gains too little or has a faint one."""
        proposed = self._with_one_more(base, 0 if insists else HOPEFUL * self.by_chance)
        if not proposed or (proposed[0].evidence < base.evidence + DECISIVE / 2 and not insists):
            return []
        return [] if proposed[0].echoes.min() < FAINTEST * proposed[0].echoes.max() else proposed

    def _with_one_more(self, base: EchoFit, least: float) -> list[EchoFit]:
        """With a further target on each of the higher peaks of the residual, the likeliest first.

        A peak that gains less than `least` as it stands is not fitted.
        """
        points, heights = self.matched_filter.peaks(base, _PEAKS)
        starts = [base.guess.with_target(point) for point in points[heights >= _WORTH_A_FIT * heights[0]]]
        gains = [plain_gain(base.main, base.sounding.solved(each)[1][0]) for each in starts]
        least = max(least, max(gains, default=0) / 4)
        glances = [
            base.sounding.explain(each, GLANCE, base)
            for each, gain in zip(starts, gains, strict=True)
            if gain > least
        ]
        likeliest = max((each.evidence for each in glances), default=0)
        least = min(likeliest, (likeliest + base.evidence) / 2) - RIVAL
        return _ranked([each.changed(STEPS) for each in glances if each.evidence > least])

    def _is_certain(self, base: EchoFit, grown: EchoFit) -> bool:
        """Whether a first target needs no judging. What a stencil misses of the room may look like one."""
        if self.sounding.background is None and len(base.guess.stencil):
            return False
        before, after = base.main, grown.main
        shared = 1 if after.shows_shared else len(self.sounding.csi)
        return bool(
            plain_gain(before, after) > _CERTAIN * self.by_chance * shared * self.sounding.probing.repeats
        )

    def _sought_again(self, proposed: list[EchoFit]) -> list[EchoFit]:
        """The best, and then its close rivals. An early target may have been a compromise between two."""
        count = len(proposed[0].guess.targets)
        for place in proposed[0].guess.targets[: count - 1]:
            best = proposed[0]
            rest = best.guess.without_targets(
                int(np.linalg.norm(best.guess.targets - place, axis=1).argmin())
            )
            proposed = _ranked(proposed + self._with_one_more(best.sounding.explain(rest, 1, best), 0))
        # What the receivers hear in common counts once for each of them in a smooth explanation.
        least = proposed[0].evidence - RIVAL * (1 + len(self.sounding.csi))
        kept = [each for each in proposed[: 1 + _MOST_JUDGED_RIVALS] if each.evidence > least]
        settled = [self._settled(each) for each in kept]
        return _ranked(settled + [self._settled(each) for each in self._swapped(settled[0])])

    def _swapped(self, here: EchoFit) -> Iterator[EchoFit]:
        """A target is a source as an antenna is, so one beside an antenna may have taken its place."""
        guess, stated = here.guess, self.sounding.blank.antennas
        nearer = distances(stated, guess.targets) < np.linalg.norm(guess.antennas - stated, axis=1)[:, None]
        for antenna, target in np.argwhere(nearer):
            antennas, targets = guess.antennas.copy(), guess.targets.copy()
            antennas[antenna], targets[target] = stated[antenna], guess.antennas[antenna]
            yield here.changed(GLANCE, antennas=antennas, targets=targets)


def _with_likeliest_first(best: Finding, rivals: list[Finding], empty: EchoFit) -> Findings:
    same = [each for each in rivals if len(each.smooth.guess.targets) == len(best.smooth.guess.targets)]
    likeliest = max([best, *same], key=lambda each: each.evidence) if same else best
    return Findings(likeliest, [each for each in (best, *rivals) if each is not likeliest], empty)


def _ranked(explanations: list[EchoFit]) -> list[EchoFit]:
    """Several starts end on one peak, which must count once."""
    kept: list[tuple[EchoFit, list[Spot]]] = []
    for each, places in sorted(
        ((each, spots(each)) for each in explanations), key=lambda pair: -merit(*pair)
    ):
        if not any(is_on(others, each.guess.targets).all() for _, others in kept):
            kept.append((each, places))
    return [each for each, _ in kept]

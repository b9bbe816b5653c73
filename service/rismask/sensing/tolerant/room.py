"""What readings with no target show of the room: its antennas, its stencil and its radio."""

import numpy as np

from rismask.sensing.estimate import DECISIVE, probes_needed
from rismask.sensing.tolerant.coherence import coherence, with_jumps
from rismask.sensing.tolerant.gains import plain_gain
from rismask.sensing.tolerant.matched_filter import HOPEFUL, MatchedFilter
from rismask.sensing.tolerant.model import GLANCE, STEPS, EchoFit, Sounding

_MOST_CLUTTER = 4


def empty_room(sounding: Sounding) -> EchoFit | None:
    """None if they are not coherent."""
    best = with_coupling(sounding.explain(sounding.blank, STEPS))
    jumping = with_jumps(best)
    if jumping is not None and jumping.evidence > best.evidence + DECISIVE:
        best = with_coupling(jumping)
    return best if coherence(best) > -DECISIVE else None


def with_coupling(here: EchoFit) -> EchoFit:
    """With ever wider stencils, while the evidence rises and each entry has four readings."""
    rig, most = here.sounding.probing.rig, here.sounding.csi.size / 4
    while (stencil := rig.widened(here.guess.stencil)) is not None and len(stencil) < most:
        wider = here.changed(GLANCE, stencil=stencil)
        if not wider.evidence > here.evidence:
            break
        here = wider.changed(STEPS)
    return here


def with_clutter(here: EchoFit) -> EchoFit:
    """With one more echo at a time, for as long as it is decisive."""
    sounding = here.sounding
    matched_filter, (columns, count) = MatchedFilter.all_round(sounding.probing.rig), sounding.csi.shape
    least = HOPEFUL * matched_filter.by_chance(columns) * sounding.probing.repeats
    for _ in range(min(_MOST_CLUTTER, (count - probes_needed(0)) // 6)):
        base = here.holding()
        starts = [base.guess.with_target(point) for point in matched_filter.peaks(base, 3)[0]]
        gains = [plain_gain(base.main, base.sounding.solved(each)[1][0]) for each in starts]
        if not max(gains) > least:
            break
        glance = base.sounding.explain(starts[int(np.argmax(gains))], GLANCE, base)
        grown = sounding.explain(glance.guess, STEPS, here)
        if not grown.evidence > here.evidence + DECISIVE:
            break
        here = grown
    if not len(here.guess.targets):
        return here
    # A stencil may have stood in for the clutter, or been hidden by it.
    plain = here.changed(GLANCE, stencil=sounding.blank.stencil)
    return with_coupling(plain.changed(STEPS) if plain.evidence > here.evidence else here)

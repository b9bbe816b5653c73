"""What readings with no target show of the room: its antennas, its stencil and its radio."""

from rismask.sensing.estimate import DECISIVE
from rismask.sensing.tolerant.coherence import coherence, with_jumps
from rismask.sensing.tolerant.model import GLANCE, STEPS, Explanation, Readings


def empty_room(readings: Readings) -> Explanation | None:
    """None if they are not coherent."""
    best = with_coupling(readings.explain(readings.blank, STEPS))
    jumping = with_jumps(best)
    if jumping is not None and jumping.evidence > best.evidence + DECISIVE:
        best = with_coupling(jumping)
    return best if coherence(best) > -DECISIVE else None


def with_coupling(here: Explanation) -> Explanation:
    """With ever wider stencils, while the evidence rises and each entry has four readings."""
    rig, most = here.readings.probing.rig, here.readings.csi.size / 4
    while (stencil := rig.widened(here.guess.stencil)) is not None and len(stencil) < most:
        wider = here.changed(GLANCE, stencil=stencil)
        if not wider.evidence > here.evidence:
            break
        here = wider.changed(STEPS)
    return here

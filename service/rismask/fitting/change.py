"""Whether the newest readings contradict the earlier ones.

A model is fitted to the earlier readings, and predicts the newest before it has seen them. The room has
changed at a reading if they are missed from there on, and if that story has more evidence than one world for
all. The readings after a change need no world of their own for this, only a line through the old predictions.
"""

import math

import numpy as np

from rismask.base.arrays import Reals
from rismask.fitting.link import DECISIVE, FLOOR, GOOD_R2, Link, LinkFit

_STEPS = 8
_FEWEST_BEFORE, _FEWEST_AFTER = 16, 3
# The shares of the readings that predict the rest. Each is tried only if the model of all is poor.
_HELD_IN = (0.75, 0.5, 0.3)
_LEAST_R2 = 0.7
# The median squared error after a change, in predicted deviations: three times the usual. A few large errors
# are no change, but may be the beams that have found a further path.
_MISSED = 1.4


def change_of(fit: LinkFit) -> LinkFit | None:
    """The fit to the readings before a change, if there was one."""
    link = fit.link.like(fit.link.readings, in_order=True)
    whole, count = fit.tried(link, _STEPS // 2), len(link.observed.values)
    for share in _HELD_IN[: 1 if fit.r2 > GOOD_R2 else None]:
        if (cut := round(share * count)) < _FEWEST_BEFORE:
            break
        before, split, evidence = _split(whole, whole, cut)
        if evidence > whole.evidence and split > cut:
            before, _, evidence = _split(whole, before, split, is_final=True)
        is_likely = evidence > whole.evidence + DECISIVE and before.r2 > _LEAST_R2 and before.gain > DECISIVE
        # The earlier readings may only have led to a better peak, which all of them have too.
        if is_likely and evidence > before.tried(link, _STEPS).evidence + DECISIVE:
            return before
    return None


def _split(whole: LinkFit, seed: LinkFit, cut: int, *, is_final: bool = False) -> tuple[LinkFit, int, float]:
    """The fit to the values before `cut`, the likeliest change from there on, and the evidence with it."""
    link, observed = whole.link, whole.link.observed
    readings = link.readings
    end = int(np.searchsorted(readings.times, observed.times[observed.rows[cut]])) + readings.meter.lag
    # The first of the whole's masks, where that has only the latest.
    first = int(np.searchsorted(readings.times, observed.times[0]))
    before = seed.tried(link.like(readings[first:end], in_order=True), _STEPS)
    errors, variances, densities = _predicted(link, before, cut)
    moved, best = observed.moved[cut:], (-math.inf, cut)
    for kept in range(1 if is_final else len(errors) - _FEWEST_AFTER + 1):
        is_missed = np.median(errors[kept:] ** 2 / variances[kept:]) > _MISSED
        if is_missed and not _is_better_aimed(before, errors[kept:], variances[kept:]):
            after = _line_evidence(moved[kept:], errors[kept:], variances[kept:])
            best = max(best, (before.evidence + float(densities[:kept].sum()) + after, cut + kept))
    return before, best[1], best[0]


def _is_better_aimed(before: LinkFit, errors: Reals, variances: Reals) -> bool:
    """Whether amplitudes only rose, and by no more than a beam of all that the model leaves over."""
    if before.link.observed.is_csi or np.mean(np.minimum(errors, 0) ** 2 / variances) > _MISSED:
        return False
    # Amplitudes show half of that power.
    missed = 2 * before.fit.components[FLOOR] * before.link.rig.cells.num_lines
    return bool(np.median(errors) < 2 / math.pi * math.sqrt(missed))


def _predicted(link: Link, before: LinkFit, cut: int) -> tuple[Reals, Reals, Reals]:
    """[values from `cut` on, parts]: their errors, the variances to expect, and their log densities."""
    here = link.task(before.world, link.sent(before.world)).linearised(before.world.values)
    variances, shape = here.variances(before.fit.components), link.observed.moved.shape
    errors, slopes = here.residual[: len(variances)], here.jacobian[: len(variances)]
    variances = variances + np.einsum("vk,vk->v", slopes @ before.fit.covariance(slice(None)), slopes)
    densities = here.fits(errors, variances)[0] - np.log(2 * math.pi * variances) / 2
    return errors.reshape(shape)[cut:], variances.reshape(shape)[cut:], densities.reshape(shape)[cut:]


def _line_evidence(moved: Reals, errors: Reals, variances: Reals) -> float:
    """Of values that are a line through their predictions, with noise of any larger size.

    Each of its three unknowns costs half the logarithm of the number of values, and 1 for its wide prior.
    """
    roots = np.sqrt(variances).ravel()
    design = np.column_stack([np.ones(len(roots)), (moved - errors).ravel()]) / roots[:, None]
    scaled = moved.ravel() / roots
    left = scaled - design @ np.linalg.lstsq(design, scaled)[0]
    spread = max(float(np.mean(left**2)), 1)
    density = -float((left**2 / spread + np.log(2 * math.pi * spread * roots**2)).sum()) / 2
    return density - 3 * (math.log(len(roots)) / 2 + 1)

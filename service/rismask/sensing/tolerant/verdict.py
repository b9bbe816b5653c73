"""What a search's findings tell a user."""

import math

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.notes import Note
from rismask.sensing.estimate import DISTINCT, INCOMPLETE, MAX_CANDIDATES, RIVAL, Estimate, target_at
from rismask.sensing.tolerant.findings import Finding, Findings
from rismask.sensing.tolerant.leftovers import is_clutter, may_hide_an_echo, moves_antennas, scattered_share
from rismask.sensing.tolerant.posterior import Spot, is_on

# A target is outside the region if less than this share of its posterior is inside.
_OUTSIDE = math.log(0.01)
_UNEXPLAINED = Note("unexplained_echo")


def judged(found: Findings, max_targets: int, *, complete: bool) -> Estimate:
    best, sounding = found.best, found.empty.sounding
    guess, region = best.smooth.guess, sounding.region
    notes = [Note("jumps_removed")] * guess.has_jumps
    doubts = [INCOMPLETE] * (not complete)
    ranked = [best.spots[k] for k in np.argsort(-best.rough.echoes) if not is_clutter(best.rough, k)]
    if not ranked:
        causes = _why_none(best)
        return Estimate([], not causes, notes + causes + doubts)
    share, outside = scattered_share(best.rough), any(spot.inside < _OUTSIDE for spot in ranked[:max_targets])
    doubts += [Note("echo_outside")] * outside + [_UNEXPLAINED] * bool(share > 1)
    doubts += [Note("antennas_moved")] * moves_antennas(best.rough, found.empty)
    rivals = [(each.spots, each.evidence - best.evidence) for each in found.rivals]
    targets = [
        target_at(
            spot.position, region.covariance if doubts else _widened(spot, rivals) + _unsettled(spot, best)
        )
        for spot in ranked
    ]
    distinct_m = DISTINCT * sounding.probing.rig.scene.wavelength_m
    if not doubts and _is_vague(ranked[:max_targets], region.covariance, distinct_m):
        doubts.append(Note("vague_position"))
    others = _rival_positions(best, ranked, rivals, distinct_m)
    if len(targets) > max_targets:
        others += [target.position for target in targets[max_targets:]]
        doubts.append(Note("more_targets", count=len(targets), max_targets=max_targets))
    ambiguous = bool(doubts or others)
    return Estimate(
        targets=targets[:max_targets],
        model_fits=not (share or outside or len(targets) > max_targets),
        notes=notes + doubts + [Note("common_misfit", share=share)] * bool(0 < share <= 1),
        ambiguous=ambiguous,
        candidates=[targets[0].position, *others][:MAX_CANDIDATES] if ambiguous else [],
    )


def _why_none(best: Finding) -> list[Note]:
    """Why a finding with no target may not mean an empty region."""
    return [_UNEXPLAINED] if best.holds_more else [Note("needs_background")] * may_hide_an_echo(best.smooth)


def _is_vague(spots: list[Spot], of_region: Reals, distinct_m: float) -> bool:
    """A known direction with any range leaves a third of a cube's variance, and `std_m` says so honestly."""
    return bool(
        max(np.trace(spot.covariance) for spot in spots) > max(np.trace(of_region) / 2, distinct_m**2)
    )


def _rival_positions(
    best: Finding, ranked: list[Spot], rivals: list[tuple[list[Spot], float]], distinct_m: float
) -> list[Reals]:
    """Where findings of like odds, with as many targets, put one somewhere else."""
    return [
        spot.position
        for spots, odds in rivals
        for spot in spots
        if odds > -RIVAL
        and len(spots) == len(best.spots)
        and not is_on(best.spots, spot.peak[None])[0]
        and min(math.dist(spot.position, own.position) for own in ranked) > distinct_m
    ]


def _widened(spot: Spot, rivals: list[tuple[list[Spot], float]]) -> Reals:
    """The mean square of its error over all findings, each by its odds."""
    moments, weights = [spot.covariance], [1.0]
    for spots, odds in rivals:
        nearest = min(spots, key=lambda each: math.dist(each.position, spot.position))
        moments.append(nearest.covariance + np.outer(*[nearest.position - spot.position] * 2))
        weights.append(math.exp(min(odds, 0)))
    return np.asarray(np.average(moments, axis=0, weights=weights))


def _unsettled(spot: Spot, finding: Finding) -> Reals:
    """What a stencil misses bends the waves, and no residual shows that. The move to a wider one does."""
    smooth = finding.smooth
    if not len(smooth.guess.stencil):
        return np.zeros((3, 3))
    moves = smooth.sounding.region.clip(smooth.guess.targets) - smooth.sounding.region.clip(spot.peak)
    move = moves[np.linalg.norm(moves, axis=1).argmin()]
    # A move of over three deviations mostly mends what the cells' errors did to the smooth fit.
    return np.asarray(np.outer(move, move) * min(1, 9 * np.trace(spot.covariance) / (move @ move + 1e-300)))

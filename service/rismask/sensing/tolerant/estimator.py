"""From readings to targets: survey the room on its background, then add targets while they are needed."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainccinv

from rismask.arrays import Complexes, Reals, level_of
from rismask.checkpoints import checkpoint
from rismask.notes import Note
from rismask.sensing.estimate import (
    DISTINCT,
    FALSE_ALARM_RATE,
    INCOMPLETE,
    MAX_CANDIDATES,
    MAX_TARGETS,
    RIVAL,
    Estimate,
    Target,
)
from rismask.sensing.region import Region
from rismask.sensing.residual import highest_coherence
from rismask.sensing.tolerant import coherence
from rismask.sensing.tolerant.fitting import Fit, Prior, fit
from rismask.sensing.tolerant.model import Readings, Room, Unknowns
from rismask.sensing.tolerant.peaks import Lookout, explained
from rismask.sensing.tolerant.survey import prepared_readings

_PEAKS = 5
# A peak is worth a fit if it has this share of the highest one's height.
_WORTH_A_FIT = 0.55
# A further target must have this share of the strongest one's echo, or it may be the model's own error.
_FAINTEST = 0.002
_SAME_PEAK_DEVIATIONS = 4
_OUTSIDE_ADVANTAGE = 3
_LEVEL = 1e-5
# A misfit that is the same under every mask is a bias, which the scatter of the readings does not show. On
# full-wave targets the errors were about this many times what that scatter gives.
_MISFIT_WIDENING = 1.8

_UNEXPLAINED = Note("unexplained_echo")


def probes_needed(num_targets: int) -> int:
    """Each target takes a position and two gains of every column. Some must be left to judge the noise."""
    return 4 + 4 * num_targets


@dataclass(frozen=True)
class Located:
    estimate: Estimate
    room: Room
    errors: Reals
    echoes: Complexes  # what the empty room leaves over

    def explained(self, points: Reals) -> Reals:
        return explained(self.room, self.errors, self.echoes, points)


def locate(
    room: Room, csi: Complexes, background: Complexes | None, region: Region, max_targets: int
) -> Located:
    level = level_of(csi) if background is None else level_of(csi, background)
    readings = Readings(room, csi / level, None if background is None else background / level)
    prepared = prepared_readings(readings, region)
    if prepared is None:
        return Located(
            Estimate([], False, [coherence.NOT_COHERENT]), room, np.zeros(room.num_errors), readings.csi
        )
    search = _Search(*prepared, region)
    estimate = search.run(max_targets)
    jumped = [Note("jumps_removed")] * bool(len(search.empty.at.jumps))
    return Located(
        replace(estimate, notes=jumped + estimate.notes),
        room,
        search.empty.at.errors,
        search.empty.residual,
    )


class _Search:
    def __init__(self, readings: Readings, start: Unknowns, prior: Prior, region: Region) -> None:
        self.readings, self.prior, self.region = readings, prior, region
        self.room = readings.room
        self.lookout = Lookout.over(self.room, region)
        # With no target in the model, the cells' phases would be bent to fit the echo.
        self.empty = fit(readings, start, prior, region, errors_held=True)
        gains = 2 * readings.csi.shape[1] + 1.5
        self.threshold = float(gammainccinv(gains, FALSE_ALARM_RATE / len(self.lookout.points))) * (
            1 + 0.5 * bool(len(start.jumps))
        )

    def run(self, max_targets: int) -> Estimate:
        """More targets than were asked for are tried, since an echo that is left out biases the others."""
        best, rivals = fit(self.readings, self.empty.at, self.prior, self.region), []
        base = self.empty
        affordable = (len(self.readings.csi) - probes_needed(0)) // 4
        for count in range(1, min(max(max_targets + 1, 3), MAX_TARGETS + 1, affordable) + 1):
            checkpoint(count / (max_targets + 3))
            fits = self._with_one_more(base)
            grown = (
                self._reshuffled(fits[0])
                if count > 1 and fits[0].advantage_over(best) > self.threshold / 2
                else fits[0]
            )
            if (
                grown.advantage_over(best) < self.threshold
                or grown.energies.min() < _FAINTEST * grown.energies.max()
            ):
                break
            base = best = grown
            rivals = fits[1:] if count == 1 else []
        return self._judged(best, rivals, max_targets)

    def _with_one_more(self, base: Fit) -> list[Fit]:
        """Fits with a further target on each of the higher peaks of the residual, the best first."""
        points, heights = self.lookout.peaks(
            self.room, base.at.errors, base.residual / np.sqrt(base.noise), _PEAKS
        )
        rough = [
            fit(
                self.readings,
                replace(base.at, targets=np.vstack([base.at.targets, point])),
                self.prior,
                self.region,
                steps=4,
                errors_held=True,
            )
            for point in points[heights >= _WORTH_A_FIT * heights[0]]
        ]
        gains = np.array([np.log(base.noise / each.noise).sum() for each in rough])
        # Noise has many peaks of about the same height, and none of them deserves more work.
        hopeful = gains.max() * base.degrees > self.threshold / 2
        chosen = [
            rough[index]
            for index in np.argsort(-gains)[: 3 if hopeful else 1]
            if gains[index] >= min(0.3 * gains.max(), gains.max())
        ]
        fits = [
            fit(self.readings, each.at, self.prior, self.region, steps=25 if hopeful else 2)
            for each in chosen
        ]
        return sorted(fits, key=lambda each: -each.advantage_over(base))

    def _reshuffled(self, best: Fit) -> Fit:
        """An early target may have been a compromise between two, so each is sought again."""
        for _ in range(len(best.at.targets) - 1):
            rest = fit(
                self.readings, replace(best.at, targets=best.at.targets[1:]), self.prior, self.region, steps=0
            )
            again = self._with_one_more(rest)[0]
            turned = replace(best.at, targets=np.roll(best.at.targets, -1, axis=0))
            best = (
                again
                if again.advantage_over(best) > 1
                else fit(self.readings, turned, self.prior, self.region, steps=0)
            )
        return best

    def _judged(self, best: Fit, rivals: list[Fit], max_targets: int) -> Estimate:
        common = _common_energy(best)
        incomplete = [INCOMPLETE] * (not self.lookout.complete)
        if not len(best.at.targets):
            return Estimate([], not common, [_UNEXPLAINED] * bool(common) + incomplete)
        order, covariances = np.argsort(-best.energies), best.target_covariances()
        deviations = np.sqrt(np.abs(covariances.diagonal(axis1=1, axis2=2))) * (self.region.extent > 0)
        widening, wavelength_m = _MISFIT_WIDENING if common else 1, self.room.scene.wavelength_m
        targets = [Target(best.at.targets[k], widening * deviations[k]) for k in order]
        first, uniform = targets[0], self.region.extent / math.sqrt(12)
        share, outside = common / best.energies.sum(), self._is_outside(best)
        doubts = incomplete + [Note("echo_outside")] * outside + [_UNEXPLAINED] * bool(share > 1)
        if doubts:
            targets = [Target(target.position, uniform) for target in targets]
        elif math.hypot(*deviations[order[0]]) > max(math.hypot(*uniform) / 2, DISTINCT * wavelength_m):
            doubts.append(Note("vague_position"))
        others = [each.at.targets[0] for each in rivals if self._is_rival(each, best, covariances[0])]
        if len(targets) > max_targets:
            others += [target.position for target in targets[max_targets:]]
            doubts.append(Note("more_targets", count=len(targets), max_targets=max_targets))
        ambiguous = bool(doubts or others)
        return Estimate(
            targets=targets[:max_targets],
            model_fits=not (common or outside or len(targets) > max_targets),
            notes=doubts + [Note("common_misfit", share=float(share))] * bool(0 < share <= 1),
            ambiguous=ambiguous,
            candidates=[first.position, *others][:MAX_CANDIDATES] if ambiguous else [],
        )

    def _is_rival(self, other: Fit, best: Fit, covariance: Reals) -> bool:
        offset = other.at.targets[0] - best.at.targets[0]
        apart = offset @ np.linalg.pinv(covariance) @ offset > _SAME_PEAK_DEVIATIONS**2
        return bool(
            apart
            and np.linalg.norm(offset) > DISTINCT * self.room.scene.wavelength_m
            and best.advantage_over(other) < RIVAL
        )

    def _is_outside(self, best: Fit) -> bool:
        """Whether a target on the region's edge fits clearly better once it may leave the region."""
        low, high, extent = self.region.low, self.region.high, self.region.extent
        if not (((best.at.targets <= low) | (best.at.targets >= high)) & (extent > 0)).any():
            return False
        wider = replace(self.region, low=low - 2 * extent, high=high + 2 * extent)
        return fit(self.readings, best.at, self.prior, wider).advantage_over(best) > _OUTSIDE_ADVANTAGE


def _common_energy(best: Fit) -> float:
    """The residual's energy that the columns share, or 0 if that is no more than noise would give."""
    residual, columns = best.residual, best.residual.shape[1]
    if columns < 2 or best.degrees < 6 or best.noise.max() < 1e-10:
        return 0.0
    closest = highest_coherence(residual)
    # Jumps that were fitted tie the columns' residuals together.
    allowed = 0.3 * bool(len(best.at.jumps)) + 0.15 * bool(best.readings.room.num_phases)
    if columns**2 / 2 * (1 - max(closest - allowed, 0)) ** (best.degrees - 1) > _LEVEL:
        return 0.0
    energies = np.linalg.svd(residual, compute_uv=False) ** 2
    return float(energies[0] - energies[1:].mean()) + 1e-300

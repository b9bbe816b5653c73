"""What the readings show of the room and of the radio's phase, before any target is sought."""

from dataclasses import replace

import numpy as np

from rismask.arrays import Complexes, level_of
from rismask.sensing.estimate import RIVAL
from rismask.sensing.region import Region
from rismask.sensing.tolerant import coherence
from rismask.sensing.tolerant.fitting import Fit, Prior, fit
from rismask.sensing.tolerant.model import Readings, Room, Unknowns

_SURVEY_MISFIT = 0.05


def has_steady_phase(room: Room, csi: Complexes, background: Complexes | None) -> bool:
    """A background of zeros says that the caller has subtracted it, which leaves nothing to judge by."""
    expected = coherence.empty_room(room)
    if background is None:
        return coherence.is_steady(csi, expected)
    return not background.any() or (
        coherence.is_steady(csi, background)
        and (
            coherence.is_steady(background, expected)
            or coherence.is_steady(csi, expected)
            or not _has_jumps(background, expected)
        )
    )


def shows_misplaced_antennas(room: Room, background: Complexes, region: Region) -> bool:
    """Whether small steps of the antennas explain the background clearly better than the scene does."""
    room = replace(room, cell_rad=0, num_phases=0)
    readings, prior = (
        Readings(room, background / level_of(background), None),
        Prior.stated(room.num_errors),
    )
    start = Unknowns(prior.mean, np.empty(0), np.empty((0, 3)))
    stated, moved = (fit(readings, start, prior, region, steps=steps) for steps in (0, 6))
    return moved.advantage_over(stated) > room.num_errors + 2 * RIVAL


def _has_jumps(csi: Complexes, expected: Complexes) -> bool:
    return csi.shape[1] > 1 and coherence.first_jumps(csi, expected)[1] < 0.1


def prepared_readings(readings: Readings, region: Region) -> tuple[Readings, Unknowns, Prior] | None:
    """The readings with a steady background, a start, and what that background shows of the room's errors."""
    room, csi, background = readings.room, readings.csi, readings.background
    prior, expected = Prior.stated(room.num_errors), coherence.empty_room(room)
    start = Unknowns(prior.mean, np.empty(0), np.empty((0, 3)))
    steady = has_steady_phase(room, csi, background)
    if not steady and (csi.shape[1] < 2 or len(csi) > coherence.MOST_JUMPS):
        return None
    if background is not None and background.any():
        jumps = start.jumps
        if not steady and not coherence.is_steady(background, expected):
            jumps, left = coherence.first_jumps(background, expected)
            if left > _most_left(csi):
                return None
        survey = fit(Readings(room, background, None), replace(start, jumps=jumps), prior, region)
        expected = survey.readings.steadied(survey.at)
        readings, prior = replace(readings, background=expected), _surveyed(survey, prior)
        start = replace(start, errors=prior.mean)
    if not steady:
        jumps, left = coherence.first_jumps(csi, expected)
        if left > _most_left(csi):
            return None
        start = replace(start, jumps=jumps)
    return readings, start, prior


def _most_left(csi: Complexes) -> float:
    """Of columns with jumps of their own, one can be put right and the others are left over."""
    return 0.55 * (1 - 1 / len(csi.T))


def _surveyed(survey: Fit, stated: Prior) -> Prior:
    """A background with much that the scene lacks, such as walls or coupling, would only mislead."""
    varying = survey.readings.steadied(survey.at)
    share = float((np.abs(survey.residual) ** 2).sum() / (varying.var(axis=0).sum() * len(varying) + 1e-300))
    return survey.posterior if share < _SURVEY_MISFIT else stated

"""Which meter the readings came through. Meters compete by the evidence of the models that they allow."""

import math
from dataclasses import replace

import numpy as np

from rismask.fitting.link import DECISIVE, Effort, Link, LinkFit
from rismask.fitting.path_search import PathSearch
from rismask.readings.meter import MOST_LEARNED_SMOOTHING, Meter, StatedMeter
from rismask.readings.record import Readings
from rismask.readings.signs import smoothing_of

_STEPS, _FAR_STEPS = 4, 10  # of a refit under a meter that is a little different, or much
_STRIDES = (0.16, 0.08, 0.04, 0.02)  # of the search for the smoothing
_LEAST_SMOOTHING = 0.1  # less does no harm, and a model's misfit can pass for it
# A ceiling shows only where the model passes it by this factor, which is 2 dB.
_PAST_CEILING = 1.25
_PILE = 4  # the fewest readings that show a limit
_LAG_ODDS = 4.0  # their logarithm, against each lag that was not stated


def best_timing(fits: list[LinkFit], stated: StatedMeter, work_ns: float) -> Meter:
    """The lag, smoothing and phase that these users share.

    Under a wrong lag no model fits, so each rival gets a search of its own, of `work_ns` for each user.
    A lag that was found before also has to hold against the others under the same worlds.
    """
    now = fits[0].link.readings.meter
    entrants = [_refitted(fits, now, stated)]
    for meter in rival_meters([each.link.readings for each in fits], stated):
        if work_ns:
            searches = (
                PathSearch(_link(each, meter, stated), Effort(work_ns), each.shared_stencil) for each in fits
            )
            entrants.append([search.run([])[0] for search in searches])
        if now.lag != stated.plainest.lag:
            entrants.append(_refitted(fits, replace(now, lag=meter.lag), stated))
    best = max(entrants, key=lambda each: _merit(each, stated))
    if stated.smoothing is None and not fits[0].link.readings.is_csi:
        best = _with_best_smoothing(best, stated)
    # The best of many fits to noise has some meter, which says nothing.
    is_shown = any(each.gain > 0 for each in best)
    return (
        best[0].link.readings.meter if is_shown else with_timing(best[0].link.readings, stated.plainest).meter
    )


def with_timing(readings: Readings, timing: Meter) -> Readings:
    """Their own floor and ceiling stay."""
    return readings.through(replace(timing, floor=readings.meter.floor, ceiling=readings.meter.ceiling))


def can_fit(readings: Readings) -> bool:
    return bool(readings.aligned().arrived.any())


def with_best_limits(fit: LinkFit) -> LinkFit:
    """With a floor if readings pile up at their lowest, and with or without a ceiling at the highest."""
    link = fit.link
    if link.observed.is_csi:
        return fit
    values = np.sort(link.observed.values.real[:, 0]) * link.unit
    # Without a floor, the lowest value is rarer than the next, however the meter rounds.
    ties = np.append(np.unique(values, return_counts=True)[1], len(values))
    floor = float(values[0]) if ties[0] >= max(2 * ties[1], _PILE) else 0.0
    # Noise may come after a ceiling, and an outlier may pass it.
    ceiling = float(np.median(values[-max(len(values) // 8, _PILE) :])) or math.inf
    meters = (replace(link.readings.meter, floor=floor, ceiling=each) for each in (ceiling, math.inf))
    limited, free = (
        fit
        if meter == link.readings.meter
        else fit.tried(link.like(link.readings.through(meter)), _FAR_STEPS)
        for meter in meters
    )
    if limited.held_evidence and limited.evidence > free.evidence - DECISIVE:
        # A stencil can pass for a ceiling.
        limited = limited.refitted(limited.link, Effort(math.inf), _FAR_STEPS)
    is_passed = limited.world.amplitudes(limited.fields).max() * link.unit > _PAST_CEILING * ceiling
    return limited if is_passed and limited.evidence > free.evidence + DECISIVE else free


def rival_meters(readings: list[Readings], stated: StatedMeter) -> list[Meter]:
    """Each lag, with the smoothing that the readings suggest by themselves, and the plainest meter."""
    now, first = readings[0].meter, readings[0]
    smoothing = smoothing_of(readings) if stated.smoothing is None and not first.is_csi else now.smoothing
    meters = [replace(now, lag=lag, smoothing=smoothing) for lag in stated.lags]
    meters.append(replace(now, lag=stated.plainest.lag, smoothing=stated.plainest.smoothing))
    if first.is_csi and first.values.shape[1] == 1:
        meters.append(replace(now, keeps_phase=not now.keeps_phase))
    return [
        meter
        for meter in dict.fromkeys(meters)
        if meter != now and all(can_fit(each.through(meter)) for each in readings)
    ]


def _with_best_smoothing(fits: list[LinkFit], stated: StatedMeter) -> list[LinkFit]:
    """It climbs by ever shorter strides, and then has to beat no smoothing at all."""

    def tried(smoothing: float, steps: int = _STEPS) -> list[LinkFit]:
        meter = replace(fits[0].link.readings.meter, smoothing=round(smoothing, 2))
        return _refitted(fits, meter, stated, steps)

    for stride in _STRIDES:
        for step in (stride, -stride):
            while (
                _LEAST_SMOOTHING
                <= (smoothing := fits[0].link.readings.meter.smoothing + step)
                <= MOST_LEARNED_SMOOTHING
            ):
                other = tried(smoothing)
                if not sum(each.gain for each in other) > sum(each.gain for each in fits):
                    break
                fits = other
        if not fits[0].link.readings.meter.smoothing:
            return fits
    return max(tried(0.0, _FAR_STEPS), fits, key=lambda each: _merit(each, stated))


def _merit(fits: list[LinkFit], stated: StatedMeter) -> float:
    meter, plain = fits[0].link.readings.meter, stated.plainest
    late, smoothed = meter.lag != plain.lag, meter.smoothing != plain.smoothing
    return (
        sum(each.gain for each in fits) - _LAG_ODDS * late - DECISIVE * (smoothed + (not meter.keeps_phase))
    )


def _refitted(fits: list[LinkFit], timing: Meter, stated: StatedMeter, steps: int = _STEPS) -> list[LinkFit]:
    return [each.tried(_link(each, timing, stated), steps) for each in fits]


def _link(fit: LinkFit, timing: Meter, stated: StatedMeter) -> Link:
    """All meters are judged on the same readings: one by one, and less those that a lag gives no mask."""
    readings = with_timing(fit.link.readings, timing)
    is_early = np.arange(len(readings))[:, None] < max(stated.lags)
    later = replace(readings, values=np.where(is_early, np.nan, readings.values))
    return fit.link.like(later if can_fit(later) else readings, in_order=not readings.is_csi)

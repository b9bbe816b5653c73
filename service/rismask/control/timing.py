"""The feed's delay, smoothing and window. All users share them.

A report, less the smoothing's share of the one before, is the level of the masks that it was measured under.
Each timing is weighed by how well levels can explain that: free ones at first, and later a model's.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from rismask.base.arrays import Bits, Reals
from rismask.control.reports import Reports
from rismask.control.settings import Settings
from rismask.control.timeline import Timeline, Timing
from rismask.fitting.link import LinkFit
from rismask.readings.meter import MOST_LEARNED_SMOOTHING
from rismask.readings.record import kinds_of

MOST_DELAY_S, _DELAY_INTERVALS = 2.0, (4, 32)
_SMOOTHINGS = np.r_[0, np.arange(0.2, 0.91, 0.05)].round(2)
_WINDOWS = (0, 0.5, 1)  # of an interval
_COARSE, _FINE = 10, 48  # delays that are tried in an interval
_SOUNDED_USERS, _SOUNDED_REPORTS, _ANCHORS = 4, 160, 20
_FEWEST_PAIRS, _TELLING, _FAR, _USUAL_DELAY_S = 8, 4, 2.0, 1.0
# The variance that masks cause, over that of the noise: for the few that were shown longest, and for the
# others. Only a few beams move a weak user's reports.
_RATIOS, _FEW = ((30, 30), (2, 2), (12, 0.2)), 4
_LEAST_NOISE_DB = 0.3
_ODDS = 3.0  # their logarithm, against a smoothing or a window
SURE = 0.98  # the chance of the right delay
_STRIDE, _REFITTING_STEPS = 0.08, 3
_TAILS = 4  # degrees of freedom, since models miss some masks by far


class Pairs(NamedTuple):
    """Reports that follow one another."""

    times_s: Reals  # [T]: of the later ones
    power_db: Reals  # [T, 2]: the later and the earlier

    @classmethod
    def of(cls, reports: Reports, interval_s: float) -> "Pairs":
        ticks, numbers = reports.ticks(interval_s)
        both = np.column_stack([ticks.power_db[1:], ticks.power_db[:-1]])
        kept = ~np.isnan(both).any(axis=1) & (np.diff(numbers) == 1)
        return cls(ticks.times_s[1:][kept], both[kept])


def stated_timing(settings: Settings) -> Timing | None:
    if settings.delay_s is None or settings.smoothing is None or settings.window_s is None:
        return None
    return Timing(settings.delay_s, settings.smoothing, settings.window_s, settings.interval_s / _FINE)


def reach_s(settings: Settings) -> float:
    """The longest time from the start of a measurement to its report that is allowed for."""
    return float(_lags(settings)[-1]) + (settings.window_s or settings.interval_s)


class Sounding(NamedTuple):
    timing: Timing | None  # the likeliest
    chance: float  # that its delay is about right
    evidence: float  # its logarithm, that the masks move some user's reports
    telling: list[Bits]  # the masks that seem to move them most


def sounded(settings: Settings, timeline: Timeline, users: list[Reports]) -> Sounding:
    """With no model of any link."""
    pairs = [Pairs.of(each[-_SOUNDED_REPORTS:], settings.interval_s) for each in users if len(each) > 1]
    pairs = [each for each in pairs if len(each.times_s) >= _FEWEST_PAIRS]
    pairs = sorted(pairs, key=lambda each: -np.abs(np.diff(each.power_db)).mean())[:_SOUNDED_USERS]
    if not pairs:
        return Sounding(None, 0, 0, [])
    first_s, last_s = min(each.times_s[0] for each in pairs), max(each.times_s[-1] for each in pairs)
    timeline = timeline.during(first_s - reach_s(settings), last_s)
    features, grid = _features(timeline, last_s), _Grid(settings, _lags(settings), settings.smoothing)
    merits = grid.odds + sum(
        np.array([_free_merits(timeline.sampled(features, *at), each, grid) for at in grid.windows(each)])
        for each in pairs
    )
    telling = [mask for each in pairs for mask in _telling(timeline, each, grid)][:_TELLING]
    return Sounding(*grid.best(merits), float(logsumexp(merits)) - math.log(merits.size), telling)


def _telling(timeline: Timeline, pairs: Pairs, grid: "_Grid") -> Bits:
    """The masks that were followed by a report far above the usual, each time that they were shown.

    Few masks move a weak user's reports, and only their repeats can show the delay.
    """
    above_db = pairs.power_db[:, 0] - np.median(pairs.power_db[:, 0])
    shown = np.flatnonzero(timeline.known)
    after_s = pairs.times_s - timeline.starts_s[shown, None]
    may_follow = (after_s > grid.delays_s.min()) & (after_s < grid.delays_s.max() + 2 * grid.interval_s)
    # A mask whose reports may still come has not been ruled out.
    is_over = after_s[:, -1] > min(grid.delays_s.max(), _USUAL_DELAY_S)
    if not is_over.any():
        return timeline.masks[:0]
    first, kinds = kinds_of(masks := timeline.masks[shown[is_over]])
    peaks_db = (np.maximum(above_db, 0) * may_follow * np.exp(-np.abs(after_s) / (8 * _USUAL_DELAY_S))).max(
        axis=1
    )[is_over]
    means_db = np.bincount(kinds, peaks_db) / (np.bincount(kinds) + 0.2)
    order = np.argsort(-means_db, kind="stable")[:_TELLING]
    return np.asarray(masks[first[order[means_db[order] > _FAR * (np.abs(above_db).mean() + 0.1)]]])


def refined(
    settings: Settings,
    timeline: Timeline,
    now: Timing,
    users: Sequence[tuple[Reports, Callable[[Bits], Reals]]],
) -> Timing:
    """Each user comes with its model's levels in dB. The timing stays unless the reports are sure of one."""
    lags = now.lag_s + np.arange(-_FINE // 3, _FINE // 3) * settings.interval_s / _FINE
    grid, kinds = _Grid(settings, lags, now.smoothing), (True, False)
    merits = np.array([grid.odds] * len(kinds))
    for reports, levels_db in users:
        if len((pairs := Pairs.of(reports, settings.interval_s)).times_s) < _FEWEST_PAIRS:
            continue
        own = timeline.during(pairs.times_s[0] - reach_s(settings), pairs.times_s[-1])
        known_db = np.where(own.known, levels_db(own.masks), pairs.power_db.mean())
        values = np.column_stack([10 ** ((known_db - known_db.max()) / 10), known_db])
        means = np.array([own.sampled(values, *at) for at in grid.windows(pairs)])
        both_db = np.array([10 * np.log10(np.abs(means[..., 0]) + 1e-9) + known_db.max(), means[..., 1]])
        merits += _model_merits(both_db, pairs, grid)
    kind = int(merits.max(axis=(1, 2, 3)).argmax())
    found, chance = grid.best(merits[kind])
    return replace(found, pools_powers=kinds[kind]) if chance > SURE else now


def best_smoothing(fits: list[LinkFit]) -> float:
    """A model bends to a wrong one, so each is weighed by fits of its own. A parabola joins three."""
    now = fits[0].link.readings.meter.smoothing
    tried = np.clip(now, _STRIDE, MOST_LEARNED_SMOOTHING - _STRIDE) + _STRIDE * np.arange(-1, 2)
    merits = np.zeros(len(tried))
    for fit in fits:
        readings = fit.link.readings
        links = (fit.link.like(readings.through(replace(readings.meter, smoothing=each))) for each in tried)
        merits += [fit.tried(link, _REFITTING_STEPS).evidence for link in links]
    bend, slope = merits[0] + merits[2] - 2 * merits[1], (merits[2] - merits[0]) / 2
    found = tried[1] + _STRIDE * np.clip(slope / max(-bend, 1e-3), -1.5, 1.5)
    return 0.0 if not found > _STRIDE / 2 else round(min(float(found), MOST_LEARNED_SMOOTHING), 2)


def _lags(settings: Settings) -> Reals:
    """From the middle of a window to its report."""
    interval_s = settings.interval_s
    most_s = float(np.clip(MOST_DELAY_S, *interval_s * np.array(_DELAY_INTERVALS)))
    return np.arange(0, max(most_s, settings.delay_s or 0) + (settings.window_s or 0), interval_s / _COARSE)


class _Grid:
    """Timings as [windows, lags, smoothings]. What was stated has one value."""

    def __init__(self, settings: Settings, lags_s: Reals, smoothing: float | None) -> None:
        self.interval_s, stated_s = settings.interval_s, settings.window_s
        self.windows_s = self.interval_s * np.array(_WINDOWS) if stated_s is None else np.array([stated_s])
        self.smoothings = _SMOOTHINGS if smoothing is None else np.array([smoothing])
        self.delays_s = (
            lags_s - self.windows_s[:, None] / 2
            if settings.delay_s is None
            else np.full((len(self.windows_s), 1), settings.delay_s)
        )
        odds = (self.windows_s > self.windows_s[0])[:, None, None] * 1.0 + (
            self.smoothings > self.smoothings[0]
        )
        self.odds = -_ODDS * odds + 0 * self.delays_s[..., None]

    def windows(self, pairs: Pairs) -> list[tuple[Reals, float]]:
        """For each window: its ends [lags, T], and its length."""
        return [
            (pairs.times_s - delays_s[:, None], float(window_s))
            for delays_s, window_s in zip(self.delays_s, self.windows_s, strict=True)
        ]

    def best(self, merits: Reals) -> tuple[Timing, float]:
        """With the chance that the middle of its window is right to within a sixth of an interval."""
        chances = np.exp(merits - merits.max())
        window, lag, smoothing = np.unravel_index(merits.argmax(), merits.shape)
        lags_s = self.delays_s + self.windows_s[:, None] / 2
        is_near = np.abs(lags_s - lags_s[window, lag]) < self.interval_s / 6 + (lags_s.shape[1] == 1) * 1e9
        delays_s, shares = self.delays_s[window], chances[window].sum(axis=1) * is_near[window]
        delay_s = float(np.average(delays_s, weights=shares))
        spread_s = math.sqrt(np.average((delays_s - delay_s) ** 2, weights=shares))
        step_s = float(np.diff(delays_s).max(initial=self.interval_s / _FINE))
        kept, window_s = float(self.smoothings[smoothing]), float(self.windows_s[window])
        chance = float(chances[is_near].sum() / chances.sum())
        return Timing(delay_s, kept, window_s, spread_s + step_s / 2), chance


def _features(timeline: Timeline, last_s: float) -> Reals:
    """[K, C]: the masks' levels are free mixes of these. Masks that are much alike have like levels.

    The masks that were shown longest are the anchors (Nyström's method). Unknown ones share one more level.
    """
    first, kinds = kinds_of(timeline.masks)
    held_s = np.bincount(kinds, np.diff(timeline.starts_s, append=last_s) * timeline.known)
    anchors = first[np.argsort(-held_s, kind="stable")[:_ANCHORS]]
    alike = likeness(timeline.masks, timeline.masks[anchors])
    root = np.linalg.cholesky(alike[anchors] + 1e-3 * np.eye(len(anchors)))
    return np.column_stack([np.linalg.solve(root, alike.T).T * timeline.known[:, None], ~timeline.known])


def likeness(masks: Bits, others: Bits) -> Reals:
    """[P, Q]: about the correlation of two masks' levels, over all channels."""
    apart = np.array([(masks != other).mean(axis=1) for other in others]).T
    return np.asarray(np.exp(-5 * apart))


def _free_merits(design: Reals, pairs: Pairs, grid: _Grid) -> Reals:
    """[lags, smoothings]: the logarithm of a user's odds with free levels, over those with no effect.

    `design` is [lags, T, C]. The masks may just as well not reach this user.
    """
    # One wild report would be put down to some mask.
    power_db = np.clip(pairs.power_db, *np.sort(pairs.power_db[:, 0])[[1, -2]])
    design, power_db = design - design.mean(axis=1, keepdims=True), power_db - power_db.mean(axis=0)
    products, along, own = (
        design.swapaxes(1, 2) @ design,
        design.swapaxes(1, 2) @ power_db,
        power_db.T @ power_db,
    )

    def merits(left: Reals, smoothings: Reals) -> Reals:
        mixes = np.array([np.ones(len(smoothings)), -smoothings])
        squares = np.einsum("is,...ij,js->...s", mixes, left, mixes)
        return np.asarray(-(len(power_db) - 1) / 2 * np.log(squares / len(power_db) + _LEAST_NOISE_DB**2))

    found = []
    for few, others in _RATIOS:
        ratios = np.where(np.arange(design.shape[2]) < _FEW, few, others)
        curvature = np.diag(1 / ratios) + products
        left = own - along.swapaxes(1, 2) @ np.linalg.solve(curvature, along)
        price = np.linalg.slogdet(curvature)[1] + np.log(ratios).sum()
        found.append(merits(left, grid.smoothings) - price[:, None] / 2)
    effect = logsumexp(found, axis=0) - math.log(len(_RATIOS)) - merits(own, _SMOOTHINGS).max()
    return np.asarray(np.logaddexp(effect, 0) - math.log(2))


def _model_merits(levels_db: Reals, pairs: Pairs, grid: _Grid) -> Reals:
    """[..., smoothings], for levels [..., T]."""
    kept = grid.smoothings[:, None].astype(np.float32)
    later, earlier = (pairs.power_db.T - pairs.power_db.mean()).astype(np.float32)
    levels_db = (levels_db - pairs.power_db.mean()).astype(np.float32)
    # The earlier report has noise too.
    squares = (later - kept * earlier - (1 - kept) * levels_db[..., None, :]) ** 2 / (1 + kept**2)
    noise = float(np.sqrt(squares).mean(axis=-1).min()) ** 2 + _LEAST_NOISE_DB**2
    return np.asarray(-(_TAILS + 1) / 2 * np.log1p(squares / (_TAILS * noise)).sum(axis=-1), np.float64)

"""The feed's delay, smoothing and window. All users share them.

A report, less the smoothing's share of the one before, is the level of the masks that it was measured under.
Each timing is weighed by how well levels can explain that: free ones at first, and later a model's.

Uneven holds sweep each user's clock across the switches. Only a few masks move a weak user's reports, so each
mask also gets odds of being one of those, and the likeliest are repeated.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import expit, logsumexp, softmax

from rismask.base.arrays import Bits, Integers, Reals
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
_FEWEST_PAIRS, _TELLING, _USUAL_DELAY_S = 8, 4, 1.0
_MANY_FEW_NONE = np.array([2, 1, 3]) / 6  # the chances of how many masks move a user's reports
_RATIOS = (30, 2)  # the variance that masks may cause, over that of the noise
# Where few masks move a report: each one's odds, and their variance over the noise's. One is worth repeating
# when its odds have grown by the last factor.
_HITS, _HIT_RATIO, _LIKELY = 0.05, 9, 1.5
_AROUND, _MOST_DEVIATIONS = 15, 3  # the reports that one is held against, and the most that it counts
_LEAST_NOISE_DB, _REPORTS_AN_OUTLIER = 0.3, 32
# The logarithms of the odds against a smoothing, and against a window. That also blurs a model's errors.
_SMOOTHING_ODDS, _WINDOW_ODDS = 3.0, 8.0
SURE = 0.98  # the chance of the right delay
_STRIDE, _REFITTING_STEPS = 0.08, 3
_ROUGH_SMOOTHING = 0.15  # the deviation of one that no model has been fitted under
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


def as_stated(settings: Settings, timing: Timing) -> Timing:
    """What the settings state of the feed holds over what was learned."""
    stated = {name: getattr(settings, name) for name in ("delay_s", "smoothing", "window_s")}
    known = {name: value for name, value in stated.items() if value is not None}
    return replace(timing, **known | ({"smoothing_std": 0.0} if "smoothing" in known else {}))


def recalled_timing(settings: Settings, delay_s: float, smoothing: float, window_s: float) -> Timing:
    """From a status, which tells no doubts. It counts as rough, and so is refined."""
    return as_stated(settings, Timing(delay_s, smoothing, window_s, settings.interval_s / _COARSE / 2, 0.1))


def agree(settings: Settings, timing: Timing, other: Timing | None) -> bool:
    return other is not None and abs(timing.lag_s - other.lag_s) <= settings.interval_s / 4


def is_rough(settings: Settings, timing: Timing) -> bool:
    """Whether only a sounding has told it."""
    return timing.doubt_s >= settings.interval_s / _COARSE / 2


def reach_s(settings: Settings) -> float:
    """The longest time from the start of a measurement to its report that is allowed for."""
    return float(all_lags(settings)[-1]) + (settings.window_s or settings.interval_s)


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
    features, grid = _features(timeline, last_s), _Grid(settings, all_lags(settings), settings.smoothing)
    first, kinds = kinds_of(timeline.masks)
    hits = np.array([_hit_odds(timeline, kinds, each, grid) for each in pairs])
    merits = grid.odds + sum(
        _merits(timeline, features, *each, grid) for each in zip(pairs, hits, strict=True)
    )
    lags = softmax(logsumexp(merits, axis=2) - np.maximum(grid.delays_s - _USUAL_DELAY_S, 0) / _USUAL_DELAY_S)
    chances = np.tensordot(lags, expit(hits).max(axis=0), 2)
    likeliest = np.argsort(-chances, kind="stable")[:_TELLING]
    telling = likeliest[chances[likeliest] > _LIKELY * _HITS]
    evidence = float(logsumexp(merits)) - math.log(merits.size)
    return Sounding(*grid.best(merits), evidence, list(timeline.masks[first[telling]]))


def _merits(timeline: Timeline, features: Reals, pairs: Pairs, hits: Reals, grid: "_Grid") -> Reals:
    """Of each timing, for one user. All masks may move its reports, or a few, or none."""
    many = np.array(
        [_free_merits(timeline.sampled(features, *at), pairs, grid) for at in grid.windows(pairs)]
    )
    few = (np.logaddexp(hits, 0) - math.log1p(_HITS)).sum(axis=-1)[..., None]
    return np.asarray(
        logsumexp(np.broadcast_arrays(many, few, 0), axis=0, b=_MANY_FEW_NONE[:, None, None, None])
    )


def _hit_odds(timeline: Timeline, kinds: Integers, pairs: Pairs, grid: "_Grid") -> Reals:
    """[windows, lags, kinds]: the logarithm of the odds that a mask moves the reports, where most do not.

    Only a few beams reach a weak user. Their repeats show the delay, and no single report proves much.
    """
    above_db = pairs.power_db[:, 0] - median_filter(pairs.power_db[:, 0], _AROUND, mode="mirror")
    noise_db = math.hypot(1.25 * float(np.abs(above_db).mean()), _LEAST_NOISE_DB)
    above = np.clip(above_db / noise_db, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    rows, size = timeline.rows_at(pairs.times_s - grid.lags_s.reshape(-1, 1)), kinds.max() + 1
    places = (kinds[rows] + size * np.arange(len(rows))[:, None]).ravel()
    sums, counts = (
        np.bincount(places, (each * timeline.known[rows]).ravel(), size * len(rows)) for each in (above, 1)
    )
    odds = math.log(_HITS) + (sums**2 / (counts + 1 / _HIT_RATIO) - np.log1p(_HIT_RATIO * counts)) / 2
    return np.asarray(odds.reshape(*grid.lags_s.shape, size))


def refined(
    settings: Settings,
    timeline: Timeline,
    now: Timing,
    users: Sequence[tuple[Reports, Callable[[Bits], Reals]]],
    lags_s: Reals,
) -> Timing:
    """Each user comes with its model's levels in dB. The timing stays unless the reports are sure of one."""
    grid, kinds = _Grid(settings, lags_s, now.smoothing), (True, False)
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
    is_news = found.window_s != now.window_s or _is_news(
        now.delay_s, now.doubt_s, found.delay_s, found.doubt_s
    )
    if not (is_news and chance > SURE):
        return now
    return replace(found, smoothing_std=now.smoothing_std, pools_powers=kinds[kind])


def with_best_smoothing(timing: Timing, fits: list[LinkFit]) -> Timing:
    """A model bends to a wrong one, so each is weighed by fits of its own. A parabola joins three."""
    tried = np.clip(timing.smoothing, _STRIDE, MOST_LEARNED_SMOOTHING - _STRIDE) + _STRIDE * np.arange(-1, 2)
    merits = np.zeros(len(tried))
    for fit in fits:
        readings = fit.link.readings
        links = (fit.link.like(readings.through(replace(readings.meter, smoothing=each))) for each in tried)
        merits += [fit.tried(link, _REFITTING_STEPS).evidence for link in links]
    bend, slope = merits[0] + merits[2] - 2 * merits[1], (merits[2] - merits[0]) / 2
    found = tried[1] + _STRIDE * np.clip(slope / max(-bend, 1e-3), -1.5, 1.5)
    found = round(min(float(found), MOST_LEARNED_SMOOTHING), 2) if found > _STRIDE / 2 else 0.0
    std = min(_STRIDE / math.sqrt(max(-bend, 1e-3)), _ROUGH_SMOOTHING)
    is_news = _is_news(timing.smoothing, timing.smoothing_std, found, std)
    return replace(timing, smoothing=found, smoothing_std=std) if is_news else timing


def _is_news(known: float, known_std: float, found: float, std: float) -> bool:
    """Whether an estimate is about as sure as the one before, or contradicts it."""
    return std < 1.3 * known_std or abs(found - known) > 3 * std


def lags_near(settings: Settings, timing: Timing) -> Reals:
    """Past the next interval, since smoothed reports also echo the mask before."""
    return timing.lag_s + np.arange(-_FINE * 4 // 3, _FINE * 4 // 3) * settings.interval_s / _FINE


def all_lags(settings: Settings) -> Reals:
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
        self.lags_s = self.delays_s + self.windows_s[:, None] / 2
        odds = _WINDOW_ODDS * (self.windows_s > self.windows_s[0])[:, None, None]
        self.odds = (
            -odds - _SMOOTHING_ODDS * (self.smoothings > self.smoothings[0]) + 0 * self.delays_s[..., None]
        )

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
        lags_s = self.lags_s
        is_near = np.abs(lags_s - lags_s[window, lag]) < self.interval_s / 6 + (lags_s.shape[1] == 1) * 1e9
        delays_s, shares = self.delays_s[window], chances[window].sum(axis=1) * is_near[window]
        delay_s = float(np.average(delays_s, weights=shares))
        spread_s = math.sqrt(np.average((delays_s - delay_s) ** 2, weights=shares))
        step_s = float(np.diff(delays_s).max(initial=self.interval_s / _FINE))
        kept, window_s = float(self.smoothings[smoothing]), float(self.windows_s[window])
        chance = float(chances[is_near].sum() / chances.sum())
        std = _ROUGH_SMOOTHING * (len(self.smoothings) > 1)
        return Timing(delay_s, kept, window_s, spread_s + step_s / 2, std), chance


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

    `design` is [lags, T, C].
    """
    # A wild report would be put down to some mask.
    wild = 1 + len(pairs.times_s) // _REPORTS_AN_OUTLIER
    power_db = np.clip(pairs.power_db, *np.sort(pairs.power_db[:, 0])[[wild, -1 - wild]])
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
    for ratio in _RATIOS:
        curvature = np.eye(design.shape[2]) / ratio + products
        left = own - along.swapaxes(1, 2) @ np.linalg.solve(curvature, along)
        price = np.linalg.slogdet(curvature)[1] + design.shape[2] * math.log(ratio)
        found.append(merits(left, grid.smoothings) - price[:, None] / 2)
    return np.asarray(logsumexp(found, axis=0) - math.log(len(_RATIOS)) - merits(own, _SMOOTHINGS).max())


def _model_merits(levels_db: Reals, pairs: Pairs, grid: _Grid) -> Reals:
    """[..., smoothings], for levels [..., T]."""
    kept = grid.smoothings[:, None].astype(np.float32)
    later, earlier = (pairs.power_db.T - pairs.power_db.mean()).astype(np.float32)
    levels_db = (levels_db - pairs.power_db.mean()).astype(np.float32)
    # The earlier report has noise too.
    squares = (later - kept * earlier - (1 - kept) * levels_db[..., None, :]) ** 2 / (1 + kept**2)
    noise = float(np.sqrt(squares).mean(axis=-1).min()) ** 2 + _LEAST_NOISE_DB**2
    return np.asarray(-(_TAILS + 1) / 2 * np.log1p(squares / (_TAILS * noise)).sum(axis=-1), np.float64)

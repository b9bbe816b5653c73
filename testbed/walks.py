"""Receivers that move, and ways to keep a beam on them. The library shares none of this simulation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

import rismask
from testbed import campaigns, floors, measured
from testbed.campaigns import WAVELENGTH_M, Link, Meter
from testbed.scenes import rayleigh

STEP_M = 0.01


@dataclass(frozen=True)
class Walk:
    """A link whose second hop [T, N] changes with each reading."""

    start: Link
    hops: np.ndarray
    places: np.ndarray

    def __len__(self):
        return len(self.hops)

    @property
    def told(self):
        return self.start.told

    @property
    def num_cells(self):
        return self.start.num_cells

    def at(self, step):
        return replace(self.start, channel=self.start.channel | {"ris_rx": self.hops[step]})

    @cached_property
    def best_db(self):
        is_still = not np.ptp(self.places, axis=0).any()
        return np.resize([self.at(step).best_db() for step in range(1 if is_still else len(self))], len(self))

    def levels_db(self, masks):
        return np.array([self.at(step).level_db(np.asarray(mask)) for step, mask in enumerate(masks)])

    def losses_db(self, masks):
        return self.best_db[: len(masks)] - self.levels_db(masks)

    def beam_at(self, sines, range_m):
        """The cascaded channel of a lone path from there."""
        scene = self.told["scene"]
        cells, height = campaigns.cells_of(scene["ris"]), np.sqrt(max(1 - sines @ sines, 0))
        point = scene["ris"]["center"] + range_m * np.append(sines, height) @ campaigns.axes_of(scene["ris"])
        lengths = np.linalg.norm(cells - scene["tx"][0], axis=1) + np.linalg.norm(cells - point, axis=1)
        return np.exp(-2j * np.pi * lengths / WAVELENGTH_M)

    def bearing(self, place):
        """Its direction sines and its range."""
        ris = self.told["scene"]["ris"]
        offset = campaigns.axes_of(ris) @ (place - np.array(ris["center"]))
        return offset[:2] / np.linalg.norm(offset), np.linalg.norm(offset)

    def best_beam_db(self):
        """At its start: the best of the beams of ±1 cells near the receiver, in 16 phases each."""
        (sines, range_m), turns = self.bearing(self.places[0]), np.exp(2j * np.pi * np.arange(16) / 16)
        steps = 0.01 * (np.indices((7, 7)).reshape(2, -1).T - 3)
        beams = np.array(
            [self.beam_at(sines + step, range_m * far) for step in steps for far in (0.8, 1, 1.3)]
        )
        masks = ((turns[:, None, None] * beams).real < 0).reshape(-1, self.num_cells).astype(int)
        return 20 * np.log10(np.abs(self.start.gains(masks)).max())

    def telling(self, **more):
        return replace(self, start=replace(self.start, told=self.told | more))


@dataclass
class WalkMeter:
    """The campaigns' meter, with the noise of the walk's start. `is_coarse` gives whole dB, and loses 5%.

    `fault` makes what is shown of the list of all readings so far.
    """

    walk: Walk
    seed: int
    is_coarse: bool = False
    fault: Callable | None = None
    meter: Meter = field(init=False)
    readings: list = field(default_factory=list, init=False)

    def __post_init__(self):
        self.meter = Meter(self.walk.start, len(self.walk), self.seed, lost=0.05 * self.is_coarse)

    def power_db(self, mask):
        self.meter.link = self.walk.at(self.meter.taken)
        self.readings.append(self.meter.power_db([np.asarray(mask)])[0])
        reading = self.readings[-1] if self.fault is None else self.fault(self.readings)
        return np.round(reading) if self.is_coarse else reading


def late(lag, smoothing=0):
    """A fault of a meter, as are the next."""

    def fault(readings):
        known = np.array([readings[0] - 20] * lag + readings[: max(len(readings) - lag, 0)])[-30:]
        weights = smoothing ** np.arange(len(known))[::-1]
        return float(np.nansum(weights * known) / (weights @ ~np.isnan(known) + 0 * known[-1]))

    return fault


def with_outliers(seed):
    """One reading in twenty is off by ±15 dB."""
    rng = np.random.default_rng([seed, 14])
    return lambda readings: readings[-1] + rng.choice([-15, 15]) * (rng.random() < 0.05)


def followed(walk, seed, *, is_coarse=False, count=1, fault=None):
    """The masks that `follow` shows, and its answers."""
    meter, masks, answers, last = WalkMeter(walk, seed, is_coarse, fault), [], [], {}
    while len(masks) + count <= len(walk):
        answers.append(step := rismask.follow(**walk.told, **last, seed=seed, count=count))
        masks += step.masks
        last = {"state": step.state, "power_db": [meter.power_db(mask) for mask in step.masks]}
    return masks, answers


def locks_on_vanishing(seed, constant, before, after):
    """Whether each answer is locked, on a walk in view after which only the direct path is left."""
    walk = in_box(seed, before + after, constant=constant, blocked=False)
    gone = replace(walk, hops=walk.hops * (np.arange(len(walk)) < before)[:, None])
    return [answer.locked for answer in followed(gone, seed)[1]]


def neighbouring_beams(walk, seed, *, step=0.04):
    """The usual tracker: show a beam and its four neighbours in turn, and move to the best of them."""
    meter, (sines, range_m), masks = WalkMeter(walk, seed), walk.bearing(walk.told["scene"]["rx"][0]), []
    while len(masks) < len(walk):
        tried = sines + step * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])[: len(walk) - len(masks)]
        shown = [(walk.beam_at(each, range_m).real < 0).astype(int) for each in tried]
        masks, sines = masks + shown, tried[np.argmax([meter.power_db(mask) for mask in shown])]
    return masks


def readings_until(losses_db, within_db=3, held=8):
    """Before the first of so many masks in a row that are that close to the best."""
    good = np.convolve(losses_db < within_db, np.ones(held), "valid") == held
    return int(good.argmax()) if good.any() else len(losses_db)


def _walk(link, hops, places, constant, rng, placed):
    start = replace(link, channel=link.channel | {"ris_rx": hops[0]}).with_constant(constant, rng)
    scene = {name: value for name, value in link.told["scene"].items() if name != "rx"}
    scene |= {"rx": [places[0] + campaigns.off(rng, 0.1)]} if placed else {}
    return Walk(replace(start, told=link.told | {"scene": scene}), hops, places)


def office(seed, constant, *, backwards=False):
    """The ray-traced walk. `constant` is the direct path over what a random mask reflects at its start."""
    arrays, order = campaigns.office_arrays(), slice(None, None, -1 if backwards else 1)
    hops, places = arrays["ris_walk"].T.astype(complex)[order], arrays["walk"][order]
    return _walk(campaigns.office(0, seed, 0), hops, places, constant, np.random.default_rng([seed, 8]), True)


def on_floor(floor, seed, every):
    """A floor's walk at 1.2 m/s, read at every so many steps. It has one subcarrier and no direct path."""
    steps = np.arange(0, len(floor.rx), every)
    channel, scene = floor.channel(steps), floor.scene() | {"frequency_hz": floors.SUBCARRIERS_HZ[8]}
    told = {"scene": scene, "interval_s": every * floors.STEP_M / 1.2, "speed_m_s": 1.5}
    link = Link({"tx_ris": channel["tx_ris"][:, 0, 8]}, np.array([1.0, -1]), told)
    return _walk(
        link, channel["ris_rx"][..., 8].T, floor.rx[steps], 0, np.random.default_rng([seed, 8]), True
    )


def standing(seed, count, *, constant=0.0, placed=True):
    """One of the office's receivers that are in view."""
    arrays, rng = campaigns.office_arrays(), np.random.default_rng([seed, 9])
    chosen = np.full(count, rng.choice(np.flatnonzero(~arrays["hidden"])))
    hops = arrays["ris_rx"].T.astype(complex)[chosen]
    return _walk(campaigns.office(0, seed, 0), hops, arrays["rx"][chosen], constant, rng, placed)


def full_wave(number, seed, count):
    """A receiver that stands before a full-wave surface, whose scene was learned by tuning for another."""
    link, other = (campaigns.full_wave(number // 6 * 6 + each % 6, seed) for each in (number + 1, number))
    learned = campaigns.tuned(Meter(link, 128, seed).power_db, 128, seed=seed, **link.told).scene
    place = measured.full_wave(("half", "quarter")[number // 12])[0]["rx"][number % 6]
    hops, places = (np.tile(each, (count, 1)) for each in (other.channel["ris_rx"], place))
    return _walk(replace(link, told={"scene": learned}), hops, places, 0, np.random.default_rng(seed), True)


def into_shadow(seed, count, edge):
    """A box whose line of sight fades over `edge` readings, from the 100th on."""
    seen, hidden = (in_box(seed, 3 * (count - 100), constant=0, blocked=each) for each in (False, True))
    part, shade = (
        slice(count - 200, 2 * count - 200),
        1 - 0.05 ** np.clip((np.arange(count) - 100) / edge, 0, 1),
    )
    hops = seen.hops[part] - shade[:, None] * (seen.hops - hidden.hops)[part]
    return _walk(seen.start, hops, seen.places[part], 0, np.random.default_rng(seed), True)


def in_box(
    seed, count=500, shape=(16, 16), *, step_m=STEP_M, placed=True, blocked=True, constant=None, **more
):
    """A walk with turns, in a box whose walls reflect. For a third of it, the line of sight may be blocked.

    `more` are keywords of `campaigns.simulated`.
    """
    rng, link = np.random.default_rng([seed, 10]), campaigns.simulated(seed, shape, **more)
    low, high = -rng.uniform([3, 1.2, 0], [4, 1.6, 0]), rng.uniform([3, 1.2, 5.5], [4, 1.6, 7])
    corners = rng.uniform([-2.5, -0.6, 1.8], [2.5, 0, 5], (40, 3))
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    places = np.transpose([np.interp(step_m * np.arange(count), lengths, axis) for axis in corners.T])
    seen = np.where(blocked & (np.abs(np.arange(count) / count - 0.5) < 1 / 6), 0.05, 1)
    cells = campaigns.cells_of(link.told["scene"]["ris"])

    def hop(points):
        distances = np.linalg.norm(points[:, None] - cells, axis=2)
        return np.exp(-2j * np.pi * distances / WAVELENGTH_M) / distances

    hops = seen[:, None] * hop(places)
    # One side wall is of glass or metal, and the other walls of plaster.
    sizes = np.append(rng.permutation([0.5, 0.15]), [0.1, 0.1, 0.15]) * np.exp(
        1j * np.angle(rayleigh(rng, 5))
    )
    for size, (wall, axis) in zip(sizes, ((low, 0), (high, 0), (low, 1), (high, 1), (high, 2)), strict=True):
        hops += size * hop(places + 2 * (wall - places) * np.eye(3)[axis])
    constant = rng.choice([0, 0.3, 2]) if constant is None else constant
    known = {"cells": {"states": link.states}} | link.told
    return _walk(replace(link, told=known), hops, places, constant, rng, placed)

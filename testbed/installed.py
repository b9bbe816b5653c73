"""A surface on a wall: its gateway, and phones that report on clocks of their own."""

import heapq
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import rismask
from rismask.channel.cells import Cells
from testbed import floors, networks
from testbed.networks import FAIR, Served

START_S = 1_800_000_000.0
_SAMPLES = 8  # of a window
_WANDER_S = 6.0


class Shown(NamedTuple):
    """One mask on the board, with the best mask and the health at that time."""

    start_s: float
    hold_s: float
    mask: np.ndarray
    best: np.ndarray
    health: str


@dataclass
class Board:
    """`served` has a channel for every place that a user can be at."""

    served: Served
    controller: rismask.Controller
    stuck: np.ndarray | None = None  # the mask of a dead board
    is_driven: bool = True
    tells_shown: bool = True
    log: list = field(default_factory=list)
    next_s: float = START_S
    _shown: list = field(default_factory=list)

    def step(self):
        """What a gateway does."""
        if not self.is_driven:
            self.log.append(self.log[-1]._replace(start_s=self.next_s, hold_s=1, mask=self.log[-1].best))
            self.next_s += 1
            return
        step = self.controller.step(self.next_s, self._shown if self.tells_shown else None)
        best, health, self._shown = step.best.array, self.controller.status(self.next_s).health, []
        self.next_s += 0.005 * self.tells_shown
        for entry in step.masks:
            self._shown.append({"id": entry.id, "time_s": self.next_s})
            mask = entry.mask.array if self.stuck is None else self.stuck
            self.log.append(Shown(self.next_s, entry.hold_s, mask, best, health))
            self.next_s += entry.hold_s

    def mask_at(self, time_s):
        earlier = (each.mask for each in reversed(self.log) if each.start_s <= time_s)
        return next(earlier, np.zeros(self.served.num_cells, int))

    def since(self, time_s):
        return [each for each in self.log if each.start_s >= time_s]


class Site:
    """`users` maps names to places, or to functions of time that give places. It may be changed as it runs.

    A report is smoothed, has 0.4 dB of jitter, is in whole dB and late, and may be lost.
    """

    def __init__(self, served, users, seed, *, interval_s=0.24, feed=None, **settings):
        self.rng, self.interval_s, self.time_s = np.random.default_rng([seed, 97]), interval_s, START_S
        usual = {"delay_s": self.rng.uniform(0.05, 0.9), "smoothing": 0.5 * (seed % 2), "lost": 0.1}
        self.feed = usual | {"window_s": 0, "wander_db": 0, "in_db": False, "outliers": 0} | (feed or {})
        self.users, self.boards, self.is_fed, self.busy_s, self.sent = dict(users), [], True, 0, 0
        self._phones, self._waiting = {}, []
        self.board = self.add_board(served, seed=seed, **settings)

    def add_board(self, served, make=rismask.Controller, **settings):
        controller = make(**served.told | {"interval_s": self.interval_s} | settings)
        self.boards.append(Board(served, controller, next_s=self.time_s))
        return self.boards[-1]

    @property
    def controller(self):
        return self.board.controller

    @property
    def status(self):
        return self.controller.status(self.time_s)

    def places(self, time_s=None):
        time_s = self.time_s if time_s is None else time_s
        return [place(time_s) if callable(place) else place for place in self.users.values()]

    @property
    def served(self):
        """The users as they are now."""
        return self.board.served.among(self.places())

    def run(self, intervals):
        end_s = self.time_s + intervals * self.interval_s
        while (board := min(self.boards, key=lambda each: each.next_s)).next_s < end_s:
            self._advance(board.next_s)
            started = time.process_time()
            board.step()
            self.busy_s += time.process_time() - started
        self._advance(end_s)
        return self

    def _advance(self, time_s):
        self._phones = {name: self._phones.get(name) or self._new_phone() for name in self.users}
        for name, phone in self._phones.items():
            while phone["next_s"] < time_s:
                self._measure(name, phone)
        self.time_s, reports = time_s, []
        while self._waiting and self._waiting[0][0] <= time_s:
            reports.append(
                dict(zip(("time_s", "user", "power_db"), heapq.heappop(self._waiting), strict=True))
            )
        if self.is_fed:
            started = time.process_time()
            for board in self.boards:
                board.controller.report(reports)
            self.busy_s, self.sent = self.busy_s + time.process_time() - started, self.sent + len(reports)

    def _new_phone(self):
        """Its clock is up to 0.05% fast or slow."""
        start_s, wander = self.time_s + self.interval_s * self.rng.random(), self.rng.standard_normal()
        return {"next_s": start_s, "rate": 1 + self.rng.uniform(-5e-4, 5e-4), "wander": wander}

    def _measure(self, name, phone):
        feed, rng, at_s, place = self.feed, self.rng, phone["next_s"], self.users[name]
        times_s = (
            at_s
            - feed["window_s"] * (np.arange(_SAMPLES) + 0.5)[: _SAMPLES if feed["window_s"] else 1] / _SAMPLES
        )
        powers = np.array([self._power(place(each) if callable(place) else place, each) for each in times_s])
        level_db = 10 * (np.log10(powers).mean() if feed["in_db"] else np.log10(powers.mean()))
        kept = np.exp(-self.interval_s / _WANDER_S)
        phone["wander"] = kept * phone["wander"] + np.sqrt(1 - kept**2) * rng.standard_normal()
        level_db += feed["wander_db"] * phone["wander"] - 80
        phone["state"] = level_db + feed["smoothing"] * (phone.get("state", level_db) - level_db)
        power_db = round(phone["state"] + 0.4 * rng.standard_normal())
        power_db += rng.choice([-15, 15]) if rng.random() < feed["outliers"] else 0
        if rng.random() >= feed["lost"]:
            heapq.heappush(self._waiting, (at_s + feed["delay_s"], name, float(power_db)))
        phone["next_s"] += self.interval_s * phone["rate"]

    def _power(self, place, time_s):
        fields = sum(board.served.fields(board.mask_at(time_s), [place]) for board in self.boards)
        return float((np.abs(fields) ** 2).mean())

    def loss_db(self, goal=FAIR):
        """Of the best mask now."""
        return self.served.loss_db(self.status.best, goal)

    def shown_loss_db(self, since_s):
        """The mean over time, for users that have kept their places."""
        served, shown = self.served, self.board.since(since_s)
        values_db = served.levels_db([each.mask for each in shown]).mean(axis=1)
        return served.best_db() - np.average(values_db, weights=[each.hold_s for each in shown])

    def dips_db(self, since_s, places):
        """For each mask shown: the most that any of these places lost, against the best of that time."""
        served, shown = self.board.served.among(places), self.board.since(since_s)
        best_db, shown_db = (
            served.levels_db([getattr(each, name) for each in shown]) for name in ("best", "mask")
        )
        return (best_db - shown_db).max(axis=1)

    def true_gain_db(self):
        served, cells = (
            self.served,
            Cells.parse(self.served.told.get("cells"), self.served.num_cells),
        )
        random = cells.mask(
            np.random.default_rng(5).integers(len(served.states), size=(600, cells.num_lines), dtype=np.uint8)
        )
        return float(served.levels_db(self.status.best).mean() - served.levels_db(random).mean())


def on_floor(floor, num_users, seed, side=16, spare=2, **more):
    """Users at the first of some places that are drawn at random. The others are spare."""
    served = Served.drawn(floor, num_users + spare, seed, side)
    return Site(served, {f"ue{place}": place for place in range(num_users)}, seed, **more)


def full_wave(surface, seed, **more):
    """Three users of a full-wave surface. Its coupling and its states are not told."""
    served = networks.full_wave(surface, np.random.default_rng(seed).permutation(6)[:3], seed)
    scene = {name: value for name, value in served.told["scene"].items() if name != "rx"}
    return Site(served, {f"ue{place}": place for place in range(3)}, seed, scene=scene, **more)


def beams(floor, side=16, counts=(16, 4)):
    """A codebook: beams at 5 m, in even steps across the floor and from level to a little down."""
    across, up = np.meshgrid(np.linspace(-0.8, 0.45, counts[0]), np.linspace(-0.25, 0.05, counts[1]))
    ways = np.column_stack([np.sqrt(1 - across**2 - up**2).ravel(), across.ravel(), up.ravel()])
    scenes = (floor.scene(side) | {"rx": [floors.CENTER + 5 * way]} for way in ways)
    return np.array([rismask.optimize(scene=scene).mask.array for scene in scenes])


def turned(site, floor, seed, turn_deg):
    """The channels of `on_floor`, with the board turned about its upright axis."""
    served = site.board.served
    places = np.random.default_rng([seed, 13]).permutation(len(floor.rx))[: served.num_users]
    return Served.on(floor, places, round(served.num_cells**0.5), turn_deg)


def walking(start_s, speed_m_s, num_steps):
    """A place for each time: to and fro along a walk's steps."""

    def place(time_s):
        steps = round(max(time_s - start_s, 0) * speed_m_s / floors.STEP_M) % (2 * num_steps - 2)
        return min(steps, 2 * num_steps - 2 - steps)

    return place

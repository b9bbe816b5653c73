"""Finding the world that explains a link's readings.

Each start grows by one path or one wider stencil at a time, for as long as the evidence rises. Paths that no
longer earn their place are dropped, or looked for anew.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TypeVar

import numpy as np

from rismask.base.arrays import Complexes, Reals, Waves
from rismask.calibration.link import STENCIL, Effort, Explanation, Link
from rismask.channel.spherical import position_at
from rismask.fitting.scan import Peak, Scan, Window
from rismask.fitting.world import World

MOST_PATHS = 12
MOST_RIVALS = 4
_STARTS = 6
_TRIED_PEAKS = 3
_GLANCE, _STEPS = 6, 25
_SCANNED_MASKS = 256
# In the logarithm of the evidence: what a change must gain, and how far behind a rival may be.
_WORTHWHILE, _BEHIND = 1.0, 25.0
_ENOUGH_STARTS, _CONVINCING_R2 = 2, 0.9

Item = TypeVar("Item")


class Search:
    def __init__(self, link: Link, effort: Effort) -> None:
        self.link, self.rig, self.effort = link, link.rig, effort
        count = len(link.observed.masks)
        self.rows = np.unique(np.linspace(0, count - 1, min(count, _SCANNED_MASKS)).astype(np.int64))
        self.found: list[Explanation] = []

    def run(self, seeds: list[World]) -> list[Explanation]:
        """The best explanation and its rivals. `seeds` are those of fewer readings."""
        carried = (self.link.explain(seed, self.effort, _STEPS) for seed in seeds)
        tried: list[Explanation] = []
        for start in _by_turns(carried, self._starts()):
            if not any(_is_same(start, other) for other in tried):
                self._keep(start)
                self._grow(start)
            tried.append(start)
            if self.effort.left_ns <= 0 or (
                len(tried) >= _ENOUGH_STARTS + len(seeds) and self.found[0].r2 > _CONVINCING_R2
            ):
                break
        return self.found

    def leads(self, here: Explanation) -> Reals:
        """[leads, 3]: the bearings where one more path is likeliest."""
        worlds = self._with_path(here.world, here.sent(self.rows), here.fields[self.rows], 0)
        return np.array([world.bearings[-1] for world in worlds])

    def _keep(self, new: Explanation) -> None:
        ranked = sorted([*self.found, new], key=lambda each: -each.evidence)
        self.found = []
        for each in ranked:
            if each.evidence >= ranked[0].evidence - _BEHIND and not any(
                _is_same(each, other) for other in self.found
            ):
                self.found.append(each)
        del self.found[MOST_RIVALS:]

    def _grow(self, here: Explanation) -> None:
        while self.effort.left_ns > 0:
            for moves in (
                (self._more_coupling, self._more_paths),
                (self._fewer_paths, self._less_coupling),
                (self._other_paths,),
            ):
                options = [option for move in moves if self.effort.left_ns > 0 for option in move(here)]
                for option in options:
                    self._keep(option)
                best = max(options, key=lambda each: each.evidence, default=here)
                if best.evidence > here.evidence + _WORTHWHILE:
                    here = best
                    break
            else:
                return

    def _starts(self) -> Iterator[Explanation]:
        """One path to each receiver: by turns from near its stated place, and from anywhere."""
        link, rig = self.link, self.rig
        level = link.observed.values.mean(axis=0).reshape(rig.blank.constants.shape)
        blank = replace(
            rig.blank,
            constants=level.astype(np.complex128),
            noise_floor=np.full(1, link.observed.typical / 4),
        )
        sent, fields = link.responses.sent(blank, self.rows), np.tile(level.ravel() + 0j, (len(self.rows), 1))
        worlds = self._placed(blank, sent, fields) if len(rig.scene.rx) else []
        anywhere = self._with_path(blank, sent, fields, 0) if level.size == 1 else []
        for world in _by_turns(iter(worlds[:_STARTS]), iter(anywhere[:_STARTS])):
            yield link.explain(world, self.effort, _STEPS)

    def _placed(self, blank: World, sent: Waves, fields: Complexes) -> list[World]:
        """The first pair of antennas is placed together, and each further antenna against one of them."""
        num_tx, num_rx = blank.constants.shape
        worlds = self._moved(blank, sent, fields, 0, 0, [0, num_tx])
        if num_tx * num_rx == 1:
            return worlds
        others = [(0, rx, num_tx + rx) for rx in range(1, num_rx)] + [(tx, 0, tx) for tx in range(1, num_tx)]
        world = worlds[0]
        sent = self.link.responses.sent(world, self.rows)
        for tx, rx, antenna in others:
            world = self._moved(world, sent, fields, tx, rx, [antenna])[0]
        through = self.link.responses.sent(world, self.rows) @ self.rig.waves(world)[0][num_tx:].T
        through -= through.mean(axis=1, keepdims=True)
        varying = (self.link.observed.values[self.rows] - fields).reshape(-1, num_tx, num_rx).swapaxes(0, 1)
        gains = (through.conj() * varying).sum(axis=1) / ((np.abs(through) ** 2).sum(axis=1) + 1e-30)
        return [replace(world, gains=np.ascontiguousarray(gains.T))]

    def _moved(
        self, world: World, sent: Waves, fields: Complexes, tx: int, rx: int, moved: list[int]
    ) -> list[World]:
        """These antennas turn about the surface's centre, each as far as its own deviation suggests."""
        surface, num_tx = self.rig.scene.ris, self.rig.num_tx
        local = (world.antennas[moved] - surface.center) @ surface.axes.T
        deviations = self.link.room.search_m[moved]
        ranges = np.maximum(np.linalg.norm(local, axis=1), 1e-9)
        angles = deviations / np.maximum(ranges, deviations)
        shares = angles**2 / (angles @ angles + 1e-300)
        window = Window(float(np.linalg.norm(angles)), 2 * float(np.linalg.norm(angles / ranges)))
        wave = self.rig.waves(world)[0][num_tx + rx]
        worlds = []
        for peak in self._peaks(window, sent[tx], wave, fields, tx * self.rig.num_rx + rx)[:_STARTS]:
            sines = local[:, :2] / ranges[:, None] + np.outer(shares, peak.change[:2])
            further = ranges / np.clip(1 + ranges * shares * peak.change[2], 0.5, 2)
            antennas, gains = world.antennas.copy(), world.gains.copy()
            for index in np.flatnonzero(deviations):
                antennas[moved[index]] = position_at(surface, sines[index], further[index], local[index, 2])
            gains[rx, tx] = peak.gain
            worlds.append(
                replace(world, antennas=antennas, gains=gains, constants=world.constants * peak.factor)
            )
        return worlds

    def _with_path(self, world: World, sent: Waves, fields: Complexes, column: int) -> list[World]:
        (tx, rx), bend = divmod(column, self.rig.num_rx), self.link.room.bend
        ahead, only = np.array([0, 0, bend]), np.eye(self.rig.num_tx, dtype=np.complex128)[tx]
        wave = self.rig.waves(world.with_path(ahead, rx, only))[0][-1]
        peaks = self._peaks(Window(math.inf, bend), sent[tx], wave, fields, column)
        return [
            world.scaled(peak.factor).with_path(ahead + peak.change, rx, peak.gain * only) for peak in peaks
        ]

    def _peaks(
        self, window: Window, sent: Waves, wave: Complexes, fields: Complexes, column: int
    ) -> list[Peak]:
        observed = self.link.observed
        scan = Scan(self.rig.scene.ris, self.rig.scene.wavenumber, window)
        self.effort.spend(scan.cost_ns(len(sent)))
        readings = observed.values[self.rows, column]
        weights: Reals = 1 / (1 + (0.3 * np.abs(readings) / np.median(np.abs(readings) + 1e-9)) ** 2)
        return scan.peaks(sent, wave, fields[:, column], readings, weights)

    def _more_paths(self, here: Explanation) -> Iterator[Explanation]:
        if len(here.world.bearings) < MOST_PATHS and self._has_room(here.world, 3 + 2 * self.rig.num_tx):
            yield from self._best_with_path(here, here.world, here.fields)

    def _best_with_path(
        self, here: Explanation, world: World, fields: Complexes, unlike: Reals | None = None
    ) -> Iterator[Explanation]:
        """A few peaks get a glance with the cells' waves held, and the best of them a whole descent."""
        link = self.link
        held = here.held
        errors = here.fit.errors.reshape(len(fields), fields.shape[1], -1)
        worlds = self._with_path(
            world, here.sent(self.rows), fields[self.rows], int((errors**2).sum(axis=(0, 2)).argmax())
        )
        if unlike is not None:
            beam = self.rig.scene.wavelength_m / (self.rig.scene.ris.spacing_m * self.rig.scene.ris.shape)
            worlds = [each for each in worlds if np.abs((each.bearings[-1] - unlike)[:2] / beam).max() > 0.6]
        glances = [
            link.explain(each, self.effort, _GLANCE, levels=here.fit.components, held=held)
            for each in worlds[:_TRIED_PEAKS]
        ]
        if glances:
            best = max(glances, key=lambda each: each.evidence)
            yield link.explain(best.world, self.effort, _STEPS, levels=best.fit.components)

    def _fewer_paths(self, here: Explanation) -> Iterator[Explanation]:
        if here.world.has_spare_path:
            yield self.link.explain(
                here.world.without_weakest_path(), self.effort, _GLANCE, levels=here.fit.components
            )

    def _other_paths(self, here: Explanation) -> Iterator[Explanation]:
        """Two states send a beam's twin the other way, so powers may first have favoured the wrong one."""
        world, link = here.world, self.link
        if link.observed.is_csi or len(world.gains) < 2 or here.evidence < self.found[0].evidence - _BEHIND:
            return
        held = here.held
        for index in np.argsort(-np.abs(world.gains[len(world.gains) - len(world.bearings) :, 0]))[:3]:
            if self.effort.left_ns > 0:
                rest = link.explain(
                    world.without_path(int(index)), self.effort, 2, levels=here.fit.components, held=held
                ).world
                fields = link.responses.linearised(rest, held)[0]
                yield from self._best_with_path(here, rest, fields, world.bearings[index])

    def _more_coupling(self, here: Explanation) -> Iterator[Explanation]:
        world, stencil = here.world, self.rig.widened(here.world.stencil)
        if stencil is None or not self._has_room(world, 2 * (len(stencil) - len(world.stencil))):
            return
        yield self.link.explain(
            replace(world, stencil=stencil), self.effort, _STEPS, levels=here.fit.components
        )

    def _less_coupling(self, here: Explanation) -> Iterator[Explanation]:
        if (
            len(here.world.stencil) > len(self.rig.blank.stencil)
            and here.fit.components[STENCIL] < self.link.usual[STENCIL] / 4
        ):
            yield self.link.explain(
                replace(here.world, stencil=self.rig.blank.stencil),
                self.effort,
                _GLANCE,
                levels=here.fit.components,
            )

    def _has_room(self, world: World, more: int) -> bool:
        """Whether the readings outnumber the unknowns."""
        return world.size + more < self.link.observed.num_values + 4


def _is_same(first: Explanation, second: Explanation) -> bool:
    """Several starts end on one peak, which must count once."""
    if first.world.places != second.world.places:
        return False
    apart = first.fit.errors - second.fit.errors
    return bool(apart**2 @ (1 / first.fit.variances) < 1 + 0.01 * len(apart))


def _by_turns(first: Iterator[Item], second: Iterator[Item]) -> Iterator[Item]:
    for item in first:
        yield item
        yield from islice(second, 1)
    yield from second

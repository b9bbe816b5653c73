"""Finding the world that explains a link's readings.

Each start grows by one path or one wider stencil at a time, for as long as the evidence rises. Paths that no
longer earn their place are dropped, or looked for anew. A descent that cannot catch up is given up.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from rismask.base.arrays import Complexes, Reals, Waves
from rismask.channel.spherical import position_at
from rismask.fitting.direction_grid import SAME_BEAM, DirectionGrid
from rismask.fitting.link import BEYOND_DOUBT, DECISIVE, GOOD_R2, STENCIL, Effort, Link, LinkFit
from rismask.fitting.scan import Peak, Scan, weights_of
from rismask.fitting.stencil_prior import calls_for
from rismask.fitting.world import World

MOST_PATHS = 12
MOST_RIVALS = 4
_STARTS = 6
_TRIED_PEAKS = 3
_GLANCE, _STEPS = 6, 25
# In the logarithm of the evidence: what a change must gain, how far behind a rival may be, and a close one.
_WORTHWHILE, _BEHIND, _CLOSE = 1.0, 25.0, 2.0
# A path that cuts the error of left-out readings to this share is promising, whatever its evidence.
_PROMISING = 0.85
_ENOUGH_STARTS, _SETTLED_R2 = 2, 0.96

Item = TypeVar("Item")


class PathSearch:
    def __init__(self, link: Link, effort: Effort, stencil: Complexes | None = None) -> None:
        """`stencil` is the one that new starts have."""
        self.link, self.rig, self.effort = link, link.rig, effort
        self.blank = link.rig.blank if stencil is None else replace(link.rig.blank, stencil=stencil)
        self.rows = link.observed.rows[link.observed.scanned]  # the masks that scans look at
        self.found: list[LinkFit] = []

    def run(self, seeds: list[World]) -> list[LinkFit]:
        """The best explanation and its rivals. `seeds` are those of fewer readings."""
        carried = (self.link.explain(seed, self.effort, _STEPS) for seed in seeds)
        tried: list[LinkFit] = []
        grown: list[LinkFit] = []
        for start in _by_turns(carried, self._starts()):
            if not any(is_same(start, other) for other in tried):
                self._keep(start)
                if not any(self._outgrows(each, start) for each in grown):
                    grown.append(self._grow(start))
            tried.append(start)
            fresh = len(tried) - len(seeds)
            if self.effort.left_ns <= 0 or (fresh >= _ENOUGH_STARTS and self.found[0].r2 > GOOD_R2):
                break
            if seeds and fresh >= 0 and self.found[0].r2 > _SETTLED_R2:
                break
        return self.found

    def _outgrows(self, grown: LinkFit, start: LinkFit) -> bool:
        """Whether a start is not worth growing beside a world that has been grown."""
        if start.evidence >= grown.evidence:
            return False
        if grown.r2 > _SETTLED_R2 and start.evidence < grown.evidence - _CLOSE:
            return True
        # With a path of the other it would only get there again, and with none it may explain nothing.
        strongest = self.rig.sines(start.world)[np.linalg.norm(start.world.gains, axis=1).argmax()]
        apart = np.abs(self.rig.sines(grown.world) - strongest) / self.link.prior.grid.beam_widths
        return bool(apart.max(axis=1).min() < SAME_BEAM) or (start.gain < 0 and grown.gain > BEYOND_DOUBT)

    def _keep(self, new: LinkFit) -> None:
        ranked = sorted([*self.found, new], key=lambda each: -each.evidence)
        self.found = []
        for each in ranked:
            if each.evidence >= ranked[0].evidence - _BEHIND and not any(
                is_same(each, other) for other in self.found
            ):
                self.found.append(each)
        del self.found[MOST_RIVALS:]

    def _grow(self, start: LinkFit) -> LinkFit:
        """The cheap moves come first. Paths that were only carried on have had their twins tried before."""
        here = start
        while self.effort.left_ns > 0:
            for moves in (
                (self._fewer_paths, self._less_coupling),
                (self._more_coupling, self._more_paths),
                (self._other_paths,) * (here is not start),
            ):
                options = [option for move in moves if self.effort.left_ns > 0 for option in move(here)]
                for option in options:
                    self._keep(option)
                best = max(options, key=lambda each: each.evidence, default=here)
                if best.evidence > here.evidence + _WORTHWHILE:
                    here = best
                    break
            else:
                break
        return here

    def _starts(self) -> Iterator[LinkFit]:
        """One path to each receiver: by turns from near its stated place, and from anywhere."""
        link, rig = self.link, self.rig
        # A further entry that started at 0 would stay there.
        level, little = link.observed.unsmoothed.mean(axis=0), link.observed.typical / 4
        constants = np.append(level, [little] * (rig.num_entries - 1)).astype(np.complex128)
        blank = replace(
            self.blank, constants=constants.reshape(rig.num_gains, -1), noise_floor=np.full(1, little)
        )
        sent, fields = link.responses.sent(blank, self.rows), np.tile(constants, (len(self.rows), 1))
        worlds = self._placed(blank, sent, fields) if len(rig.scene.rx) else []
        anywhere = self._with_path(blank, sent, fields, 0) if level.size == 1 else iter(())
        for world in _by_turns(iter(worlds[:_STARTS]), islice(anywhere, _STARTS)):
            yield link.explain(world, self.effort, _STEPS)

    def _placed(self, blank: World, sent: Waves, fields: Complexes) -> list[World]:
        """The first pair of antennas is placed together, and each further antenna against one of them."""
        num_tx, num_rx, observed = self.rig.num_tx, self.rig.num_rx, self.link.observed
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
        varying = (observed.values[observed.scanned] - fields).reshape(-1, num_tx, num_rx).swapaxes(0, 1)
        gains = (through.conj() * varying).sum(axis=1) / ((np.abs(through) ** 2).sum(axis=1) + 1e-30)
        return [replace(world, gains=np.ascontiguousarray(gains.T))]

    def _moved(
        self, world: World, sent: Waves, fields: Complexes, tx: int, rx: int, moved: list[int]
    ) -> list[World]:
        """These antennas turn about the surface's centre, each as far as its own deviation suggests."""
        surface, num_tx = self.rig.scene.ris, self.rig.num_tx
        local = (world.antennas[moved] - surface.center) @ surface.axes.T
        deviations = self.link.prior.search_m[moved]
        ranges = np.maximum(np.linalg.norm(local, axis=1), 1e-9)
        angles = deviations / np.maximum(ranges, deviations)
        shares = angles**2 / (angles @ angles + 1e-300)
        window = float(np.linalg.norm(angles)), 2 * float(np.linalg.norm(angles / ranges))
        wave = self.rig.waves(world)[0][num_tx + rx]
        worlds = []
        scan = Scan(DirectionGrid(surface, self.rig.scene.wavenumber, *window))
        for peak in self._peaks(scan, sent[tx], wave, fields, tx * self.rig.num_rx + rx)[:_STARTS]:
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

    def _with_path(
        self, world: World, sent: Waves, fields: Complexes, column: int, here: LinkFit | None = None
    ) -> Iterator[World]:
        (gain, rx), prior = divmod(column, self.rig.num_rx), self.link.prior
        ahead, only = np.array([0, 0, prior.bend]), np.eye(self.rig.num_gains, dtype=np.complex128)[gain]
        for peak in self._peaks(
            prior.scan, sent[gain // self.rig.num_entries], prior.ahead[1], fields, column, here
        ):
            yield world.scaled(peak.factor).with_path(ahead + peak.change, rx, peak.gain * only)

    def _peaks(
        self,
        scan: Scan,
        sent: Waves,
        wave: Complexes,
        fields: Complexes,
        column: int,
        here: LinkFit | None = None,
    ) -> list[Peak]:
        """In one column. `here` says what the outliers are."""
        observed = self.link.observed
        self.effort.spend(scan.cost_ns(len(sent)))
        readings = observed.unsmoothed[observed.scanned, column // self.rig.num_entries]
        weights = weights_of(readings)
        if here is not None and not observed.is_csi:
            # A reading far above the model may be no outlier, but the very path that is looked for.
            weights *= np.maximum(here.fit.inliers, np.where(here.fit.errors > 0, 1, 1e-3))[observed.scanned]
        if self.rig.num_entries > 1:
            others = (np.abs(np.delete(fields, column, axis=1)) ** 2).sum(axis=1)
            readings = np.sqrt(np.maximum(readings.real**2 - others, (0.2 * readings.real) ** 2))
        return scan.peaks(sent, wave, fields[:, column], readings, weights)

    def _more_paths(self, here: LinkFit) -> Iterator[LinkFit]:
        """One of several like paths may not earn its place while the others count as noise. So if it
        predicts clearly better, the next is tried too."""
        if len(here.world.bearings) < MOST_PATHS and self._has_room(here.world, 3 + 2 * self.rig.num_gains):
            for found in self._best_with_path(here, here.world, here.fields):
                yield found
                is_promising = here.r2 > GOOD_R2 and 1 - found.r2 < _PROMISING * (1 - here.r2)
                if is_promising and found.evidence <= here.evidence + _WORTHWHILE and self.effort.left_ns > 0:
                    yield from self._more_paths(found)

    def _best_with_path(
        self, here: LinkFit, world: World, fields: Complexes, unlike: Reals | None = None
    ) -> Iterator[LinkFit]:
        link, sent = self.link, here.sent(self.rows)
        errors = here.fit.errors.reshape(*link.observed.values.shape, -1)
        # Of CSI the column that fits worst, and of a power the two strongest entries.
        sizes = (errors**2).sum(axis=(0, 2)) if link.observed.is_csi else (np.abs(fields) ** 2).sum(axis=0)
        first, *others = (
            self._with_path(world, sent, fields[self.rows], int(column), here)
            for column in np.argsort(-sizes, kind="stable")[: min(self.rig.num_entries, 2)]
        )
        worlds = _by_turns(first, chain(*others))
        if unlike is not None:
            beam = link.prior.grid.beam_widths
            worlds = (
                each for each in worlds if np.abs((each.bearings[-1] - unlike)[:2] / beam).max() > SAME_BEAM
            )
        yield from self._best_of(here, islice(worlds, _TRIED_PEAKS))

    def _best_of(self, here: LinkFit, worlds: Iterator[World]) -> Iterator[LinkFit]:
        """Each gets a glance with the cells' waves held, and the best of them a whole descent."""
        descended = partial(self.link.explain, effort=self.effort, components=here.fit.components)
        # Held waves change the evidence, unless every fit holds them.
        rivals = [here] if here.held is None or self.link.prior.is_shared else []
        glances: list[LinkFit] = []
        for world in worlds:
            glances.append(descended(world, steps=_GLANCE, held=here.held, rival=_best(rivals + glances)))
            if rivals and glances[-1].evidence > here.evidence + DECISIVE:
                break
        if best := _best(glances):
            is_lost = rivals and best.evidence < here.evidence - _CLOSE
            yield (
                best
                if is_lost
                else descended(best.world, steps=_STEPS, components=best.fit.components, rival=here)
            )

    def _fewer_paths(self, here: LinkFit) -> Iterator[LinkFit]:
        if here.world.has_spare_path:
            yield self.link.explain(
                here.world.without_weakest_path(),
                self.effort,
                _GLANCE,
                components=here.fit.components,
                rival=here,
            )

    def _other_paths(self, here: LinkFit) -> Iterator[LinkFit]:
        """Two states send a beam's twin the other way, so powers may first have favoured the wrong one."""
        world, link = here.world, self.link
        if link.observed.is_csi or len(world.gains) < 2 or here.evidence < self.found[0].evidence - _CLOSE:
            return
        held = here.held
        for index in np.argsort(-np.linalg.norm(world.gains[len(self.rig.scene.rx) :], axis=1))[:3]:
            if self.effort.left_ns > 0:
                rest = link.explain(
                    world.without_path(int(index)), self.effort, 2, components=here.fit.components, held=held
                ).world
                fields = link.responses.linearised(rest, held)[0]
                yield from self._best_with_path(here, rest, fields, world.bearings[index])

    def _more_coupling(self, here: LinkFit) -> Iterator[LinkFit]:
        world, stencil = here.world, self.rig.widened(here.world.stencil)
        if (
            stencil is None
            or self.link.prior.is_shared
            or not self._has_room(world, 2 * (len(stencil) - len(world.stencil)))
        ):
            return
        wider, components = replace(world, stencil=stencil), here.fit.components
        # Strong coupling is far from linear, so no score shows it. It leaves much of a sure path unexplained.
        is_suspected = bool(len(world.stencil)) or (here.gain > DECISIVE and here.r2 < GOOD_R2)
        if is_suspected or calls_for(
            self.link.explain(wider, self.effort, 0, components=components).fit, len(stencil)
        ):
            found = self.link.explain(wider, self.effort, _STEPS, components=components)
            # A coupled rival makes every later mask dear, so it must be ahead.
            yield from [found] if len(world.stencil) or found.evidence > here.evidence else []

    def _less_coupling(self, here: LinkFit) -> Iterator[LinkFit]:
        if (
            len(here.world.stencil) > len(self.rig.blank.stencil)
            and not self.link.prior.is_shared
            and here.fit.components[STENCIL] < self.link.usual[STENCIL] / 4
        ):
            yield self.link.explain(
                replace(here.world, stencil=self.rig.blank.stencil),
                self.effort,
                _GLANCE,
                components=here.fit.components,
            )

    def _has_room(self, world: World, more: int) -> bool:
        """Whether the readings outnumber the unknowns."""
        return world.size + more < self.link.observed.num_values + 4


def _best(fits: list[LinkFit]) -> LinkFit | None:
    return max(fits, key=lambda each: each.evidence, default=None)


def is_same(first: LinkFit, second: LinkFit) -> bool:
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

"""The readings of a roughly known room, as a task for the fitter.

In each column, a reading is a constant, the empty room's path by way of the surface, and two echoes of each
target: by way of the surface and then the target, and the other way round. Each has a free complex gain,
since an error of millimetres already voids the phase of a whole path. A target's place then shows only in how
its distance varies across the surface.

A background is fitted too, with the echoes of its own *clutter* in place of the targets'. Otherwise those
would pass for errors of the antennas and cells, and so move the targets. The background is also one more
shape of the readings, which takes out whatever the room holds.

The stencil need not be passive here, since no mask is sought from it. A surface's impedances depend only on
how far apart its cells are, even at its edges, and its S does not. For two states those are a stencil too,
but often an active one.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from rismask.base.arrays import Complexes, Integers, Numbers, Reals
from rismask.base.caching import cached_property
from rismask.channel.tolerances import Tolerances
from rismask.fitting.fitter import NO_COMPONENT, Fit, LeastSquares, Linearised, descend
from rismask.fitting.responses import as_pairs
from rismask.fitting.stencil_prior import StencilPrior, usual_neighbour
from rismask.fitting.terms import Probing, Terms
from rismask.fitting.unknowns import Unknowns
from rismask.sensing.region import Region
from rismask.sensing.tolerant.gains import Gains, gains_evidence

# What a tape measure and an ordinary board give.
ASSUMED_M, ASSUMED_DEG = 0.015, 8
GLANCE, STEPS = 3, 25  # the most steps of a descent that tries a guess, and of one that settles it
# The last components that a fit learns. Before them is the noise of each receiver, in each set of readings.
ANTENNAS, STENCIL, AMPLITUDES, PHASES = range(-4, 0)
CELLS = slice(AMPLITUDES, None)
_FIRMNESS, _NOISE_FIRMNESS = (4, 1, 1, 1), 0.5
_LEAST_CELL_DEG = 3
_AMPLITUDE = 0.3  # the cells' errors to expect in nepers, over those in radians
_TILT = 1.0  # nepers a radian: that of a cosine at 45°
_MOST_NOISE_COMPONENTS = 16
# No model of a real surface explains an echo to within less than this share of its power.
_LEAST_LEFT = 1e-5
# A Gaussian of this deviation has the density of a uniform phase at its peak.
_ANY_PHASE = math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Guess(Unknowns):
    NAMES = ("antennas", "clutter", "targets", "tilts", "stencil", "cells", "jumps", "background_jumps")

    antennas: Reals  # [Nt + Nr, 3]
    clutter: Reals  # [C, 3]
    targets: Reals  # [K, 3]
    tilts: Reals  # [Nt + Nr + C + K, 2]: the slopes of their patterns over the surface
    stencil: Complexes  # [E], added to the stated one
    cells: Complexes  # [G] or [0]: the logarithms of factors on the cells' reflections
    jumps: Reals  # [P]: the radio's phase at each reading, or none if it is steady
    background_jumps: Reals

    @property
    def has_jumps(self) -> bool:
        return bool(len(self.jumps) + len(self.background_jumps))

    def with_target(self, position: Reals) -> "Guess":
        return replace(
            self, targets=np.vstack([self.targets, position]), tilts=np.vstack([self.tilts, [0, 0]])
        )

    def without_targets(self, chosen: int | slice) -> "Guess":
        own, theirs = np.split(self.tilts, [len(self.tilts) - len(self.targets)])
        tilts = np.vstack([own, np.delete(theirs, chosen, axis=0)])
        return replace(self, targets=np.delete(self.targets, chosen, axis=0), tilts=tilts)


@dataclass(frozen=True)
class Sounding:
    """What `fitting.link.Link` is to one user: the priors, and the readings in the fitter's form."""

    probing: Probing
    csi: Complexes  # [M, P]
    background: Complexes | None
    region: Region
    tolerances: Tolerances | None
    is_subtracted: bool = False  # the caller has taken the empty room out of `csi`

    @cached_property
    def blank(self) -> Guess:
        """The scene as stated."""
        world = self.probing.rig.blank
        return Guess(
            world.antennas,
            np.zeros((0, 3)),
            np.zeros((0, 3)),
            0 * world.antennas[:, :2],
            world.stencil,
            np.zeros(0, np.complex128),
            *np.zeros((2, 0)),
        )

    def explain(
        self, guess: Guess, steps: int, near: "EchoFit | None" = None, components: Reals | None = None
    ) -> "EchoFit":
        """Descend from a guess, by at most so many steps. Unless given, the components start as `near`'s."""
        usual = self._usual(guess) if near is None else near.fit.problem.usual
        if components is None:
            components = usual if near is None else near.fit.components
        # A step to a resonance overflows, and is then not taken.
        with np.errstate(over="ignore", invalid="ignore"):
            fit = descend(self._task(guess, usual), guess.values, components, lambda done: done < steps)
        return EchoFit(self, guess.at(fit.unknowns), fit)

    @cached_property
    def surroundings(self) -> Region:
        """Where clutter may be: twice as far from the surface as anything that is known."""
        centre = self.probing.rig.scene.ris.center
        reach = 2 * np.abs(np.vstack([self.blank.antennas, self.region.low, self.region.high]) - centre).max()
        return Region(centre - reach, centre + reach)

    def as_empty(self) -> "Sounding":
        """The background alone, if there is one. Its targets are the clutter."""
        if self.background is None:
            return self
        return replace(self, csi=self.background, background=None, region=self.surroundings)

    def terms_of(self, guess: Guess) -> tuple[Integers, list[Integers]]:
        """The pairs of sources, and each column's terms in the readings and then in a background."""
        return _terms_of(
            self.probing.rig.num_tx, self.probing.rig.num_rx, len(guess.clutter), len(guess.targets)
        )

    def solved(self, guess: Guess) -> tuple[Terms, list[Gains]]:
        """The gains of the readings, and then those of any background."""
        pairs, chosen = self.terms_of(guess)
        terms = Terms(
            self.probing,
            np.vstack([guess.antennas, guess.clutter, guess.targets]),
            guess.tilts,
            pairs,
            guess.stencil,
            guess.cells,
        )
        shapes, standing = (terms.values[:, each].swapaxes(0, 1).astype(np.complex128) for each in chosen)
        shapes[..., 0] *= not self.is_subtracted
        csi, *background = self.steadied(guess)
        whole = np.concatenate([*(each[..., None] for each in background), shapes], axis=2)
        return terms, [Gains.of(csi, whole), *(Gains.of(each, standing) for each in background)]

    def steadied(self, guess: Guess) -> list[Complexes]:
        """The readings, and then any background."""
        sets = ((self.csi, guess.jumps), (self.background, guess.background_jumps))
        return [
            each * np.exp(-1j * jumps) if len(jumps) else each for each, jumps in sets if each is not None
        ]

    @cached_property
    def noise_of(self) -> Integers:
        """[sets, M]: the component of each column's noise."""
        num_rx = self.probing.rig.num_rx
        count = num_rx if num_rx <= _MOST_NOISE_COMPONENTS else 1
        return (
            np.arange(len(self.csi)) % count + count * np.arange(1 + (self.background is not None))[:, None]
        )

    @cached_property
    def _noise(self) -> Reals:
        rows = self.noise_of.repeat(2 * self.csi.shape[1])
        return np.asarray(rows == np.arange(rows.max() + 1)[:, None], np.float64)

    def _usual(self, guess: Guess) -> Reals:
        terms, sets = self.solved(guess)
        terms.check()
        left = np.array([(np.abs(each.residual) ** 2).mean(axis=1) / each.free / 2 for each in sets])
        noise = np.bincount(self.noise_of.ravel(), left.ravel()) / np.bincount(self.noise_of.ravel())
        cell_deg = ASSUMED_DEG if self.tolerances is None else self.tolerances.cell_deg or 0
        cell_rad = math.radians(max(cell_deg, _LEAST_CELL_DEG))
        return np.append(
            noise + 1e-200,
            np.square([ASSUMED_M, usual_neighbour(self.probing.rig), _AMPLITUDE * cell_rad, cell_rad]),
        )

    def _task(self, guess: Guess, usual: Reals) -> LeastSquares:
        places, mean, deviation = guess.places, guess.values, np.ones(guess.size)
        component_of, stencil = (
            np.full(guess.size, NO_COMPONENT),
            StencilPrior(self.probing.rig, len(guess.stencil)),
        )
        mean[places["antennas"]] = self.blank.antennas.ravel()
        if self.tolerances is None:
            component_of[places["antennas"]] = len(usual) + ANTENNAS
        else:
            deviation[places["antennas"]] = self.tolerances.antenna_m or 0
        # Nearly flat. The region's edges count only in the posterior.
        deviation[places["targets"]] = np.tile(self.region.extent, len(guess.targets))
        deviation[places["clutter"]] = np.tile(self.surroundings.extent, len(guess.clutter))
        for name, deviations, component in (
            ("stencil", stencil.deviations, STENCIL),
            ("cells", 1, np.tile([AMPLITUDES, PHASES], len(guess.cells))),
        ):
            mean[places[name]], deviation[places[name]], component_of[places[name]] = (
                0,
                deviations,
                len(usual) + component,
            )
        mean[places["tilts"]], deviation[places["tilts"]] = 0, _TILT
        deviation[places["jumps"].start :] = _ANY_PHASE
        if self.probing.held is not None:
            own_tilts = slice(places["tilts"].start, places["tilts"].stop - 2 * len(guess.targets))
            for place in (places["antennas"], places["clutter"], own_tilts, places["stencil"]):
                mean[place], deviation[place] = guess.values[place], 0
        firmness = np.append(np.full(len(self._noise), _NOISE_FIRMNESS), _FIRMNESS)
        # Errors of cells that a guess leaves out would otherwise pass for antennas that are far off.
        firmness[ANTENNAS] *= 1 if len(guess.cells) else self.probing.repeats
        return LeastSquares(
            partial(self._linearised, guess), mean, deviation, component_of, usual, firmness, _LEAST_LEFT
        )

    def _linearised(self, form: Guess, values: Reals) -> Linearised:
        guess, places = form.at(values), form.places
        (terms, sets), steady = self.solved(guess), self.steadied(guess)
        (pairs, chosen), (columns, count) = self.terms_of(guess), self.csi.shape
        rows = np.empty((len(sets), columns, count, 2, form.size), np.float32)
        for which, column in np.ndindex(len(sets), columns):
            solved, own = sets[which], chosen[which][column]
            gains, slopes = (
                solved.gains[column, -len(own) :].astype(np.complex64),
                np.zeros((count, form.size), np.complex64),
            )
            by_source = np.zeros((count, len(guess.tilts), 5), np.complex64)
            for term, gain in zip(own, gains, strict=True):
                for end, source in enumerate(pairs[term]):
                    by_source[:, source] += gain * terms.by_source[:, term, end]
            slopes[:, : places["tilts"].start] = by_source[..., :3].reshape(count, -1)
            slopes[:, places["tilts"]] = by_source[..., 3:].reshape(count, -1)
            as_pairs(slopes[:, places["stencil"]], gains @ terms.by_stencil[:, own])
            if len(guess.cells):
                as_pairs(slopes[:, places["cells"]], terms.by_errors(own, gains))
            np.fill_diagonal(
                slopes[:, places["background_jumps" if which else "jumps"]], 1j * steady[which][column]
            )
            if len(sets) > 1 and not which:
                np.fill_diagonal(
                    slopes[:, places["background_jumps"]], -1j * solved.gains[column, 0] * steady[1][column]
                )
            slopes = solved.beside(column, slopes)
            rows[which, column, :, 0], rows[which, column, :, 1] = slopes.real, slopes.imag
        residual = np.concatenate([each.residual.ravel() for each in sets]).view(np.float64)
        free = np.repeat([each.free for each in sets], columns * count * 2)
        return Linearised(residual, rows.reshape(len(residual), -1), self._noise, free)


@dataclass(frozen=True)
class EchoFit:
    """A guess that has been fitted to the readings."""

    sounding: Sounding
    guess: Guess
    fit: Fit

    @cached_property
    def solved(self) -> tuple[Terms, list[Gains]]:
        return self.sounding.solved(self.guess)

    @property
    def main(self) -> Gains:
        """Those of the readings, and not of the background."""
        return self.solved[1][0]

    @property
    def noise(self) -> Reals:
        """[sets, M]: complex variances."""
        return np.asarray(2 * self.fit.components[self.sounding.noise_of])

    @cached_property
    def evidence(self) -> float:
        """As if the targets might be anywhere, at the density that the region gives."""
        guess, sounding = self.guess, self.sounding
        evidence = self.fit.evidence + StencilPrior(sounding.probing.rig, len(guess.stencil)).odds
        axes = len(guess.targets) * np.count_nonzero(sounding.region.extent) + guess.clutter.size
        evidence += axes * math.log(2 * math.pi) / 2
        for solved, noise, sources in zip(
            self.solved[1], self.noise, (guess.targets, guess.clutter), strict=False
        ):
            evidence += gains_evidence(solved.energies, noise, 2 * len(sources))
        return -math.inf if math.isnan(evidence) else float(evidence)

    @cached_property
    def echoes(self) -> Reals:
        """[K]: the energy of each target's echoes."""
        count, (terms, sets) = len(self.guess.targets), self.solved
        chosen = self.sounding.terms_of(self.guess)[1][0][:, 1:]
        powers = (
            np.abs(sets[0].gains[:, sets[0].gains.shape[1] - 2 * count :]) ** 2
            * terms.values.var(axis=0)[chosen]
        )
        return np.asarray(powers.sum(axis=0).reshape(count, 2).sum(axis=1) * len(terms.values))

    def holding(self) -> "EchoFit":
        """For quick fits of targets alone, where cells couple. Their evidence holds only among them."""
        probing = self.solved[0].holding()
        return (
            self
            if probing.held is None
            else replace(self.sounding, probing=probing).explain(self.guess, 0, self)
        )

    def changed(self, steps: int, **fields: Numbers) -> "EchoFit":
        return self.sounding.explain(replace(self.guess, **fields), steps, self)


@lru_cache(maxsize=32)
def _terms_of(
    num_tx: int, num_rx: int, num_clutter: int, num_targets: int
) -> tuple[Integers, list[Integers]]:
    """[T, 2], and then [M, 1 + 2K] and [M, 1 + 2C]. The room's term is first, and the echoes follow."""
    tx, rx = np.divmod(np.arange(num_tx * num_rx), num_rx)
    pairs = [(tx, num_tx + rx)]
    for source in num_tx + num_rx + np.arange(num_clutter + num_targets):
        pairs += [(tx, np.full_like(tx, source)), (num_tx + rx, np.full_like(tx, source))]
    distinct, chosen = np.unique(np.transpose(pairs, (2, 0, 1)).reshape(-1, 2), axis=0, return_inverse=True)
    standing, echoes = np.split(chosen.reshape(len(tx), -1), [1 + 2 * num_clutter], axis=1)
    return np.ascontiguousarray(distinct), [np.hstack([standing[:, :1], echoes]), standing]

"""Sionna RT's paths from every cell, for little more than the cost of those from one point.

Nearly all of a trace is the search for *candidates*: the chains of walls that a path may meet. That is done
once, from the middle. Sionna's image method and its fields are then run for each cell by itself, so each has
its own shadows, angles and reflection factors.

Each chain is first tested on the cells along the surface's edges and diagonals. Those that reach any of them
are worked out for every cell.
"""

import contextlib
import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._generated.arrays import Reals
from rismask_client._generated.propagation import SPEED_OF_LIGHT
from rismask_client.raytracing._elements import Elements, refuse
from rismask_client.raytracing._sionna import import_sionna

Indices = NDArray[np.int64]

# Sionna's repeatable search keeps about 40 bytes for each ray, bounce and target.
_TERMS_AT_ONCE, _MOST_TARGETS = 1e7, 12
# It drops a candidate whose place in a hash table is taken. Its own million places would lose one in 100.
_HASH_PLACES = 20_000_003
PATHS_AT_ONCE = 2**18
_MOST_CANDIDATES = 10**6
# Subcarriers within this share of the frequency of each other share their reflection factors.
_BAND = 0.004
# Sionna's H is the unit vector of the azimuth, which is opposite at the two ends of a straight path.
_SIGN_OF_SIGHT = {"V": 1, "H": -1}


@dataclass(frozen=True)
class Settings:
    max_depth: int
    samples: int
    refraction: bool
    diffraction: bool
    polarization: str
    seed: int

    @property
    def batch(self) -> int:
        """How many targets one search takes."""
        return int(np.clip(_TERMS_AT_ONCE // (self.samples * max(self.max_depth, 1)), 1, _MOST_TARGETS))


class Tracer:
    def __init__(self, room: Any, settings: Settings, frequencies_hz: Reals) -> None:
        sionna, self._mitsuba, self._drjit = (
            import_sionna(),
            *map(importlib.import_module, ("mitsuba", "drjit")),
        )
        self._room, self._settings, self._frequencies_hz = room, settings, frequencies_hz
        self._ray_to = sionna.utils.spawn_ray_to
        self._search = sionna.path_solvers.SBDeterministicCandidateGenerator()
        self._images = sionna.path_solvers.image_method.ImageMethod()
        self._fields = sionna.path_solvers.field_calculator.FieldCalculator()
        antenna = sionna.PlanarArray(
            num_rows=1, num_cols=1, pattern="iso", polarization=settings.polarization
        )
        self._patterns = antenna.antenna_pattern.patterns
        bands = np.log(frequencies_hz / frequencies_hz.min()) // _BAND
        self._bands = [np.flatnonzero(bands == band) for band in np.unique(bands)]
        self.is_cut_short = False

    @contextlib.contextmanager
    def tuned(self) -> Iterator[None]:
        """The room's own frequency and Sionna's own table are put back at the end."""
        search = import_sionna().path_solvers.SBCandidateGenerator
        own, places, search.MIN_SPEC_COUNT_SIZE = (
            self._room.frequency,
            search.MIN_SPEC_COUNT_SIZE,
            _HASH_PLACES,
        )
        try:
            for frequency in (self._frequencies_hz.min(), self._frequencies_hz.max()):
                self._tune(float(frequency))
            yield
        finally:
            search.MIN_SPEC_COUNT_SIZE = places
            # The room may never have had a frequency that suits its materials.
            with contextlib.suppress(ValueError):
                self._room.frequency = own

    def links(self, near: Elements, far: Elements, advance: Callable[[int], object]) -> NDArray[Any]:
        """[near, far, F] with Friis's scale. `near` lies close together, and so does a `far` with a shape.

        `advance` is told each number of far points whose search is done.
        """
        total = np.zeros((len(near), len(far), len(self._frequencies_hz)), complex)
        step = len(far) if far.shape else self._settings.batch
        for start in range(0, len(far), step):
            part = far if far.shape else far.taking(slice(start, start + step))
            self._add_sight(near, part, total[:, start : start + step])
            if self._settings.max_depth:
                self._add_bounces(near, part, total[:, start : start + step])
            advance(1 if far.shape else len(part))
        total *= (self._frequencies_hz / SPEED_OF_LIGHT) ** (near.is_aperture + far.is_aperture)
        return total

    def free_lengths(self, origins: Reals, directions: Reals) -> Reals:
        """How far it is from each origin to the room's next face, in one direction or in one for each."""
        ways = self._mitsuba.Vector3f(self._points(np.broadcast_to(directions, origins.shape)))
        return np.array(
            self._room.mi_scene.ray_intersect(self._mitsuba.Ray3f(self._points(origins), ways)).t, float
        )

    def _tune(self, frequency_hz: float) -> None:
        try:
            # As an opaque number, or each new frequency would compile new kernels.
            self._room.frequency = self._drjit.opaque(self._mitsuba.Float, frequency_hz)
        except ValueError as error:
            refuse("scene.frequency_hz", f"is {frequency_hz:g}, which a material of the room lacks: {error}")

    def _points(self, positions: Reals) -> Any:
        points = self._mitsuba.Point3f(np.ascontiguousarray(positions.T, np.float32))
        self._drjit.make_opaque(points)
        return points

    def _candidates(self, sources: Reals, targets: Reals) -> Any:
        settings = self._settings
        found = self._search(
            mi_scene=self._room.mi_scene,
            src_positions=self._points(sources),
            tgt_positions=self._points(targets),
            samples_per_src=settings.samples,
            max_num_paths_per_src=_MOST_CANDIDATES,
            max_depth=settings.max_depth,
            los=False,
            specular_reflection=True,
            diffuse_reflection=False,
            refraction=settings.refraction,
            diffraction=settings.diffraction,
            edge_diffraction=settings.diffraction,
            seed=settings.seed,
        )
        found.schedule()
        self._drjit.eval()
        found.shrink()
        return found

    def _add_sight(self, near: Elements, far: Elements, total: NDArray[Any]) -> None:
        """A line of sight is the free-space link, even straight up, where no polarization is vertical.

        Sionna's search would drop one under 1 cm, as there is between the cells of surfaces that touch.
        """
        step = max(PATHS_AT_ONCE // len(far), 1)
        for start in range(0, len(near), step):
            sources, targets = np.indices((min(step, len(near) - start), len(far))).reshape(2, -1)
            rays = self._ray_to(self._points(near.traced[start + sources]), self._points(far.traced[targets]))
            is_clear = ~np.array(self._room.mi_scene.ray_test(rays))
            sources, targets = start + sources[is_clear], targets[is_clear]
            ways = far.positions[targets] - near.positions[sources]
            lengths = np.linalg.norm(ways, axis=1)
            ways /= lengths[:, None]
            sizes = near.factors(sources, ways) * far.factors(targets, -ways) / (4 * np.pi * lengths)
            sizes *= _SIGN_OF_SIGHT[self._settings.polarization]
            for index, wavelength in enumerate(SPEED_OF_LIGHT / self._frequencies_hz):
                total[sources, targets, index] += (
                    wavelength * sizes * np.exp(-2j * np.pi * lengths / wavelength)
                )

    def _add_bounces(self, near: Elements, far: Elements, total: NDArray[Any]) -> None:
        middle = near.traced.mean(axis=0, keepdims=True) if near.shape else near.traced[:1]
        found = self._candidates(middle, far.traced.mean(axis=0, keepdims=True) if far.shape else far.traced)
        self.is_cut_short |= found.buffer_size >= _MOST_CANDIDATES
        ends, firsts = (
            (self._points(near.traced), self._points(far.traced)),
            np.array(found.target_indices, int),
        )
        # A search to a surface has one target, and each of its cells then takes that one's candidates.
        sampled, every = (far.outline(), np.arange(len(far))) if far.shape else (np.zeros(1, int),) * 2
        # Most candidates are no path for any cell, and a few cells show that.
        is_path = np.zeros(len(firsts), bool)
        for candidates, paths in self._tried(
            found, firsts, np.arange(len(firsts)), near.outline(), sampled, ends
        ):
            is_path[candidates[np.array(paths.valid)]] = True
        for _, paths in self._tried(
            found, firsts, np.flatnonzero(is_path), np.arange(len(near)), every, ends
        ):
            paths.discard_invalid()
            if paths.buffer_size:
                self._add_fields(paths, near, far, ends, total)

    def _tried(
        self,
        found: Any,
        firsts: Indices,
        chosen: Indices,
        sources: Indices,
        steps: Indices,
        ends: tuple[Any, Any],
    ) -> Iterator[tuple[Indices, Any]]:
        """Some candidates between each source and each target `steps` on from theirs, a block at a time."""
        shape, to_index = (len(chosen), len(sources), len(steps)), self._mitsuba.UInt
        for start in range(0, count := int(np.prod(shape)), PATHS_AT_ONCE):
            which, source, step = np.unravel_index(np.arange(start, min(start + PATHS_AT_ONCE, count)), shape)
            paths = found.gather(to_index((candidates := chosen[which]).astype(np.uint32)))
            places = self._drjit.arange(to_index, len(which))
            for indices, new in (
                (paths.source_indices, sources[source]),
                (paths.target_indices, firsts[candidates] + steps[step]),
            ):
                self._drjit.scatter(indices, to_index(new.astype(np.uint32)), places)
            yield (
                candidates,
                self._images(self._room.mi_scene, paths, self._settings.diffraction, True, *ends),
            )

    def _add_fields(
        self, paths: Any, near: Elements, far: Elements, ends: tuple[Any, Any], total: NDArray[Any]
    ) -> None:
        sources, targets = np.array(paths.source_indices, int), np.array(paths.target_indices, int)
        leaving, arriving = (np.array(each, float).T for each in (paths.k_tx, paths.k_rx))
        sizes = near.factors(sources, leaving) * far.factors(targets, arriving)
        pairs, upright = (
            sources * len(far) + targets,
            [self._points(np.zeros((len(each), 3))) for each in (near, far)],
        )
        for band in self._bands:
            self._tune(middle_hz := float(self._frequencies_hz[band].mean()))
            self._fields(
                self._room.wavelength,
                paths,
                self._settings.samples,
                self._settings.diffraction,
                *ends,
                *upright,
                self._patterns,
                self._patterns,
            )
            self._drjit.eval(paths.a, paths.tau, paths.valid)
            gains = np.where(np.array(paths.valid), sizes * np.array(paths.a[0][0]), 0)
            delays = np.array(paths.tau, float) + (leaving @ near.lift + arriving @ far.lift) / SPEED_OF_LIGHT
            for index, frequency in zip(band, self._frequencies_hz[band], strict=True):
                waves = gains * (middle_hz / frequency) * np.exp(-2j * np.pi * frequency * delays)
                real, imaginary = (
                    np.bincount(pairs, part, len(near) * len(far)) for part in (waves.real, waves.imag)
                )
                total[..., index] += (real + 1j * imaginary).reshape(len(near), -1)

"""A localization request, checked in full, so that a worker meets no bad input."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rismask.base import checks, limits
from rismask.base.arrays import Bits, Complexes, Integers
from rismask.base.complex_arrays import parse_complex
from rismask.base.errors import InputError
from rismask.base.masks import listed_masks, parse_masks
from rismask.base.notes import Note
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.problem.goals import parse_goal
from rismask.problem.statement import Problem
from rismask.sensing import scan, search
from rismask.sensing.estimate import MAX_TARGETS, probes_needed
from rismask.sensing.region import Region
from rismask.sensing.simulation import Simulation
from rismask.sensing.split import DEFAULT_PROBES, MAX_PROBES, parse_communication_cells

MAX_CELLS = 16_384
MAX_ANTENNAS = 64
# Probes × transmitters × cells, and probes × columns.
MAX_TERMS = 2**22
MAX_VALUES = 2**18
# Grid points × (cells × transmitters + 8 × columns) of a scan.
MAX_SCAN_TERMS = 2**26
_MIN_VALUES = 3
_SOURCES = ("simulation", "measurements", "live")


@dataclass(frozen=True)
class Reading:
    csi: Complexes  # [P, Nt·Nr]
    background: Complexes | None

    @classmethod
    def parse(
        cls, given: Mapping[str, Any], num_masks: int, num_columns: int, *, prefix: str = ""
    ) -> "Reading":
        def checked(name: str) -> Complexes:
            array = parse_complex(prefix + name, given[name])
            expected = (num_masks, num_columns)
            if array.shape != expected and (num_columns > 1 or array.shape != (num_masks,)):
                hint = "; its transpose would fit" if array.shape == expected[::-1] else ""
                raise InputError(
                    prefix + name,
                    f"has shape {list(array.shape)}; expected {list(expected)}, a row for each mask and a "
                    f"column for each pair of antennas{hint}",
                )
            return array.reshape(expected)

        return cls(checked("csi"), None if given.get("background") is None else checked("background"))


@dataclass(frozen=True)
class Task:
    scene: Scene
    region: Region
    method: str
    source: str
    cells: Cells
    communication_cells: int | Integers
    goal: object
    probes: int
    seed: int
    wants_map: bool
    tolerances: Tolerances | None
    max_targets: int
    simulation: Simulation | None
    recorded: tuple[Bits, Reading] | None

    @classmethod
    def parse(cls, request: Mapping[str, Any]) -> "Task":
        """`request` is the body of POST /v1/localization/jobs."""
        given = {key: value for key, value in request.items() if value is not None}
        sources = [name for name in _SOURCES if name in given]
        if len(sources) != 1:
            raise InputError(
                "body",
                f"has {' and '.join(sources) or 'no source'}; expected exactly one of {', '.join(_SOURCES)}",
            )
        scene = Scene.parse_narrowband(given["scene"], "sensing")
        _check_scene(scene)
        method = checks.choice("method", given.get("method", "joint"), ("joint", "scan"))
        region = Region.parse(given["region"])
        cells = Cells.parse_for_sensing(given.get("cells"), scene.num_cells)
        probes = checks.whole("probes", given.get("probes", DEFAULT_PROBES), 1, MAX_PROBES)
        parse_goal(given.get("goal"), Problem(scene, cells, None))
        recorded = None
        if method == "scan":
            if "measurements" in given:
                raise InputError(
                    "method", "scan chooses its own masks, so it cannot use recorded measurements; use joint"
                )
            most = MAX_SCAN_TERMS // (scene.num_cells * len(scene.tx) + 8 * scene.num_columns)
            step_m = scan.STEP_WAVELENGTHS * scene.wavelength_m
            region.check_searchable(step_m, min(max(most, 8), scan.MAX_GRID_POINTS), "scan")
        else:
            region.check_searchable(
                search.STEP_WAVELENGTHS * scene.wavelength_m, search.MAX_GRID_POINTS, "joint"
            )
            if "measurements" in given:
                recorded = _recorded(given["measurements"], scene)
            else:
                _check_probes("probes", probes, scene)
        tolerances = Tolerances.parse(given["tolerances"]) if "tolerances" in given else None
        max_targets = checks.whole("max_targets", given.get("max_targets", 1), 1, MAX_TARGETS)
        _check_ambition(method, tolerances, max_targets, probes if recorded is None else len(recorded[0]))
        return cls(
            scene=scene,
            region=region,
            method=method,
            source=sources[0],
            cells=cells,
            communication_cells=parse_communication_cells(given.get("communication_cells", 0), cells),
            goal=given.get("goal"),
            probes=probes,
            seed=checks.whole("seed", given.get("seed", 0), 0, limits.MAX_SEED),
            wants_map=checks.flag("map", given.get("map", False)),
            tolerances=tolerances,
            max_targets=max_targets,
            simulation=Simulation.parse(given["simulation"], scene, tolerances)
            if "simulation" in given
            else None,
            recorded=recorded,
        )

    def notes(self) -> list[Note]:
        notes = self.scene.notes(self.cells.states) + self.cells.notes(
            self.recorded[0] if self.recorded else None
        )
        if self.probes != DEFAULT_PROBES and (self.recorded or self.method == "scan"):
            notes.append(Note("unused_probes", "probes", beside="measurements" if self.recorded else "scan"))
        if self.scene.is_coupled and self.method == "scan":
            notes.append(Note("unused_coupling", "scene.ris.coupling"))
        simulation = self.simulation
        if simulation is None or not len(simulation.targets):
            return notes
        if not np.array_equal(self.region.clip(simulation.targets), simulation.targets):
            notes.append(Note("target_outside", "simulation.target"))
        if self.method == "scan" and np.abs(np.angle(simulation.reflections)).max() > 0.1:
            notes.append(Note("complex_reflection"))
        if self.scene.propagation == "friis" and simulation.snr_db is not None and simulation.snr_db < 50:
            notes.append(Note("transmit_snr", "simulation.snr_db"))
        return notes


def _check_scene(scene: Scene) -> None:
    if scene.num_cells > MAX_CELLS:
        raise InputError(
            "scene.ris.shape", f"has {scene.num_cells:,} cells; the limit for localization is {MAX_CELLS:,}"
        )
    for name, antennas in (("tx", scene.tx), ("rx", scene.rx)):
        if len(antennas) > MAX_ANTENNAS:
            raise InputError(
                f"scene.{name}", f"has {len(antennas)} antennas; the limit for localization is {MAX_ANTENNAS}"
            )
    # Building the channel is what finds an antenna on a cell.
    scene.channel  # noqa: B018
    # And reading the coupling is what refuses a stencil that is not passive.
    scene.coupling  # noqa: B018


def _check_ambition(method: str, tolerances: Tolerances | None, max_targets: int, num_masks: int) -> None:
    if tolerances is None and max_targets == 1:
        return
    field = "max_targets" if max_targets > 1 else "tolerances"
    if method == "scan":
        raise InputError(
            field, "is for the method joint; scan finds one target, in a room that is known exactly"
        )
    if num_masks < probes_needed(max_targets):
        raise InputError(
            field,
            f"needs at least {probes_needed(max_targets)} probes to determine {max_targets} "
            f"target{'s' * (max_targets > 1)}, and there are {num_masks}",
        )


def most_probes(scene: Scene) -> int:
    return min(MAX_PROBES, MAX_TERMS // (len(scene.tx) * scene.num_cells), MAX_VALUES // scene.num_columns)


def _check_probes(field: str, count: int, scene: Scene) -> None:
    if count > most_probes(scene):
        raise InputError(field, f"makes {count:,} masks; the limit for this scene is {most_probes(scene):,}")
    needed = -(-_MIN_VALUES // scene.num_columns)
    if count < needed:
        raise InputError(
            field,
            f"gives too few numbers for a position; at least {needed} masks are needed",
        )


def _recorded(value: object, scene: Scene) -> tuple[Bits, Reading]:
    given = checks.fields("measurements", value, required=("masks", "csi"), optional=("background",))
    listed = listed_masks("measurements.masks", given["masks"])
    _check_probes("measurements.masks", len(listed), scene)
    masks = parse_masks("measurements.masks", listed, scene.num_cells)
    return masks, Reading.parse(given, len(masks), scene.num_columns, prefix="measurements.")

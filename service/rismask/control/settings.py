"""What a controller is told once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from rismask.base import checks, limits
from rismask.base.arrays import Bits, Integers
from rismask.base.caching import cached_property
from rismask.base.errors import InputError, brief
from rismask.base.masks import Mask, bits_for, listed_masks, parse_mask, parse_masks
from rismask.base.sealed import hashed
from rismask.calibration.setup import Setup
from rismask.calibration.users import Users
from rismask.channel.cells import FIXED, Cells
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.channel.wiring import Wiring
from rismask.fitting.link_prior import LinkPrior
from rismask.problem.goals import goal_kind
from rismask.readings.meter import StatedMeter

MAX_CELLS, MAX_CODEBOOK = 4096, 256
MAX_NAME, MAX_PRIORITIES = 128, 1024
MAX_DIP_DB = 3.0
_INTERVALS_S, _MOST_S = (0.001, 3600), 3600
_SEARCHED = 128  # reports, in which a user is nearly always found


@dataclass(frozen=True, eq=False)
class Settings:
    prior: LinkPrior
    wiring: Wiring | None
    interval_s: float
    goal: str
    priorities: dict[str, float]
    delay_s: float | None
    smoothing: float | None
    window_s: float | None
    max_dip_db: float
    min_hold_s: float
    max_changes: int | None
    codebook: Bits | None
    seed: int

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Settings":
        """From all of the controller's keywords."""
        prior = _prior(given["scene"], given["cells"], given["tolerances"])
        cells, smoothing = prior.rig.cells, given["smoothing"]
        delay_s, window_s = (
            None if given[name] is None else checks.number(name, given[name], 0, _MOST_S)
            for name in ("delay_s", "window_s")
        )
        if smoothing is not None and checks.number("smoothing", smoothing, 0, 1) == 1:
            raise InputError("smoothing", "is 1; expected less: it is the share of the report before")
        codebook = None if given["codebook"] is None else _codebook(given["codebook"], cells)
        return cls(
            prior,
            None if given["wiring"] is None else Wiring.parse(given["wiring"], cells.count),
            checks.number("interval_s", given["interval_s"], *_INTERVALS_S),
            *_goal(given["goal"]),
            delay_s,
            None if smoothing is None else float(smoothing),
            window_s,
            checks.number("max_dip_db", given["max_dip_db"], 0, 100),
            checks.number("min_hold_s", given["min_hold_s"], 0, _MOST_S),
            None if given["max_changes"] is None else _max_changes(given["max_changes"], cells, codebook),
            codebook,
            checks.whole("seed", given["seed"], 0, limits.MAX_SEED),
        )

    @property
    def cells(self) -> Cells:
        return self.prior.rig.cells

    @property
    def lowest(self) -> Bits:
        """The mask with every line at level 0, in which only stuck cells differ."""
        return self.cells.mask(np.zeros(self.cells.num_lines, np.uint8))

    @cached_property
    def surface(self) -> str:
        """A digest of all that a model rests on. In float32, so that a last digit changes nothing."""
        scene, cells = self.prior.rig.scene, self.cells
        ris, stencil = scene.ris, np.ravel([] if scene.ris.stencil is None else scene.ris.stencil)
        places = [ris.shape, ris.spacing_m, ris.center, ris.normal, ris.tangent, scene.tx[0]]
        parts = [*places, scene.frequencies_hz, cells.all_states, cells.lines, self.lowest, stencil]
        parts += [] if self.codebook is None else [self.codebook]
        return hashed(*((np.asarray(part) + 0.0).astype("<c8").tobytes() for part in parts)).hex()

    @cached_property
    def board(self) -> tuple[object, ...]:
        """All that decides which masks can be shown."""
        cells = self.cells
        codebook = None if self.codebook is None else self.codebook.tobytes()
        return (
            tuple(self.prior.rig.scene.ris.shape),
            cells.num_states,
            cells.lines.tobytes(),
            self.lowest.tobytes(),
            codebook,
        )

    @cached_property
    def patience(self) -> int:
        """The reports that the search for a user takes."""
        searched = _SEARCHED if self.codebook is None else max(_SEARCHED, 2 * len(self.codebook))
        return math.ceil(searched * min(max(self.min_hold_s / self.interval_s, 1), 4))

    @cached_property
    def _indices(self) -> dict[bytes, int]:
        entries = [] if self.codebook is None else list(self.codebook)
        return {mask.tobytes(): index for index, mask in reversed([*enumerate(entries)])}

    def indices(self, masks: Bits) -> Integers:
        """Of masks [P, N] in the codebook, and −1 for any other."""
        return np.array([self._indices.get(mask.tobytes(), -1) for mask in masks], np.int64)

    def mask(self, levels: Bits) -> Mask:
        return Mask.of(levels, bits_for(self.cells.num_states))

    def frame(self, levels: Bits) -> bytes | None:
        return None if self.wiring is None else self.wiring.frame(levels, bits_for(self.cells.num_states))

    def parse_mask(self, field: str, value: object) -> Bits:
        """One that the board can show."""
        mask = parse_mask(field, value, self.cells.count, self.cells.num_states)
        if len(self.cells.impossible(mask[None])):
            raise InputError(field, "contradicts cells.fixed or cells.groups")
        if self.codebook is not None and self.indices(mask[None])[0] < 0:
            raise InputError(field, "is not in the codebook")
        return np.array(mask, np.uint8)


def parse_name(field: str, value: object) -> str:
    """A whole number, such as an RNTI, stands for its digits."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool) and abs(int(value)) < 2**63:
        return str(value)
    if not isinstance(value, str) or not value:
        raise InputError(field, f"got {brief(value)}; expected a user's name")
    if len(value) > MAX_NAME:
        raise InputError(field, f"has {len(value):,} characters; the limit is {MAX_NAME}")
    return str(value)


def _prior(scene: object, cells: object, tolerances: object) -> LinkPrior:
    room = Scene.parse(scene, rx_optional=True)
    if len(room.rx):
        raise InputError("scene.rx", "is not for a controller, whose users come and go; leave it out")
    limits.check_cells(room.cells_field, room.num_cells, MAX_CELLS)
    surface = Cells.parse(cells, room.num_cells, len(room.frequencies_hz))
    if not surface.num_lines:
        raise InputError("cells.fixed", "leaves no cell to switch")
    known = Tolerances() if tolerances is None else Tolerances.parse(tolerances, by_end=True)
    no_reports = np.zeros((0, 1))
    setup = Setup.of(room, surface, known, Users.of(None, no_reports), StatedMeter(), 0, no_reports)
    setup.check_paths()
    return replace(setup.priors[0], is_shared=True)


def _goal(value: object) -> tuple[str, dict[str, float]]:
    if value is None:
        return "fair", {}
    if (kind := goal_kind(value)) not in ("fair", "max_min"):
        raise InputError("goal.kind", f"is {kind}; a controller serves the goal fair or max_min")
    field = "goal.priorities"
    given = checks.fields("goal", value, optional=("kind", *["priorities"] * (kind == "fair")))
    if not isinstance(named := given.get("priorities", {}), Mapping):
        raise InputError(field, f'got {brief(named)}; expected users\' names with weights, as {{"ue1": 2}}')
    if len(named) > MAX_PRIORITIES:
        raise InputError(field, f"has {len(named):,} names; the limit is {MAX_PRIORITIES:,}")
    return kind, {parse_name(field, name): checks.number(field, each, 0, 1e6) for name, each in named.items()}


def _codebook(value: object, cells: Cells) -> Bits:
    if len(listed := listed_masks("codebook", value)) > MAX_CODEBOOK:
        raise InputError("codebook", f"has {len(listed):,} masks; the limit is {MAX_CODEBOOK}")
    masks = parse_masks("codebook", listed, cells.count, cells.num_states)
    for index in cells.impossible(masks):
        raise InputError(f"codebook[{index}]", "contradicts cells.fixed or cells.groups")
    return masks


def _max_changes(value: object, cells: Cells, codebook: Bits | None) -> int:
    most = checks.whole("max_changes", value, 1, limits.MAX_WHOLE)
    if most < (largest := int(np.bincount(cells.lines[cells.lines != FIXED]).max())):
        raise InputError("max_changes", f"is {most}, and cells.groups switches {largest} cells together")
    if codebook is not None and connected_components(neighbours(codebook, most))[0] > 1:
        raise InputError("max_changes", f"is {most}, so some masks of the codebook cannot follow the others")
    return most


def neighbours(codebook: Bits, max_changes: int) -> Bits:
    """[C, C]: 1 where one mask may follow the other."""
    return np.asarray(cdist(codebook, codebook, "hamming") * codebook.shape[1] < max_changes + 0.5, np.uint8)

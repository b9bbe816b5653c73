"""Antennas and a surface in free space."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rismask.base import limits
from rismask.base.arrays import Complexes, Reals
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.base.complex_arrays import parse_complex
from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.channel import stencil
from rismask.channel.coupling import check_coupling_size
from rismask.channel.description import ONE_SURFACE, STENCIL, Description, describe
from rismask.channel.geometry import Antenna, Surface
from rismask.channel.layout import Layout
from rismask.channel.model import Channel, cascade
from rismask.channel.network import Network
from rismask.channel.propagation import SPEED_OF_LIGHT, LinkEnds, distances, link_gain
from rismask.compute.stoppable import blocks

# Points closer than this many wavelengths coincide.
_COINCIDENT = 1e-6
# A horn that gives the surface less than this share of its peak power is aimed away.
_AIMED_AWAY = 0.05
_LINKS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Scene:
    frequencies_hz: tuple[float, ...]
    tx: Reals  # [Nt, 3]
    rx: Reals  # [Nr, 3]
    ris: Surface
    direct_path: bool
    propagation: str | None  # None where it was left unsaid, which is "normalized"
    tx_antenna: Antenna | None
    rx_antenna: Antenna | None

    cells_field = "scene.ris.shape"
    coupling_field = STENCIL
    surfaces = None

    @classmethod
    def parse(cls, value: object, *, rx_optional: bool = False) -> "Scene":
        """A scene of one surface, from its JSON form. Nothing of the channel's size is allocated yet."""
        if isinstance(value, Mapping) and isinstance(value.get("ris"), list | tuple):
            raise InputError("scene.ris", ONE_SURFACE)
        return cls.of(describe(value, parse_complex, rx_optional=rx_optional))

    @classmethod
    def of(cls, given: Description) -> "Scene":
        """With its first surface, within the limits of size."""
        ris, num_subcarriers = given.surfaces[0], len(given.frequencies_hz)
        limits.check_size("scene.frequency_hz", 1, 1, num_subcarriers)
        limits.check_size("scene", ris.num_cells, len(given.tx) * max(len(given.rx), 1), num_subcarriers)
        if ris.stencil is not None:
            check_coupling_size(STENCIL, ris.num_cells, num_subcarriers)
        return cls(
            tuple(given.frequencies_hz.tolist()),
            given.tx,
            given.rx,
            ris,
            given.direct_path,
            given.propagation,
            given.tx_antenna,
            given.rx_antenna,
        )

    @classmethod
    def parse_narrowband(cls, value: object, purpose: str, *, rx_optional: bool = False) -> "Scene":
        scene = cls.parse(value, rx_optional=rx_optional)
        if len(scene.frequencies_hz) > 1:
            raise InputError(
                "scene.frequency_hz", f"has {len(scene.frequencies_hz)} subcarriers; {purpose} takes one"
            )
        return scene

    @property
    def num_cells(self) -> int:
        return self.ris.num_cells

    @property
    def num_columns(self) -> int:
        return len(self.tx) * len(self.rx)

    @property
    def layout(self) -> Layout:
        return Layout(len(self.tx), len(self.rx), len(self.frequencies_hz))

    @property
    def is_coupled(self) -> bool:
        return self.ris.stencil is not None

    @property
    def bandwidth(self) -> int:
        """How far from the diagonal `coupling` reaches."""
        rows, columns = (1, 1) if self.ris.stencil is None else self.ris.stencil.shape
        return int((rows - 1) * self.ris.shape[1] + columns - 1)

    @property
    def cost_ns(self) -> float:
        """A rough cost of building `channel`, and `coupling`."""
        each = self.num_cells * (100 * (len(self.tx) + len(self.rx)) + 5 * self.num_columns)
        matrix = 60 * self.num_cells**2 * self.is_coupled
        return (len(self.frequencies_hz) - 1) * 1e5 + len(self.frequencies_hz) * each + matrix

    @property
    def wavelength_m(self) -> float:
        """Of the first subcarrier, as are all links. `subcarriers` gives a scene for each."""
        return SPEED_OF_LIGHT / self.frequencies_hz[0]

    @property
    def wavenumber(self) -> float:
        return 2 * math.pi / self.wavelength_m

    @property
    def link_scale(self) -> float:
        return self.wavelength_m / (4 * np.pi) if self.propagation == "friis" else 1.0

    def subcarriers(self) -> list["Scene"]:
        return [replace(self, frequencies_hz=(frequency,)) for frequency in self.frequencies_hz]

    @cached_property
    def cell_ends(self) -> LinkEnds:
        return self.ris.link_ends(self.wavelength_m)

    @cached_property
    def tx_ends(self) -> LinkEnds:
        return LinkEnds(self.tx) if self.tx_antenna is None else self.tx_antenna.at(self.tx)

    @cached_property
    def rx_ends(self) -> LinkEnds:
        return LinkEnds(self.rx) if self.rx_antenna is None else self.rx_antenna.at(self.rx)

    def gain(self, distance_m: Reals) -> Complexes:
        return link_gain(distance_m, wavelength_m=self.wavelength_m, scale=self.link_scale)

    def links(self, sources: LinkEnds, sinks: LinkEnds, *, source: str, field: str) -> Complexes:
        """Gains as [num_sources, num_sinks]. `source` and `field` name the two ends if any coincide."""
        distance_m = distances(sources.positions, sinks.positions)
        if distance_m.min() < _COINCIDENT * min(self.wavelength_m, 1.0):
            row, column = np.unravel_index(distance_m.argmin(), distance_m.shape)
            name = f"{field}[{column}]" if field.startswith("scene") else field
            raise InputError(name, f"lies on {source} {row}, so the link between them has no finite gain")
        gains = np.empty(distance_m.shape, np.complex128)
        for block in blocks(len(gains), len(sinks), _LINKS_AT_ONCE):
            gains[block] = self.gain(distance_m[block])
        if sinks.axes is not None:
            gains *= sinks.pattern(sources.positions, distance_m)
        if sources.axes is not None:
            gains *= np.transpose(sources.pattern(sinks.positions, distance_m.T))
        return gains

    @cached_property
    def tx_ris(self) -> Complexes:
        return self.links(self.cell_ends, self.tx_ends, source="cell", field="scene.tx")

    @cached_property
    def ris_rx(self) -> Complexes:
        return self.links(self.cell_ends, self.rx_ends, source="cell", field="scene.rx")

    @cached_property
    def coupling(self) -> Complexes | None:
        """S as [1, N, N], for every subcarrier."""
        if self.ris.stencil is None:
            return None
        matrix = stencil.as_matrix(self.ris.stencil, self.ris.shape)
        stencil.check_passive(self.ris.stencil, self.ris.shape, matrix)
        return matrix[None]

    @cached_property
    def network(self) -> Network | None:
        """None without coupling."""
        if self.coupling is None:
            return None
        return Network(self.coupling, *self.hops, self.channel.direct, self.coupling_field)

    @property
    def hops(self) -> tuple[Complexes, Complexes]:
        """`tx_ris` [F, N, Nt] and `ris_rx` [F, N, Nr]."""
        narrow = self.subcarriers()
        return np.array([each.tx_ris for each in narrow]), np.array([each.ris_rx for each in narrow])

    @cached_property
    def channel(self) -> Channel:
        if len(self.frequencies_hz) > 1:
            cascaded = np.empty((self.num_cells, self.num_columns, len(self.frequencies_hz)), np.complex128)
            direct = np.empty(cascaded.shape[1:], np.complex128)
            for index, frequency in enumerate(self.frequencies_hz):
                checkpoint()
                narrow = replace(self, frequencies_hz=(frequency,)).channel
                cascaded[..., index], direct[:, index] = narrow.cascaded, narrow.direct
            return Channel(cascaded.reshape(self.num_cells, -1), direct.ravel())
        if not self.direct_path:
            return Channel(cascade(self.tx_ris, self.ris_rx), np.zeros(self.num_columns, np.complex128))
        between = self.links(self.tx_ends, self.rx_ends, source="transmitter", field="scene.rx")
        return Channel(cascade(self.tx_ris, self.ris_rx), between.ravel())

    def notes(self, states: Complexes | None = None) -> list[Note]:
        """Warnings about legal values that are probably mistakes. `states` are those of the cells."""
        notes = self._facing_notes() + self._unit_notes()
        if self.propagation is None and states is not None and (np.abs(np.abs(states) - 1) > 1e-3).any():
            notes.append(Note("no_path_gain", "scene.propagation"))
        return notes

    def _facing_notes(self) -> list[Note]:
        notes = []
        # In plain Python, because NumPy's calls on a few numbers would take longer than a small solve.
        center, normal = self.ris.center.tolist(), self.ris.normal.tolist()
        for name, points, antenna in (("tx", self.tx, self.tx_antenna), ("rx", self.rx, self.rx_antenna)):
            heights = (
                sum((p - c) * n for p, c, n in zip(at, center, normal, strict=True)) for at in points.tolist()
            )
            behind = [index for index, height in enumerate(heights) if height < -1e-9]
            if behind:
                notes.append(Note("behind_surface", f"scene.{name}[{behind[0]}]", others=len(behind) - 1))
            if antenna is not None and len(points):
                notes += self.aim_notes(name, self.aimed_shares(name))
        return notes

    def aimed_shares(self, end: str) -> Reals:
        """For each antenna of "tx" or "rx": its gain towards the surface's centre, over its peak."""
        antenna, points = (self.tx_antenna, self.tx) if end == "tx" else (self.rx_antenna, self.rx)
        if antenna is None:
            return np.ones(len(points))
        middle = self.ris.center[None]
        return np.ravel(antenna.at(points).pattern(middle, distances(middle, points))) ** 2 / antenna.gain

    @staticmethod
    def aim_notes(end: str, shares: Reals) -> list[Note]:
        if shares.min() >= _AIMED_AWAY:
            return []
        loss_db = -10 * math.log10(shares.min()) if shares.min() else None
        return [
            Note("aimed_away", f"scene.{end}[{shares.argmin()}]", loss_db=loss_db, aim=f"{end}_antenna.aim")
        ]

    def _unit_notes(self) -> list[Note]:
        notes = []
        closest, widest = sorted(step / self.wavelength_m for step in self.ris.spacing_m.tolist())
        center = self.ris.center.tolist()
        nearest_m = min(math.dist(at, center) for at in self.tx.tolist() + self.rx.tolist())
        if odd := [frequency for frequency in self.frequencies_hz if not 1e7 <= frequency <= 1e13]:
            notes.append(Note("odd_frequency", "scene.frequency_hz", frequency_hz=odd[0]))
        elif widest > 4 or closest < 0.01:
            extreme = widest if widest > 4 else closest
            notes.append(Note("odd_spacing", "scene.ris.spacing_m", wavelengths=extreme))
        if nearest_m > 500:
            notes.append(Note("far_antennas", distance_m=nearest_m))
        return notes

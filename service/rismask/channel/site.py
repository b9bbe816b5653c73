"""Several surfaces among the same antennas. Their cells are numbered one surface after another."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from rismask.base import limits
from rismask.base.arrays import Complexes
from rismask.base.caching import cached_property
from rismask.base.checkpoints import checkpoint
from rismask.base.complex_arrays import parse_complex
from rismask.base.errors import InputError
from rismask.base.notes import Note
from rismask.channel import stencil
from rismask.channel.coupling import PASSIVE, check_coupling_size, largest_gain
from rismask.channel.description import BETWEEN, STENCIL, Description, describe, of_surface
from rismask.channel.layout import Layout
from rismask.channel.model import Channel
from rismask.channel.network import Network
from rismask.channel.scene import Scene


def parse_scene(value: object) -> "Scene | Site":
    """A `Site` if its `ris` is a list. Nothing of the channel's size is allocated yet."""
    given = describe(value, parse_complex)
    return Site.of(given) if given.is_list else Scene.of(given)


@dataclass(frozen=True)
class Site:
    parts: list[Scene]  # each surface with all antennas
    between: bool

    cells_field = "scene.ris"

    @classmethod
    def of(cls, given: Description) -> "Site":
        try:
            first = Scene.of(given)
        except InputError as error:
            raise of_surface(error, 0) from None
        site = cls([replace(first, ris=each) for each in given.surfaces], given.between)
        limits.check_size("scene.ris", site.num_cells, first.num_columns, len(first.frequencies_hz))
        if site.is_coupled:
            check_coupling_size(site.coupling_field, site.num_cells, len(first.frequencies_hz))
        return site

    @property
    def surfaces(self) -> list[int]:
        """The number of cells of each."""
        return [part.num_cells for part in self.parts]

    @property
    def num_cells(self) -> int:
        return sum(self.surfaces)

    @property
    def layout(self) -> Layout:
        return self.parts[0].layout

    @property
    def is_coupled(self) -> bool:
        return self.between or any(part.is_coupled for part in self.parts)

    @property
    def bandwidth(self) -> int:
        return self.num_cells if self.between else max(part.bandwidth for part in self.parts)

    @property
    def coupling_field(self) -> str:
        return BETWEEN if self.between else STENCIL

    @property
    def cost_ns(self) -> float:
        matrices = self.layout.num_subcarriers * 120 if self.between else 10 * self.is_coupled
        return sum(part.cost_ns + 1e5 for part in self.parts) + matrices * self.num_cells**2

    @property
    def spans(self) -> list[slice]:
        """The cells of each surface."""
        return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(self.surfaces, initial=0))]

    @cached_property
    def channel(self) -> Channel:
        # Each part's own is dropped at once.
        channels = (replace(part).channel for part in self.parts)
        cascaded, directs = zip(*((each.cascaded, each.direct) for each in channels), strict=True)
        return Channel(np.concatenate(cascaded), directs[0])

    @cached_property
    def coupling(self) -> Complexes | None:
        """S as [1 or F, N, N]: each surface's own, and with `between` the links from one to another."""
        if not self.is_coupled:
            return None
        count = self.layout.num_subcarriers if self.between else 1
        matrices = np.zeros((count, self.num_cells, self.num_cells), np.complex128)
        for number, (part, span) in enumerate(zip(self.parts, self.spans, strict=True)):
            try:
                matrices[:, span, span] = 0 if part.coupling is None else part.coupling
            except InputError as error:
                raise of_surface(error, number) from None
        if not self.between:
            return matrices
        for matrix, *narrow in zip(matrices, *(part.subcarriers() for part in self.parts), strict=True):
            for (one, rows), (other, columns) in itertools.combinations(
                zip(narrow, self.spans, strict=True), 2
            ):
                checkpoint()
                matrix[rows, columns] = one.links(
                    one.cell_ends, other.cell_ends, source="cell", field=BETWEEN
                )
                matrix[columns, rows] = matrix[rows, columns].T
        return matrices

    @cached_property
    def network(self) -> Network | None:
        """None without coupling."""
        if self.coupling is None:
            return None
        tx_ris, ris_rx = (
            np.concatenate(hop, axis=1) for hop in zip(*(part.hops for part in self.parts), strict=True)
        )
        return Network(self.coupling, tx_ris, ris_rx, self.channel.direct, self.coupling_field)

    def notes(self, states: Complexes | None = None) -> list[Note]:
        """An antenna may well be behind one surface, or aimed away from it, if another serves it."""
        each = [part.notes(states) for part in self.parts]
        if len(each) == 1:
            return each[0]
        notes = [note for note in each[0] if note.code in ("odd_frequency", "no_path_gain")]
        for number, own in enumerate(each):
            spacing = f"scene.ris[{number}].spacing_m"
            notes += [
                Note("odd_spacing", spacing, wavelengths=note.facts["wavelengths"])
                for note in own
                if note.code == "odd_spacing"
            ]
        far = [note for own in each for note in own if note.code == "far_antennas"]
        notes += sorted(far, key=lambda note: note.facts["distance_m"])[: len(far) == len(each)]
        for end in ("tx", "rx"):
            notes += self._behind_notes(end)
            shares = [part.aimed_shares(end) for part in self.parts]
            notes += self.parts[0].aim_notes(end, np.max(shares, axis=0))
        return notes + self._gain_notes()

    def _gain_notes(self) -> list[Note]:
        """Free-space links take no power from each other, so many short ones can add up to more than all."""
        if not self.between or self.coupling is None:
            return []
        most = stencil.MOST_GAIN if any(part.is_coupled for part in self.parts) else PASSIVE
        gain = largest_gain(self.coupling)
        return [] if gain <= most else [Note("active_between", BETWEEN, gain=gain)]

    def _behind_notes(self, end: str) -> list[Note]:
        """Of an antenna that no surface faces or that isotropic cells reach backwards, or an idle surface."""
        points = getattr(self.parts[0], end)
        behind = np.array([(points - part.ris.center) @ part.ris.normal < -1e-9 for part in self.parts])
        is_two_sided = np.array([part.ris.pattern == "isotropic" for part in self.parts])
        is_idle = behind.all(axis=1) & (not self.between)
        odd = np.argwhere(behind & ((is_two_sided | is_idle)[:, None] | behind.all(axis=0))).tolist()
        if not odd:
            return []
        others = len({antenna for _, antenna in odd}) - 1
        return [Note("behind_surface", f"scene.{end}[{odd[0][1]}]", others=others, surface=odd[0][0])]

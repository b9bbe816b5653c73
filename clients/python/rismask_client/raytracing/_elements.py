"""A scene's antennas and cells as the tracer sees them, and the tracer's own limits."""

import itertools
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from rismask_client._complex import decode_complex
from rismask_client._errors import InvalidRequest
from rismask_client._generated import checks, limits
from rismask_client._generated.arrays import Complexes, Reals
from rismask_client._generated.description import BETWEEN, STENCIL, Description, describe
from rismask_client._generated.errors import InputError
from rismask_client._generated.geometry import Antenna, Surface
from rismask_client._generated.propagation import LinkEnds

_MOST_ENTRIES = 2**25
_LEAST_FREQUENCY_HZ = 1e7
# Sionna works in float32, which this far out still has a millimetre.
_FARTHEST_M = 1e4
# Cells are traced this far in front of themselves, so that a surface may lie right on its wall.
_LIFT_M = 1e-3


@dataclass(frozen=True)
class Elements(LinkEnds):
    """Antennas, or a surface's cells."""

    is_aperture: bool = False  # the peak is then to be divided by the wavelength
    lift: Reals = field(default_factory=lambda: np.zeros(3))  # from each to where it is traced
    shape: tuple[int, int] | None = None  # of a surface

    @property
    def traced(self) -> Reals:
        return self.positions + self.lift

    def outline(self) -> NDArray[np.int64]:
        """The cells along a surface's edges and its diagonals, or all antennas.

        Shadows have straight edges, so a path that reaches only a strip of the cells reaches some of these.
        """
        rows, columns = self.shape or (len(self), 1)
        chosen = np.ones((rows, columns), bool)
        chosen[1:-1, 1:-1] = False
        down, across = np.linspace((0, 0), (rows - 1, columns - 1), max(rows, columns)).round().astype(int).T
        chosen[down, across] = chosen[down, columns - 1 - across] = True
        return np.flatnonzero(chosen)

    def factors(self, chosen: NDArray[Any], directions: Reals) -> Reals | float:
        """The factor on links that leave the chosen elements in these directions [P, 3]."""
        if self.axes is None:
            return 1.0
        cosines = np.einsum("pa,pa->p", self.axes[chosen], directions)
        return np.asarray(self.peak * np.clip(cosines, 0, 1) ** self.exponent * (cosines > 0))


def cells_of(surface: Surface) -> Elements:
    return Elements(
        **vars(surface.link_ends(1.0)),
        is_aperture=surface.pattern == "aperture",
        lift=_LIFT_M * surface.normal,
        shape=surface.shape,
    )


@dataclass(frozen=True)
class Setup:
    scene: Description
    tx: Elements
    rx: Elements

    @classmethod
    def parse(cls, value: object) -> "Setup":
        try:
            scene = describe(value, _parse_complex)
        except InputError as error:
            refuse(error.field, error.reason)
        setup = cls(scene, _antennas(scene.tx, scene.tx_antenna), _antennas(scene.rx, scene.rx_antenna))
        setup._check_reach()
        setup._check_size()
        return setup

    @property
    def surfaces(self) -> dict[str, Surface]:
        """By their names in a request."""
        listed = enumerate(self.scene.surfaces)
        return {"scene.ris" + f"[{number}]" * self.scene.is_list: surface for number, surface in listed}

    @property
    def num_cells(self) -> int:
        return sum(surface.num_cells for surface in self.scene.surfaces)

    @property
    def spans(self) -> list[slice]:
        """The cells of each surface."""
        ends = itertools.accumulate((surface.num_cells for surface in self.scene.surfaces), initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    @property
    def is_coupled(self) -> bool:
        return self.scene.between or any(surface.stencil is not None for surface in self.scene.surfaces)

    def _check_reach(self) -> None:
        if self.scene.frequencies_hz.min() < _LEAST_FREQUENCY_HZ:
            refuse("scene.frequency_hz", f"expected frequencies in Hz of at least {_LEAST_FREQUENCY_HZ:g}")
        places = {"scene.tx": self.scene.tx, "scene.rx": self.scene.rx}
        for name, surface in self.surfaces.items():
            places |= {f"{name}.center": surface.center, f"{name}.spacing_m": surface.spacing_m * 100}
        for name, lengths_m in places.items():
            if checks.peak(lengths_m) > _FARTHEST_M:
                refuse(name, f"is too large to trace; expected metres, and a scene within ±{_FARTHEST_M:g}")

    def _check_size(self) -> None:
        cells, subcarriers = self.num_cells, len(self.scene.frequencies_hz)
        entries = (cells * (len(self.tx) + len(self.rx)) + len(self.tx) * len(self.rx)) * subcarriers
        if cells > limits.MAX_CELLS or entries > _MOST_ENTRIES:
            refuse(
                "scene",
                f"has {cells:,} cells and {entries:,} links over its subcarriers; the limits are "
                f"{limits.MAX_CELLS:,} and {_MOST_ENTRIES:,}",
            )
        if self.is_coupled and cells**2 * subcarriers > limits.MAX_COUPLING_ENTRIES:
            refuse(
                BETWEEN if self.scene.between else STENCIL,
                f"is for {cells:,} cells; the limit on cells² × subcarriers is "
                f"{limits.MAX_COUPLING_ENTRIES:,}",
            )


def refuse(where: str, reason: str) -> NoReturn:
    raise InvalidRequest(f"{where}: {reason}", field=where) from None


def _antennas(points: Reals, horn: Antenna | None) -> Elements:
    return Elements(points) if horn is None else Elements(**vars(horn.at(points)))


def _parse_complex(field: str, value: object) -> Complexes:
    try:
        array = decode_complex(value)
    except (KeyError, TypeError, ValueError):
        raise InputError(field, "expected a complex array") from None
    return checks.complexes(field, array)

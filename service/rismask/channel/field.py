"""The power that a mask sends to every point of a plane."""

from dataclasses import dataclass

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Complexes, Reals, magnitude_of
from rismask.base.errors import InputError, brief
from rismask.channel.description import MAX_COORDINATE_M
from rismask.channel.network import solving_once_ns
from rismask.channel.propagation import LinkEnds
from rismask.channel.radiation import radiate
from rismask.channel.site import Site

DEFAULT_RESOLUTION = [64, 64]
MAX_RESOLUTION = 256
# Points × (cells + transmitters) × transmitters × subcarriers.
MAX_TERMS = 2**30
MAX_TRANSMITTERS = 64


@dataclass(frozen=True)
class Plane:
    """A grid across `axis`. u and v are the other two coordinates, in the order x, y, z."""

    axis: int
    at_m: float
    u_m: Reals
    v_m: Reals

    @classmethod
    def parse(cls, value: object) -> "Plane":
        given = checks.fields(
            "plane", value, required=("at_m", "min", "max"), optional=("axis", "resolution")
        )
        axis = checks.choice("plane.axis", given.get("axis", "z"), ("x", "y", "z"))
        at_m = checks.number("plane.at_m", given["at_m"], -MAX_COORDINATE_M, MAX_COORDINATE_M)
        low, high = (_corner(f"plane.{name}", given[name]) for name in ("min", "max"))
        if not (low < high).all():
            raise InputError(
                "plane.max", f"got {high.tolist()}; expected both to be above plane.min, {low.tolist()}"
            )
        counts = checks.integers("plane.resolution", given.get("resolution", DEFAULT_RESOLUTION)).tolist()
        if len(counts) != 2 or not 2 <= min(counts) <= max(counts) <= MAX_RESOLUTION:
            raise InputError(
                "plane.resolution", f"got {brief(counts)}; expected two counts from 2 to {MAX_RESOLUTION}"
            )
        u_m, v_m = (np.linspace(low[i], high[i], counts[i]) for i in (0, 1))
        return cls("xyz".index(axis), at_m, u_m, v_m)

    def points(self) -> Reals:
        """[len(v)·len(u), 3], with u running fastest."""
        coordinates = [grid.ravel() for grid in np.meshgrid(self.u_m, self.v_m)]
        coordinates.insert(self.axis, np.full(len(coordinates[0]), self.at_m))
        return np.column_stack(coordinates)

    @property
    def axes(self) -> list[str]:
        return [name for index, name in enumerate("xyz") if index != self.axis]


def _corner(field: str, value: object) -> Reals:
    corner = checks.reals(field, value)
    if corner.shape != (2,) or checks.peak(corner) > MAX_COORDINATE_M:
        raise InputError(field, f"got {brief(value)}; expected [u, v] within ±{MAX_COORDINATE_M:g} m")
    return corner


def in_db(power: Reals) -> Reals:
    """To 0.01 dB, and −inf for 0."""
    return np.where(power > 0, np.round(10 * np.log10(np.maximum(power, 1e-300)), 2), -np.inf)


def map_cost_ns(plane: Plane, site: Site) -> float:
    """A rough cost of `power_over`. Sizes past the limits are refused here."""
    scene = site.parts[0]
    num_points, num_tx = len(plane.u_m) * len(plane.v_m), len(scene.tx)
    if num_tx > MAX_TRANSMITTERS:
        raise InputError("scene.tx", f"has {num_tx} transmitters; the limit for a map is {MAX_TRANSMITTERS}")
    per_point = (site.num_cells + num_tx) * num_tx * len(scene.frequencies_hz)
    if num_points * per_point > MAX_TERMS:
        raise InputError(
            "plane.resolution",
            f"makes {num_points:,} points; the limit for this scene is {MAX_TERMS // per_point:,}",
        )
    per_link = 3 if scene.rx_antenna is None else 6
    each: float = num_points * per_link * site.num_cells
    each += len(site.parts) * (num_points * (50 + 60 * (num_tx - 1)) + 1e5)
    each += site.is_coupled * (
        solving_once_ns(site.num_cells, site.bandwidth) + site.cost_ns / len(scene.frequencies_hz)
    )
    return (
        3e6 * num_points / MAX_RESOLUTION**2
        + len(scene.frequencies_hz) * each
        + (0.1 * num_points + 50) * per_point
    )


def power_over(plane: Plane, site: Site, reflections: Complexes) -> Reals:
    """The objective that a single receiver would have at each of the plane's points. Γ is [N, 1 or F]."""
    points, scene = plane.points(), site.parts[0]
    receivers = None if scene.rx_antenna is None else scene.rx_antenna.at(points)
    power = np.zeros(len(points))
    arriving = None if site.network is None else site.network.arriving(reflections.T)
    for index, parts in enumerate(zip(*(part.subcarriers() for part in site.parts), strict=True)):
        narrow, wavelength_m = parts[0], parts[0].wavelength_m
        incident = np.concatenate([part.tx_ris for part in parts]) if arriving is None else arriving[index]
        lit = reflections[:, index % reflections.shape[1], None] * incident
        sources = [(part.cell_ends, lit[span]) for part, span in zip(parts, site.spans, strict=True)]
        sources += [(narrow.tx_ends, np.eye(len(scene.tx), dtype=np.complex128))] * scene.direct_path
        sinks = (receivers or LinkEnds(points)).in_units_of(wavelength_m)
        fields = np.zeros((len(points), len(scene.tx)), np.complex128)
        for ends, excitations in sources:
            # Each part is brought to a level that float32 holds.
            size = magnitude_of(excitations)
            fields += (
                radiate(ends.in_units_of(wavelength_m), excitations / size, sinks).astype(np.complex128)
                * size
            )
        power += (np.abs(fields * (narrow.link_scale / wavelength_m)) ** 2).sum(axis=1)
    return power

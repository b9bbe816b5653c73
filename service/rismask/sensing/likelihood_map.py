"""A picture of the likelihood: a slice through the estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rismask.base.answers import as_json
from rismask.base.arrays import Reals
from rismask.channel.field import Plane, in_db
from rismask.sensing.observation import Observation
from rismask.sensing.region import Region

_RESOLUTION = 81


@dataclass(frozen=True)
class Shares:
    """The share of the echo's energy that a target at each of some points, in metres, explains."""

    at: Callable[[Reals], Reals]
    envelope: bool  # it leaves out the fringes that the phases between receivers make


def exact_shares(observation: Observation, region: Region, wavelength_m: float) -> Shares:
    """Where pixels are too coarse for the fringes of the likelihood, their envelope."""
    widest_m = np.delete(region.extent, _axis_across(region)).max()
    if widest_m / _RESOLUTION <= wavelength_m / 4 or observation.num_varying <= 1:
        return Shares(lambda points: observation.explained(points / wavelength_m), envelope=False)
    varying = observation.data[observation.num_static :]
    unit = varying / np.linalg.norm(varying)
    return Shares(lambda points: observation.explained_loosely(points / wavelength_m, unit), envelope=True)


def likelihood_map(shares: Shares, region: Region, through: Reals) -> dict[str, Any]:
    axis = _axis_across(region)
    u_m, v_m = (
        np.linspace(region.low[index], region.high[index], _RESOLUTION) for index in range(3) if index != axis
    )
    plane = Plane(axis, float(through[axis]), u_m, v_m)
    return {
        "axes": plane.axes,
        "u_m": u_m.tolist(),
        "v_m": v_m.tolist(),
        "at_m": plane.at_m,
        "envelope": shares.envelope,
        "explained_db": as_json(in_db(shares.at(plane.points()).reshape(_RESOLUTION, -1))),
    }


def _axis_across(region: Region) -> int:
    """The slice is horizontal unless the region is flat along x or y."""
    flat = np.flatnonzero(region.extent == 0)
    return int(flat[-1]) if len(flat) else 2

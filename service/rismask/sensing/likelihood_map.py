"""A picture of the likelihood: a slice through the estimate."""

from typing import Any

import numpy as np

from rismask.arrays import Reals
from rismask.channel.field import Plane, in_db, with_nulls
from rismask.sensing.observation import Observation
from rismask.sensing.region import Region

_RESOLUTION = 81


def likelihood_map(
    observation: Observation, region: Region, through: Reals, wavelength_m: float
) -> dict[str, Any]:
    """The share of the echo's energy that a target at each point explains, in dB.

    The slice is horizontal unless the region is flat along x or y. Where pixels are too coarse for the
    fringes of the likelihood, the map shows their envelope.
    """
    flat = np.flatnonzero(region.extent == 0)
    axis = int(flat[-1]) if len(flat) else 2
    others = [index for index in range(3) if index != axis]
    u_m, v_m = (np.linspace(region.low[index], region.high[index], _RESOLUTION) for index in others)
    plane = Plane(axis, float(through[axis]), u_m, v_m)
    points = plane.points() / wavelength_m
    envelope = bool(
        region.extent[others].max() / _RESOLUTION > wavelength_m / 4 and observation.num_varying > 1
    )
    if envelope:
        varying = observation.data[observation.num_static :]
        shares = observation.explained_loosely(points, varying / np.linalg.norm(varying))
    else:
        shares = observation.explained(points)
    return {
        "axes": plane.axes,
        "u_m": u_m.tolist(),
        "v_m": v_m.tolist(),
        "at_m": plane.at_m,
        "envelope": envelope,
        "explained_db": with_nulls(in_db(shares.reshape(_RESOLUTION, -1))),
    }

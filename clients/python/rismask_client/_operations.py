"""What the clients can do with masks and calibrations."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from rismask_client import _bodies as bodies
from rismask_client import _parsing as parsing
from rismask_client._answers import Answer, Calibration, FieldMap, Following, Listing, Mask, Objective, Tuning
from rismask_client._bodies import ComplexLike, FollowArguments, MaskLike, OptimizeArguments, ProblemArguments
from rismask_client._flow import Flow, exchange


def optimize(
    cascaded: ComplexLike | None = None,
    direct: ComplexLike | None = None,
    **arguments: Unpack[OptimizeArguments],
) -> Flow[Answer]:
    """The best mask for `cascaded`, for `tx_ris` with `ris_rx`, or for `scene`. Options are the API's."""
    body = bodies.body({"cascaded": cascaded, "direct": direct, **arguments})
    return parsing.to_answer((yield from exchange("POST", "/v1/optimize", body)))


def optimize_batch(problems: Iterable[Mapping[str, Any]]) -> Flow[list[Answer]]:
    """Many problems in one request. Each is a mapping of `optimize`'s arguments."""
    body = {"problems": [bodies.body(problem) for problem in problems]}
    raw = yield from exchange("POST", "/v1/optimize/batch", body)
    return [parsing.to_answer(result) for result in raw["results"]]


def evaluate(
    masks: Iterable[MaskLike],
    *,
    cascaded: ComplexLike | None = None,
    direct: ComplexLike | None = None,
    **arguments: Unpack[ProblemArguments],
) -> Flow[Listing[Objective]]:
    """The objective of each mask."""
    listed = bodies.masks(masks, one_bit=bodies.has_two_states(arguments.get("cells")))
    body = bodies.body({"cascaded": cascaded, "direct": direct, "masks": listed, **arguments})
    raw = yield from exchange("POST", "/v1/evaluate", body)
    return Listing(map(parsing.to_objective, raw["objectives"]), raw["warnings"])


def field(
    scene: Mapping[str, Any],
    mask: MaskLike,
    plane: Mapping[str, Any],
    *,
    cells: Mapping[str, Any] | None = None,
) -> Flow[FieldMap]:
    """What one receiver would get under `mask` at each point of the rectangle `plane`."""
    (encoded,) = bodies.masks([mask], one_bit=bodies.has_two_states(cells))
    body = bodies.body({"scene": scene, "mask": encoded, "plane": plane, "cells": cells})
    return parsing.to_field((yield from exchange("POST", "/v1/field", body)))


def calibration_probes(
    num_cells: int,
    mode: Literal["csi", "power"],
    *,
    count: int | None = None,
    seed: int = 0,
    around: Calibration | Mapping[str, Any] | None = None,
    cells: Mapping[str, Any] | None = None,
) -> Flow[Listing[Mask]]:
    """The masks to measure. `around` is a first fit, for a second round."""
    channel = around if around is None or isinstance(around, Mapping) else {"cascaded": around.cascaded}
    body = bodies.body(
        {
            "num_cells": num_cells,
            "mode": mode,
            "count": count,
            "seed": seed,
            "around": channel,
            "cells": cells,
        }
    )
    raw = yield from exchange("POST", "/v1/calibration/probes", body)
    return Listing(parsing.to_masks(raw["masks"]), raw["warnings"])


def calibration_fit(
    masks: Iterable[MaskLike],
    *,
    csi: ComplexLike | None = None,
    power_db: ArrayLike | None = None,
    num_cells: int | None = None,
    scene: Mapping[str, Any] | None = None,
    cells: Mapping[str, Any] | None = None,
    tolerances: Mapping[str, Any] | None = None,
) -> Flow[Calibration]:
    """The channel that explains `csi` or `power_db`, how far to trust it, and its best mask.

    With a `scene`, positions, walls and coupling are fitted in place of N free cells. NaN is a lost reading.
    """
    known = {"num_cells": num_cells, "scene": scene, "cells": cells, "tolerances": tolerances}
    body = bodies.body(known | _readings(masks, power_db, csi, cells))
    return parsing.to_calibration((yield from exchange("POST", "/v1/calibration/fit", body)))


def tune(
    num_cells: int | None = None,
    budget: int | None = None,
    *,
    masks: Iterable[MaskLike] | None = None,
    power_db: ArrayLike | None = None,
    csi: ComplexLike | None = None,
    seed: int = 0,
    scene: Mapping[str, Any] | None = None,
    cells: Mapping[str, Any] | None = None,
    tolerances: Mapping[str, Any] | None = None,
    start: MaskLike | None = None,
    state: str | None = None,
) -> Flow[Tuning]:
    """The next masks to measure, and the best so far. Call it with all readings until it gives no masks.

    With a `scene` it learns the surface and the room. The last answer's `state` makes the next call quicker.
    """
    known: dict[str, Any] = {
        "num_cells": num_cells,
        "budget": budget,
        "seed": seed,
        "scene": scene,
        "cells": cells,
    }
    known |= {"tolerances": tolerances, "start": start, "state": state}
    body = bodies.body(known | _readings(() if masks is None else masks, power_db, csi, cells))
    return parsing.to_tuning((yield from exchange("POST", "/v1/calibration/tune", body)))


def follow(
    scene: Mapping[str, Any],
    *,
    state: str | None = None,
    power_db: ArrayLike | None = None,
    **arguments: Unpack[FollowArguments],
) -> Flow[Following]:
    """The next masks that keep a beam on a moving receiver.

    Show them, and call again with the answer's `state` and their readings. NaN is a lost reading.
    """
    readings = [power_db] if np.isscalar(power_db) else power_db
    body = bodies.body({"scene": scene, "state": state, "power_db": bodies.with_nulls(readings), **arguments})
    return parsing.to_following((yield from exchange("POST", "/v1/follow", body)))


def _readings(
    masks: Iterable[MaskLike], power_db: ArrayLike | None, csi: ComplexLike | None, cells: object
) -> dict[str, Any]:
    return {
        "masks": bodies.masks(masks, one_bit=bodies.has_two_states(cells)),
        "power_db": bodies.with_nulls(power_db),
        "csi": bodies.complex_array("csi", csi),
    }

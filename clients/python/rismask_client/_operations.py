"""What the clients can do with masks and calibrations."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from rismask_client._answers import (
    Answer,
    BatchAnswer,
    Calibration,
    EvaluateAnswer,
    FieldMap,
    Following,
    Listing,
    Mask,
    Objective,
    ProbesAnswer,
    Tuning,
)
from rismask_client._bodies import body
from rismask_client._complex import ComplexLike
from rismask_client._flow import Flow, post
from rismask_client._generated import arguments as more
from rismask_client._generated.masks import MaskLike


def optimize(
    cascaded: ComplexLike | None = None, direct: ComplexLike | None = None, **arguments: Unpack[more.Optimize]
) -> Flow[Answer]:
    """The best mask for `cascaded`, for `tx_ris` with `ris_rx`, or for `scene`. Options are the API's."""
    return (yield from post("/v1/optimize", Answer, cascaded=cascaded, direct=direct, **arguments))


def optimize_batch(problems: Iterable[Mapping[str, Any]]) -> Flow[list[Answer]]:
    """Many problems in one request. Each is a mapping of `optimize`'s arguments."""
    return (yield from post("/v1/optimize/batch", BatchAnswer, problems=list(map(body, problems)))).results


def evaluate(
    masks: Iterable[MaskLike],
    *,
    cascaded: ComplexLike | None = None,
    direct: ComplexLike | None = None,
    **arguments: Unpack[more.Evaluate],
) -> Flow[Listing[Objective]]:
    """The objective of each mask."""
    answer = yield from post(
        "/v1/evaluate", EvaluateAnswer, masks=masks, cascaded=cascaded, direct=direct, **arguments
    )
    return Listing(answer.objectives, answer.warnings, answer.notes)


def field(
    scene: Mapping[str, Any],
    mask: MaskLike,
    plane: Mapping[str, Any],
    *,
    cells: Mapping[str, Any] | None = None,
    **arguments: Unpack[more.Field],
) -> Flow[FieldMap]:
    """What one receiver would get under `mask` at each point of the rectangle `plane`."""
    return (
        yield from post("/v1/field", FieldMap, scene=scene, mask=mask, plane=plane, cells=cells, **arguments)
    )


def calibration_probes(
    num_cells: int,
    mode: Literal["csi", "power"],
    *,
    count: int | None = None,
    seed: int = 0,
    around: Calibration | Mapping[str, Any] | None = None,
    cells: Mapping[str, Any] | None = None,
    **arguments: Unpack[more.CalibrationProbes],
) -> Flow[Listing[Mask]]:
    """The masks to measure. `around` is a first fit, for a second round."""
    channel = around if around is None or isinstance(around, Mapping) else {"cascaded": around.cascaded}
    given = {"num_cells": num_cells, "mode": mode, "count": count, "seed": seed, "cells": cells}
    answer = yield from post("/v1/calibration/probes", ProbesAnswer, around=channel, **given, **arguments)
    return Listing(answer.masks, answer.warnings, answer.notes)


def calibration_fit(
    masks: Iterable[MaskLike],
    *,
    csi: ComplexLike | None = None,
    power_db: ArrayLike | None = None,
    num_cells: int | None = None,
    scene: Mapping[str, Any] | None = None,
    cells: Mapping[str, Any] | None = None,
    tolerances: Mapping[str, Any] | None = None,
    **arguments: Unpack[more.CalibrationFit],
) -> Flow[Calibration]:
    """The channel that explains `csi` or `power_db`, how far to trust it, and its best mask.

    With a `scene`, positions, walls and coupling are fitted in place of N free cells. NaN is a lost reading.
    """
    known = {"num_cells": num_cells, "scene": scene, "cells": cells, "tolerances": tolerances}
    readings = {"masks": masks, "power_db": power_db, "csi": csi}
    return (yield from post("/v1/calibration/fit", Calibration, **known, **readings, **arguments))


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
    **arguments: Unpack[more.Tune],
) -> Flow[Tuning]:
    """The next masks to measure, and the best so far. Call it with all readings until it gives no masks.

    With a `scene` it learns the surface and the room. The last answer's `state` makes the next call quicker.
    """
    known = {"num_cells": num_cells, "scene": scene, "cells": cells, "tolerances": tolerances}
    steps = {"budget": budget, "seed": seed, "start": start, "state": state}
    readings = {"masks": () if masks is None else masks, "power_db": power_db, "csi": csi}
    return (yield from post("/v1/calibration/tune", Tuning, **known, **steps, **readings, **arguments))


def follow(
    scene: Mapping[str, Any],
    *,
    state: str | None = None,
    power_db: ArrayLike | None = None,
    **arguments: Unpack[more.Follow],
) -> Flow[Following]:
    """The next masks that keep a beam on a moving receiver.

    Show them, and call again with the answer's `state` and their readings. NaN is a lost reading.
    """
    readings = [power_db] if np.isscalar(power_db) else power_db
    return (
        yield from post("/v1/follow", Following, scene=scene, state=state, power_db=readings, **arguments)
    )

"""What the clients can do with masks and calibrations."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from rismask_client import _answers as answers
from rismask_client import _bodies as bodies
from rismask_client._answers import Answer, Calibration, FieldMap, Mask, Objective
from rismask_client._bodies import ComplexLike, MaskLike, OptimizeArguments, ProblemArguments
from rismask_client._flow import Flow, exchange


def optimize(
    cascaded: ComplexLike | None = None,
    direct: ComplexLike | None = None,
    **arguments: Unpack[OptimizeArguments],
) -> Flow[Answer]:
    """The best mask for `cascaded`, for `tx_ris` with `ris_rx`, or for `scene`. Options are the API's."""
    body = bodies.body({"cascaded": cascaded, "direct": direct, **arguments})
    return answers.to_answer((yield from exchange("POST", "/v1/optimize", body)))


def optimize_batch(problems: Iterable[Mapping[str, Any]]) -> Flow[list[Answer]]:
    """Many problems in one request. Each is a mapping of `optimize`'s arguments."""
    body = {"problems": [bodies.body(problem) for problem in problems]}
    raw = yield from exchange("POST", "/v1/optimize/batch", body)
    return [answers.to_answer(result) for result in raw["results"]]


def evaluate(
    masks: Iterable[MaskLike],
    *,
    cascaded: ComplexLike | None = None,
    direct: ComplexLike | None = None,
    **arguments: Unpack[ProblemArguments],
) -> Flow[list[Objective]]:
    """The objective of each mask."""
    body = bodies.body({"cascaded": cascaded, "direct": direct, "masks": bodies.masks(masks), **arguments})
    raw = yield from exchange("POST", "/v1/evaluate", body)
    return [answers.record(Objective, objective) for objective in raw["objectives"]]


def field(
    scene: Mapping[str, Any],
    mask: MaskLike,
    plane: Mapping[str, Any],
    *,
    cells: Mapping[str, Any] | None = None,
) -> Flow[FieldMap]:
    """What one receiver would get under `mask` at each point of the rectangle `plane`."""
    body = bodies.body({"scene": scene, "mask": bodies.masks([mask])[0], "plane": plane, "cells": cells})
    return answers.to_field((yield from exchange("POST", "/v1/field", body)))


def calibration_probes(
    num_cells: int,
    mode: Literal["csi", "power"],
    *,
    count: int | None = None,
    seed: int = 0,
    around: Calibration | Mapping[str, Any] | None = None,
) -> Flow[list[Mask]]:
    """The masks to measure. `around` is a first fit, for a second round."""
    channel = around if around is None or isinstance(around, Mapping) else {"cascaded": around.cascaded}
    body = bodies.body(
        {"num_cells": num_cells, "mode": mode, "count": count, "seed": seed, "around": channel}
    )
    return answers.to_masks((yield from exchange("POST", "/v1/calibration/probes", body))["masks"])


def calibration_fit(
    masks: Iterable[MaskLike],
    *,
    csi: ComplexLike | None = None,
    power_db: ArrayLike | None = None,
    num_cells: int | None = None,
) -> Flow[Calibration]:
    """The channel that explains `csi` or `power_db`, how far to trust it, and its best mask."""
    body = {
        "masks": bodies.masks(masks),
        "csi": bodies.complex_array("csi", csi),
        "power_db": power_db,
        "num_cells": num_cells,
    }
    return answers.to_calibration((yield from exchange("POST", "/v1/calibration/fit", body)))

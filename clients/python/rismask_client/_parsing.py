"""The service's JSON as the objects of `_answers`."""

from dataclasses import MISSING, fields
from datetime import datetime
from typing import Any

import numpy as np

from rismask_client._answers import (
    Answer,
    Calibration,
    FieldMap,
    FitQuality,
    Following,
    GoalValue,
    Job,
    Json,
    Location,
    Mask,
    Objective,
    Plan,
    Record,
    SurfaceMask,
    Target,
    Tuning,
)
from rismask_client._bodies import decode_complex


def record(kind: type[Record], raw: Json, /, **converted: Any) -> Record:
    """A field that the answer lacks, as an older service's may, gets its default or None."""
    known = fields(kind)  # type: ignore[arg-type]
    names = (
        item.name for item in known if item.name in raw or item.default is item.default_factory is MISSING
    )
    return kind(**{name: raw if name == "raw" else raw.get(name) for name in names} | converted)


def to_masks(raw: list[Json] | None) -> list[Mask]:
    return [record(Mask, mask) for mask in raw or ()]


def _outcome(raw: Json) -> Json:
    arrays = {name: decode_complex(raw[name]) for name in ("response", "precoder") if raw.get(name)}
    return arrays | {"goal": record(GoalValue, raw["goal"]) if raw.get("goal") else None}


def to_objective(raw: Json) -> Objective:
    return record(Objective, raw, **_outcome(raw))


def to_answer(raw: Json) -> Answer:
    surfaces = [
        record(SurfaceMask, each, mask=record(Mask, each["mask"])) for each in raw.get("surfaces") or ()
    ]
    return record(
        Answer,
        raw,
        mask=record(Mask, raw["mask"]),
        objective=to_objective(raw["objective"]),
        surfaces=surfaces or None,
        **_outcome(raw),
    )


def to_tuning(raw: Json) -> Tuning:
    return record(Tuning, raw, masks=to_masks(raw["masks"]), best=record(Mask, raw["best"]), **_learned(raw))


def to_following(raw: Json) -> Following:
    direction = raw["direction"] and np.array(raw["direction"])
    return record(Following, raw, masks=to_masks(raw["masks"]), direction=direction)


def to_field(raw: Json) -> FieldMap:
    power_db = np.nan_to_num(np.array(raw["power_db"], float), nan=-np.inf)
    return record(FieldMap, raw, u_m=np.array(raw["u_m"]), v_m=np.array(raw["v_m"]), power_db=power_db)


def to_plan(raw: Json) -> Plan:
    return record(
        Plan,
        raw,
        communication_cells=np.array(raw["communication_cells"], np.int64),
        communication=to_objective(raw["communication"]),
        masks=to_masks(raw["masks"]),
    )


def _to_location(raw: Json) -> Location:
    """A result that the first release stored has no `targets`."""

    def arrays(target: Json) -> Json:
        return {name: target[name] and np.array(target[name]) for name in ("position", "std_m")}

    targets = [
        Target(
            **arrays(each),
            covariance_m2=each.get("covariance_m2") and np.array(each["covariance_m2"]),
            error_m=each.get("error_m"),
        )
        for each in raw.get("targets") or [raw] * bool(raw["position"])
    ]
    candidates = np.reshape(raw["candidates"], (-1, 3))
    return record(Location, raw, candidates=candidates, targets=targets, raw=raw, **arrays(raw))


def to_job(raw: Json) -> Job:
    times = {
        name: raw[name] and datetime.fromisoformat(raw[name])
        for name in ("created_at", "started_at", "finished_at")
    }
    result = raw["result"] and _to_location(raw["result"])
    return record(Job, raw, next_masks=to_masks(raw["next_masks"]), result=result, **times)


def to_calibration(raw: Json) -> Calibration:
    arrays = {name: decode_complex(parts) for name, parts in raw["channel"].items()}
    return record(Calibration, raw, best=to_answer(raw["best"]), **arrays, **_learned(raw))


def _learned(raw: Json) -> Json:
    """What a fit and a finished tuning share."""
    model = raw.get("model") and {
        "channel": {name: decode_complex(parts) for name, parts in raw["model"]["channel"].items()},
        "cells": raw["model"]["cells"] | {"states": decode_complex(raw["model"]["cells"]["states"])},
    }
    return {
        "fit": raw.get("fit") and record(FitQuality, raw["fit"]),
        "model": model,
        "std_m": raw.get("std_m") and {end: np.array(values) for end, values in raw["std_m"].items()},
    }

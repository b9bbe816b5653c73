"""What a fit and a tuning answer with."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from rismask.base.arrays import Complexes, Reals
from rismask.base.complex_arrays import encode_complex
from rismask.base.masks import Mask
from rismask.base.notes import Note
from rismask.base.printing import one_line
from rismask.base.wording import warnings_json
from rismask.calibration.trust import Quality
from rismask.problem.solution import Solution


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """A fitted channel and its best mask. Two states are folded into `cascaded`, and more are in `cells`."""

    cascaded: Complexes
    direct: Complexes
    fit: Quality
    best: Solution
    warnings: list[str]
    notes: list[Note] = dataclasses.field(default_factory=list, repr=False)
    cells: dict[str, Any] | None = None
    """The `groups` and `fixed` that `best` obeys, if any, and the `states` if there are over two."""
    scene: dict[str, Any] | None = None
    """The scene that was fitted, with its antennas where the readings put them, and any `ris.coupling`."""
    std_m: dict[str, Reals] | None = None
    """The deviations of those positions: `tx` [Nt, 3] and `rx` [Nr, 3]."""
    model: dict[str, Any] | None = None
    """The `channel` and `cells` that predict the readings, as keywords of `optimize` and `evaluate`."""

    @property
    def channel(self) -> dict[str, Complexes]:
        """As `optimize` takes it."""
        return {"cascaded": self.cascaded, "direct": self.direct}

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        return (
            _learned(self)
            | _in_json({"channel": self.channel, "cells": self.cells})
            | {"best": self.best.raw}
        )

    def __repr__(self) -> str:
        return one_line(self, "trusted" if self.fit.trusted else "NOT TRUSTED", f"best={self.best}")


@dataclass(frozen=True, kw_only=True, eq=False)
class Tuning:
    masks: list[Mask]
    """To measure next, in this order. It is empty once the budget is spent."""
    best: Mask
    progress: dict[str, list[float]]
    """For each whole round: the `readings` taken by its end, and the `power_db` of their mean."""
    warnings: list[str]
    notes: list[Note] = dataclasses.field(default_factory=list, repr=False)
    state: str | None = None
    """For the next call, which it makes quicker."""
    fit: Quality | None = None
    """With a scene, once the budget is spent: how far to trust `best`. The rest are then those of a fit."""
    model: dict[str, Any] | None = None
    scene: dict[str, Any] | None = None
    std_m: dict[str, Reals] | None = None

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        masks = [mask.raw for mask in self.masks]
        return {
            "masks": masks,
            "best": self.best.raw,
            "progress": self.progress,
            "state": self.state,
        } | _learned(self)

    def __repr__(self) -> str:
        return one_line(
            self, f"{len(self.masks)} masks to measure" if self.masks else "done", f"best={self.best}"
        )


def _learned(answer: Calibration | Tuning) -> dict[str, Any]:
    fit = {} if answer.fit is None else {"fit": dict(vars(answer.fit))}
    return (
        fit
        | _in_json({"model": answer.model, "scene": answer.scene, "std_m": answer.std_m})
        | warnings_json(answer)
    )


def _in_json(fields: dict[str, Any]) -> dict[str, Any]:
    """Without those that are None."""

    def converted(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return encode_complex(value) if np.iscomplexobj(value) else value.tolist()
        return _in_json(value) if isinstance(value, dict) else value

    return {name: converted(value) for name, value in fields.items() if value is not None}

"""What a run's readings say that each of its masks is worth."""

import argparse
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rismask_client._answers import Json
from rismask_client._cli import reading_flags
from rismask_client._cli.meter import Value, decibels_of


@dataclass(frozen=True)
class Levels:
    goal: Json | None = None  # of several users
    lag: int = 0  # by how many masks the meter is known to be late
    smoothing: float = 0  # and the share of the reading before in each

    @classmethod
    def stated(cls, arguments: argparse.Namespace) -> Self:
        """The service checks these flags, so it must be asked before any reading is judged."""
        request = reading_flags.as_request(arguments)
        goal = None if arguments.num_users is None else request.get("goal", {"kind": "fair"})
        return cls(goal, **request["meter"] or {})

    def through(self, meter: Json) -> Self:
        return replace(self, lag=int(meter.get("lag", 0)), smoothing=float(meter.get("smoothing", 0)))

    def as_read(self, value: Value) -> float:
        """One reading in dB, which for several users is the goal's value."""
        return self.through({}).of([value])[0]

    def of(self, values: list[Value]) -> list[float]:
        """Under each of their masks, with the meter's lag and smoothing undone. NaN where it is not known."""
        if not values:
            return []
        levels_db = np.array([each if isinstance(each, tuple) else [decibels_of(each)] for each in values])
        if self.smoothing:
            levels_db += np.diff(levels_db, axis=0, prepend=math.nan) * self.smoothing / (1 - self.smoothing)
        return [*self._worth_db(levels_db).tolist(), *[math.nan] * self.lag][self.lag :]

    def _worth_db(self, levels_db: NDArray[np.float64]) -> NDArray[np.float64]:
        goal = self.goal or {}
        if goal.get("kind") == "max_min":
            return np.asarray(levels_db.min(axis=1))
        weights = np.array(goal.get("priorities", np.ones(levels_db.shape[1])))
        return np.asarray(np.average(levels_db[:, weights > 0], axis=1, weights=weights[weights > 0]))

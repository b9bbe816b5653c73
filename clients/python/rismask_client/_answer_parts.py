"""What the generated answers are made of: the types of their fields, and their methods."""

from functools import partial
from typing import Annotated, Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from rismask_client._complex import decode_complex
from rismask_client._generated.printing import OneLine

Json = dict[str, Any]
Record = TypeVar("Record")


def _model(raw: Json) -> Json:
    return {
        "channel": {name: decode_complex(parts) for name, parts in raw["channel"].items()},
        "cells": raw["cells"] | {"states": decode_complex(raw["cells"]["states"])},
    }


# Each is annotated with what makes it from JSON.
Reals = Annotated[NDArray[np.float64], partial(np.array, dtype=np.float64)]
Integers = Annotated[NDArray[np.int64], partial(np.array, dtype=np.int64)]
Complexes = Annotated[NDArray[np.complex128], decode_complex]
Points = Annotated[NDArray[np.float64], lambda raw: np.reshape(raw, (-1, 3))]
Decibels = Annotated[NDArray[np.float64], lambda raw: np.nan_to_num(np.array(raw, float), nan=-np.inf)]
Model = Annotated[Json, _model]
Progress = dict[str, list[float]]


# The generated class X derives from XMethods. `_given` adds to its JSON the fields that only the SDK has.


class CalibrationMethods(OneLine):
    @staticmethod
    def _given(raw: Json) -> Json:
        return {**raw, **raw["channel"]}

    @property
    def channel(self: Any) -> dict[str, NDArray[np.complex128]]:
        """As `optimize` takes it."""
        return {"cascaded": self.cascaded, "direct": self.direct}


class LocationMethods(OneLine):
    @staticmethod
    def _given(raw: Json) -> Json:
        """A result that the first release stored has no `targets`."""
        return raw | {"targets": raw.get("targets") or [raw] * bool(raw["position"])}


class OfResult(Generic[Record]):
    """A field of a job's result, read from the job."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, job: Any, owner: type) -> Record:
        if job is None:
            return cast(Record, self)
        # An empty list or a None would read as "nothing is there".
        if job.result is None:
            raise AttributeError(f"{self._name}: job {job.id} is {job.status}, and has no result")
        return cast(Record, getattr(job.result, self._name))


class JobMethods(OneLine):
    """A job that has succeeded also has the fields of its `result`, as the library's `locate` has."""

    @staticmethod
    def _given(raw: Json) -> Json:
        return {"notes": (raw["result"] or {}).get("notes"), **raw}

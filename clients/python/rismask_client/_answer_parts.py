"""What the generated answers are made of: the types of their fields, and their methods."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from rismask_client._complex import decode_complex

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


@dataclass(frozen=True, kw_only=True)
class Mask:
    size: int
    bits: str
    hex: str
    bits_per_cell: int = 1
    """With more than two states, each cell has so many bits, the most significant first."""

    @property
    def array(self) -> NDArray[np.uint8]:
        """uint8 [N]: the state of each cell. With no `cells.states`, 0 reflects with +1 and 1 with −1."""
        bits = np.frombuffer(self.bits.encode(), np.uint8) - np.uint8(ord("0"))
        if self.bits_per_cell == 1:
            return bits
        return np.packbits(bits.reshape(-1, self.bits_per_cell), axis=1)[:, 0] >> np.uint8(
            8 - self.bits_per_cell
        )

    @property
    def levels(self) -> NDArray[np.uint8]:
        return self.array

    def __repr__(self) -> str:
        return f"Mask({self.size} cells, {self.hex if len(self.hex) <= 24 else self.hex[:20] + '…'})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.array if dtype is None else self.array.astype(dtype)


# The generated class X derives from XMethods. `_given` adds to its JSON the fields that only the SDK has.


class AnswerMethods:
    def __repr__(self: Any) -> str:
        goal, power_db = self.goal, self.objective.power_db
        return _brief(
            self,
            self.mask,
            "no power" if power_db is None else f"{power_db:.2f} dB",
            goal and goal.kind != "power" and goal.value is not None and f"{goal.kind} {goal.value:.2f}",
            "optimal" if self.optimal else self.gap_db is not None and f"gap {self.gap_db:.3f} dB",
        )


class FieldMapMethods:
    def __repr__(self: Any) -> str:
        return _brief(self, f"{len(self.u_m)} × {len(self.v_m)} points over {' and '.join(self.axes)}")


class PlanMethods:
    def __repr__(self: Any) -> str:
        return _brief(self, f"{len(self.masks)} masks", f"{len(self.communication_cells)} cells communicate")


class CalibrationMethods:
    @staticmethod
    def _given(raw: Json) -> Json:
        return {**raw, **raw["channel"]}

    @property
    def channel(self: Any) -> dict[str, NDArray[np.complex128]]:
        """As `optimize` takes it."""
        return {"cascaded": self.cascaded, "direct": self.direct}

    def __repr__(self: Any) -> str:
        return _brief(self, "trusted" if self.fit.trusted else "NOT TRUSTED", f"best={self.best}")


class TuningMethods:
    def __repr__(self: Any) -> str:
        return _brief(
            self, f"{len(self.masks)} masks to measure" if self.masks else "done", f"best={self.best}"
        )


class FollowingMethods:
    def __repr__(self: Any) -> str:
        towards = self.direction is not None and f"towards {self.direction.round(3).tolist()}"
        return _brief(self, "locked" if self.locked else "NOT LOCKED", towards, self.masks[0])


class LocationMethods:
    @staticmethod
    def _given(raw: Json) -> Json:
        """A result that the first release stored has no `targets`."""
        return raw | {"targets": raw.get("targets") or [raw] * bool(raw["position"])}

    def __repr__(self: Any) -> str:
        found = "; ".join(
            str(target.position.round(4).tolist())
            + (" m" if target.std_m is None else f" ± {np.linalg.norm(target.std_m):.2g} m")
            for target in self.targets
        )
        return _brief(
            self,
            found or "nothing detected",
            self.ambiguous and "AMBIGUOUS",
            not self.model_fits and "model does not fit",
        )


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


class JobMethods:
    """A job that has succeeded also has the fields of its `result`, as the library's `locate` has."""

    @staticmethod
    def _given(raw: Json) -> Json:
        return {"notes": (raw["result"] or {}).get("notes"), **raw}

    def __repr__(self: Any) -> str:
        return _brief(self, self.id, self.status, self.error, self.result)


def _brief(answer: object, *parts: object) -> str:
    """One line for a notebook. Parts that are false are left out, and warnings are not."""
    warnings = getattr(answer, "warnings", None)
    shown = [*parts, warnings and f"warnings={warnings}"]
    return f"{type(answer).__name__}({', '.join(str(part) for part in shown if part)})"

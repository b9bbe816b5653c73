"""A task's unknowns under their names, and as the one vector that the fitter moves."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from typing import ClassVar, Self

import numpy as np

from rismask.base.arrays import Reals


@dataclass(frozen=True)
class Unknowns:
    """Its fields `NAMES` are real or complex arrays. It may cache only what follows from their shapes."""

    NAMES: ClassVar[tuple[str, ...]]

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each field lies among `values`."""
        ends = accumulate((getattr(self, name).nbytes // 8 for name in self.NAMES), initial=0)
        return dict(zip(self.NAMES, starmap(slice, pairwise(ends)), strict=True))

    @property
    def size(self) -> int:
        return int(self.places[self.NAMES[-1]].stop)

    @property
    def values(self) -> Reals:
        return np.concatenate([getattr(self, name).ravel().view(np.float64) for name in self.NAMES])

    def at(self, values: Reals) -> Self:
        """Others of the same form."""
        own, others = vars(self), object.__new__(type(self))
        parts = {
            name: values[place].view(own[name].dtype).reshape(own[name].shape)
            for name, place in self.places.items()
        }
        # Every step of a fit comes here, and `replace` would take twice as long and lose `places`.
        vars(others).update(own | parts)
        return others

"""A task's unknowns under their names, and as the one vector that the fitter moves."""

from dataclasses import dataclass
from itertools import accumulate, pairwise, starmap
from typing import ClassVar, Self

import numpy as np

from rismask.base.arrays import Reals
from rismask.base.caching import cached_property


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
        others, values, form = (
            object.__new__(type(self)),
            np.ascontiguousarray(values, np.float64),
            self._form,
        )
        # Every step of a fit comes here, and `replace` would take twice as long and lose `places`.
        vars(others).update(vars(self))
        vars(others).update([(name, np.ndarray(shape, kind, values, at)) for name, shape, kind, at in form])
        return others

    @cached_property
    def _form(self) -> list[tuple[str, tuple[int, ...], np.dtype, int]]:
        """Each field's shape and type, and its first byte among `values`."""
        own = vars(self)
        return [
            (name, own[name].shape, own[name].dtype, 8 * place.start) for name, place in self.places.items()
        ]

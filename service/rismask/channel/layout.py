"""What the entries of a response are."""

from typing import NamedTuple

import numpy as np

from rismask.base.arrays import Complexes, Integers, Reals


class Layout(NamedTuple):
    """Transmitter i, receiver j and subcarrier f make entry (i·Nr + j)·F + f. i·Nr + j is its column."""

    num_tx: int
    num_rx: int
    num_subcarriers: int

    @property
    def num_columns(self) -> int:
        return self.num_tx * self.num_rx

    @property
    def size(self) -> int:
        return self.num_tx * self.num_rx * self.num_subcarriers

    def receivers(self) -> Integers:
        """The receiver of each entry."""
        return np.arange(self.size) // self.num_subcarriers % self.num_rx

    def by_receiver(self, powers: Reals) -> Reals:
        sums: Reals = powers.reshape(self).sum(axis=(0, 2))
        return sums

    def as_matrix(self, entries: Complexes) -> Complexes:
        """[Nt, Nr], or [Nt, Nr, F] with subcarriers."""
        return entries.reshape(self[: 2 + (self.num_subcarriers > 1)])

"""What the receivers get under a mask, as the general search needs to know it."""

from collections.abc import Iterator
from typing import Protocol

from rismask.base.arrays import Bits, Complexes, Reals
from rismask.channel.layout import Layout
from rismask.solvers.general.found import Found
from rismask.solvers.general.linear import LinearResponse
from rismask.solvers.general.moves import Walk
from rismask.solvers.options import Options


class Response(Protocol):
    """A *line* is a free cell or group, and its *level* the state that it is in.

    Entries are weighted, and divided by `scale` so that the largest part of one is about 1.
    """

    @property
    def layout(self) -> Layout: ...
    @property
    def scale(self) -> float: ...
    @property
    def num_lines(self) -> int: ...
    @property
    def num_states(self) -> int: ...
    @property
    def trial_ns(self) -> float:
        """The rough cost of trying one line's change."""

    @property
    def change_ns(self) -> float:
        """The rough cost of making it."""

    @property
    def walk_ns(self) -> float:
        """The rough cost of `walk`."""

    def received(self, levels: Bits) -> Complexes: ...

    def every(self) -> Iterator[Complexes]:
        """The responses to all patterns of levels as blocks [B, C], the last line counting fastest."""

    def every_ns(self) -> float: ...

    def walk(self, levels: Bits) -> Walk:
        """The search's view from these levels, which may round to float32."""

    @property
    def first_order(self) -> LinearResponse:
        """The same without coupling, which gives starting points."""

    def reach(self) -> Reals:
        """Roughly how large each entry can be made. It is 0 only for one that has no path."""

    def most_power(self, weights: Reals | None, options: Options) -> Found:
        """Good levels for Σ weights·|received|², and unless no certificate is wanted, a bound on that."""

"""What a solver gives back."""

from rismask.base.arrays import Bits
from rismask.base.records import record


@record
class Found:
    """Levels for the lines, and what is known of the best that there are."""

    levels: Bits
    method: str
    proved: bool
    bound: float | None  # what no levels exceed, in the terms of whoever asked

"""What a solve gives back."""

import math
from dataclasses import dataclass

from rismask.arrays import Bits
from rismask.masks import encode_mask


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A mask with its power and its certificate. Figures in dB are None where the power is 0."""

    bits: Bits
    """uint8 [N]. Bit 0 is x = +1 and bit 1 is x = −1."""
    norm: float
    method: str
    """The solver that ran."""
    optimal: bool
    """Proved: no mask has more power, to within one part in 10¹¹."""
    upper_bound_db: float | None
    gap_db: float | None
    continuous_db: float | None
    frame: bytes | None
    """The mask as `wiring` asked for it."""
    solve_ms: float
    warnings: list[str]

    @property
    def power(self) -> float:
        return self.norm**2

    @property
    def power_db(self) -> float | None:
        return norm_db(self.norm)

    @property
    def hex(self) -> str:
        return str(encode_mask(self.bits)["hex"])


def norm_db(norm: float) -> float | None:
    return 20 * math.log10(norm) if norm**2 > 0 else None


def objective(norm: float) -> dict[str, float | None]:
    return {"norm": norm, "power": norm**2, "power_db": norm_db(norm)}

"""A checked problem, and its reduction to the signed sum."""

import math
from dataclasses import dataclass

import numpy as np

from rismask import checks, limits
from rismask.arrays import Bits, Complexes, Integers, Reals
from rismask.channel.cells import Cells
from rismask.channel.model import RawChannel
from rismask.channel.scene import Scene
from rismask.errors import InputError
from rismask.jit import kernel
from rismask.solvers.signed_sum import SignedSum, Signs

Source = Scene | RawChannel


# A receiver is starved if it is this far below the strongest, and its channel does not explain that.
_STARVED_DB = 10


def parse_source(scene: object, channel: object, **arrays: object) -> Source:
    """Check a scene, a channel, or a channel's arrays. The cascaded channel is only built on first use."""
    if any(array is not None for array in arrays.values()):
        if channel is not None:
            raise InputError("channel", "was given as well as its arrays; expected one of the two")
        channel = arrays
    if (scene is None) == (channel is None):
        given = "neither was" if scene is None else "both were"
        raise InputError("scene", f"exactly one of scene and channel is needed, and {given} given")
    return RawChannel.parse(channel) if scene is None else Scene.parse(scene)


@dataclass(frozen=True)
class Reduction:
    """A signed sum, and the way back from its signs to a mask."""

    signed_sum: SignedSum
    scale: float  # a true norm is `scale` times the signed sum's
    kept: Integers | None  # the lines that have a row, if some have no effect
    cells: Cells

    @classmethod
    def of(cls, cascaded: Complexes, direct: Complexes, cells: Cells, weights: Reals | None) -> "Reduction":
        if cells.states is None and cells.line is None and weights is None:
            free, offset = cascaded, direct
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                free, offset = cells.split(cascaded)
                offset = offset + direct
                if weights is not None:
                    amplitudes = np.sqrt(weights)
                    free, offset = free * amplitudes, offset * amplitudes
        rows = np.concatenate([free, offset[None]]).view(np.float64)
        peak = checks.peak(rows)
        _check_overflow(peak * len(rows) * math.sqrt(rows.shape[1]))
        # A power of two scales without rounding.
        scale = 2.0 ** max(math.frexp(peak)[1], -1000)
        rows *= 1 / scale
        if not _count_zero_rows(rows[:-1]):
            return cls(SignedSum(rows), scale, None, cells)
        kept = np.flatnonzero(rows[:-1].any(axis=1))
        return cls(SignedSum(rows[np.append(kept, -1)]), scale, kept, cells)

    def mask(self, signs: Signs) -> Bits:
        # With no offset a mask and its inverse tie: give the one whose first free bit is 0.
        reference = signs[-1] if self.signed_sum.rows[-1].any() else signs[0]
        bits = (signs[:-1] != reference).view(np.uint8)
        if self.kept is None:
            return self.cells.mask(bits)
        line_bits = np.zeros(self.cells.num_lines, np.uint8)
        line_bits[self.kept] = bits
        return self.cells.mask(line_bits)


@dataclass(frozen=True)
class Problem:
    """Maximise Σₘ wₘ·|directₘ + Σₙ Γₙ·cascadedₙₘ|²."""

    source: Source
    cells: Cells
    weights: Reals | None

    @classmethod
    def parse(cls, source: Source, *, cells: object = None, weights: object = None) -> "Problem":
        checked = None if weights is None else _weights(weights, source.num_columns)
        return cls(source, Cells.parse(cells, source.num_cells), checked)

    def reduce(self) -> Reduction:
        channel = self.source.channel
        return Reduction.of(channel.cascaded, channel.direct, self.cells, self.weights)

    def norms(self, bits: Bits) -> tuple[float, list[float]]:
        """The roots of the objective and of each receiver's power, from the channel as it was given."""
        channel = self.source.channel
        with np.errstate(over="ignore", invalid="ignore"):
            if self.cells.states is None:
                signs = np.int8(1) - np.int8(2) * bits.view(np.int8)
                response = (signs @ channel.cascaded.view(np.float64)).view(np.complex128)
            else:
                response = self.cells.coefficients(bits) @ channel.cascaded
            response += channel.direct
            if self.weights is not None:
                response *= np.sqrt(self.weights)
        by_receiver = response.reshape(-1, self.source.num_receivers).T.copy().view(np.float64)
        receivers = [math.hypot(*parts) for parts in by_receiver.tolist()]
        norm = math.hypot(*receivers)
        _check_overflow(norm)
        return norm, receivers

    def starvation_notes(self, receivers: list[float]) -> list[str]:
        """A warning if the sum was raised by giving up a receiver that the surface could have served."""
        margin = 10 ** (-_STARVED_DB / 20)
        if min(receivers) >= margin * max(receivers):
            return []
        rows, constant = self.cells.split(self.source.channel.cascaded)
        # Turning 1-bit cells towards one column gains 2/π of their lengths.
        reach = np.abs(constant + self.source.channel.direct) + 2 / np.pi * np.abs(rows).sum(axis=0)
        reach *= 1 if self.weights is None else np.sqrt(self.weights)
        reach = np.hypot.reduce(reach.reshape(-1, len(receivers)), axis=0)
        shares = np.divide(receivers, reach, out=np.full(len(reach), np.inf), where=reach > 0)
        starved = np.flatnonzero(
            (shares < margin * shares[np.argmax(receivers)]) & (np.array(receivers) < margin * max(receivers))
        )
        if not len(starved):
            return []
        worst = starved[shares[starved].argmin()]
        others = f" (and {len(starved) - 1} more)" if len(starved) > 1 else ""
        lost_db = -20 * math.log10(max(shares[worst], 1e-15))
        return [
            f"Maximising the sum starves receiver {worst}{others}: it gets about {lost_db:.0f} dB less than "
            "a mask of its own would give it. See receivers_db, and raise its weights to serve it."
        ]

    def notes(self, masks: Bits | None = None) -> list[str]:
        return self.source.notes() + self.cells.notes(masks)


def _weights(value: object, num_columns: int) -> Reals:
    weights = checks.reals("weights", value)
    if weights.shape != (num_columns,):
        raise InputError(
            "weights", f"has shape {list(weights.shape)}; expected [{num_columns}], one a column"
        )
    if weights.min() < 0:
        raise InputError("weights", f"holds {weights.min():g} at [{weights.argmin()}]; none may be negative")
    if not weights.any():
        raise InputError("weights", "are all zero; expected at least one that is positive")
    return weights


def _check_overflow(norm: float) -> None:
    if not norm <= limits.MAX_MAGNITUDE:
        raise InputError("channel", "has values whose power overflows; scale the channel or its weights down")


@kernel
def _count_zero_rows(rows: Reals) -> int:
    count = 0
    for k in range(len(rows)):
        for j in range(rows.shape[1]):
            if rows[k, j] != 0:
                break
        else:
            count += 1
    return count

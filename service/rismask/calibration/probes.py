"""Masks to measure."""

import numpy as np

from rismask import checks
from rismask.arrays import Bits
from rismask.channel.model import RawChannel
from rismask.checkpoints import checkpoint
from rismask.errors import InputError
from rismask.masks import check_mask_count

MAX_CELLS = {"csi": 4096, "power": 2048}
MAX_MASKS = 32_768
READINGS_PER_CELL = {"csi": 2, "power": 8}
_MIN_DEFAULT = {"csi": 8, "power": 48}
_SECOND_ROUND_PER_CELL = 4
# Enough flips to tell the cells apart, and few enough to keep a strong beam.
_FLIPPED = 0.3


def masks_needed(num_cells: int, mode: str) -> int:
    """The fewest masks from which a channel can be fitted. A power is one real number, a CSI value two."""
    return num_cells + 1 if mode == "csi" else 3 * (num_cells + 1)


def check_cells(num_cells: int, mode: str) -> int:
    return checks.whole("num_cells", num_cells, 1, MAX_CELLS[checks.choice("mode", mode, MAX_CELLS)])


def probe_count(num_cells: int, mode: str, count: int | None, *, second_round: bool) -> int:
    if count is None:
        per_cell = _SECOND_ROUND_PER_CELL if second_round else READINGS_PER_CELL[mode]
        count = max(per_cell * num_cells, _MIN_DEFAULT[mode])
    count = checks.whole("count", count, 1, MAX_MASKS)
    check_mask_count("count", count, num_cells)
    return count


def first_round(num_cells: int, mode: str, count: int, seed: int) -> Bits:
    """Rows of Hadamard matrices for CSI, whose least squares then has the least noise; else random masks."""
    rng = np.random.default_rng([seed, 0])
    order = 1 << num_cells.bit_length()
    blocks = []
    while mode == "csi" and count >= order:
        rows = np.arange(order, dtype=np.uint16)[:, None]
        columns = 1 + rng.permutation(order - 1)[:num_cells].astype(np.uint16)
        # Inverting random cells keeps the columns orthogonal, and spares the receiver a mirror-like mask.
        blocks.append(
            (np.bitwise_count(rows & columns) & 1) ^ rng.integers(2, size=num_cells, dtype=np.uint8)
        )
        count -= order
    return np.vstack([*blocks, rng.integers(2, size=(count, num_cells), dtype=np.uint8)])


def second_round(estimate: RawChannel, num_cells: int, count: int, seed: int) -> Bits:
    """Masks that beam at random phases through a first estimate of the channel, with some cells flipped.

    A power reading shows a small change only along the phase of the sum. Under random masks a strong direct
    path pins that phase; these masks turn it.
    """
    shape = [estimate.num_cells, estimate.num_columns]
    if shape != [num_cells, 1]:
        raise InputError("around", f"has shape {shape}; expected a channel of [{num_cells}]")
    rng = np.random.default_rng([seed, 1])
    phases = np.angle(estimate.channel.cascaded[:, 0])
    masks = np.empty((count, num_cells), np.uint8)
    for mask in masks:
        checkpoint()
        mask[:] = (np.cos(phases - rng.uniform(0, 2 * np.pi)) < 0) ^ (rng.random(num_cells) < _FLIPPED)
    return masks

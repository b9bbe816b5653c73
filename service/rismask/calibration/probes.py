"""Masks to measure."""

from dataclasses import replace

import numpy as np

from rismask.base import checks
from rismask.base.arrays import Bits
from rismask.base.checkpoints import checkpoint
from rismask.base.errors import InputError
from rismask.base.masks import check_mask_count
from rismask.calibration.lines import aligned, changed
from rismask.channel.cells import Cells
from rismask.channel.model import RawChannel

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


def probe_count(cells: Cells, mode: str, count: int | None, *, second_round: bool) -> int:
    if count is None:
        per_cell = _SECOND_ROUND_PER_CELL if second_round else READINGS_PER_CELL[mode]
        count = max(per_cell * cells.num_lines, _MIN_DEFAULT[mode])
    count = checks.whole("count", count, 1, MAX_MASKS)
    check_mask_count("count", count, cells.count)
    return count


def first_round(cells: Cells, mode: str, count: int, seed: int) -> Bits:
    """Rows of Hadamard matrices for CSI of two states, whose fit then has least noise; else random."""
    rng, num_lines = np.random.default_rng([seed, 0]), cells.num_lines
    order = 1 << num_lines.bit_length()
    blocks = []
    while mode == "csi" and cells.num_states == 2 and count >= order:
        rows = np.arange(order, dtype=np.uint16)[:, None]
        columns = 1 + rng.permutation(order - 1)[:num_lines].astype(np.uint16)
        # Inverting random cells keeps the columns orthogonal, and spares the receiver a mirror-like mask.
        blocks.append(
            (np.bitwise_count(rows & columns) & 1) ^ rng.integers(2, size=num_lines, dtype=np.uint8)
        )
        count -= order
    return cells.mask(
        np.vstack([*blocks, rng.integers(cells.num_states, size=(count, num_lines), dtype=np.uint8)])
    )


def second_round(estimate: RawChannel, cells: Cells, count: int, seed: int) -> Bits:
    """Masks that beam at random phases through a first estimate of the channel, with some cells flipped.

    A power reading shows a small change only along the phase of the sum. Under random masks a strong direct
    path pins that phase; these masks turn it.
    """
    shape = [estimate.num_cells, estimate.num_columns]
    if shape != [cells.count, 1]:
        raise InputError("around", f"has shape {shape}; expected a channel of [{cells.count}]")
    rng = np.random.default_rng([seed, 1])
    # With two states, a fit's channel has them folded in.
    folded = replace(cells, states=None) if cells.num_states == 2 else cells
    masks, cascaded = np.empty((count, cells.num_lines), np.uint8), estimate.channel.cascaded[:, 0]
    # A cell with no path counts as one of phase 0.
    cascaded = np.where(cascaded == 0, 1e-300, cascaded)
    for mask in masks:
        checkpoint()
        beam = aligned(folded, cascaded * np.exp(-1j * rng.uniform(0, 2 * np.pi)))
        mask[:] = changed(beam, rng.random(len(mask)) < _FLIPPED, cells.num_states, rng)
    return cells.mask(masks)

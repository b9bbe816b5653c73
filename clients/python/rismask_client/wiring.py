"""Orders in which controllers take their bits, for `wiring={"order": …}`."""

import numpy as np

__all__ = ["order"]


def order(
    shape: tuple[int, int],
    *,
    by_column: bool = False,
    serpentine: bool = False,
    mirror_left_right: bool = False,
    mirror_top_bottom: bool = False,
) -> list[int]:
    """Cell numbers, first sent first, for a surface of (rows, columns). With no option, reading order.

    The mirrors choose the corner to start from. `serpentine` turns back on every second row, or column.
    """
    grid = np.arange(shape[0] * shape[1]).reshape(shape)
    grid = grid[:: -1 if mirror_top_bottom else 1, :: -1 if mirror_left_right else 1]
    lines = (grid.T if by_column else grid).tolist()
    return [
        cell
        for number, line in enumerate(lines)
        for cell in (line[::-1] if serpentine and number % 2 else line)
    ]

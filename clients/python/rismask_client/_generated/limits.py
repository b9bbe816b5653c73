# Written by `make contract`. Do not edit.
# A copy of rismask.base.limits.
"""Sizes that the library refuses before it allocates. docs/operations.md lists them."""

from rismask_client._generated.errors import InputError

MAX_CELLS = 2**20
MAX_COLUMNS = 4096
MAX_ENTRIES = 2**23
MAX_COUPLING_ENTRIES = 2**22
MAX_STATES = 16
MAX_SURFACES = 64
MAX_MASKS = 2**17
MAX_MASK_BITS = 2**25
MAX_SAMPLES = 1_000_000
MAX_TIME_LIMIT_MS = 60_000
MAX_WHOLE = MAX_SEED = 2**63 - 1
# Its square is close to the largest float64.
MAX_MAGNITUDE = 1e153


def check_cells(field: str, num_cells: int, most: int) -> None:
    """`field` is the one that the caller sent, and from which the number of cells follows."""
    if num_cells > most:
        raise InputError(field, f"has {num_cells:,} cells; the limit is {most:,}")


def check_size(field: str, num_cells: int, num_columns: int, num_subcarriers: int = 1) -> None:
    """Refuse a channel of [num_cells, num_columns, num_subcarriers] that is too large to hold."""
    check_cells(field, num_cells, MAX_CELLS)
    width = num_columns * num_subcarriers
    if width <= MAX_COLUMNS and num_cells * width <= MAX_ENTRIES:
        return
    columns = f"{num_columns:,} columns" + (
        f" × {num_subcarriers:,} subcarriers" if num_subcarriers > 1 else ""
    )
    if width > MAX_COLUMNS:
        raise InputError(field, f"has {columns}; the limit is {MAX_COLUMNS:,}")
    raise InputError(field, f"has {num_cells:,} cells × {columns}; the limit is {MAX_ENTRIES:,} entries")

"""Sizes that the library refuses before it allocates. docs/operations.md lists them."""

from rismask.errors import InputError

MAX_CELLS = 2**20
MAX_COLUMNS = 4096
MAX_ENTRIES = 2**23
MAX_MASKS = 2**17
MAX_MASK_BITS = 2**25
MAX_SAMPLES = 1_000_000
MAX_TIME_LIMIT_MS = 60_000
MAX_SEED = 2**63 - 1
# Its square is close to the largest float64.
MAX_MAGNITUDE = 1e153


def check_size(field: str, num_cells: int, num_columns: int) -> None:
    """Refuse a channel of [num_cells, num_columns] that is too large to hold."""
    if num_cells > MAX_CELLS:
        raise InputError(field, f"has {num_cells:,} cells; the limit is {MAX_CELLS:,}")
    if num_columns > MAX_COLUMNS:
        raise InputError(field, f"has {num_columns:,} columns; the limit is {MAX_COLUMNS:,}")
    if num_cells * num_columns > MAX_ENTRIES:
        raise InputError(
            field, f"has {num_cells:,} cells × {num_columns:,} columns; the limit is {MAX_ENTRIES:,} entries"
        )

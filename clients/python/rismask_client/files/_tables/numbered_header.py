"""Headers that are only numbers."""

from dataclasses import replace

from rismask_client.files._tables.columns import Column
from rismask_client.files._tables.table import Table

# The most columns in which data may count up by chance.
_LONGEST_CHANCE = 8


def without_numbered_header(table: Table, header: bool | None, *, is_log: bool = False) -> Table:
    """pandas names columns 0, 1, … unless it is told not to, and such a header looks like data."""
    if table.header_line is not None or header is False or len(table.rows) < 2:
        return table
    if not (header or _is_numbered(table, is_log)):
        return table
    named = [Column(name, None if name else "index", None) for name in table.rows[0]]
    return replace(table.taking(range(1, len(table.rows))), columns=named, header_line=table.line_numbers[0])


def _is_numbered(table: Table, is_log: bool) -> bool:
    """Whether its first row numbers the columns. Where that is open, the caller is asked."""
    first = table.rows[0]
    indexed = table.width > 1 and not first[0]
    numbers = first[indexed:]
    if numbers not in ([str(start + place) for place in range(len(numbers))] for start in (0, 1)):
        return False
    cells = [cell for row in table.rows[1:] for cell in row[indexed:]]
    if indexed or _is_no_data(numbers, cells, is_log):
        return True
    if numbers[0] != "0" and (len(numbers) == 1 or not all(cell.endswith("i") for cell in cells)):
        return False
    raise table.error(
        0,
        f"{','.join(first)[:40]} could be the columns' numbers. Pass --header if it is, or "
        "--no-header if it is data",
    )


def _is_no_data(numbers: list[str], cells: list[str], is_log: bool) -> bool:
    """NumPy and pandas write every complex number with a j. A first row of real numbers may well be 0,1,2."""
    # In a log, such a row has no mask.
    lacks_mask = is_log and (len(numbers) > 3 or not any(map(str.isdigit, cells)))
    is_too_long = len(numbers) > _LONGEST_CHANCE
    return all("j" in cell for cell in cells) or (numbers[0] == "0" and (is_too_long or lacks_mask))

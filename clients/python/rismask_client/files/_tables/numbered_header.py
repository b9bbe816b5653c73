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
    first = table.rows[0]
    indexed = table.width > 1 and not first[0]
    numbers = first[indexed:]
    numbered = any(numbers == [str(start + place) for place in range(len(numbers))] for start in (0, 1))
    if not (header or numbered):
        return table
    cells = [cell for row in table.rows[1:] for cell in row[indexed:]]
    # NumPy and pandas write every complex number with a j. A first row of real numbers may well be 0,1,2.
    certain = (
        indexed
        or all("j" in cell for cell in cells)
        or (numbers[0] == "0" and len(numbers) > _LONGEST_CHANCE)
    )
    # In a log, such a row has no mask.
    certain |= is_log and numbers[0] == "0" and (len(numbers) > 3 or not any(map(str.isdigit, cells)))
    if not (header or certain):
        if numbers[0] != "0" and (len(numbers) == 1 or not all(cell.endswith("i") for cell in cells)):
            return table
        raise table.error(
            0,
            f"{','.join(first)[:40]} could be the columns' numbers. Pass --header if it is, or "
            "--no-header if it is data",
        )
    named = [Column(name, None if name else "index", None) for name in first]
    return replace(table.taking(range(1, len(table.rows))), columns=named, header_line=table.line_numbers[0])

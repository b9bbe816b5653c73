"""List what a file holds."""

import argparse
from pathlib import Path

from rismask_client._cli import common
from rismask_client.files._formats.touchstone import read_sweep
from rismask_client.files._formats.variables import TABLES, format_of, variables_of
from rismask_client.files._tables.layout import read_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--sheet", help="which sheet of a workbook")


def run(arguments: argparse.Namespace) -> None:
    kind = format_of(arguments.file)
    if kind == "Touchstone":
        sweep = read_sweep(arguments.file)
        reference = sweep.impedance(range(sweep.num_ports))
        print(f"Touchstone, {sweep.num_ports} ports, {sweep.span}, reference impedance {reference}")
        return
    if kind not in TABLES:
        variables = variables_of(arguments.file, kind)
        print(f"{kind}, {len(variables)} variables")
        if variables:
            common.show(
                {
                    common.printable(name): f"{list(item.shape)} {item.kind}"
                    for name, item in variables.items()
                }
            )
        return
    table = read_table(arguments.file, any, arguments.sheet)
    delimiter = (
        ""
        if kind != "text"
        else f", separated by {'spaces' if table.delimiter == ' ' else repr(table.delimiter)}"
    )
    header = "no header" if table.header_line is None else f"header on line {table.header_line}"
    print(f"{kind}, {len(table.rows)} rows from line {table.line_numbers[0]}, {header}{delimiter}")
    rows = {}
    for place in range(table.width):
        column = table.columns[place] if table.columns else None
        meaning = column.meaning if column and column.role else "no known role"
        name = f" {column.name[:40]!r}" if column else ""
        rows[f"column {place + 1}{name}"] = f"{meaning}; first {table.rows[0][place][:70]}"
    common.show(rows)

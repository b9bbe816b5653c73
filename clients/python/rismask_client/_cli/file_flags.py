"""The flags that say how a file is to be read."""

import argparse
import re
from pathlib import Path
from typing import Any

from rismask_client.files import Measurements, read_measurements

TABLE_OPTIONS = ("columns", "phase_unit", "sheet", "where", "header", "decimal_mark")


def column_names(text: str) -> list[str]:
    return [name.strip().lower() for name in text.split(",")]


def add_table_flags(parser: argparse.ArgumentParser, example: str, *, readings: bool = True) -> None:
    parser.add_argument(
        "--columns",
        type=column_names,
        help=f"what the columns of a table are, as in {example}; - skips one",
    )
    parser.add_argument("--sheet", help="which sheet of a workbook")
    parser.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a first row such as 0,1 numbers the columns",
    )
    parser.add_argument("--decimal-mark", choices=("point", "comma"), help="where 1.234 could be thousands")
    if readings:
        parser.add_argument(
            "--where",
            action="append",
            type=_condition,
            metavar="COLUMN=VALUE",
            help="keep only these rows, as in azimuth_deg=45",
        )


def add_log_flags(parser: argparse.ArgumentParser, example: str) -> None:
    add_table_flags(parser, example)
    parser.add_argument(
        "--masks",
        metavar="NAME",
        help="the variable of the masks, or their file if the log has their numbers",
    )
    parser.add_argument(
        "--masks-columns", type=column_names, metavar="COLUMNS", help="of that file, as in id,mask"
    )
    parser.add_argument("--masks-sheet", metavar="SHEET", help="of that file")
    parser.add_argument(
        "--power-db",
        "--power",
        metavar="NAME",
        help="the variable of the powers: in dB, unless --columns mw says",
    )
    parser.add_argument("--csi", metavar="NAME", help="the variable that holds complex readings")


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in names}
    return {
        name: dict(value) if name == "where" else value for name, value in values.items() if value is not None
    }


def read_log(
    path: Path, arguments: argparse.Namespace, num_cells: int | None, num_states: int = 2
) -> Measurements:
    return read_measurements(
        path,
        num_cells=num_cells,
        num_states=num_states,
        **given(
            arguments, *TABLE_OPTIONS, "masks", "power_db", "csi", "masks_columns", "masks_sheet", "num_users"
        ),
    )


def joined_to_values(argv: list[str]) -> list[str]:
    """argparse takes `-,mask,dbm` for a flag, unless it is joined to `--columns`. Likewise `-1,2`."""
    joined: list[str] = []
    for word in argv:
        if (
            joined
            and re.fullmatch(r"--(\w+-)?columns|--priorities", joined[-1])
            and re.match(r"-[\d.]*,", word)
        ):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError("expected COLUMN=VALUE, as in azimuth_deg=45")
    return name.strip(), value.strip()

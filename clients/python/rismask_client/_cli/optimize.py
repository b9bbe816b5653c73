"""Find the best mask for a file's channel or scene."""

import argparse
from pathlib import Path

from rismask_client import DeviceError, FileError
from rismask_client._answers import Json
from rismask_client._bodies import ROLES
from rismask_client._cli import common, connection, file_flags
from rismask_client.files import read_channel
from rismask_client.files._text import read_json
from rismask_client.files._variables import format_of
from rismask_client.serial import OpenSourceRIS

_OPTIONS = ("method", "samples", "seed", "time_limit_ms", "certificate", "continuous")
_FILE_OPTIONS = (*ROLES, "realisation", "conjugate", "transpose", "as_stored", *file_flags.TABLE_OPTIONS)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help=".json, .npy, .npz, .mat, .xlsx or a text table")
    for role in ROLES:
        parser.add_argument(
            f"--{role.replace('_', '-')}", metavar="NAME", help=f"the variable that holds {role}"
        )
    parser.add_argument(
        "--realisation", "--realization", type=int, metavar="K", help="along the last axis, from 0"
    )
    for flag, meaning in (
        ("--conjugate", "conjugate this factor"),
        ("--transpose", "its columns are the cells (for direct: the transmitters)"),
        ("--as-stored", "its rows are the cells (for direct: the transmitters)"),
    ):
        parser.add_argument(
            flag,
            action="append",
            type=lambda role: role.replace("-", "_"),
            choices=ROLES,
            metavar="ROLE",
            help=meaning,
        )
    file_flags.add_table_flags(parser, "re,im or db,deg")
    parser.add_argument("--method", choices=("auto", "exact", "informed", "refined", "random"))
    parser.add_argument("--samples", type=int)
    parser.add_argument("--seed", type=int)
    parser.add_argument("--time-limit-ms", type=float)
    parser.add_argument("--certificate", choices=("none", "fast", "tight"))
    parser.add_argument(
        "--continuous", action="store_true", default=None, help="also the power of ideal phases"
    )
    parser.add_argument(
        "--options", type=Path, metavar="JSON", help="a file of more fields: cells, weights, wiring"
    )
    parser.add_argument(
        "--apply", metavar="PORT", help="set the mask on an OpenSourceRIS at this serial port"
    )
    common.add_shape_flag(parser)
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    request = _problem(arguments)
    if arguments.options:
        request |= common.read_request(arguments.options)
    request |= file_flags.given(arguments, *_OPTIONS)
    with connection.connect(arguments) as client:
        answer = client.optimize(**request)
    scene = request.get("scene")
    if arguments.json:
        common.show_json(answer.raw)
    else:
        common.show_answer(
            answer, arguments.shape or (tuple(map(int, scene["ris"]["shape"])) if scene else None)
        )
    if arguments.apply:
        if answer.mask.size != OpenSourceRIS.NUM_CELLS:
            raise DeviceError(f"OpenSourceRIS has 256 cells, and this mask has {answer.mask.size}")
        if scene and not (request.get("cells") or {}).get("states"):
            common.warn("the request has no cells.states, and this board's states are far from +1 and -1.")
        with OpenSourceRIS(arguments.apply) as board:
            board.set(answer.frame or answer.mask)
        if not arguments.json:
            print(f"\nSet on {common.printable(arguments.apply)}, and read back.")


def _problem(arguments: argparse.Namespace) -> Json:
    options = file_flags.given(arguments, *_FILE_OPTIONS)
    if format_of(arguments.file) == "json":
        content = read_json(arguments.file)
        if isinstance(content, dict) and content.keys() & {"scene", "channel", "frequency_hz"}:
            request = common.as_request(content)
            if "fit" in request and "best" in request:
                request = {"channel": request.get("channel")}
            if options and "channel" not in request:
                raise FileError(f"{arguments.file}: holds a scene, so flags for channel files do not apply")
            return request | ({"channel": read_channel(arguments.file, **options)} if options else {})
    return {"channel": read_channel(arguments.file, **options)}

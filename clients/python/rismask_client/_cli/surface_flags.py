"""The flags that describe the room, the cells and the goal."""

import argparse
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rismask_client import FileError, InvalidRequest
from rismask_client._answers import Json
from rismask_client._cli import common, file_flags
from rismask_client.files import read_states
from rismask_client.files._units import HERTZ

_TOLERANCES = ("antenna_m", "cell_deg", "tx_m", "rx_m")
_GOALS = ("power", "max_min", "fair", "sinr", "rate", "sum_rate")
_OF_TABLES = ("states_columns", "states_sheet", "states_decimal_mark")


def add_scene_flags(parser: argparse.ArgumentParser, *, tolerances: bool = True) -> None:
    parser.add_argument(
        "--scene", type=Path, metavar="JSON", help="a scene, or a request with one and its cells"
    )
    place = parser.add_mutually_exclusive_group()
    place.add_argument(
        "--rx", type=float, nargs=3, metavar=("X", "Y", "Z"), help="the receiver's place, for the scene's"
    )
    place.add_argument("--rx-unknown", action="store_true", help="the receiver may be anywhere, or hidden")
    parser.add_argument("--options", type=Path, metavar="JSON", help="a file with the cells or the wiring")
    add_states_flag(parser)
    if not tolerances:
        return
    add_tolerance_flags(parser)
    parser.add_argument("--tx-m", type=float, metavar="M", help="--antenna-m for the transmitter alone")
    parser.add_argument("--rx-m", type=float, metavar="M", help="--antenna-m for the receiver alone")


def add_tolerance_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--antenna-m", type=float, metavar="M", help="the deviation of each coordinate of an antenna"
    )
    parser.add_argument("--cell-deg", type=float, metavar="DEG", help="the deviation of each cell's phase")


def add_states_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--states",
        nargs="+",
        type=Path,
        metavar="SWEEP",
        help="a sweep of a cell in each state, as off.s1p on.s1p",
    )
    parser.add_argument("--trace", metavar="NAME", help="which of a sweep's traces is the cell's, as S11")
    parser.add_argument(
        "--reference-ohm",
        type=float,
        metavar="R",
        help="the reference impedance of the states, to which Touchstone files are brought",
    )
    parser.add_argument("--phase-unit", choices=("deg", "rad"), help="for a phase column with no unit")
    of_tables = "for sweeps that are tables"
    parser.add_argument("--states-columns", type=file_flags.column_names, metavar="COLUMNS", help=of_tables)
    parser.add_argument("--states-sheet", metavar="SHEET", help=of_tables)
    parser.add_argument("--states-decimal-mark", choices=("point", "comma"), help=of_tables)


def add_user_goal_flags(parser: argparse.ArgumentParser, kinds: tuple[str, ...]) -> None:
    parser.add_argument("--goal", type=lambda kind: kind.replace("-", "_"), choices=kinds)
    parser.add_argument("--priorities", type=_reals, metavar="FACTORS", help="of the users, as in 1,0.5,2")


def add_goal_flags(parser: argparse.ArgumentParser) -> None:
    add_user_goal_flags(parser, _GOALS)
    parser.add_argument("--interference", type=numbers, metavar="COLUMNS", help="for sinr, from 0, as in 1,2")
    parser.add_argument("--noise-db", type=float, help="for sinr: the noise, on the scale of the power")
    parser.add_argument(
        "--snr-db", type=float, help="for the two rates: the transmitted power over the noise"
    )


def with_goal(request: Json, arguments: argparse.Namespace) -> Json:
    given = file_flags.given(arguments, "interference", "noise_db", "snr_db", "priorities")
    goal = {"kind": arguments.goal} if arguments.goal else request.get("goal")
    if given and not isinstance(goal, dict):
        raise InvalidRequest("--interference, --noise-db, --snr-db and --priorities go with --goal")
    return request | ({"goal": goal | given} if isinstance(goal, dict) else {})


def with_tolerances(request: Json, arguments: argparse.Namespace) -> Json:
    given = file_flags.given(arguments, *_TOLERANCES)
    return request | {"tolerances": _section(request, "tolerances") | given} if given else request


def with_states(request: Json, arguments: argparse.Namespace, frequency_hz: ArrayLike | None = None) -> Json:
    if not arguments.states:
        for name in file_flags.given(arguments, "trace", *_OF_TABLES):
            raise InvalidRequest(f"--{name.replace('_', '-')} goes with --states")
        return request
    frequency_hz = _section(request, "scene").get("frequency_hz", frequency_hz)
    try:
        frequencies = np.asarray(frequency_hz, float)
    except (TypeError, ValueError):
        frequencies = np.array(np.nan)
    if np.isnan(frequencies).any():
        raise FileError(
            "--states needs the frequency: that of a scene or a Touchstone file, or --frequency-hz"
        )
    options = file_flags.given(arguments, "trace", "reference_ohm", "phase_unit", *_OF_TABLES)
    options = {name.removeprefix("states_"): value for name, value in options.items()}
    states = read_states(*arguments.states, frequency_hz=frequencies, **options)
    return request | {"cells": _section(request, "cells") | {"states": states}}


def count_cells(request: Json) -> int | None:
    """Of its scene. A shape that is not one is left for the service to name."""
    shape = _section(_section(request, "scene"), "ris").get("shape")
    is_shape = isinstance(shape, list) and all(
        type(count) in (int, float) and 1 <= count < 2**20 for count in shape
    )
    return int(math.prod(shape or ())) if is_shape and shape else None


def known_of_room(arguments: argparse.Namespace, num_cells: int | None = None, *more: str) -> Json:
    """`scene`, `cells`, `tolerances` and `more` fields, as far as they were given."""
    request = common.read_scene_request(arguments.scene) if arguments.scene else {}
    if getattr(arguments, "port", None):
        # An OpenSourceRIS takes the mask as it is, and its logs hold what it was sent.
        request.pop("wiring", None)
    if isinstance(_section(request, "scene").get("ris"), list):
        raise FileError(f"{arguments.scene}: its ris is a list, and this command takes one surface")
    if num_cells and count_cells(request) not in (None, num_cells):
        shape = request["scene"]["ris"]["shape"]
        raise FileError(f"{arguments.scene}: its surface is {shape}, and the board has {num_cells} cells")
    if arguments.options:
        options = common.read_request(arguments.options)
        if (
            not options
            or options.keys() - {"cells", "tolerances", "wiring"}
            or not all(isinstance(each, dict | None) for each in options.values())
        ):
            raise FileError(f"{arguments.options}: expected cells, wiring or tolerances, and nothing else")
        request |= options
    if arguments.rx or arguments.rx_unknown:
        if not arguments.scene:
            raise InvalidRequest("--rx and --rx-unknown go with --scene")
        request["scene"] = {name: value for name, value in request["scene"].items() if name != "rx"}
        request["scene"] |= {"rx": [arguments.rx]} if arguments.rx else {}
    request = with_tolerances(with_states(request, arguments), arguments)
    return {
        name: request[name]
        for name in ("scene", "cells", "tolerances", *more)
        if request.get(name) is not None
    }


def numbers(text: str) -> list[int]:
    """As in 1,2 or 1-4,7."""
    listed: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})(?:[-:](\d{1,4}))?\s*", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise argparse.ArgumentTypeError("expected numbers as in 1,2 or 1-4")
        listed += range(int(match[1]), int(match[2] or match[1]) + 1)
    return listed


def _reals(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("expected numbers with commas between them, as in 1,0.5,2") from None


def hertz(text: str) -> float:
    """As in 5.5e9 or 5.5GHz."""
    match = re.fullmatch(r"([\d.eE+-]+) ?([kmg]?hz)?", text.strip(), re.IGNORECASE)
    value = float(match[1]) * HERTZ[(match[2] or "hz").lower()] if match else math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError("expected a frequency as in 5.5e9 or 5.5GHz")
    return value


def _section(request: Json, name: str) -> Json:
    """What is no object is left for the service to name."""
    section = request.get(name)
    return section if isinstance(section, dict) else {}

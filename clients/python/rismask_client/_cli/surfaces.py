"""Register installed surfaces with a service, and watch and steer them."""

import argparse
import re
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rismask_client import Client, FileError, InvalidRequest, SurfaceStatus
from rismask_client._answers import Json
from rismask_client._bodies import count_states
from rismask_client._cli import common, connection, file_flags, surface_flags
from rismask_client.files._formats.text import read_json
from rismask_client.files._report import counted, report
from rismask_client.files._roles.codebook import Codebook
from rismask_client.files._roles.mask_texts import Board

_SETTINGS = {
    "delay_s": (float, "from a measurement to its report's time (learned)"),
    "smoothing": (float, "the share of the report before in each (learned)"),
    "window_s": (float, "the time that a report averages over (learned)"),
    "max_dip_db": (float, "the most that a probe may cost a served user (3)"),
    "min_hold_s": (float, "the shortest time that the board can show a mask (0)"),
    "max_changes": (int, "the most cells that may switch at once"),
    "seed": (int, "of its probes (0)"),
}
# What a scene's file may have for this command. Any other field is for another one.
_OF_A_FILE = ("wiring", "codebook", "interval_s", *_SETTINGS)
_ADVICE = {
    "no_effect": "the masks do not move the reports: check the board",
    "no_reports": "check the feed and its clock",
    "no_gateway": "no one asks for its masks: check the gateway",
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    def action(
        name: str, act: Callable[[Client, argparse.Namespace], None], summary: str
    ) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name != "list":
            command.add_argument("name", metavar="NAME", help="the surface")
        connection.add_flags(command, json_flag=name not in ("log", "remove"))
        command.set_defaults(act=act, action=name)
        return command

    add = action("add", _add, "register a surface, or replace its settings")
    add.add_argument(
        "--scene", type=Path, required=True, metavar="JSON", help="a scene, or a request with one"
    )
    add.add_argument("--interval-s", type=float, metavar="T", help="about how often each user reports")
    add.add_argument("--options", type=Path, metavar="JSON", help="a file with the cells or the wiring")
    add.add_argument(
        "--codebook", type=Path, metavar="FILE", help="the masks that the board stores, in their order"
    )
    add.add_argument("--goal", type=lambda kind: kind.replace("-", "_"), choices=("fair", "max_min"))
    add.add_argument(
        "--priority", nargs=2, action="append", metavar=("USER", "WEIGHT"), help="for fair; repeat it"
    )
    for name, (kind, meaning) in _SETTINGS.items():
        add.add_argument(f"--{name.replace('_', '-')}", type=kind, help=meaning)
    surface_flags.add_states_flag(add)
    add.set_defaults(rx=None, rx_unknown=True)
    action("list", _list, "each surface's health and gain").add_argument(
        "--health", help="only those with this"
    )
    action("show", _show, "a surface's status and its users")
    common.add_optional(
        action("pin", _set_mode, "show one mask until told otherwise"),
        "mask",
        metavar="[MASK]",
        help="in hex, as history prints it (the present best)",
    )
    action("hold", _set_mode, "show the best mask, with no probes")
    action("auto", _set_mode, "learn and serve")
    action("history", _history, "its changes, the newest first").add_argument(
        "--limit", type=int, default=50, help="list at most so many (50)"
    )
    log = action("log", _log, "its newest masks and reports, as a table for risctl fit")
    log.add_argument("--user", help="only this user's reports")
    log.add_argument("-o", "--output", type=Path, metavar="CSV", help="a file, in place of standard output")
    action(
        "remove",
        lambda client, arguments: client.delete_surface(arguments.name),
        "forget it, with all its data",
    )


def run(arguments: argparse.Namespace) -> None:
    with connection.connect(arguments, needs_store=True) as client:
        arguments.act(client, arguments)


def _add(client: Client, arguments: argparse.Namespace) -> None:
    settings = surface_flags.known_of_room(arguments, None, *_OF_A_FILE, "goal")
    settings |= file_flags.given(arguments, "interval_s", *_SETTINGS)
    if "interval_s" not in settings:
        raise InvalidRequest("add needs --interval-s: about how often each user reports")
    if arguments.codebook:
        settings["codebook"] = _stored_masks(arguments.codebook, settings)
    if arguments.goal or arguments.priority:
        settings["goal"] = {"kind": arguments.goal or "fair"}
    try:
        if arguments.priority:
            settings["goal"]["priorities"] = {user: float(weight) for user, weight in arguments.priority}
    except ValueError:
        raise InvalidRequest("--priority takes a user's name and then a number") from None
    _print(client.put_surface(arguments.name, **settings), arguments)


def _stored_masks(path: Path, settings: Json) -> list[Any]:
    """From any format of risctl codebook, or from a table or an array of masks."""
    content = read_json(path) if path.suffix.lower() == ".json" else None
    if isinstance(content, dict) and isinstance(content.get("entries"), list):
        masks: list[Any] = [
            each.get("mask") if isinstance(each, dict) else each for each in content["entries"]
        ]
    elif settings.get("wiring"):
        raise FileError(
            f"{path}: with a wiring it may hold frames and not masks; give risctl codebook's .json"
        )
    else:
        board = Board(surface_flags.count_cells(settings), count_states(settings.get("cells")))
        masks = Codebook.read(path, board, None, None).masks
    report(path, f"as {counted(len(masks), 'mask')}, numbered in their order from 0")
    return masks


def _show(client: Client, arguments: argparse.Namespace) -> None:
    _print(client.get_surface(arguments.name), arguments)


def _set_mode(client: Client, arguments: argparse.Namespace) -> None:
    if arguments.action != "pin":
        _print(client.set_surface_mode(arguments.name, arguments.action), arguments)
        return
    digits = arguments.mask or client.get_surface(arguments.name).best.hex
    if not re.fullmatch("(0[xX])?[0-9A-Fa-f]+", digits):
        raise InvalidRequest("MASK is not in hex; risctl surfaces history lists earlier masks")
    _print(client.set_surface_mode(arguments.name, "pinned", {"hex": digits}), arguments)


def _list(client: Client, arguments: argparse.Namespace) -> None:
    found, _ = common.paged(
        lambda **page: client.list_surfaces(health=arguments.health, **page), "surfaces", sys.maxsize
    )
    if arguments.json:
        common.show_json({"surfaces": [each.raw for each in found]})
        return
    rows = [(each.name, each.health, each.mode, _gain(each) or "", len(each.users)) for each in found]
    common.show_table(("name", "health", "mode", "gain", "users"), rows)


def _history(client: Client, arguments: argparse.Namespace) -> None:
    if arguments.limit < 1:
        raise InvalidRequest("--limit must be positive")
    found, _ = common.paged(
        lambda **page: client.surface_history(arguments.name, **page), "changes", arguments.limit
    )
    if arguments.json:
        common.show_json({"changes": [vars(each) | {"best": each.best.raw} for each in found]})
        return
    rows = [
        (
            f"{datetime.fromtimestamp(each.time_s, UTC):%Y-%m-%d %H:%M:%S}",
            each.change,
            each.health,
            each.mode,
            each.best.hex,
        )
        for each in found
    ]
    common.show_table(("time (UTC)", "change", "health", "mode", "best"), rows)


def _log(client: Client, arguments: argparse.Namespace) -> None:
    text = client.surface_log(arguments.name, user=arguments.user).text
    if all(line.startswith(("#", "time_s")) for line in text.splitlines()):
        raise FileError(
            "there is no report under a known mask yet" + ", from that user" * bool(arguments.user)
        )
    if arguments.output:
        common.write_whole(arguments.output, text.encode())
    else:
        sys.stdout.write(text)


def _gain(status: SurfaceStatus) -> str | None:
    return None if status.gain_db is None else f"{status.gain_db:.1f} ± {status.gain_std_db:.1f} dB"


def _print(status: SurfaceStatus, arguments: argparse.Namespace) -> None:
    if arguments.json:
        common.show_json(status.raw)
        return
    faults = [f"{count} {kind.replace('_', ' ')}" for kind, count in status.counts.items() if count]
    common.show(
        {
            "name": status.name,
            "health": status.health + (f" ({_ADVICE[status.health]})" if status.health in _ADVICE else ""),
            "mode": status.mode,
            "gain": _gain(status),
            "best": status.best.hex,
            "delay": None if status.delay_s is None else f"{status.delay_s:.2f} s",
            "clock": f"the gateway's is off by {status.skew_s:+.0f} s" if status.skew_s else None,
            "reports": status.num_reports,
            "faults": ", ".join(faults) or None,
        }
    )
    if status.users:
        print()
        rows = [
            (
                each.user,
                "moving" if each.moving else each.standing,
                *(common.decibels(value, 1) or "" for value in (each.level_db, each.gain_db)),
            )
            for each in status.users
        ]
        common.show_table(("user", "standing", "level", "gain"), rows)
    common.warn(*status.warnings)

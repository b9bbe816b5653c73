"""Make a table of masks, one for each receiver position in a scene."""

import argparse
import json
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tqdm import tqdm

from rismask_client import Answer, InvalidRequest
from rismask_client._answers import Json
from rismask_client._cli import common, connection, file_flags, surface_flags
from rismask_client.files import read_positions

Entries = list[tuple[list[float], Answer]]

_BATCH = 250
_BATCH_CELLS = 2**18


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scene", type=Path, help="JSON: a scene, or a request with one. A position replaces its rx"
    )
    parser.add_argument("positions", type=Path, help="a table or an array of x, y and z")
    parser.add_argument("--variable", help="the variable that holds the positions")
    file_flags.add_table_flags(parser, "x,y,z", readings=False)
    parser.add_argument("-o", "--output", type=Path, help="the file to write (standard output)")
    parser.add_argument("--format", choices=_FORMATS, help="by the ending of --output (csv)")
    parser.add_argument(
        "--name", type=_identifier, default="codebook", help="the prefix of names in a C header"
    )
    parser.add_argument(
        "--receiver",
        type=int,
        metavar="J",
        help="replace only this receiver, from 0, and keep the others (with a goal: 0)",
    )
    surface_flags.add_goal_flags(parser)
    surface_flags.add_states_flag(parser)
    connection.add_flags(parser, json_flag=False)


def run(arguments: argparse.Namespace) -> None:
    request = common.read_scene_request(arguments.scene)
    request = surface_flags.with_states(surface_flags.with_goal(request, arguments), arguments)
    before, after = _other_receivers(request, arguments.receiver)
    positions = read_positions(
        arguments.positions,
        **file_flags.given(arguments, "variable", "columns", "sheet", "header", "decimal_mark"),
    ).tolist()
    answers: list[Answer] = []
    with (
        connection.connect(arguments) as client,
        tqdm(total=len(positions), unit="mask", disable=None) as bar,
    ):
        while len(answers) < len(positions):
            # The first answer tells how large the masks are, and so how many fit in a batch.
            step = max(1, min(_BATCH, _BATCH_CELLS // answers[0].mask.size)) if answers else 1
            problems = [
                request | {"scene": request["scene"] | {"rx": [*before, at, *after]}}
                for at in positions[len(answers) :][:step]
            ]
            try:
                answers += client.optimize_batch(problems)
            except InvalidRequest as error:
                raise InvalidRequest(_by_position(error.detail, len(answers))) from None
            bar.update(len(problems))
    first_seen: dict[str, list[int]] = {}
    for number, answer in enumerate(answers):
        for warning in answer.warnings:
            first_seen.setdefault(warning, []).append(number)
    for warning, numbers in first_seen.items():
        common.warn(f"{len(numbers)} of the positions, first number {numbers[0]}: {warning}")
    ending = arguments.output.suffix.lower() if arguments.output else ""
    write = _FORMATS[arguments.format or {".json": "json", ".h": "c"}.get(ending, "csv")]
    text = write(list(zip(positions, answers, strict=True)), arguments.name)
    if arguments.output:
        common.write_whole(arguments.output, text.encode())
    else:
        sys.stdout.write(text)


def _other_receivers(request: Json, moved: int | None) -> tuple[list[Any], list[Any]]:
    """A goal is about several receivers, such as a user and a jammer, so with one the others stay."""
    goal, receivers = request.get("goal"), request["scene"].get("rx")
    if moved is None and not (isinstance(goal, dict) and goal.get("kind") != "power" and receivers):
        return [], []
    place = moved or 0
    if not isinstance(receivers, list) or not 0 <= place < len(receivers):
        raise InvalidRequest(f"--receiver: the scene has no receiver {place}")
    return receivers[:place], receivers[place + 1 :]


def _by_position(detail: str, start: int) -> str:
    return re.sub(r"^problems\[(\d+)\]\.", lambda match: f"position {start + int(match[1])}: ", detail)


def _identifier(text: str) -> str:
    if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", text):
        raise argparse.ArgumentTypeError("expected a C identifier")
    return text


def _digits(answer: Answer) -> str:
    return answer.frame or answer.mask.hex


def _csv(entries: Entries, _: str) -> str:
    # 0x keeps a spreadsheet from reading a mask as a number.
    lines = [f"index,x_m,y_m,z_m,{'frame' if entries[0][1].frame else 'hex'},power_db,optimal"]
    goal, width = entries[0][1].goal, entries[0][1].mask.bits_per_cell
    has_goal = goal is not None and goal.kind != "power"
    lines[0] += f",{goal.kind}" * has_goal + ",bits_per_cell" * (width > 1) if goal else ""
    for index, ((x, y, z), answer) in enumerate(entries):
        power = "" if answer.objective.power_db is None else f"{answer.objective.power_db:.6f}"
        lines.append(f"{index},{x},{y},{z},0x{_digits(answer)},{power},{str(answer.optimal).lower()}")
        value = "" if answer.goal is None or answer.goal.value is None else f"{answer.goal.value:.6f}"
        lines[-1] += f",{value}" * has_goal + f",{width}" * (width > 1)
    return "\n".join(lines) + "\n"


def _json(entries: Entries, _: str) -> str:
    rows = [json.dumps({"position": position, **answer.raw}) for position, answer in entries]
    return '{"entries": [\n' + ",\n".join(rows) + "\n]}\n"


def _c_header(entries: Entries, name: str) -> str:
    macro, width = name.upper(), entries[0][1].mask.bits_per_cell
    frames = (", ".join(f"0x{byte:02X}" for byte in bytes.fromhex(_digits(answer))) for _, answer in entries)
    positions = (", ".join(f"{value:.8e}f" for value in position) for position, _ in entries)
    return "\n".join(
        [
            "/* Made by risctl codebook. */",
            f"#ifndef {macro}_H",
            f"#define {macro}_H",
            "#include <stdint.h>",
            f"#define {macro}_ENTRIES {len(entries)}",
            f"#define {macro}_CELLS {entries[0][1].mask.size}",
            *[f"#define {macro}_BITS_PER_CELL {width}"] * (width > 1),
            f"#define {macro}_BYTES {len(_digits(entries[0][1])) // 2}",
            f"static const float {name}_positions_m[{macro}_ENTRIES][3] = {{",
            *(f"    {{{row}}}," for row in positions),
            "};",
            f"static const uint8_t {name}_masks[{macro}_ENTRIES][{macro}_BYTES] = {{",
            *(f"    {{{row}}}," for row in frames),
            "};",
            "#endif\n",
        ]
    )


_FORMATS: dict[str, Callable[[Entries, str], str]] = {"csv": _csv, "json": _json, "c": _c_header}

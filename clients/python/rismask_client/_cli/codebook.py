"""Make a table of masks, one for each receiver position in a scene, or a few that cover them all."""

import argparse
import json
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from rismask_client import Answer, Client, InvalidRequest
from rismask_client._answers import Json
from rismask_client._cli import common, connection, covering, file_flags, surface_flags
from rismask_client.files import read_positions

Entries = list[tuple[list[float], Answer]]

_BATCH = 250
_BATCH_CELLS = 2**18


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scene", type=Path, help="JSON: a scene, or a request with one. A position replaces its rx"
    )
    common.add_optional(
        parser, "positions", type=Path, help="a table or an array of x, y and z, unless --region"
    )
    parser.add_argument(
        "--region",
        type=float,
        nargs=6,
        metavar=("X", "Y", "Z") * 2,
        help="two opposite corners of a box, for the positions",
    )
    parser.add_argument(
        "--size", type=int, metavar="K", help="design so many masks, which cover the positions best"
    )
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
    others, positions = _other_receivers(request, arguments.receiver), _positions(arguments)
    if arguments.size is not None:
        _check_cover(request, arguments, len(positions))
    with connection.connect(arguments) as client:
        answers = _own_masks(client, request, positions, *others)
        if arguments.size is None:
            entries = list(zip(positions, answers, strict=True))
        else:
            entries = _cover(covering.Coverage(client, request, np.array(positions), answers), arguments.size)
    ending = arguments.output.suffix.lower() if arguments.output else ""
    write = _FORMATS[arguments.format or {".json": "json", ".h": "c"}.get(ending, "csv")]
    text = write(entries, arguments.name)
    if arguments.output:
        common.write_whole(arguments.output, text.encode())
    else:
        sys.stdout.write(text)


def _positions(arguments: argparse.Namespace) -> list[list[float]]:
    if (arguments.positions is None) == (arguments.region is None):
        raise InvalidRequest("codebook needs either a file of positions or a --region")
    options = file_flags.given(arguments, "variable", "columns", "sheet", "header", "decimal_mark")
    places = (
        covering.places_in(arguments.region)
        if arguments.region
        else read_positions(arguments.positions, **options)
    )
    return list(places.tolist())


def _own_masks(
    client: Client, request: Json, positions: list[list[float]], before: list[Any], after: list[Any]
) -> list[Answer]:
    answers: list[Answer] = []
    with tqdm(total=len(positions), unit="mask", disable=None) as bar:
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
    return answers


def _check_cover(request: Json, arguments: argparse.Namespace, num_positions: int) -> None:
    if not 1 <= arguments.size <= covering.MOST_MASKS or num_positions > covering.MOST_PLACES:
        raise InvalidRequest(
            f"--size takes 1 to {covering.MOST_MASKS} masks, for up to {covering.MOST_PLACES:,} positions"
        )
    if (
        request.get("goal") not in (None, {"kind": "power"})
        or arguments.receiver is not None
        or "weights" in request
    ):
        raise InvalidRequest(
            "--size covers the power of one receiver, so it takes no goal, weights or --receiver"
        )


def _cover(coverage: covering.Coverage, size: int) -> Entries:
    """Says how much it loses, beside even beams. Each mask stands with a place in the middle of its own."""
    beams = coverage.beams(size)
    cover = coverage.designed(size, beams)
    common.say(f"loss at {len(coverage.places):,} positions, against each one's own best mask:")
    for each, kind in ((cover, "designed masks"), (beams, "evenly spaced beams")):
        worst_db, median_db = np.percentile(np.maximum(each.least_db, 0), [100, 50])
        common.say(f"  {len(each.answers)} {kind}: worst {worst_db:.1f} dB, median {median_db:.1f} dB")
    return coverage.entries(cover)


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

"""What the subcommands share: flags, request files and output."""

import argparse
import itertools
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rismask_client import Answer, FileError, Mask
from rismask_client._answers import Json
from rismask_client._bodies import surfaces_of
from rismask_client.files._formats.text import read_json
from rismask_client.files._report import report

_MOST_RECEIVERS, _MOST_ENTRIES, _MOST_FIELDS = 12, 32, 12
_PAGE = 200


def add_shape_flag(parser: argparse.ArgumentParser) -> None:
    def shape(text: str) -> tuple[int, int]:
        match = re.fullmatch(r"([1-9]\d*)[x×,]([1-9]\d*)", text.lower())
        if not match:
            raise argparse.ArgumentTypeError("expected ROWSxCOLUMNS, as in 16x16")
        return int(match[1]), int(match[2])

    parser.add_argument("--shape", type=shape, help="ROWSxCOLUMNS, to draw the mask as a grid")


def add_optional(parser: argparse.ArgumentParser, name: str, **options: Any) -> None:
    """A last positional argument. With nargs="?", Python 3.11 would refuse it after a flag."""
    parser.add_argument(name, **options).required = False


def read_request(path: Path) -> Json:
    content = read_json(path)
    if not isinstance(content, dict):
        raise FileError(f"{path}: expected a JSON object")
    report_request(path, request := as_request(content))
    return request


def report_request(path: Path, request: Json) -> None:
    """Says which fields of a request the file gave."""
    fields = [
        f"{name} ({', '.join(list(value)[:_MOST_FIELDS])})" if isinstance(value, dict) else name
        for name, value in list(request.items())[:_MOST_FIELDS]
    ]
    report(path, f"JSON; as {', '.join(fields)[:400] or 'nothing'}")


def read_scene_request(path: Path) -> Json:
    request = read_request(path)
    if not isinstance(request.get("scene"), dict):
        raise FileError(f"{path}: holds no scene")
    return request


def as_request(content: Json) -> Json:
    """A scene by itself becomes a request for that scene."""
    return {"scene": content} if "frequency_hz" in content else content


def write_whole(path: Path, content: bytes, *, durable: bool = False) -> None:
    """All or nothing, so that a failure leaves an earlier file whole. With `durable`, so does a power cut."""
    if path.exists() and not path.is_file():
        path.write_bytes(content)
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.part")
    with draft.open("wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    draft.replace(target)


def printable(text: object) -> str:
    """Names from files and words from servers must not drive the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def say(text: object) -> None:
    print(printable(text), file=sys.stderr)


def warn(*warnings: object) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def show(rows: dict[str, Any]) -> None:
    width = max(len(name) for name, value in rows.items() if value is not None)
    for name, value in rows.items():
        if value is not None:
            print(f"{name:<{width}}  {printable(value)}")


def show_json(content: Any) -> None:
    print(json.dumps(content))


def show_table(header: tuple[str, ...], rows: Iterable[Sequence[object]]) -> None:
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def paged(get_page: Callable[..., Any], name: str, most: int) -> tuple[list[Any], str | None]:
    """Up to so many of the pages' entries under this name, and the cursor after them."""
    found: list[Any] = []
    cursor = None
    while True:
        page = get_page(limit=min(_PAGE, most - len(found)), cursor=cursor)
        found, cursor = found + getattr(page, name), page.next_cursor
        if cursor is None or len(found) >= most:
            return found, cursor


def decibels(value: float | None, digits: int = 6) -> str | None:
    return None if value is None else f"{value:.{digits}f} dB"


def metres(values: Iterable[float] | None) -> str | None:
    return None if values is None else "[" + ", ".join(f"{value:.4f}" for value in values) + "] m"


def shape_of(scene: Json | None) -> tuple[int, int] | None:
    """Of a scene that the service has taken, if it has one surface."""
    shapes = shapes_of(scene)
    return shapes[0] if len(shapes) == 1 else None


def shapes_of(scene: Json | None) -> list[tuple[int, int]]:
    return [(int(ris["shape"][0]), int(ris["shape"][1])) for ris in surfaces_of(scene)] if scene else []


def _figures(values: Sequence[float | None], unit: str = "dB") -> str | None:
    shown = ", ".join("none" if value is None else f"{value:.2f}" for value in values[:_MOST_RECEIVERS])
    return None if len(values) < 2 else shown + (" …" if len(values) > _MOST_RECEIVERS else "") + f" {unit}"


def draw_mask(mask: Mask, shape: tuple[int, ...] | None) -> None:
    """As blocks, or with more than two states as one hex digit for each cell's level."""
    if shape is not None and shape[0] * shape[1] != mask.size:
        warn(f"--shape has {shape[0] * shape[1]} cells and the mask {mask.size}, so it is not drawn.")
    elif shape is not None and max(shape) <= 128:
        on, width = (
            "█" if (sys.stdout.encoding or "").lower().startswith("utf") else "#",
            1 + (shape[1] <= 48),
        )
        glyphs = (
            [".".ljust(width), on * width]
            if mask.bits_per_cell == 1
            else [f"{level:<{width}X}" for level in range(16)]
        )
        for row in mask.array.reshape(shape).tolist():
            print("".join(glyphs[level] for level in row))
        print()


def cells_of(mask: Mask) -> str:
    return f"{mask.size}" + f" of {mask.bits_per_cell} bits" * (mask.bits_per_cell > 1)


def readings_of(count: int, num_lost: int) -> str:
    return f"{count}" + f", {num_lost} of them lost" * bool(num_lost)


def masks_of(answer: Answer) -> list[Mask]:
    """One for each surface."""
    return [surface.mask for surface in answer.surfaces] if answer.surfaces else [answer.mask]


def _goal_lines(answer: Answer) -> dict[str, str | None]:
    """What a goal other than the power came to, and how far from optimal the mask may be."""
    goal, gap, unit = answer.goal, answer.gap_db, "dB"
    lines: dict[str, str | None] = {}
    if goal is not None and goal.kind != "power":
        unit = "bit/s/Hz" if goal.kind in ("rate", "sum_rate") else "dB"
        lines[goal.kind] = "0" if goal.value is None else f"{goal.value:.6f} {unit}"
        lines["rates"] = _figures(answer.rates or (), unit)
        lines["with 5° errors"] = decibels(goal.value_with_5_deg_errors, 2)
        if goal.value is not None and goal.upper_bound is not None:
            gap = goal.upper_bound - goal.value
    verdict = "no certificate" if gap is None else f"at most {gap:.4f} {unit} from optimal"
    return lines | {"quality": "proved optimal" if answer.optimal else verdict}


def show_answer(answer: Answer, *shapes: tuple[int, ...] | None) -> None:
    """`shapes` has one for each surface, or one for all."""
    for mask, shape in zip(masks_of(answer), itertools.cycle(shapes or [None])):
        draw_mask(mask, shape)
    parts = {
        f"{name} {number}": digits
        for number, surface in enumerate(answer.surfaces or ())
        for name, digits in (("mask", surface.mask.hex), ("frame", surface.frame))
    }
    show(
        {
            "mask": answer.mask.hex,
            "frame": answer.frame,
            **parts,
            "cells": cells_of(answer.mask),
            "changes": answer.changes,
            "power": decibels(answer.objective.power_db) or "0",
            "receivers": _figures(answer.receivers_db),
            **_goal_lines(answer),
            "continuous": decibels(answer.continuous_db),
            "method": f"{answer.method}, {answer.solve_ms:.2f} ms",
        }
    )
    for name, matrix in (("precoder", answer.precoder), ("response", answer.response)):
        if matrix is not None and matrix.size <= _MOST_ENTRIES:
            print(f"\n{name}, a row for each transmitter\n{np.array2string(matrix, 120, 4)}")
        elif matrix is not None:
            print(f"\nThe {name} has the shape {list(matrix.shape)}. Get it with --output or --json.")
    warn(*answer.warnings)

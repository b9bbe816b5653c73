"""What the subcommands share: flags, request files and output."""

import argparse
import json
import re
import sys
from pathlib import Path
from typing import Any

from rismask_client import Answer, Client, FileError
from rismask_client._answers import Json
from rismask_client.files._text import read_json


def add_service_flags(parser: argparse.ArgumentParser, *, json_flag: bool = True) -> None:
    parser.add_argument("--url", help="the service (RISMASK_URL, else http://127.0.0.1:8000)")
    parser.add_argument("--api-key", help="RISMASK_API_KEY is the default, and stays out of the process list")
    if json_flag:
        parser.add_argument("--json", action="store_true", help="print the service's answer")


def add_table_flags(parser: argparse.ArgumentParser, example: str, *, phase: bool = True) -> None:
    parser.add_argument(
        "--columns",
        type=lambda text: [name.strip().lower() for name in text.split(",")],
        help=f"what the columns of a table are, as in {example}",
    )
    if phase:
        parser.add_argument("--phase-unit", choices=("deg", "rad"), help="for a phase column with no unit")


def add_shape_flag(parser: argparse.ArgumentParser) -> None:
    def shape(text: str) -> tuple[int, int]:
        match = re.fullmatch(r"([1-9]\d*)[x×,]([1-9]\d*)", text.lower())
        if not match:
            raise argparse.ArgumentTypeError("expected ROWSxCOLUMNS, as in 16x16")
        return int(match[1]), int(match[2])

    parser.add_argument("--shape", type=shape, help="ROWSxCOLUMNS, to draw the mask as a grid")


def connect(arguments: argparse.Namespace) -> Client:
    return Client(arguments.url, arguments.api_key)


def read_request(path: Path) -> Json:
    content = read_json(path)
    if not isinstance(content, dict):
        raise FileError(f"{path}: expected a JSON object")
    return as_request(content)


def as_request(content: Json) -> Json:
    """A scene by itself becomes a request for that scene."""
    return {"scene": content} if "frequency_hz" in content else content


def write_text(path: Path, text: str) -> None:
    """All or nothing, so that a failure leaves an earlier file whole."""
    if path.exists() and not path.is_file():
        path.write_text(text, encoding="utf-8")
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(target)


def printable(text: object) -> str:
    """Names from files and words from servers must not drive the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def warn(*warnings: object) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def show(rows: dict[str, Any]) -> None:
    width = max(map(len, rows))
    for name, value in rows.items():
        if value is not None:
            print(f"{name:<{width}}  {printable(value)}")


def show_json(content: Any) -> None:
    print(json.dumps(content))


def decibels(value: float | None, digits: int = 6) -> str | None:
    return None if value is None else f"{value:.{digits}f} dB"


def show_answer(answer: Answer, shape: tuple[int, ...] | None) -> None:
    if shape is not None and shape[0] * shape[1] != answer.mask.size:
        warn(f"--shape has {shape[0] * shape[1]} cells and the mask {answer.mask.size}, so it is not drawn.")
    elif shape is not None and max(shape) <= 128:
        on = "█" if (sys.stdout.encoding or "").lower().startswith("utf") else "#"
        glyphs = str.maketrans({"0": ". ", "1": on * 2} if shape[1] <= 48 else {"0": ".", "1": on})
        for start in range(0, answer.mask.size, shape[1]):
            print(answer.mask.bits[start : start + shape[1]].translate(glyphs))
        print()
    verdict = "proved optimal" if answer.optimal else "no certificate"
    if not answer.optimal and answer.gap_db is not None:
        verdict = f"at most {answer.gap_db:.4f} dB from optimal"
    show(
        {
            "mask": answer.mask.hex,
            "frame": answer.frame,
            "cells": answer.mask.size,
            "power": decibels(answer.objective.power_db) or "0",
            "quality": verdict,
            "continuous": decibels(answer.continuous_db),
            "method": f"{answer.method}, {answer.solve_ms:.2f} ms",
        }
    )
    warn(*answer.warnings)

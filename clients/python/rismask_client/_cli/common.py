"""What the subcommands share: flags, request files and output."""

import argparse
import json
import re
import sys
from pathlib import Path
from typing import Any

from rismask_client import Answer, FileError
from rismask_client._answers import Json
from rismask_client.files._text import read_json

_MOST_RECEIVERS = 12


def add_shape_flag(parser: argparse.ArgumentParser) -> None:
    def shape(text: str) -> tuple[int, int]:
        match = re.fullmatch(r"([1-9]\d*)[x×,]([1-9]\d*)", text.lower())
        if not match:
            raise argparse.ArgumentTypeError("expected ROWSxCOLUMNS, as in 16x16")
        return int(match[1]), int(match[2])

    parser.add_argument("--shape", type=shape, help="ROWSxCOLUMNS, to draw the mask as a grid")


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


def say(text: object) -> None:
    print(printable(text), file=sys.stderr)


def warn(*warnings: object) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def show(rows: dict[str, Any]) -> None:
    width = max(map(len, rows))
    for name, value in rows.items():
        if value is not None:
            print(f"{name:<{width}}  {printable(value)}")


def show_json(content: Any) -> None:
    print(json.dumps(content))


def decibels(value: float | None, digits: int = 6) -> str | None:
    return None if value is None else f"{value:.{digits}f} dB"


def _levels(levels: list[float | None]) -> str | None:
    shown = ", ".join("none" if level is None else f"{level:.2f}" for level in levels[:_MOST_RECEIVERS])
    return None if len(levels) < 2 else shown + (" …" if len(levels) > _MOST_RECEIVERS else "") + " dB"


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
            "receivers": _levels(answer.receivers_db),
            "quality": verdict,
            "continuous": decibels(answer.continuous_db),
            "method": f"{answer.method}, {answer.solve_ms:.2f} ms",
        }
    )
    warn(*answer.warnings)

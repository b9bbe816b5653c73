"""Showing and saving what `fit`, `calibrate` and `tune` have learned."""

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from rismask_client import Calibration, FileError, InvalidRequest, Tuning
from rismask_client._answers import Json
from rismask_client._bodies import body, serialize
from rismask_client._cli import common
from rismask_client._complex import decode_complex
from rismask_client._generated.answers import FittedMeter

Learned = TypeVar("Learned", Calibration, Tuning)

_TUNE = "risctl tune --scene SCENE.json --budget 256 --port PORT --measure COMMAND"
_CALIBRATE = "risctl calibrate --port PORT --measure COMMAND"
_CAUSES = {
    "poor_prediction": "it explains {explained:.0%} of readings that it has not seen",
    "constant_readings": "the readings do not change with the mask",
    "few_readings": "there are too few distinct masks",
    "noise": "the readings leave open a mask that is up to {loss_db:.1f} dB better",
    "direct_path": "a strong direct path hides a part of the channel",
    "coupling": "the cells couple, which costs this mask about {loss_db:.1f} dB",
    "misfit": "{share:.0%} of what the masks change is not explained",
    "not_decibels": "the powers look like watts. For a file, say so with --columns mask,w or mask,mw",
    "meter_lags": "the meter lags by {lag}",
    "meter_clips": "the meter clips at {ceiling_db:.1f} dB",
    "no_effect": "the masks do not move the readings",
    "changed": "the readings from number {reading} on contradict the earlier ones",
}
_FELL_SHORT = "measured again, its mask is {shortfall_db:.1f} dB short of what the other readings promise"
_REMEDIES = {
    "more_readings": "Measure more masks, add them to the log, and run risctl fit again.",
    "second_round": f"Measure masks that are chosen from this fit: {_CALIBRATE}",
    "check_scene": f"Check the scene, and measure more masks, which this chooses: {_TUNE}",
    "check_bench": "Check that masks reach the surface: risctl optimize SCENE.json --apply PORT",
    "wait_for_meter": f"Let the meter take a new reading of each mask: {_TUNE} --settle-ms 200",
    "attenuate": f"Attenuate the signal, and measure again: {_TUNE}",
    "measure_again": f"Measure again once the room keeps still: {_TUNE}",
    "keep_still": "Keep the room still, raise --settle-ms if the meter may lag, and start a new log.",
    "tune": f"Learn the coupling, and measure the answer: {_TUNE}",
}


def add_flags(parser: argparse.ArgumentParser, scene_default: str = "") -> None:
    parser.add_argument("-o", "--output", type=Path, help="save the channel as JSON, for risctl optimize")
    parser.add_argument(
        "--save-scene",
        type=Path,
        metavar="JSON",
        help=f"save the fitted scene, for the next --scene{scene_default}",
    )


def check_flags(arguments: argparse.Namespace) -> None:
    """Faults show before the work, which may be an hour of measuring."""
    if arguments.save_scene and not arguments.scene:
        raise InvalidRequest("--save-scene goes with --scene")
    targets = [path.resolve() for path in (arguments.output, arguments.save_scene) if path]
    for path in targets:
        if not path.parent.is_dir():
            raise FileError(f"{path}: its folder does not exist")
        if targets.count(path) > 1 or (arguments.log and path == arguments.log.resolve()):
            raise FileError(f"{path}: is named twice; the log, the channel and the scene each need a file")


def save(
    answer: Calibration | Tuning, known: Json, channel_path: Path | None, scene_path: Path | None
) -> None:
    """`known` is what the request said of the room and the goal."""
    if channel_path is not None and (request := channel_request(answer.raw)):
        # For several users, `risctl optimize` then serves the same goal.
        goal = {"goal": known.get("goal") or {"kind": "fair"}} if len(answer.users or ()) > 1 else {}
        common.write_whole(channel_path, json.dumps(request | goal).encode() + b"\n")
    if scene_path is not None and answer.scene is not None:
        # The coupling holds only for the cells that it was learned with.
        common.write_whole(
            scene_path, serialize(body({"scene": answer.scene, "cells": known.get("cells")})) + b"\n"
        )


def channel_request(raw: Json) -> Json:
    """For `optimize`, from an answer. Where the cells couple, the linear `channel` holds only near `best`."""
    model: Json = raw.get("model") or {}
    if "channel" not in raw or "coupling" in model.get("channel", ()):
        return model
    return {name: raw[name] for name in ("channel", "cells") if name in raw}


def meter_of(answer: Calibration | Tuning, stated: Json | None = None) -> Json:
    """The lag and the smoothing, as far as they were stated or the service has found them."""
    facts = _facts(answer, "meter_lags") or _facts(answer, "untrusted").get("causes", {}).get(
        "meter_lags", {}
    )
    return {**facts, **_facts(answer, "meter_smooths"), **(stated or {})}


def contradicted(answer: Learned, shortfall_db: float | None) -> Learned:
    """With no trust, if its mask fell short when it was measured again. The service has not seen that."""
    if shortfall_db is None:
        return answer
    causes = _facts(answer, "untrusted").get("causes", {}) | {"changed": {"shortfall_db": shortfall_db}}
    notes = answer.raw.get("notes") or [{"code": None}] * len(answer.warnings)
    told = [pair for pair in zip(notes, answer.warnings, strict=True) if pair[0]["code"] != "untrusted"]
    note = {"code": "untrusted", "field": None, "facts": {"causes": causes, "remedies": ["keep_still"]}}
    told.append((note, f"The result cannot be trusted: {_because(causes)}. {_REMEDIES['keep_still']}"))
    notes, warnings = map(list, zip(*told, strict=True))
    fit = answer.fit and replace(answer.fit, trusted=False, expected_loss_db=None, causes=list(causes))
    raw = answer.raw | {"notes": notes, "warnings": warnings} | ({"fit": asdict(fit)} if fit else {})
    return replace(answer, fit=fit, warnings=warnings, raw=raw)


def _facts(answer: Calibration | Tuning, code: str) -> Json:
    return next((note["facts"] for note in answer.raw.get("notes") or () if note["code"] == code), {})


def _because(causes: Json) -> str:
    return "; ".join(
        (_FELL_SHORT if "shortfall_db" in facts else _CAUSES.get(cause, cause)).format(**facts)
        for cause, facts in causes.items()
    )


def show_verdict(answer: Calibration | Tuning) -> None:
    """It comes first, since nothing after it counts if it is bad."""
    if answer.fit is None:
        return
    facts = _facts(answer, "untrusted")
    remedies = [_REMEDIES[remedy] for remedy in facts.get("remedies", ()) if remedy in _REMEDIES]
    verdict = "trusted" if answer.fit.trusted else "NOT TRUSTED"
    common.show(
        {
            "fit": verdict,
            "because": _because(facts.get("causes", {})) or None,
            **dict(zip(("to do", "or else"), remedies, strict=False)),
        }
    )
    print()


def rows(answer: Calibration | Tuning) -> Json:
    """For `common.show`."""
    if answer.fit is None:
        return {}
    return {
        **_users(answer),
        **_antennas(answer),
        "meter": _meter(answer.fit.meter),
        "coupling": _coupling(answer.scene),
        "R² on left-out readings": None if answer.fit.r2 is None else f"{answer.fit.r2:.3f}",
        "expected loss": common.decibels(answer.fit.expected_loss_db, 2),
    }


def warn(answer: Calibration | Tuning) -> None:
    """The verdict's own warning has been shown in this program's words."""
    codes = [note["code"] for note in answer.raw.get("notes") or ()] or [None] * len(answer.warnings)
    if answer.fit is not None and not answer.fit.trusted:
        common.warn("the fit cannot be trusted.")
    common.warn(
        *(
            warning
            for warning, code in zip(answer.warnings, codes, strict=True)
            if code != "untrusted" or not answer.fit
        )
    )


def _users(answer: Calibration | Tuning) -> Json:
    users = answer.users if answer.users and len(answer.users) > 1 else []
    return {
        f"user {number}": f"{user.level_db:.1f} dB, which is {user.gain_db:.1f} dB over random masks"
        for number, user in enumerate(users)
    }


def _meter(meter: FittedMeter | None) -> str | None:
    return (
        f"lag {meter.lag}, smoothing {meter.smoothing:g}"
        if meter and (meter.lag or meter.smoothing)
        else None
    )


def _antennas(answer: Calibration | Tuning) -> Json:
    if answer.scene is None or answer.std_m is None:
        return {}
    return {
        f"{end} {number}": f"{common.metres(position)} ± {common.metres(deviation)}"
        for end in ("tx", "rx")
        for number, (position, deviation) in enumerate(zip(answer.scene[end], answer.std_m[end], strict=True))
    }


def _coupling(scene: Json | None) -> str | None:
    if scene is None:
        return None
    sizes = np.abs(decode_complex(scene["ris"].get("coupling") or [0])).ravel()[1:]
    return f"up to {20 * np.log10(sizes.max()):.1f} dB between cells" if sizes.any() else "none seen"

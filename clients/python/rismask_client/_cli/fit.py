"""Fit a channel to a measurement log, and give its best mask."""

import argparse
import json
from pathlib import Path

from rismask_client import Calibration
from rismask_client._answers import Json
from rismask_client._cli import common, connection, file_flags, plotting, surface_flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="masks with their powers or CSI: a table, .mat or .npz")
    parser.add_argument("--num-cells", type=int, help="where hex masks leave it open")
    file_flags.add_log_flags(parser, "mask,dbm or mask,re,im")
    surface_flags.add_scene_flags(parser)
    add_output_flag(parser)
    plotting.add_flag(parser, "the fit against the readings")
    common.add_shape_flag(parser)
    connection.add_flags(parser)


def add_output_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, help="save the channel as JSON, for risctl optimize")


def run(arguments: argparse.Namespace) -> None:
    known = surface_flags.known_of_room(arguments)
    log = file_flags.read_log(
        arguments.log, arguments, arguments.num_cells or surface_flags.count_cells(known)
    )
    with connection.connect(arguments) as client:
        fitted = client.calibration_fit(
            log.masks, csi=log.csi, power_db=log.power_db, num_cells=arguments.num_cells, **known
        )
    save_channel(fitted, arguments.output)
    if arguments.json:
        common.show_json(fitted.raw)
    else:
        show_fit(fitted, len(log.masks), arguments.shape or common.shape_of(fitted.scene))
    plotting.save(arguments, "calibration", fitted, log.masks, power_db=log.power_db, csi=log.csi)


def save_channel(fitted: Calibration, path: Path | None) -> None:
    if path is not None:
        request = {name: fitted.raw[name] for name in ("channel", "cells") if name in fitted.raw}
        common.write_whole(path, json.dumps(request).encode() + b"\n")


def _wiring(cells: Json, num_cells: int) -> Json:
    stuck = len(cells.get("fixed", ()))
    lines = len(set(cells["groups"])) - stuck if "groups" in cells else num_cells - stuck
    return (
        {"control lines": f"{lines}" + f", and {stuck} cells that never switch" * bool(stuck)}
        if cells
        else {}
    )


def _antennas(fitted: Calibration) -> Json:
    if fitted.scene is None or fitted.std_m is None:
        return {}
    return {
        f"{end} {number}": f"{common.metres(position)} ± {common.metres(deviation)}"
        for end in ("tx", "rx")
        for number, (position, deviation) in enumerate(zip(fitted.scene[end], fitted.std_m[end], strict=True))
    }


def show_fit(fitted: Calibration, num_readings: int, shape: tuple[int, int] | None) -> None:
    common.show_answer(fitted.best, shape)
    print()
    quality = fitted.fit
    common.show(
        {
            "readings": num_readings,
            **_wiring(fitted.cells or {}, fitted.best.mask.size),
            **_antennas(fitted),
            "fit": "trusted" if quality.trusted else "NOT TRUSTED",
            "R² on left-out readings": None if quality.r2 is None else f"{quality.r2:.3f}",
            "expected loss to noise": common.decibels(quality.expected_loss_db, 2),
        }
    )
    common.warn(*fitted.warnings)

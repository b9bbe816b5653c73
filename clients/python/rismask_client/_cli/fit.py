"""Fit a channel to a measurement log, and give its best mask."""

import argparse
import json
from pathlib import Path

from rismask_client import Calibration
from rismask_client._cli import common, connection, file_flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="masks with their powers or CSI: a table, .mat or .npz")
    parser.add_argument("--num-cells", type=int, help="where hex masks leave it open")
    file_flags.add_log_flags(parser, "mask,dbm or mask,re,im")
    add_output_flag(parser)
    common.add_shape_flag(parser)
    connection.add_flags(parser)


def add_output_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, help="save the channel as JSON, for risctl optimize")


def run(arguments: argparse.Namespace) -> None:
    log = file_flags.read_log(arguments.log, arguments)
    with connection.connect(arguments) as client:
        fitted = client.calibration_fit(
            log.masks, csi=log.csi, power_db=log.power_db, num_cells=arguments.num_cells
        )
    save_channel(fitted, arguments.output)
    if arguments.json:
        common.show_json(fitted.raw)
    else:
        show_fit(fitted, len(log.masks), arguments.shape)


def save_channel(fitted: Calibration, path: Path | None) -> None:
    if path is not None:
        common.write_text(path, json.dumps({"channel": fitted.raw["channel"]}) + "\n")


def show_fit(fitted: Calibration, num_readings: int, shape: tuple[int, int] | None) -> None:
    common.show_answer(fitted.best, shape)
    print()
    quality = fitted.fit
    common.show(
        {
            "readings": num_readings,
            "fit": "trusted" if quality.trusted else "NOT TRUSTED",
            "R² on left-out readings": None if quality.r2 is None else f"{quality.r2:.3f}",
            "expected loss to noise": common.decibels(quality.expected_loss_db, 2),
        }
    )
    common.warn(*fitted.warnings)

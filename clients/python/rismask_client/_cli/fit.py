"""Fit a channel to a measurement log, and give its best mask."""

import argparse
from pathlib import Path

import numpy as np

from rismask_client import Calibration
from rismask_client._answers import Json
from rismask_client._bodies import count_states
from rismask_client._cli import (
    common,
    connection,
    file_flags,
    findings,
    plotting,
    reading_flags,
    surface_flags,
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="masks with their powers or CSI: a table, .mat or .npz")
    parser.add_argument("--num-cells", type=int, help="where hex masks leave it open")
    file_flags.add_log_flags(parser, "mask,dbm or mask,re,im")
    surface_flags.add_scene_flags(parser)
    reading_flags.add_user_flags(parser, "the log has")
    reading_flags.add_meter_flags(parser)
    findings.add_flags(parser)
    plotting.add_flag(parser, "the fit against the readings")
    common.add_shape_flag(parser)
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    findings.check_flags(arguments)
    known = surface_flags.known_of_room(arguments) | reading_flags.as_request(arguments)
    log = file_flags.read_log(
        arguments.log,
        arguments,
        arguments.num_cells or surface_flags.count_cells(known),
        count_states(known.get("cells")),
    )
    with connection.connect(arguments) as client:
        fitted = client.calibration_fit(
            log.masks, csi=log.csi, power_db=log.power_db, num_cells=arguments.num_cells, **known
        )
    findings.save(fitted, known, arguments.output, arguments.save_scene)
    if arguments.json:
        common.show_json(fitted.raw)
    else:
        values = log.csi[:, 0] if log.csi is not None else log.power_db
        show_fit(
            fitted,
            len(log.masks),
            int(np.isnan(np.asarray(values)).reshape(len(log.masks), -1).all(axis=1).sum()),
            arguments.shape or common.shape_of(fitted.scene),
        )
    plotting.save(arguments, "calibration", fitted, log.masks, power_db=log.power_db, csi=log.csi)


def _wiring(cells: Json, num_cells: int) -> Json:
    stuck = len(cells.get("fixed", ()))
    lines = len(set(cells["groups"])) - stuck if "groups" in cells else num_cells - stuck
    return (
        {"control lines": f"{lines}" + f", and {stuck} cells that never switch" * bool(stuck)}
        if cells.keys() - {"states"}
        else {}
    )


def show_fit(fitted: Calibration, num_readings: int, num_lost: int, shape: tuple[int, int] | None) -> None:
    """No proof is shown for the mask, since it holds only for the fitted channel."""
    findings.show_verdict(fitted)
    mask = fitted.best.mask
    common.draw_mask(mask, shape)
    common.show(
        {
            "mask": mask.hex,
            "cells": common.cells_of(mask),
            "power": None
            if len(fitted.users or ()) > 1
            else common.decibels(fitted.best.objective.power_db) or "0",
            "readings": common.readings_of(num_readings, num_lost),
            **_wiring(fitted.cells or {}, mask.size),
            **findings.rows(fitted),
        }
    )
    common.warn(*fitted.best.warnings)
    findings.warn(fitted)

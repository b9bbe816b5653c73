"""Calibrate an OpenSourceRIS from power readings, set its best mask and measure the gain."""

import argparse

from tqdm import tqdm

from rismask_client import Calibration, Client, InvalidRequest, Mask
from rismask_client._answers import Json
from rismask_client._cli import bench, common, connection, findings, fit, plotting, surface_flags
from rismask_client._cli.reading_log import ReadingLog
from rismask_client.serial import OpenSourceRIS

_FEWEST_MASKS = 3 * (OpenSourceRIS.NUM_CELLS + 1)
_SCENE_MASKS, _FEWEST_SCENE_MASKS = 64, 10


def configure(parser: argparse.ArgumentParser) -> None:
    bench.add_flags(parser, "calibration")
    parser.add_argument(
        "--count", type=int, help=f"masks in the first round (2048, or {_SCENE_MASKS} with --scene)"
    )
    parser.add_argument("--rounds", type=int, default=3, help="at most; it stops once the fit is trusted (3)")
    surface_flags.add_scene_flags(parser)
    findings.add_flags(parser)
    plotting.add_flag(parser, "the fit against the readings")
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    bench.check_flags(arguments)
    findings.check_flags(arguments)
    known = bench.known_of_board(arguments)
    fewest = _FEWEST_SCENE_MASKS if "scene" in known else _FEWEST_MASKS
    if arguments.count is not None and arguments.count < fewest:
        raise InvalidRequest(
            f"--count: {'a scene needs' if 'scene' in known else '256 cells need'} at least {fewest} power "
            "readings"
        )
    if arguments.rounds < 1:
        raise InvalidRequest("--rounds must be positive")
    count = arguments.count or (_SCENE_MASKS if "scene" in known else None)
    with connection.connect(arguments) as client, OpenSourceRIS(arguments.port) as board:
        station = bench.Bench(board, arguments)
        first = client.calibration_probes(board.NUM_CELLS, "power", count=count, seed=arguments.seed)
        with station.logging(first[0]) as log:
            fitted, masks = _calibrate(client, first, known, log, station)
            findings.save(fitted, known, arguments.output, arguments.save_scene)
            readings = dict(log.readings)
            measured = station.confirm(fitted.best.mask, [readings[mask.hex] for mask in first])
    if arguments.json:
        common.show_json(fitted.raw | {"measured": measured, "readings": len(masks), "log": str(log.path)})
    else:
        fit.show_fit(fitted, len(masks), board.SHAPE)
        bench.show_measured(measured, log.path)
    plotting.save(arguments, "calibration", fitted, masks, power_db=[readings[mask.hex] for mask in masks])


def _calibrate(
    client: Client, first: list[Mask], known: Json, log: ReadingLog, station: bench.Bench
) -> tuple[Calibration, list[Mask]]:
    """Each round follows from the seed and the earlier readings, so a resumed run asks for the same masks."""
    masks, number, arguments = list(first), 1, station.arguments
    while True:
        measured = dict(log.readings)
        missing = [mask.hex for mask in masks if mask.hex not in measured]
        for digits in tqdm(missing, desc=f"round {number}", unit="mask", disable=None):
            log.add(digits, station.measure(digits))
        measured = dict(log.readings)
        fitted = client.calibration_fit(masks, power_db=[measured[mask.hex] for mask in masks], **known)
        # More readings do not make coupled cells linear, or mend a meter.
        hopeless = bool(
            {"coupling", "constant_readings", "meter_lags", "meter_clips"}.intersection(fitted.fit.causes)
        )
        if fitted.fit.trusted or hopeless or number == arguments.rounds:
            return fitted, masks
        more: Json = {"count": len(masks)} if "scene" in known else {"around": fitted}
        masks += client.calibration_probes(first[0].size, "power", seed=arguments.seed + number, **more)
        number += 1

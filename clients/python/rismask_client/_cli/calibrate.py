"""Calibrate a board from its readings, set its best mask and measure the gain."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Literal

from tqdm import tqdm

from rismask_client import Calibration, Client, FileError, InvalidRequest, Mask
from rismask_client._answers import Json
from rismask_client._cli import bench, common, connection, findings, fit, gain, plotting, surface_flags
from rismask_client._cli.board import Board

_SCENE_MASKS, _FEWEST_SCENE_MASKS = 64, 10


def configure(parser: argparse.ArgumentParser) -> None:
    bench.add_flags(parser, "calibration")
    parser.add_argument(
        "--count",
        type=int,
        help=f"masks in the first round (8 a cell, 2 if complex, or {_SCENE_MASKS} with --scene)",
    )
    parser.add_argument("--rounds", type=int, default=3, help="at most; it stops once the fit is trusted (3)")
    surface_flags.add_scene_flags(parser)
    findings.add_flags(parser)
    plotting.add_flag(parser, "the fit against the readings")
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    bench.check_flags(arguments)
    findings.check_flags(arguments)
    board = Board.of(arguments)
    mode: Literal["csi", "power"] = "power" if arguments.reading == "dbm" else "csi"
    known = board.known
    fewest = (
        _FEWEST_SCENE_MASKS if "scene" in known else (3 if mode == "power" else 1) * (_count_lines(board) + 1)
    )
    if arguments.count is not None and arguments.count < fewest:
        needs = "a scene needs" if "scene" in known else f"{board.num_cells} cells need"
        raise InvalidRequest(
            f"--count: {needs} at least {fewest} {'power' if mode == 'power' else 'complex'} readings"
        )
    if arguments.rounds < 1:
        raise InvalidRequest("--rounds must be positive")
    count = arguments.count or (_SCENE_MASKS if "scene" in known else None)
    with connection.connect(arguments) as client, bench.Bench.opened(board, arguments, client) as station:
        probes = partial(client.calibration_probes, board.num_cells, mode, cells=known.get("cells"))
        first, log, off = probes(count=count, seed=arguments.seed), station.log, board.all_off()
        if log.readings and first[0].hex not in dict(log.readings):
            raise FileError(f"{log.path}: was made with another --seed, scene or command")
        with station.running():
            fitted, masks = _calibrate(client, first, probes, station)
            station.best = best = fitted.best.mask
            findings.save(fitted, known, arguments.output, arguments.save_scene)
            last = [(mask.hex, station.measure(mask)) for mask in [off, best] * gain.MOST_PAIRS]
            measured = gain.Gain.of(
                station.levels_db(log.readings + last), len(first), len(log.readings), off.hex, best.hex
            )
            fitted = gain.judged(fitted, measured, station, client)
    readings = dict(log.readings)
    if arguments.json:
        counts = {"readings": len(masks), "lost": log.num_lost}
        common.show_json(fitted.raw | {"measured": measured.figures, **counts, "log": str(log.path)})
    else:
        fit.show_fit(fitted, len(masks), log.num_lost, board.drawn_shape())
        gain.show(measured.figures, log.path)
    plotting.save(
        arguments, "calibration", fitted, masks, **log.as_request([readings[mask.hex] for mask in masks])
    )


def _count_lines(board: Board) -> int:
    """At least. Whatever is wrong with the cells is left for the service to name."""
    cells = board.known.get("cells")
    try:
        return max(len(set(cells.get("groups") or range(board.num_cells))) - len(cells.get("fixed") or ()), 1)  # type: ignore[union-attr]
    except (AttributeError, TypeError):
        return board.num_cells


def _calibrate(
    client: Client, first: list[Mask], probes: Callable[..., list[Mask]], station: bench.Bench
) -> tuple[Calibration, list[Mask]]:
    """Each round follows from the seed and the earlier readings, so a resumed run asks for the same masks."""
    masks, number, arguments, known = list(first), 1, station.arguments, station.board.known
    log = station.log
    while True:
        measured = dict(log.readings)
        missing = [mask for mask in masks if mask.hex not in measured]
        for mask in tqdm(missing, desc=f"round {number}", unit="mask", disable=None):
            station.take(mask)
        measured = dict(log.readings)
        readings = log.as_request([measured[mask.hex] for mask in masks])
        fitted = station.ask(partial(client.calibration_fit, masks, **readings, **known))
        # The best mask of a fit that predicts is far better than any probe.
        station.best = (
            fitted.best.mask if fitted.fit.r2 and "poor_prediction" not in fitted.fit.causes else None
        )
        station.levels = station.levels.through(findings.meter_of(fitted))
        # More readings do not make coupled cells linear, or mend a meter.
        hopeless = bool(
            {"coupling", "constant_readings", "meter_lags", "meter_clips"}.intersection(fitted.fit.causes)
        )
        if fitted.fit.trusted or hopeless or number == arguments.rounds:
            return fitted, masks
        more: Json = (
            {"count": len(masks)} if "scene" in known or arguments.reading != "dbm" else {"around": fitted}
        )
        masks += station.ask(partial(probes, seed=arguments.seed + number, **more))
        number += 1

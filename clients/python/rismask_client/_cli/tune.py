"""Find a board's best mask by measuring, then set it and measure the gain."""

import argparse

from tqdm import tqdm

from rismask_client import Client, FileError, InvalidRequest, Tuning
from rismask_client._answers import Json
from rismask_client._cli import bench, common, connection, findings, plotting, surface_flags
from rismask_client._cli.board import Board
from rismask_client._cli.reading_log import ReadingLog

_READINGS_A_CELL, _LEAST_BUDGET, _MOST_BITS = 8, 48, 2**25


def configure(parser: argparse.ArgumentParser) -> None:
    bench.add_flags(parser, "tuning")
    parser.add_argument(
        "--budget", type=int, help=f"readings in all ({_READINGS_A_CELL} a cell); with --scene, 128 will do"
    )
    parser.add_argument("--start", metavar="HEX", help="the mask to start from")
    surface_flags.add_scene_flags(parser)
    findings.add_flags(parser, " (beside the log)")
    plotting.add_flag(parser, "the readings as they rose")
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    bench.check_flags(arguments)
    findings.check_flags(arguments)
    if arguments.output and not arguments.scene:
        raise InvalidRequest("--output goes with --scene; without one there is no channel")
    board = Board.of(arguments)
    known, usual = (
        board.known,
        min(max(_READINGS_A_CELL * board.num_cells, _LEAST_BUDGET), _MOST_BITS // board.num_cells),
    )
    request = {
        "num_cells": board.num_cells,
        "budget": usual if arguments.budget is None else arguments.budget,
        "seed": arguments.seed,
        "start": arguments.start and {"hex": arguments.start},
        **known,
    }
    with connection.connect(arguments) as client, bench.Bench.opened(board, arguments, client) as station:
        first = client.tune(**request).masks
        with station.logging(first[0]) as log:
            tuned = _tune(client, request, log, station)
            scene_path = arguments.save_scene or log.path.with_suffix(".scene.json")
            findings.save(tuned, known, arguments.output, scene_path)
            measured = station.confirm(tuned.best, [value for _, value in log.readings[: len(first)]])
    if arguments.json:
        common.show_json(
            tuned.raw | {"measured": measured, "readings": len(log.readings), "log": str(log.path)}
        )
    else:
        findings.show_verdict(tuned)
        common.draw_mask(tuned.best, board.drawn_shape())
        common.show(
            {
                "mask": tuned.best.hex,
                "readings": len(log.readings),
                **findings.rows(tuned),
                "scene": tuned.scene and scene_path,
            }
        )
        bench.show_measured(measured, log.path, "the first round")
        findings.warn(tuned)
    plotting.save(arguments, "tuning", tuned)


def _tune(client: Client, request: Json, log: ReadingLog, station: bench.Bench) -> Tuning:
    if len(log.readings) > request["budget"]:
        raise FileError(f"{log.path}: has {len(log.readings)} readings, which is more than --budget")
    with tqdm(total=request["budget"], initial=len(log.readings), unit="mask", disable=None) as bar:
        state = None
        while True:
            masks = [{"hex": digits} for digits, _ in log.readings]
            readings = log.as_request([value for _, value in log.readings])
            tuned = client.tune(**request, masks=masks, state=state, **readings)
            state = tuned.state
            if not tuned.masks:
                return tuned
            for mask in tuned.masks:
                log.add(mask.hex, station.measure(mask))
                bar.update()

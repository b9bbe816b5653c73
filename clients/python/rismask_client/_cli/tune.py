"""Find an OpenSourceRIS's best mask by measuring, then set it and measure the gain."""

import argparse

from tqdm import tqdm

from rismask_client import Client, FileError, InvalidRequest, Tuning
from rismask_client._answers import Json
from rismask_client._cli import bench, common, connection, findings, plotting, surface_flags
from rismask_client._cli.reading_log import ReadingLog
from rismask_client.serial import OpenSourceRIS

_BUDGET = 8 * OpenSourceRIS.NUM_CELLS


def configure(parser: argparse.ArgumentParser) -> None:
    bench.add_flags(parser, "tuning")
    parser.add_argument(
        "--budget", type=int, default=_BUDGET, help=f"readings in all ({_BUDGET}); with --scene, 128 will do"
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
    known = bench.known_of_board(arguments)
    request = {
        "num_cells": OpenSourceRIS.NUM_CELLS,
        "budget": arguments.budget,
        "seed": arguments.seed,
        "start": arguments.start and {"hex": arguments.start},
        **known,
    }
    with connection.connect(arguments) as client, OpenSourceRIS(arguments.port) as board:
        station, first = bench.Bench(board, arguments), client.tune(**request).masks
        with station.logging(first[0]) as log:
            tuned = _tune(client, request, log, station)
            scene_path = arguments.save_scene or log.path.with_suffix(".scene.json")
            findings.save(tuned, known, arguments.output, scene_path)
            measured = station.confirm(tuned.best, [power_db for _, power_db in log.readings[: len(first)]])
    if arguments.json:
        common.show_json(
            tuned.raw | {"measured": measured, "readings": len(log.readings), "log": str(log.path)}
        )
    else:
        findings.show_verdict(tuned)
        common.draw_mask(tuned.best, board.SHAPE)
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
            readings = [power_db for _, power_db in log.readings]
            tuned = client.tune(**request, masks=masks, power_db=readings, state=state)
            state = tuned.state
            if not tuned.masks:
                return tuned
            for mask in tuned.masks:
                log.add(mask.hex, station.measure(mask.hex))
                bar.update()

"""Find an OpenSourceRIS's best mask by measuring, with no model, then set it and measure the gain."""

import argparse

from tqdm import tqdm

from rismask_client import Client, FileError, Tuning
from rismask_client._answers import Json
from rismask_client._cli import bench, common, connection, plotting, surface_flags
from rismask_client._cli.reading_log import ReadingLog
from rismask_client.serial import OpenSourceRIS

_BUDGET = 8 * OpenSourceRIS.NUM_CELLS


def configure(parser: argparse.ArgumentParser) -> None:
    bench.add_flags(parser, "tuning")
    parser.add_argument("--budget", type=int, default=_BUDGET, help=f"readings in all ({_BUDGET})")
    surface_flags.add_scene_flags(parser, tolerances=False)
    plotting.add_flag(parser, "the readings as they rose")
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    bench.check_flags(arguments)
    known = surface_flags.known_of_room(arguments, OpenSourceRIS.NUM_CELLS)
    known.pop("tolerances", None)
    request = {
        "num_cells": OpenSourceRIS.NUM_CELLS,
        "budget": arguments.budget,
        "seed": arguments.seed,
        **known,
    }
    with connection.connect(arguments) as client, OpenSourceRIS(arguments.port) as board:
        station, first = bench.Bench(board, arguments), client.tune(**request).masks
        with station.logging(first[0]) as log:
            tuned = _tune(client, request, log, station)
            measured = station.confirm(tuned.best, [power_db for _, power_db in log.readings[: len(first)]])
    if arguments.json:
        common.show_json(
            tuned.raw | {"measured": measured, "readings": len(log.readings), "log": str(log.path)}
        )
    else:
        common.draw_mask(tuned.best, board.SHAPE)
        common.show({"mask": tuned.best.hex, "readings": len(log.readings)})
        bench.show_measured(measured, log.path, "the first round")
        common.warn(*tuned.warnings)
    plotting.save(arguments, "tuning", tuned)


def _tune(client: Client, request: Json, log: ReadingLog, station: bench.Bench) -> Tuning:
    if len(log.readings) > request["budget"]:
        raise FileError(f"{log.path}: has {len(log.readings)} readings, which is more than --budget")
    with tqdm(total=request["budget"], initial=len(log.readings), unit="mask", disable=None) as bar:
        while True:
            masks = [{"hex": digits} for digits, _ in log.readings]
            tuned = client.tune(**request, masks=masks, power_db=[power_db for _, power_db in log.readings])
            if not tuned.masks:
                return tuned
            for mask in tuned.masks:
                log.add(mask.hex, station.measure(mask.hex))
                bar.update()

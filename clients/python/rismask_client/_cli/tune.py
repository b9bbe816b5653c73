"""Find a board's best mask by measuring, then set it and measure the gain."""

import argparse
from functools import partial

from tqdm import tqdm

from rismask_client import Client, FileError, InvalidRequest, Tuning
from rismask_client._answers import Json
from rismask_client._cli import (
    bench,
    common,
    connection,
    findings,
    gain,
    plotting,
    reading_flags,
    surface_flags,
)
from rismask_client._cli.board import Board

_READINGS_A_CELL, _LEAST_BUDGET, _MOST_BITS = 8, 48, 2**25


def configure(parser: argparse.ArgumentParser) -> None:
    bench.add_flags(parser, "tuning")
    parser.add_argument(
        "--budget", type=int, help=f"readings in all ({_READINGS_A_CELL} a cell); with --scene, 128 will do"
    )
    parser.add_argument("--start", metavar="HEX", help="the mask to start from")
    surface_flags.add_scene_flags(parser)
    reading_flags.add_user_flags(parser, "--measure prints")
    reading_flags.add_meter_flags(parser)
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
        board.known | reading_flags.as_request(arguments),
        min(max(_READINGS_A_CELL * board.num_cells, _LEAST_BUDGET), _MOST_BITS // board.num_cells),
    )
    total = usual if arguments.budget is None else arguments.budget
    request: Json = {
        "num_cells": board.num_cells,
        "num_users": arguments.num_users,
        "seed": arguments.seed,
        "start": arguments.start and {"hex": arguments.start},
        **known,
    }
    with connection.connect(arguments) as client, bench.Bench.opened(board, arguments, client) as station:
        log, off = station.log, board.all_off()
        request["budget"], num_first = _budget_of_tuning(client, request, total, station)
        with station.running():
            tuned = _tune(client, request, station)
            scene_path = arguments.save_scene or log.path.with_suffix(".scene.json")
            findings.save(tuned, known, arguments.output, scene_path)
            for mask in ([off, tuned.best] * _count_pairs(total))[len(log.readings) - request["budget"] :]:
                station.take(mask)
            measured = gain.Gain.of(
                station.levels_db(log.readings), num_first, request["budget"], off.hex, tuned.best.hex
            )
            tuned = gain.judged(tuned, measured, station, client)
    if arguments.json:
        counts = {"readings": len(log.readings), "lost": log.num_lost}
        common.show_json(tuned.raw | {"measured": measured.figures, **counts, "log": str(log.path)})
    else:
        findings.show_verdict(tuned)
        common.draw_mask(tuned.best, board.drawn_shape())
        common.show(
            {
                "mask": tuned.best.hex,
                "readings": common.readings_of(len(log.readings), log.num_lost),
                **findings.rows(tuned),
                "scene": tuned.scene and scene_path,
            }
        )
        gain.show(measured.figures, log.path, "the first round")
        findings.warn(tuned)
    plotting.save(arguments, "tuning", tuned)


def _count_pairs(total: int) -> int:
    """Of the readings at the end that measure the gain. Two show the noise, if the budget can spare them."""
    return max(min(max(total // 64, 2), gain.MOST_PAIRS, total // 8), 0)


def _budget_of_tuning(client: Client, request: Json, total: int, station: bench.Bench) -> tuple[int, int]:
    """What is left beside those pairs, and the size of the first round.

    In a log of release e6d0f25 or before, tuning has all of the budget, and the pairs come on top.
    """
    shown, off, num_last = (
        [digits for digits, _ in station.log.readings],
        station.board.all_off(),
        2 * _count_pairs(total),
    )
    fitting = [
        budget
        for budget in (total - num_last, total)
        if len(shown) <= budget + num_last and shown[budget : budget + 1] in ([], [off.hex])
    ]
    for budget in fitting:
        first = client.tune(**request, budget=budget).masks
        if not shown or first[0].hex in shown:
            return budget, len(first)
    reason = (
        "was made with another --seed, scene or command"
        if fitting
        else f"has {len(shown)} readings, which is more than --budget"
    )
    raise FileError(f"{station.log.path}: {reason}")


def _tune(client: Client, request: Json, station: bench.Bench) -> Tuning:
    with tqdm(total=request["budget"], initial=len(station.log.readings), unit="mask", disable=None) as bar:
        state = None
        while True:
            taken = station.log.readings[: request["budget"]]
            masks, readings = (
                [{"hex": digits} for digits, _ in taken],
                station.log.as_request([value for _, value in taken]),
            )
            tuned = station.ask(partial(client.tune, **request, masks=masks, state=state, **readings))
            state, station.levels = (
                tuned.state,
                station.levels.through(findings.meter_of(tuned, request["meter"])),
            )
            if not tuned.masks:
                station.best = tuned.best
                return tuned
            for mask in tuned.masks:
                station.take(mask)
                bar.update()

"""Traced channels against Sionna's own trace to each cell, and what a trace costs."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import rismask
from benchmarks.measuring import medians, report, resident_mb
from rismask_client import raytracing
from rismask_client.raytracing._sionna import load_room
from testbed import sites

# The method was chosen on rooms of seeds below this one.
SEED, ROOMS, RECEIVERS = 200, 5, 8


def run(folder):
    """First the costs, in a process of their own whose peak of memory is that of the trace."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for line in pool.submit(costs, folder).result():
            report(*line)
    accuracy(folder)


def furnished(folder, seed, count):
    boxes, size = sites.furnished(rng := np.random.default_rng(seed))
    return load_room(sites.write_room(folder / "room.xml", boxes)), sites.scene_with(
        sites.places(rng, boxes, size, count)
    )


def accuracy(folder):
    losses, errors = [], []
    for seed in range(SEED, SEED + ROOMS):
        room, scene = furnished(folder, seed, RECEIVERS)
        ours = raytracing.channel(room, scene, progress=False)
        first, *seconds = (
            sites.hop_to_each_cell(room, at, scene["ris"], samples_per_src=300_000)
            for at in [*scene["tx"], *scene["rx"]]
        )
        for hop, second in zip(ours["ris_rx"].T, seconds, strict=True):
            (chosen,) = rismask.evaluate(
                [rismask.optimize(ours["tx_ris"][:, 0] * hop).mask], cascaded=first * second
            )
            losses.append(rismask.optimize(first * second).power_db - chosen.power_db)
            errors.append(np.linalg.norm(hop - second) / np.linalg.norm(second))
    figure = f"mean {np.mean(losses):.4f} and worst {max(losses):.3f} dB; "
    figure += f"hops a median of {np.median(errors):.1%} off, at most {max(errors):.0%}"
    report("furnished rooms, against a trace to each cell", figure, "≤ 0.1 dB", max(losses) <= 0.1)


def costs(folder):
    room, scene = furnished(folder, SEED, 100)
    trace = partial(raytracing.channel, room, scene, progress=False)
    trace()
    peak = resident_mb(os.getpid(), "VmHWM")

    def to_one_point(**options):
        antennas = [*scene["tx"], *scene["rx"]]
        return np.array(sites.paths_between(room, [scene["ris"]["center"]], antennas, **options).tau)

    only_hops = partial(raytracing.channel, room, scene | {"direct_path": False}, progress=False)
    ours, hops, *peers = medians(
        trace, only_hops, to_one_point, partial(to_one_point, samples_per_src=200_000), repeats=3
    )
    return [
        ("256 cells and 100 receivers", f"{ours:.1f} s, and a peak of {peak:.0f} MB", "2 GB", peak < 2000)
    ] + [
        (
            name,
            f"{ours / peer:.1f}× the time; {hops / peer:.1f}× with no direct path",
            "≤ 2×",
            ours <= 2 * peer,
        )
        for name, peer in zip(
            ("over Sionna's trace to the centre", "the same with as few rays as ours"), peers, strict=True
        )
    ]

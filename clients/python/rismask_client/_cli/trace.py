"""Trace a scene through a room with Sionna RT, and save its channel for `risctl optimize`."""

import argparse
from pathlib import Path

import numpy as np

from rismask_client import FileError, raytracing
from rismask_client._cli import common, file_flags
from rismask_client.files._formats.traced import traced_bytes
from rismask_client.files._roles.channel import describe_channel

_OPTIONS = ("max_depth", "samples", "refraction", "diffraction", "polarization", "seed", "progress")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("room", type=Path, help="a Sionna RT scene, in Mitsuba's XML")
    parser.add_argument(
        "scene", type=Path, help="JSON: a scene in the room's coordinates, or a request with one"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the .npz file to write"
    )
    parser.add_argument("--max-depth", type=int, metavar="K", help="the most walls in each hop (3)")
    parser.add_argument("--samples", type=int, help="the rays of each search (200000)")
    for name, meaning in (
        ("refraction", "paths pass through walls (yes)"),
        ("diffraction", "paths bend round one edge (no)"),
        ("progress", "show a bar (on a terminal)"),
    ):
        parser.add_argument(f"--{name}", action=argparse.BooleanOptionalAction, help=meaning)
    parser.add_argument(
        "--polarization", type=str.upper, choices=("V", "H"), help="of antennas and cells (V)"
    )
    parser.add_argument("--seed", type=int)


def run(arguments: argparse.Namespace) -> None:
    output: Path = arguments.output
    if output.suffix.lower() != ".npz":
        raise FileError(f"{output}: expected a file that ends in .npz")
    if not output.parent.is_dir() or output.is_dir():
        raise FileError(f"{output}: is not a file in a folder that exists")
    request = common.read_scene_request(arguments.scene)
    traced = raytracing.channel(arguments.room, request["scene"], **file_flags.given(arguments, *_OPTIONS))
    common.write_whole(output, traced_bytes(traced))
    direct = float(np.mean(np.abs(traced["direct"]) ** 2))
    common.show(
        {
            "channel": describe_channel(traced),
            "direct paths": f"{10 * np.log10(direct):.1f} dB on average" if direct else "none",
            "saved as": output,
        }
    )
    if others := " and ".join(sorted(request.keys() - {"scene"})):
        common.warn(f"{output} holds the channel alone. Give {others} to risctl optimize with --options.")

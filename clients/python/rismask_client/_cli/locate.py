"""Locate a target: submit a job and wait for its result."""

import argparse
from pathlib import Path

from tqdm import tqdm

from rismask_client import FileError, Job
from rismask_client._cli import common, connection, file_flags, plotting, surface_flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="JSON: the body of a localization job")
    parser.add_argument(
        "--measurements", type=Path, metavar="LOG", help="a table of masks and CSI, as the source"
    )
    parser.add_argument(
        "--background", type=Path, metavar="LOG", help="the same masks, measured with no target"
    )
    file_flags.add_log_flags(parser, "mask,re,im")
    parser.add_argument("--method", choices=("joint", "scan"))
    parser.add_argument("--max-targets", type=int, metavar="K", help="look for up to so many targets (1)")
    surface_flags.add_tolerance_flags(parser)
    surface_flags.add_states_flag(parser)
    plotting.add_flag(parser, "the map with each target's error ellipse")
    parser.add_argument("--no-wait", action="store_true", help="print the job and leave it running")
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    request = common.read_request(arguments.file)
    request |= file_flags.given(arguments, "method", "max_targets")
    request = surface_flags.with_tolerances(surface_flags.with_states(request, arguments), arguments)
    if arguments.plot:
        if arguments.no_wait or "live" in request:
            raise FileError("--plot needs a result, which a live job or --no-wait does not wait for")
        request["map"] = True
    if arguments.measurements:
        request.pop("simulation", None)
        request["measurements"] = _recorded(arguments, surface_flags.count_cells(request))
    elif arguments.background:
        raise FileError("--background goes with --measurements")
    scene = request.pop("scene", None)
    with connection.connect(arguments, needs_store=arguments.no_wait or "live" in request) as client:
        job = client.submit_job(scene, request.pop("region", None), **request)
        if not arguments.no_wait and job.source != "live" and job.status != "succeeded":
            with tqdm(
                total=100, bar_format="{desc} {bar} {percentage:3.0f}%", disable=None, leave=False
            ) as bar:

                def follow(state: Job) -> None:
                    bar.set_description_str(state.status, refresh=False)
                    bar.update(round(100 * state.progress) - bar.n)

                try:
                    job = client.wait_for_job(job.id, on_progress=follow)
                except KeyboardInterrupt:
                    common.warn(f"the job goes on; stop it with: risctl jobs cancel {job.id}")
                    raise
    show_job(job, as_json=arguments.json)
    plotting.save(arguments, "localization", job, scene)


def _recorded(arguments: argparse.Namespace, num_cells: int | None) -> dict[str, object]:
    paths = [path for path in (arguments.measurements, arguments.background) if path]
    logs = [file_flags.read_log(path, arguments, num_cells) for path in paths]
    for path, log in zip(paths, logs, strict=True):
        if log.csi is None:
            raise FileError(f"{path}: holds powers; localization needs complex CSI")
        if log.masks != logs[0].masks:
            raise FileError(f"{path}: must have the masks of {paths[0]}, in the same order")
    return {
        "masks": logs[0].masks,
        **dict(zip(("csi", "background"), (log.csi for log in logs), strict=False)),
    }


def show_job(job: Job, *, as_json: bool) -> None:
    if as_json:
        common.show_json(job.raw)
        return
    rows: dict[str, object] = {"job": job.id, "status": job.status, "failure": job.error}
    if (result := job.result) is not None:
        rows |= {
            "detected": ("yes, but AMBIGUOUS" if result.ambiguous else "yes") if result.detected else "no",
            "position": common.metres(result.position),
            "std": common.metres(result.std_m),
            **{
                f"{name} {number}": common.metres(values)
                for number, target in enumerate(result.targets[1:], 2)
                for name, values in (("position", target.position), ("std", target.std_m))
            },
            **{
                f"candidate {number}": common.metres(point)
                for number, point in enumerate(result.candidates, 1)
            },
            "error": None if result.error_m is None else f"{result.error_m:.4f} m",
            **{
                f"error {number}": None if target.error_m is None else f"{target.error_m:.4f} m"
                for number, target in enumerate(result.targets[1:], 2)
            },
            "probes": result.probes_used,
        }
    elif job.status == "waiting":
        rows["round"] = f"{job.round}, {len(job.next_masks)} masks"
    common.show(rows)
    common.warn(*job.warnings)

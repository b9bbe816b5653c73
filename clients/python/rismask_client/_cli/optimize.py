"""Find the best mask for a file's channel or scene."""

import argparse
import itertools
from pathlib import Path

from numpy.typing import ArrayLike

from rismask_client import Answer, DeviceError, FileError, plots
from rismask_client._answers import Json
from rismask_client._bodies import ROLES
from rismask_client._cli import common, connection, file_flags, findings, plotting, saving, surface_flags
from rismask_client.files import read_channel
from rismask_client.files._formats.sweep import USUAL_OHM
from rismask_client.files._formats.text import read_json
from rismask_client.files._formats.variables import TABLES, format_of
from rismask_client.files._report import ReadArrays
from rismask_client.files._roles.network import Network
from rismask_client.serial import OpenSourceRIS

_OPTIONS = (
    "method",
    "samples",
    "seed",
    "time_limit_ms",
    "certificate",
    "continuous",
    "max_changes",
    "response",
)
_FILE_OPTIONS = (
    *ROLES,
    "realisation",
    "subcarriers",
    "conjugate",
    "transpose",
    "as_stored",
    "grid",
    "paths",
    *file_flags.TABLE_OPTIONS,
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help=".json, .npy, .npz, .mat, .xlsx, Touchstone or a text table")
    for role in ROLES:
        parser.add_argument(
            f"--{role.replace('_', '-')}", metavar="NAME", help=f"the variable that holds {role}"
        )
    parser.add_argument(
        "--realisation", "--realization", type=int, metavar="K", help="along the last axis, from 0"
    )
    parser.add_argument(
        "--subcarriers", action="store_true", default=None, help="the last axis is subcarriers"
    )
    parser.add_argument(
        "--grid", action="store_true", default=None, help="the numbers are laid out as the panel"
    )
    parser.add_argument(
        "--paths",
        action=argparse.BooleanOptionalAction,
        help="whether the third or fifth axis is paths to sum",
    )
    for end in ("tx", "rx"):
        parser.add_argument(
            f"--{end}-ports", type=surface_flags.numbers, metavar="PORTS", help="of a Touchstone file, from 1"
        )
    parser.add_argument(
        "--frequency-hz", "--frequency", type=surface_flags.hertz, metavar="HZ", help="as in 5.5e9 or 5.5GHz"
    )
    parser.add_argument(
        "--band-hz",
        "--band",
        type=surface_flags.hertz,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="a Touchstone file's points in it",
    )
    surface_flags.add_states_flag(parser)
    surface_flags.add_goal_flags(parser)
    for flag, meaning in (
        ("--conjugate", "conjugate this factor"),
        ("--transpose", "its columns are the cells (for direct: the transmitters)"),
        ("--as-stored", "its rows are the cells (for direct: the transmitters)"),
    ):
        parser.add_argument(
            flag,
            action="append",
            type=lambda role: role.replace("-", "_"),
            choices=ROLES,
            metavar="ROLE",
            help=meaning,
        )
    file_flags.add_table_flags(parser, "re,im or db,deg")
    parser.add_argument("--method", choices=("auto", "exact", "informed", "refined", "random"))
    parser.add_argument("--samples", type=int)
    parser.add_argument("--seed", type=int)
    parser.add_argument("--time-limit-ms", type=float)
    parser.add_argument("--certificate", choices=("none", "fast", "tight"))
    parser.add_argument(
        "--continuous", action="store_true", default=None, help="also the power of ideal phases"
    )
    parser.add_argument(
        "--response", action="store_true", default=None, help="also the channel under the mask"
    )
    parser.add_argument("--start", metavar="HEX", help="the mask that is shown now")
    parser.add_argument("--max-changes", type=int, metavar="K", help="the most cells that may differ from it")
    parser.add_argument(
        "--options", type=Path, metavar="JSON", help="a file of more fields: cells, weights, wiring"
    )
    parser.add_argument(
        "--apply", metavar="PORT", help="set the mask on an OpenSourceRIS at this serial port"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=saving.answer_file,
        metavar="FILE",
        help=f"save the answer as {', '.join(saving.ENDINGS)}",
    )
    plotting.add_flag(parser, "the mask, and for a scene its far field")
    common.add_shape_flag(parser)
    connection.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.output and arguments.output.resolve() == arguments.file.resolve():
        raise FileError(f"{arguments.output}: is the file that is read; name another for the answer")
    more = common.read_request(arguments.options) if arguments.options else {}
    request, frequency_hz = _problem(
        arguments, isinstance(more.get("cells"), dict) and "states" in more["cells"]
    )
    own = dict(request)
    request |= more
    request = surface_flags.with_goal(surface_flags.with_states(request, arguments, frequency_hz), arguments)
    request |= file_flags.given(arguments, *_OPTIONS)
    request |= {"start": {"hex": arguments.start}} if arguments.start else {}
    with connection.connect(arguments) as client:
        answer = client.optimize(**request)
    # A request goes as it is, so only the service can tell that it is one.
    if not isinstance(own.get("channel"), ReadArrays):
        common.report_request(arguments.file, own)
    scene = request.get("scene")
    shapes = [arguments.shape] if arguments.shape or not scene else [*common.shapes_of(scene)]
    if arguments.json:
        common.show_json(answer.raw)
    else:
        common.show_answer(answer, *shapes)
    if arguments.output:
        saving.save_answer(answer, arguments.output)
    if arguments.plot:
        _plot(answer, request, shapes, arguments.plot)
    if arguments.apply:
        _apply(answer, request, arguments.apply)
        if not arguments.json:
            print(f"\nSet on {common.printable(arguments.apply)}, and read back.")


def _apply(answer: Answer, request: Json, port: str) -> None:
    if len(answer.surfaces or ()) > 1:
        raise DeviceError("--apply sets one board, and this answer is for several surfaces; nothing was set")
    if answer.mask.size != OpenSourceRIS.NUM_CELLS or answer.mask.bits_per_cell > 1:
        has = f"{answer.mask.size} of {answer.mask.bits_per_cell}"
        raise DeviceError(f"OpenSourceRIS has 256 cells of 1 bit, and this mask has {has}")
    if request.get("scene") and not (request.get("cells") or {}).get("states"):
        common.warn("the request has no cells.states, and this board's states are far from +1 and -1.")
    with OpenSourceRIS(port) as board:
        board.set(answer.frame or answer.mask)


def _plot(answer: Answer, request: Json, shapes: list[tuple[int, int] | None], path: Path) -> None:
    """Each surface's mask. One surface of a scene has its far field beside it."""
    masks = common.masks_of(answer)
    panels = len(masks) + (len(masks) == 1 and request.get("scene") is not None)
    figure = plotting.new_figure(panels)
    for number, (mask, shape) in enumerate(zip(masks, itertools.cycle(shapes))):
        ax = plots.mask(
            answer if len(masks) == 1 else mask, shape, ax=figure.add_subplot(1, panels, number + 1)
        )
        ax.set_title(ax.get_title() if len(masks) == 1 else f"Surface {number}")
    if panels > len(masks):
        plots.pattern(answer, request["scene"], cells=request.get("cells"), ax=figure.add_subplot(1, 2, 2))
    plotting.write(figure, path)


def _problem(arguments: argparse.Namespace, has_typed_states: bool) -> tuple[Json, ArrayLike | None]:
    """The request, and the frequencies of its channel if they are known."""
    options = file_flags.given(arguments, *_FILE_OPTIONS)
    kind = format_of(arguments.file)
    if arguments.states and kind not in TABLES:
        # It is for the states' tables then.
        options.pop("phase_unit", None)
    if kind == "Touchstone":
        if options:
            raise FileError(
                f"{arguments.file}: is Touchstone, so --{next(iter(options)).replace('_', '-')} does not "
                "apply"
            )
        network = Network.read(
            arguments.file, arguments.tx_ports, arguments.rx_ports, arguments.frequency_hz, arguments.band_hz
        )
        if arguments.reference_ohm is None and arguments.states:
            arguments.reference_ohm = _common_reference(network, arguments.states)
        elif arguments.reference_ohm is None and has_typed_states:
            network.warn_of_reference()
        return {"channel": network.channel(arguments.reference_ohm)}, network.frequencies_hz
    if arguments.reference_ohm is not None and not arguments.states:
        raise FileError(f"{arguments.file}: is not Touchstone, so --reference-ohm is only for --states")
    if arguments.frequency_hz and not arguments.states:
        raise FileError(f"{arguments.file}: is not Touchstone, so --frequency-hz is only for --states")
    return _request(
        arguments, options | file_flags.given(arguments, "tx_ports", "rx_ports", "band_hz")
    ), arguments.frequency_hz


def _common_reference(network: Network, sweeps: list[Path]) -> float:
    """Any will do if all files state theirs. A table states none."""
    tables = [path for path in sweeps if format_of(path) != "Touchstone"]
    if tables and not network.is_usual:
        raise FileError(
            f"{tables[0]}: states no reference impedance, and the cells' ports are at "
            f"{network.sweep.impedance(network.cells)}. Give the table's with --reference-ohm"
        )
    return USUAL_OHM


def _request(arguments: argparse.Namespace, options: Json) -> Json:
    if format_of(arguments.file) == "json":
        content = read_json(arguments.file)
        if isinstance(content, dict) and content.keys() & {"scene", "channel", "frequency_hz"}:
            request = common.as_request(content)
            if "fit" in request and "best" in request:
                request = findings.channel_request(request)
            if options and "channel" not in request:
                raise FileError(f"{arguments.file}: holds a scene, so flags for channel files do not apply")
            return request | ({"channel": read_channel(arguments.file, **options)} if options else {})
    return {"channel": read_channel(arguments.file, **options)}

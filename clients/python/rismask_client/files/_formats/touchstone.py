"""The Touchstone format, versions 1.0 to 2.1, with the port impedances that HFSS puts in comments.

scikit-rf's parser is not used. It takes the option line by position, refuses [Begin Information], counts no
frequencies, and in 2.3 scales version 1's Y-parameters the wrong way.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._codes import is_overflow
from rismask_client._errors import FileError
from rismask_client.files._formats.sweep import USUAL_OHM, Sweep, divided
from rismask_client.files._formats.text import read_text
from rismask_client.files._formats.variable import MAX_ENTRIES
from rismask_client.files._report import counted
from rismask_client.files._units import HERTZ

SUFFIX = re.compile(r"\.(?:([syzgh])(\d+)p|ts)", re.IGNORECASE)

# For each port: +1 where the parameter gives a voltage from a current, and −1 for the reverse.
_SENSES = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
_OPTIONS = {"unit": HERTZ, "parameter": ("s", *_SENSES), "format": ("db", "ma", "ri")}
_KEYWORDS = (
    "version",
    "number of ports",
    "two-port data order",
    "number of frequencies",
    "number of noise frequencies",
    "reference",
    "matrix format",
    "mixed-mode order",
    "network data",
    "noise data",
    "end",
)
_LISTS = ("reference", "mixed-mode order", "noise data", "end")
_PORT_IMPEDANCE = re.compile(r"\s*port\s+impedance(.*)")
_ONLY_NUMBERS = re.compile(r"\s*[-+.\d][-+.\de\s]*")


@dataclass(frozen=True)
class _Parts:
    """A file's lines in lower case, by what they are."""

    options: list[list[str]]
    keywords: dict[str, list[str]]
    data: list[tuple[int, str]]
    comments: list[tuple[int, str]]


def read_sweep(path: Path) -> Sweep:
    parts, suffix = _parts(path), SUFFIX.fullmatch(path.suffix)
    keywords, options = parts.keywords, _options(path, parts.options)
    is_first_version = not "".join(keywords.get("version", ["1"])).startswith("2")
    ports = _count(path, keywords, "number of ports") or int((suffix and suffix[2]) or 0)
    if not 0 < ports**2 <= MAX_ENTRIES:
        raise FileError(
            f"{path}: has {ports:,} ports by its name or header; expected 1 to {int(MAX_ENTRIES**0.5):,}"
        )
    if "parameter" not in options and suffix and suffix[1] and suffix[1].lower() != "s":
        raise FileError(
            f"{path}: its name says {suffix[1].upper()}-parameters, and an option line that names none means "
            f"S. Put {suffix[1].upper()} or S after the #"
        )
    frequencies, values = _matrices(path, parts, ports, options.get("format", ["ma"])[0])
    reference, doubt = _reference(path, parts, options.get("r"), (len(frequencies), ports))
    modes: tuple[str, ...] = ()
    if "mixed-mode order" in keywords:
        values, reference, modes = _by_port(path, keywords["mixed-mode order"], values, reference)
    parameter = options.get("parameter", ["s"])[0]
    if parameter != "s":
        values = _scattering(path, values, parameter, None if is_first_version else reference)
    waves = re.search(r"uses the (power|pseudo) definition", "".join(text for _, text in parts.comments))
    unit = HERTZ[options.get("unit", ["ghz"])[0]]
    sweep = Sweep(
        path, frequencies * unit, values, reference, doubt, waves[1] if waves else "traveling", modes
    )
    if not parts.options:
        warnings.warn(f"{path}: has no option line, so it is read as # GHz S MA R 50.", stacklevel=3)
    if any(line != parts.options[0] for line in parts.options):
        warnings.warn(f"{path}: has option lines that differ, and only the first counts.", stacklevel=3)
    return sweep


def _parts(path: Path) -> _Parts:
    parts, keyword = _Parts([], {}, [], []), ""
    for number, whole in enumerate(read_text(path).lower().split("\n"), 1):
        line, _, comment = (part.strip() for part in whole.partition("!"))
        named = re.fullmatch(r"\[(.*?)\](.*)", line)
        name = named and " ".join(named[1].replace("_", " ").split())
        if keyword == "begin information":
            keyword = "" if name == "end information" else keyword
        elif not line:
            parts.comments.extend([(number, comment)] * bool(comment))
        elif line.startswith("#"):
            parts.options.append(line[1:].split())
        elif named and name:
            if name not in (*_KEYWORDS, "begin information") or name in parts.keywords:
                raise FileError(f"{path}, line {number}: the keyword [{name[:40]}] is unknown or repeated")
            keyword = name
            parts.keywords[name] = named[2].split()
        elif keyword in _LISTS and not _is_full(parts.keywords, keyword):
            parts.keywords[keyword] += line.split()
        else:
            parts.data.append((number, line))
    if keyword == "begin information":
        raise FileError(f"{path}: has no [End Information], so it is truncated")
    if parts.keywords.get("end"):
        raise FileError(f"{path}: goes on after [End]; it may hold several sweeps")
    return parts


def _is_full(keywords: dict[str, list[str]], keyword: str) -> bool:
    """Some writers leave out [Network Data] after a list that has an entry for each port."""
    return keyword in _LISTS[:2] and [str(len(keywords[keyword]))] == keywords.get("number of ports")


def _options(path: Path, lines: list[list[str]]) -> dict[str, list[str]]:
    """The fields of the option line, which may come in any order or be left out."""
    options: dict[str, list[str]] = {}
    field = None
    for word in re.sub(r"\br(?=\d)", "r ", " ".join(lines[0] if lines else ())).split():
        known = (
            "r" if word == "r" else next((name for name, words in _OPTIONS.items() if word in words), None)
        )
        if known in options or not (known or (field == "r" and re.match(r"[(+.\d]", word))):
            raise FileError(
                f"{path}: its option line has {word[:20]!r}, which is unknown or a second of its kind; "
                "expected a line such as # GHz S RI R 50"
            )
        field = known or "r"
        options.setdefault(field, []).extend([word] * (word != "r"))
    return options


def _count(path: Path, keywords: dict[str, list[str]], name: str) -> int | None:
    if name in keywords and not re.fullmatch("[0-9]{1,9}", " ".join(keywords[name])):
        raise FileError(f"{path}: [{name}] is not followed by one whole number")
    return int(keywords[name][0]) if name in keywords else None


def _numbers(path: Path, number: int, line: str) -> NDArray[np.float64]:
    try:
        # An analyser with a European setting writes decimal commas.
        return np.array((line if "." in line else line.replace(",", ".")).replace("d", "e").split(), float)
    except ValueError:
        raise FileError(f"{path}, line {number}: is not numbers; the file may be truncated") from None


def _matrices(path: Path, parts: _Parts, ports: int, form: str) -> tuple[NDArray[np.float64], NDArray[Any]]:
    layout = " ".join(parts.keywords.get("matrix format", ["full"]))
    order = " ".join(parts.keywords.get("two-port data order", ["21_12"]))
    if layout not in ("full", "lower", "upper") or order not in ("21_12", "12_21"):
        raise FileError(
            f"{path}: its [Matrix Format] or [Two-Port Data Order] is not one that Touchstone has"
        )
    width = 1 + (2 * ports**2 if layout == "full" else ports * (ports + 1))
    points = np.reshape(list(_points(path, parts.data, width, ports)), (-1, width))
    declared = _count(path, parts.keywords, "number of frequencies")
    if declared is not None and declared != len(points):
        mismatch = f"{path}: has {counted(len(points), 'point')} where it declares {declared:,}"
        if declared > len(points):
            raise FileError(f"{mismatch}, so it is truncated")
        warnings.warn(f"{mismatch}.", stacklevel=4)
    first, second = points[:, 1::2], points[:, 2::2]
    with np.errstate(over="ignore", invalid="ignore"):
        size = 10 ** (first / 20) if form == "db" else first
        flat = first + 1j * second if form == "ri" else size * np.exp(1j * np.radians(second))
    if not np.isfinite(flat).all() or is_overflow(points).any():
        raise FileError(f"{path}: has values that are not finite, or 9.9e37, which stands for that")
    if layout == "full":
        values = flat.reshape(-1, ports, ports)
        return points[:, 0], values.swapaxes(1, 2) if ports == 2 and order == "21_12" else values
    rows, columns = np.tril_indices(ports) if layout == "lower" else np.triu_indices(ports)
    values = np.empty((len(points), ports, ports), complex)
    values[:, rows, columns] = values[:, columns, rows] = flat
    return points[:, 0], values


def _points(path: Path, lines: list[tuple[int, str]], width: int, ports: int) -> Iterator[NDArray[Any]]:
    """Each frequency with its numbers. It starts on a new line, and may go on over many."""
    pending: list[NDArray[np.float64]] = []
    filled, latest = 0, -np.inf
    for number, line in lines:
        values = _numbers(path, number, line)
        # In version 1, a two-port's noise data follow, from a frequency that does not rise.
        if ports == 2 and not filled and len(values) == 5 and values[0] <= latest:
            return
        pending.append(values)
        filled += len(values)
        if filled > width:
            break
        if filled == width:
            yield np.concatenate(pending)
            latest, pending, filled = pending[0][0], [], 0
    if filled:
        raise FileError(
            f"{path}, line {number}: is truncated, or is not Touchstone of {counted(ports, 'port')}"
        )


def _reference(
    path: Path, parts: _Parts, option: list[str] | None, shape: tuple[int, int]
) -> tuple[NDArray[np.complex128], str | None]:
    """Each port's at each frequency, and why it is in doubt if it is."""
    words, (count, ports) = parts.keywords.get("reference") or option, shape
    try:
        stated = np.broadcast_to(
            [complex(word.replace(",", ".")) for word in words or [str(USUAL_OHM)]], shape
        )
    except ValueError:
        stated = np.zeros(1)
    if not (np.isfinite(stated) & (stated.real > 0)).all():
        raise FileError(f"{path}: its reference impedance is not a positive number, or one for each port")
    blocks = _port_impedances(path, parts.comments)
    is_raw = any("not renormalized" in text for _, text in parts.comments)
    if not blocks:
        unknown = "its data are not renormalized, and it gives no port impedances"
        return stated.astype(complex), unknown if is_raw and not words else None
    if {len(block) for block in blocks} not in ({2 * ports}, {2 * ports**2}) or len(blocks) not in (1, count):
        return stated.astype(complex), "its Port Impedance comments do not give each port at each frequency"
    listed = np.array(blocks).view(complex)
    # A terminal solution lists a matrix, whose diagonal has the ports' own.
    own = np.array(np.broadcast_to(listed[:, :: ports + 1 if listed.shape[1] > ports else 1], shape))
    if not (np.isfinite(own) & (own.real > 0)).all():
        return stated.astype(complex), "its Port Impedance comments have a resistance that is not positive"
    disagree = words and not is_raw and not np.allclose(own, stated, rtol=1e-4)
    return own, "its option line and its Port Impedance comments disagree" if disagree else None


def _port_impedances(path: Path, comments: list[tuple[int, str]]) -> list[list[float]]:
    blocks: list[list[float]] = []
    following = 0
    for number, text in comments:
        if (match := _PORT_IMPEDANCE.fullmatch(text)) and _ONLY_NUMBERS.fullmatch(match[1]):
            blocks.append(_numbers(path, number, match[1]).tolist())
        elif number == following and _ONLY_NUMBERS.fullmatch(text):
            blocks[-1] += _numbers(path, number, text).tolist()
        else:
            continue
        following = number + 1
    return blocks


def _by_port(
    path: Path, modes: list[str], values: NDArray[Any], reference: NDArray[np.complex128]
) -> tuple[NDArray[Any], NDArray[np.complex128], tuple[str, ...]]:
    """A pair's differential mode takes the number of its lower port, and its common mode the higher."""
    places = []
    for mode in modes:
        match = re.fullmatch(r"s(\d{1,5})()|[dc](\d{1,5}),(\d{1,5})", mode)
        pair = [int(port) - 1 for port in match.groups() if port] if match else [-1]
        places.append(max(pair) if mode[0] == "c" else min(pair))
    if sorted(places) != list(range(values.shape[1])):
        raise FileError(f"{path}: its [Mixed-Mode Order] does not list each port once")
    order = np.argsort(places)
    factors = np.array([{"s": 1, "d": 2, "c": 0.5}[modes[place][0]] for place in order])
    return values[:, order][:, :, order], reference * factors, tuple(modes[place].upper() for place in order)


def _scattering(
    path: Path, values: NDArray[Any], parameter: str, reference: NDArray[np.complex128] | None
) -> NDArray[np.complex128]:
    """Version 1 stores Z/R and Y·R, and has no `reference` here. Version 2 stores ohms and siemens."""
    ports = values.shape[1]
    if len(_SENSES[parameter]) not in (1, ports):
        raise FileError(f"{path}: has {parameter.upper()}-parameters, which are only for two ports")
    senses = np.broadcast_to(_SENSES[parameter], ports)
    if reference is not None:
        scales = reference ** (-senses / 2)
        values = values * scales[:, :, None] * scales[:, None]
    return divided(path, senses[:, None] * (values - np.eye(ports)), values + np.eye(ports))

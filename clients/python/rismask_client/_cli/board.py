"""The surface on a bench: an OpenSourceRIS at a serial port, or any board that a shell command sets."""

import argparse
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rismask_client import Client, InvalidRequest, Mask
from rismask_client._answers import Json
from rismask_client._bodies import count_states
from rismask_client._cli import common, surface_flags
from rismask_client._cli.shell import output_of
from rismask_client._generated.limits import MAX_CELLS
from rismask_client.serial import OpenSourceRIS


def add_board_flags(parser: argparse.ArgumentParser, placeholders: str) -> None:
    board = parser.add_mutually_exclusive_group(required=True)
    board.add_argument("--port", help="an OpenSourceRIS's serial port")
    board.add_argument(
        "--set", metavar="COMMAND", help=f"a shell command that sets any board's mask: {placeholders}"
    )


def check_setter(command: str | None, *more: str) -> None:
    *names, last = (f"{{{name}}}" for name in ("hex", "bits", "frame", "levels", *more))
    if command is not None and not any(name in command for name in (*names, last)):
        raise InvalidRequest(f"--set: has none of {', '.join(names)} and {last}, so it would set no mask")


def run_setter(arguments: argparse.Namespace, mask: Mask, frame: str, **more: str) -> None:
    """The --set command. Braces around any other word stay as they are."""
    texts = {
        "hex": mask.hex,
        "bits": mask.bits,
        "frame": frame,
        "levels": ",".join(map(str, mask.array)),
    } | more
    command = re.sub(r"\{(\w+)\}", lambda name: texts.get(name[1], name[0]), arguments.set)
    output_of(command, arguments.timeout_s, "the --set command")


@dataclass(frozen=True)
class Board:
    num_cells: int
    shape: tuple[int, int] | None
    known: Json  # `scene`, `cells` and `tolerances`, as far as they were given
    wiring: Json | None

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> "Board":
        check_setter(arguments.set)
        if arguments.port and arguments.num_cells not in (None, OpenSourceRIS.NUM_CELLS):
            raise InvalidRequest(
                f"--num-cells: an OpenSourceRIS has {OpenSourceRIS.NUM_CELLS}; for another board, use --set"
            )
        stated = OpenSourceRIS.NUM_CELLS if arguments.port else arguments.num_cells
        known = surface_flags.known_of_room(arguments, stated, "wiring")
        num_cells, wiring = stated or surface_flags.count_cells(known), known.pop("wiring", None)
        if not num_cells or not 0 < num_cells <= MAX_CELLS:
            raise InvalidRequest(f"--set needs a --scene, or --num-cells from 1 to {MAX_CELLS:,}")
        if arguments.port and (count := count_states(known.get("cells"))) != 2:
            raise InvalidRequest(f"cells.states: has {count} states, and an OpenSourceRIS has 2")
        return cls(num_cells, OpenSourceRIS.SHAPE if arguments.port else None, known, wiring)

    @property
    def num_states(self) -> int:
        return count_states(self.known.get("cells"))

    def drawn_shape(self) -> tuple[int, int] | None:
        """Once the service has taken the scene."""
        return self.shape or common.shape_of(self.known.get("scene"))

    def all_off(self) -> Mask:
        return self.mask_of("00" * -(-self.num_cells * self._width // 8))

    def mask_of(self, digits: str) -> Mask:
        bits = f"{int(digits, 16):0{4 * len(digits)}b}"[: self.num_cells * self._width]
        return Mask(size=self.num_cells, bits=bits, hex=digits, bits_per_cell=self._width)

    def steps(self, start: Mask | None, end: Mask, max_changes: int | None) -> Iterator[Mask]:
        """Masks that lead to `end`, each at most so many cells from the one before. Groups switch whole."""
        if start is not None and max_changes and (start.array != end.array).sum() > max_changes:
            lines = np.array(self.known.get("cells", {}).get("groups") or range(self.num_cells))
            bits, goal = (
                np.array(list(mask.bits), np.uint8).reshape(self.num_cells, -1) for mask in (start, end)
            )
            switched = 0
            for line in np.unique(lines[start.array != end.array]):
                if switched and switched + (lines == line).sum() > max_changes:
                    yield self.mask_of(np.packbits(bits).tobytes().hex().upper())
                    switched = 0
                bits[lines == line], switched = goal[lines == line], switched + (lines == line).sum()
        yield end

    @property
    def _width(self) -> int:
        return (self.num_states - 1).bit_length()

    def frame(self, mask: Mask) -> str:
        wiring, bits = self.wiring or {}, np.array(list(mask.bits), np.uint8).reshape(mask.size, -1)
        ordered = bits if wiring.get("order") is None else bits[np.array(wiring["order"], int)]
        packed = np.packbits(
            ordered.ravel() != bool(wiring.get("invert")),
            bitorder="little" if wiring.get("lsb_first") else "big",
        )
        return packed.tobytes().hex().upper()

    def is_frame(self, frame: str, mask: Mask) -> bool:
        order = (self.wiring or {}).get("order")
        return (order is None or len(order) == mask.size) and self.frame(mask) == frame.upper()

    def shown_by(self, frame: str) -> Mask:
        """The mask whose frame this is."""
        wiring, digits = self.wiring or {}, np.frombuffer(bytes.fromhex(frame), np.uint8)
        first: Literal["little", "big"] = "little" if wiring.get("lsb_first") else "big"
        bits = np.unpackbits(digits, count=self.num_cells * self._width, bitorder=first)
        rows = bits.reshape(self.num_cells, -1) != bool(wiring.get("invert"))
        rows = rows if wiring.get("order") is None else rows[np.argsort(wiring["order"])]
        return self.mask_of(np.packbits(rows).tobytes().hex().upper())

    @contextmanager
    def opened(self, arguments: argparse.Namespace, client: Client) -> Iterator[Callable[[Mask, bool], None]]:
        """A function that shows a mask, and if asked and able reads it back."""
        if self.wiring is not None:
            # The service names whatever is wrong with it.
            client.optimize(np.ones(self.num_cells), wiring=self.wiring)
        if arguments.port:
            with OpenSourceRIS(arguments.port) as port:
                yield lambda mask, verify: port.set(self.frame(mask), verify=verify)
            return
        yield lambda mask, _: run_setter(arguments, mask, self.frame(mask))

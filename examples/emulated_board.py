"""An OpenSourceRIS on a pseudo-terminal, in a room that only this script knows, with a noisy power meter.

    python examples/emulated_board.py FOLDER

FOLDER/port is then its serial port, and FOLDER/power holds a reading in dBm of the pattern that is set.
"""

import argparse
import contextlib
import os
import re
import select
import threading
import tty
from pathlib import Path

import numpy as np

# Bit 0 and bit 1 at 5.53 GHz, read off the curves of Heinrichs et al.
STATES = 10 ** (np.array([-5.112, -1.823]) / 20) * np.exp(1j * np.radians([-170.1, 9.3]))
WAVENUMBER = 2 * np.pi * 5.53e9 / 299792458
TX, RX = (1.55, -0.35, 1.42), (2.5, 1.8, 1.3)
# Each is across an axis, at so many metres.
WALLS = [(0, 6.0), (1, -2.5), (1, 3.0), (2, 0.0), (2, 2.8)]


class EmulatedBoard:
    def __init__(
        self, folder, *, direct=1.0, snr_db=20, seed=0, coupling=0.0, in_room=False, walls=0.0, rx=RX
    ):
        """`direct` is the direct path's amplitude over that of a random mask's reflection.

        `coupling` is the amplitude that a cell passes to its nearest neighbour. With `in_room`, the antennas
        stand near where room.json says, or the receiver at `rx`. `walls` is then the amplitude that the
        floor, the ceiling and three walls reflect.
        """
        self.rng = np.random.default_rng(seed)
        rows, columns = np.indices((16, 16)).reshape(2, -1)
        self.cascaded = sum(
            size
            * np.exp(
                1j * (self.rng.uniform(-1.4, 1.4) * rows + self.rng.uniform(-2.2, 2.2) * columns + phase)
            )
            for size, phase in zip((1e-4, 5e-5, 3e-5), self.rng.uniform(0, 2 * np.pi, 3), strict=True)
        )
        cells = np.column_stack([0 * rows, (columns - 7.5) * 0.020, 1.4 + (7.5 - rows) * 0.013])
        tx_m = np.linalg.norm(cells - TX, axis=1)
        self.lit = np.exp(-1j * WAVENUMBER * tx_m)
        if in_room:
            images = [np.where(np.arange(3) == axis, 2 * at_m - np.array(rx), rx) for axis, at_m in WALLS]
            rx_m = np.linalg.norm(cells - np.array([rx, *images])[:, None], axis=2)
            heard = np.array([1] + [-walls] * len(WALLS)) @ (np.exp(-1j * WAVENUMBER * rx_m) / rx_m)
            self.cascaded = 6e-4 * self.lit / tx_m * heard
        apart_m = np.linalg.norm(cells[:, None] - cells, axis=2) + np.diag(np.full(256, 1e9))
        self.coupling = (
            coupling * (0.013 / apart_m) ** 3 * np.exp(-1j * WAVENUMBER * apart_m) if coupling else None
        )
        reflection = np.linalg.norm(self.cascaded) * abs(STATES[0] - STATES[1]) / 2
        self.direct = direct * reflection * np.exp(2j * np.pi * self.rng.random())
        self.noise = np.hypot(abs(self.direct), reflection) * 10 ** (-snr_db / 20)
        self.pattern = "0" * 64
        self.silent = False
        self.port, self.meter = Path(folder, "port"), Path(folder, "power")
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve)

    def response(self, pattern):
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(pattern), np.uint8))
        if self.coupling is None:
            return self.direct + STATES[bits] @ self.cascaded
        waves = np.linalg.solve(np.eye(256) - STATES[bits, None] * self.coupling, STATES[bits] * self.lit)
        return self.direct + waves @ (self.cascaded / self.lit)

    def __enter__(self):
        self._board, self._host = os.openpty()
        tty.setraw(self._host)
        self.port.parent.mkdir(parents=True, exist_ok=True)
        self.port.unlink(missing_ok=True)
        self.port.symlink_to(os.ttyname(self._host))
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self.port.unlink()
        os.close(self._board)
        os.close(self._host)

    def _serve(self):
        pending = b""
        while not self._stop.is_set():
            if select.select([self._board], [], [], 0.05)[0]:
                *commands, pending = (pending + os.read(self._board, 4096)).split(b"\n")
                for command in () if self.silent else commands:
                    os.write(self._board, self._answer(command.decode("ascii", "replace")).encode())

    def _answer(self, command):
        if command == "?Pattern":
            return f"#0X{self.pattern}\n"
        if not re.fullmatch("!0x[0-9A-Fa-f]{64}", command):
            return ""
        self.pattern = command[3:].upper()
        heard = self.response(self.pattern) + self.noise * complex(*self.rng.standard_normal(2)) / np.sqrt(2)
        self.meter.write_text(f"{20 * np.log10(abs(heard)):.2f} dBm\n")
        return "#OK\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--direct", type=float, default=1.0, help="over a random mask's reflection (1)")
    parser.add_argument(
        "--coupling", type=float, default=0.0, help="between nearest neighbours, such as 0.25 (0)"
    )
    parser.add_argument("--in-room", action="store_true", help="stand in the room of room.json, a little off")
    parser.add_argument(
        "--walls", type=float, default=0.0, help="what the room's walls reflect, such as 0.5 (0)"
    )
    parser.add_argument(
        "--rx", type=float, nargs=3, default=RX, metavar=("X", "Y", "Z"), help="the receiver's true place"
    )
    arguments = parser.parse_args()
    with (
        EmulatedBoard(
            arguments.folder,
            direct=arguments.direct,
            coupling=arguments.coupling,
            in_room=arguments.in_room or arguments.walls > 0,
            walls=arguments.walls,
            rx=arguments.rx,
        ) as board,
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(f"port {board.port}, meter {board.meter}; Ctrl-C ends it", flush=True)
        threading.Event().wait()

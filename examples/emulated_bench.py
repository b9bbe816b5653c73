"""A 2-bit surface with a network analyser, in a room that only this script knows.

    python examples/emulated_bench.py FOLDER

To set the surface, write its 64 levels with commas between them to FOLDER/levels. FOLDER/meter names the
analyser, which speaks SCPI on a port of this machine. As a real one does, it sweeps by itself until it is
put on hold, and its marker has the last sweep that ended.
"""

import argparse
import contextlib
import re
import socketserver
import threading
from pathlib import Path

import numpy as np

STATES = 10 ** (np.array([-1.0, -2.2, -1.4, -0.8]) / 20) * np.exp(1j * np.radians([5, 100, -172, -84]))
WAVENUMBER = 2 * np.pi * 5.8e9 / 299792458
TX, RX = (1.02, -0.38, 1.2), (1.55, 0.95, 1.27)


class EmulatedBench:
    def __init__(self, folder, *, step=(0, 0, 0), seed=0):
        """The receiver moves by `step` with each reading."""
        self.levels, self.meter = Path(folder, "levels"), Path(folder, "meter")
        self.rx, self.step, self.rng = np.array(RX), step, np.random.default_rng(seed)
        rows, columns = np.indices((8, 8)).reshape(2, -1)
        self.cells = np.column_stack([0 * rows, (columns - 3.5) * 0.026, 1.2 + (3.5 - rows) * 0.026])
        self.is_sweeping, self.in_decibels, self.last_sweep, self.heard = True, False, 0j, []

    @property
    def cascaded(self):
        tx_m, rx_m = (np.linalg.norm(self.cells - at, axis=1) for at in (TX, self.rx))
        return 4e-4 * np.exp(-1j * WAVENUMBER * (tx_m + rx_m)) / (tx_m * rx_m)

    def shown(self):
        return np.array(self.levels.read_text().split(","), int)

    def response(self, levels):
        return 1.5e-3j + STATES[levels] @ self.cascaded

    def sweep(self):
        self.last_sweep = self.response(self.shown()) + 1e-4 * complex(*self.rng.standard_normal(2))

    def answer(self, command):
        """None to a command that is no query, or that it does not know."""
        self.heard.append(command)
        if command in ("*OPC?", "*IDN?"):
            return "1" if command == "*OPC?" else "rismask,emulated analyser,0,0"
        if match := re.fullmatch(r"INIT\w*:CONT\w* (ON|OFF|1|0)", command):
            self.is_sweeping = match[1] in ("ON", "1")
        elif match := re.fullmatch(r"CALC\w*:FORM\w* (MLOG|POL)\w*", command):
            self.in_decibels = match[1] == "MLOG"
        elif re.fullmatch(r"INIT\w*(:IMM\w*)?", command) and not self.is_sweeping:
            self.sweep()
        elif re.fullmatch(r"CALC\w*:MARK\w*:Y\?", command):
            s21, self.rx = self.last_sweep, self.rx + self.step
            if self.is_sweeping:
                self.sweep()
            parts = (20 * np.log10(abs(s21) + 1e-9), 0) if self.in_decibels else (s21.real, s21.imag)
            return "{:+.8E},{:+.8E}".format(*parts)
        return None

    def __enter__(self):
        bench = self

        class Session(socketserver.StreamRequestHandler):
            def handle(self):
                with contextlib.suppress(OSError):
                    for line in self.rfile:
                        answers = [
                            bench.answer(part.strip(" :\r\n")) for part in line.decode().upper().split(";")
                        ]
                        if answers := [answer for answer in answers if answer is not None]:
                            self.wfile.write(f"{';'.join(answers)}\n".encode())

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Session)
        self._server.daemon_threads = True
        self.resource = f"TCPIP::127.0.0.1::{self._server.server_address[1]}::SOCKET"
        self.levels.parent.mkdir(parents=True, exist_ok=True)
        self.levels.write_text(",".join("0" * 64))
        self.meter.write_text(self.resource)
        threading.Thread(target=self._server.serve_forever, args=(0.05,)).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        self.meter.unlink()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument(
        "--step",
        type=float,
        nargs=3,
        default=(0, 0, 0),
        metavar=("X", "Y", "Z"),
        help="the receiver's move at each reading",
    )
    arguments = parser.parse_args()
    with (
        EmulatedBench(arguments.folder, step=arguments.step) as bench,
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(f"surface {bench.levels}, analyser {bench.resource}; Ctrl-C ends it", flush=True)
        threading.Event().wait()

"""The log of a calibration or a tuning. Each reading is on disk before the next is taken."""

import os
from pathlib import Path
from typing import Self

from rismask_client import FileError
from rismask_client.files import read_measurements

_HEADER = b"hex,power_dbm\n"


class ReadingLog:
    def __init__(self, path: Path, *, resume: bool) -> None:
        self.path = path
        self.readings: list[tuple[str, float]] = []
        if resume:
            self._load()
        elif path.exists():
            raise FileError(f"{path}: exists; go on from it with --resume, or name another log")
        self._file = path.open("ab")
        if not self._file.tell():
            self._write(_HEADER)

    def add(self, digits: str, power_db: float) -> None:
        self._write(f"0x{digits},{power_db!r}\n".encode())
        self.readings.append((digits, power_db))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        os.fsync(self._file.fileno())

    def _load(self) -> None:
        data = self.path.read_bytes()
        if data and not data.replace(b"\r\n", b"\n").startswith(_HEADER):
            raise FileError(
                f"{self.path}: is not a log as risctl calibrate and tune write it; risctl fit reads other "
                "logs"
            )
        # A last line with no end was cut off while it was written, perhaps inside its number.
        whole = data[: data.rfind(b"\n") + 1]
        os.truncate(self.path, len(whole))
        if len(whole.split()) > 1:
            log = read_measurements(self.path)
            if log.power_db is not None:
                self.readings = list(
                    zip((mask["hex"] for mask in log.masks), log.power_db.tolist(), strict=True)
                )

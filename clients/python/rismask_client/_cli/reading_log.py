"""The log of a run on a bench. Each reading is on disk before the next is taken."""

import codecs
import contextlib
import math
import os
import re
from pathlib import Path
from typing import Self

import numpy as np

from rismask_client import FileError
from rismask_client._answers import Json
from rismask_client._cli.meter import Value, is_lost
from rismask_client.files._report import counted, report
from rismask_client.files._tables.lost import are_codes

_ANY_HEADER = re.compile(rb"hex,(re,im|power_dbm|power0_dbm(,power\d+_dbm)*)\n")


class ReadingLog:
    def __init__(self, path: Path, *, resume: bool, is_complex: bool, num_users: int | None = None) -> None:
        self.path, self._is_complex, self._num_users = path, is_complex, num_users
        powers = ["power_dbm"] if num_users is None else [f"power{user}_dbm" for user in range(num_users)]
        self._names = ["re", "im"] if is_complex else powers
        self._header = f"hex,{','.join(self._names)}\n".encode()
        self.readings: list[tuple[str, Value]] = []
        if resume:
            self._load()
        elif path.exists():
            raise FileError(f"{path}: exists; go on from it with --resume, or name another log")
        self._is_new, self._file = not resume, path.open("ab")
        if not self._file.tell():
            self._write(self._header)

    def add(self, digits: str, value: Value) -> None:
        """NaN is a lost reading."""
        if is_lost(value):
            parts, value = [math.nan] * len(self._names), self._value([math.nan] * len(self._names))
        else:
            parts = list(value) if isinstance(value, tuple) else [value.real, value.imag][: len(self._names)]
        self._write(f"0x{digits},{','.join(map(repr, parts))}\n".encode())
        self.readings.append((digits, value))

    def drop_lost_end(self) -> None:
        lines = self.path.read_bytes().splitlines(keepends=True)
        while self.readings and is_lost(self.readings[-1][1]) and b"nan" in lines[-1]:
            del self.readings[-1], lines[-1]
        self._file.truncate(sum(map(len, lines)))

    def as_request(self, values: list[Value]) -> Json:
        return {"csi": np.array(values, complex)} if self._is_complex else {"power_db": np.array(values)}

    @property
    def num_lost(self) -> int:
        return sum(is_lost(value) for _, value in self.readings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """A bench that never gave a reading leaves no log in the way of the next try."""
        self._file.close()
        if self._is_new and self.num_lost == len(self.readings):
            self.path.unlink(missing_ok=True)

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        os.fsync(self._file.fileno())

    def _load(self) -> None:
        data = self.path.read_bytes()
        header = data.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").partition(b"\n")[0] + b"\n"
        if header != self._header and _ANY_HEADER.fullmatch(header):
            raise FileError(f"{self.path}: was made with another --reading or --num-users")
        if data and header != self._header:
            raise FileError(f"{self.path}: is not a log as risctl writes it; risctl fit reads other logs")
        # A last line with no end was cut off while it was written, perhaps inside its number.
        whole = data[: data.rfind(b"\n") + 1]
        for number, line in enumerate(whole.decode(errors="replace").splitlines()[1:], 2):
            if line.strip(", "):
                self.readings.append(self._parsed(number, line))
        if self._names == ["power_dbm"]:
            # Release e6d0f25 logged an instrument's -999 as a power.
            coded = are_codes(np.array([value for _, value in self.readings]), in_db=True)
            for place in np.flatnonzero(coded):
                self.readings[place] = self.readings[place][0], math.nan
        os.truncate(self.path, len(whole))
        kind = "CSI" if self._is_complex else "powers in dB"
        report(self.path, f"a log of risctl; as {counted(len(self.readings), 'mask')} in hex, with {kind}")

    def _parsed(self, number: int, line: str) -> tuple[str, Value]:
        digits, *fields = line.split(",")
        match = re.fullmatch("(?:0[xX])?([0-9A-Fa-f]+)", digits.strip())
        with contextlib.suppress(ValueError):
            if match and len(fields) == len(self._names):
                return match[1].upper(), self._value([float(field.strip() or "nan") for field in fields])
        raise FileError(f"{self.path}: line {number} is not a mask and its reading")

    def _value(self, parts: list[float]) -> Value:
        return complex(*parts) if self._is_complex else tuple(parts) if self._num_users else parts[0]

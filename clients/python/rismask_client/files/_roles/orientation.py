"""Turning arrays from the way a file stores them to the API's: cells first, and `direct` as [Nt, Nr]."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError

Array = NDArray[Any]


@dataclass(frozen=True)
class Stored:
    """The arrays of one file by role, each of at most two dimensions."""

    path: object
    arrays: Mapping[str, Array]
    names: Mapping[str, str]
    transposed: Mapping[str, bool]  # for the roles that the caller has settled

    def oriented(self) -> dict[str, Array]:
        channel = self._cascaded() if "cascaded" in self.arrays else self._two_hops()
        if "coupling" in self.arrays:
            coupling = self.arrays["coupling"]
            channel["coupling"] = np.atleast_2d(coupling.T if self.transposed.get("coupling") else coupling)
        return channel

    def _readings(self, role: str) -> list[Array]:
        """The ways in which a factor can be read as [N, columns], as stored first."""
        array = np.atleast_1d(self.arrays[role])
        if role in self.transposed:
            matrix = array.reshape(len(array), -1)
            return [matrix.T if self.transposed[role] else matrix]
        if array.size == max(array.shape):
            return [array.reshape(-1, 1)]
        return [array] if np.array_equal(array, array.T) else [array, array.T]

    def _doubt(self, role: str, first_axis: str) -> FileError:
        flag = role.replace("_", "-")
        return FileError(
            f"{self.path}: {self.names[role]} has shape {list(self.arrays[role].shape)}, which can be "
            f"read either way. Pass --as-stored {flag} if its rows are {first_axis}, or --transpose {flag} "
            "if its columns are" + ". If it is laid out as the panel, pass --grid" * (role != "direct")
        )

    def _cascaded(self) -> dict[str, Array]:
        readings, direct = self._readings("cascaded"), self.arrays.get("direct")
        if direct is not None:
            readings = [reading for reading in readings if reading.shape[1] == direct.size] or readings[:1]
            if direct.size != max(direct.shape, default=1):
                # With no factors to say what Nt and Nr are, only the API's own name vouches for the order.
                if self.names["direct"] != "direct" and "direct" not in self.transposed:
                    raise self._doubt("direct", "transmitters")
                direct = direct.T if self.transposed.get("direct") else direct
        if len(readings) > 1:
            rows, columns = readings[0].shape
            if rows == columns or (rows < columns and self.names["cascaded"] != "cascaded"):
                raise self._doubt("cascaded", "cells")
            if rows < columns:
                _note(
                    f"{self.path}: read as {rows} cells by {columns} columns; --transpose cascaded turns it."
                )
        return {"cascaded": readings[0]} | ({} if direct is None else {"direct": direct.ravel()})

    def _hop_pairs(self) -> list[tuple[Array, Array]]:
        """The readings of the two hops that have equally many cells. Those that fit the other arrays win."""
        pairs = [
            (a, b) for a in self._readings("tx_ris") for b in self._readings("ris_rx") if len(a) == len(b)
        ]
        if "direct" in self.arrays:
            pairs = [
                (a, b) for a, b in pairs if a.shape[1] * b.shape[1] == self.arrays["direct"].size
            ] or pairs
        if "coupling" in self.arrays:
            pairs = [(a, b) for a, b in pairs if len(a) ** 2 == self.arrays["coupling"].size] or pairs
        return pairs

    def _two_hops(self) -> dict[str, Array]:
        pairs, direct = self._hop_pairs(), self.arrays.get("direct")
        shapes = " and ".join(
            f"{self.names[role]} {list(self.arrays[role].shape)}" for role in ("tx_ris", "ris_rx")
        )
        if not pairs:
            raise FileError(f"{self.path}: {shapes} share no axis that could be the cells")
        counts = {len(a) for a, _ in pairs}
        pairs = [(a, b) for a, b in pairs if len(a) == max(counts)]
        if len(pairs) > 1:
            raise self._doubt("ris_rx" if pairs[0][0] is pairs[-1][0] else "tx_ris", "cells")
        tx_ris, ris_rx = pairs[0]
        api_layout = all(
            self.names[role] == role and len(np.atleast_1d(self.arrays[role])) == len(tx_ris)
            for role in ("tx_ris", "ris_rx")
        )
        if len(counts) > 1 and not api_layout:
            _note(
                f"{self.path}: {shapes} share two axes; the longer was taken as the cells. "
                "--as-stored or --transpose say otherwise."
            )
        channel = {"tx_ris": tx_ris, "ris_rx": ris_rx}
        if direct is not None:
            channel["direct"] = self._direct(direct, (tx_ris.shape[1], ris_rx.shape[1]), api_layout)
        return channel

    def _direct(self, direct: Array, antennas: tuple[int, int], api_layout: bool) -> Array:
        if direct.ndim < 2 or 1 in direct.shape:
            return direct.ravel()
        if "direct" in self.transposed:
            return direct.T if self.transposed["direct"] else direct
        if antennas[0] != antennas[1]:
            return direct.T if direct.shape == antennas[::-1] else direct
        if (
            direct.shape != antennas
            or np.array_equal(direct, direct.T)
            or (api_layout and self.names["direct"] == "direct")
        ):
            return direct
        raise self._doubt("direct", "transmitters")


def _note(message: str) -> None:
    warnings.warn(message, stacklevel=5)

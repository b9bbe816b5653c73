"""The demo's simulation: a hall, a board of 256 cells, and phones that report as real ones do."""

import threading
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from rismask_client._cli.fallback import Pattern
from rismask_client._cli.feeding.reporter import Report
from rismask_client._generated.arrays import Complexes, Reals
from rismask_client._generated.description import describe
from rismask_client._generated.propagation import SPEED_OF_LIGHT, distances, link_gain

INTERVAL_S, DELAY_S, SMOOTHING = 0.12, 0.3, 0.5
_LOST, _JITTER_DB, _REFERENCE_DB = 0.05, 0.4, -105
_FREQUENCY_HZ, _BAND_HZ, _SUBCARRIERS = 3.6e9, 2e7, 4
_TX = [3.0, -2.5, 1.0]
_RIS = {
    "shape": [16, 16],
    "spacing_m": [0.04, 0.04],
    "center": [0, 0, 2.0],
    "normal": [1, 0, 0],
    "tangent": [0, 0, 1],
}
SCENE = {"frequency_hz": _FREQUENCY_HZ, "tx": [_TX], "ris": _RIS}
PHONES = {
    "phone-1": [4.0, 0.3, 1.2],
    "phone-2": [3.5, 3.0, 1.0],
    "phone-3": [6.0, 2.2, 1.5],
    "phone-4": [2.0, 3.4, 1.3],
    "phone-5": [5.0, -1.2, 0.9],
}
# The floor and a side wall: the axis that each is across, its place, and the amplitude that it reflects.
_WALLS = ((2, 0.0, -0.3), (1, 5.0, -0.3))
_DIRECT = 0.5  # the amplitude that passes the surface by, over that of a random mask


def _channel(place: list[float], rng: np.random.Generator) -> Complexes:
    """[subcarriers, 1 + cells]: the direct path, and then each cell's."""
    cells = describe(SCENE, lambda _, value: value, rx_optional=True).surfaces[0].cells
    images = [np.where(np.arange(3) == axis, 2 * at_m - np.array(place), place) for axis, at_m, _ in _WALLS]
    apart_m, sizes = distances(np.array([_TX, place, *images]), cells), [1, *(size for *_, size in _WALLS)]
    frequencies_hz = _FREQUENCY_HZ + _BAND_HZ * np.linspace(-0.5, 0.5, _SUBCARRIERS)
    gains = [link_gain(apart_m, wavelength_m=SPEED_OF_LIGHT / each, scale=4) for each in frequencies_hz]
    cascaded = np.array([each[0] * (sizes @ each[1:]) for each in gains])
    direct = _DIRECT * np.linalg.norm(cascaded, axis=1) * np.exp(2j * np.pi * rng.random(_SUBCARRIERS))
    return np.column_stack([direct, cascaded])


class Room:
    """`present` and `is_broken` may be changed as it runs. A broken board still says that it takes masks."""

    def __init__(self) -> None:
        self._rng, self.present, self.is_broken = np.random.default_rng(0), list(PHONES)[:4], False
        self._channels = {name: _channel(place, self._rng) for name, place in PHONES.items()}
        self._bits = np.zeros(256)
        masks = self._rng.integers(2, size=(512, 256)).astype(float)
        self._random_db = {name: self._levels_db(name, masks).mean() for name in PHONES}

    def set_pattern(self, pattern: Pattern, _: bool) -> None:
        self._bits = pattern.mask.array.astype(float)

    def gain_db(self, bits: Reals) -> float:
        """What the phones truly gain from asking the board for this mask, over random masks."""
        return float(np.mean([self._level_db(name, bits) - self._random_db[name] for name in self.present]))

    def report_for_good(
        self, send: Callable[[list[Report]], None], clock: Callable[[float], float], until: threading.Event
    ) -> None:
        """The phones take turns. A report is smoothed, in whole dB and late, or it is lost."""
        smoothed_db: dict[str, float] = {}
        waiting, due_s = deque[tuple[float, str, float]](), time.monotonic()
        while True:
            for name in PHONES:
                due_s = max(due_s + INTERVAL_S / len(PHONES), time.monotonic() - INTERVAL_S)
                if until.wait(due_s - time.monotonic()):
                    return
                if name in self.present:
                    level_db = self._level_db(name, self._bits)
                    smoothed_db[name] = level_db + SMOOTHING * (smoothed_db.get(name, level_db) - level_db)
                    if self._rng.random() >= _LOST:
                        read_db = round(smoothed_db[name] + _JITTER_DB * self._rng.standard_normal())
                        waiting.append((time.monotonic() + DELAY_S, name, read_db))
                while waiting and waiting[0][0] <= time.monotonic():
                    at_s, user, power_db = waiting.popleft()
                    send([Report(user, clock(at_s), power_db)])

    def _level_db(self, name: str, bits: Reals) -> float:
        return float(self._levels_db(name, bits[None] * (not self.is_broken))[0])

    def _levels_db(self, name: str, masks: Reals) -> Reals:
        channel = self._channels[name]
        fields = channel[:, 0] + np.einsum("pn,fn->pf", 1 - 2 * masks, channel[:, 1:])
        return np.asarray(10 * np.log10((np.abs(fields) ** 2).mean(axis=1)) + _REFERENCE_DB)

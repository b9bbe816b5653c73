"""A follower's `state`: a digest of the surface, float64 and float32 numbers, and masks as packed bits."""

import numpy as np

from rismask.base.arrays import Reals, Singles
from rismask.base.errors import InputError
from rismask.base.masks import bits_for, bits_of, levels_of
from rismask.base.sealed import DIGEST, damaged, hashed, seal, unseal
from rismask.following.filters import GAIN, PACKED, SIZE, packed, unpacked
from rismask.following.history import History, Role
from rismask.following.memory import RANGE_DB, Followed, Lost
from rismask.following.panel import Panel
from rismask.following.track import FILTERS, Track
from rismask.readings.record import Readings

MAX_BITS = 2**14  # of a mask
_VERSION = 2  # version 1 has float64 sightings, and no masks but those of the last answer
_MASK_BYTES = 17_000  # what the longest state has left for masks and their readings
_MOST_COUNT, _MOST_SIGHTINGS = 64, 48
_LARGEST, _LARGEST_AIM = 1e12, 1e4
# The limits of the leading numbers: how many masks were shown and sighted, whether there is a track and a
# lost path, the track's noise, the memory's own numbers, and the lost path's.
_OWN = ("count", "age", "peak", "direct", "noise_floor", "rest")
_LOW, _HIGH = np.transpose(
    [(1, _MOST_COUNT), (0, _MOST_SIGHTINGS), (0, 1), (0, 1), (1e-30, _LARGEST**2)]
    + [(0, 2**52), (0, 2**52), (0, _LARGEST), (0, _LARGEST), (0, _LARGEST**2), (-1, 2**52)]
    + [(-_LARGEST_AIM, _LARGEST_AIM)] * 2
    + [(0, _LARGEST_AIM), (-10, 10), (-10, 10), (0, _LARGEST), (0, 2**52)]
)
_LIMITS = np.where(np.arange(SIZE) < GAIN, _LARGEST_AIM, _LARGEST)
# Of a filter's weight, its mean, and the root of its covariance.
_MOST = np.tile(np.concatenate([[1], _LIMITS, _LIMITS[np.tril_indices(SIZE)[0]]]), FILTERS).astype(np.float32)


def room_for(num_bits: int) -> tuple[int, int]:
    """How many of the latest masks a state has room for, and how many of the search's."""
    masks = _MASK_BYTES // (-(-num_bits // 8) + 17)
    count = min(masks // 4, _MOST_COUNT)
    return count, min(masks - count, _MOST_SIGHTINGS)


def as_text(memory: Followed, panel: Panel) -> str:
    track, sightings, history = memory.track, memory.sightings, memory.history
    lost = memory.lost or Lost(np.zeros(3), np.zeros(2), 0)
    head = [len(history.masks), len(sightings), track is not None, memory.lost is not None]
    head += [track.noise if track else 1, *(getattr(memory, name) for name in _OWN)]  # type: ignore[list-item]
    numbers = np.clip([*head, *lost.aim, *lost.rates, lost.gain, lost.age], _LOW, _HIGH)
    masks, width = np.vstack([history.masks, sightings.masks]), bits_for(panel.cells.num_states)
    ages, counts = (
        memory.count - sightings.times,
        [min(memory.outliers, 255), history.found_lag, history.patience],
    )
    parts = [
        _digest(panel),
        np.append(numbers, memory.unit_db).astype("<f8").tobytes(),
        np.append(sightings.values, ages).astype("<f4").tobytes(),
        b"" if track is None else _bytes_of(track),
        history.roles.tobytes(),
        np.packbits(bits_of(masks.ravel(), width)).tobytes(),
        np.array([min(memory.usual_direct, _LARGEST), memory.delivered], "<f8").tobytes(),
        bytes([*counts, len(history.heard_db)]),
        np.append(history.heard_db, history.stuck_db).astype("<f4").tobytes(),
    ]
    return seal(_VERSION, b"".join(parts))


def parse_state(text: object, panel: Panel) -> Followed:
    (version, data), cells = unseal(text, _VERSION), panel.cells
    if data[:DIGEST] != _digest(panel):
        raise InputError(
            "state",
            "is from another surface, frequency or number of states, or from tune; leave it out",
        )
    body, real = _Body(data), "<f8" if version == 1 else "<f4"
    numbers, (unit_db,) = body.within("<f8", len(_LOW), _LOW, _HIGH).tolist(), body.take("<f8", 1).tolist()
    (num_shown, num_sighted, has_track, has_lost), width = map(int, numbers[:4]), bits_for(cells.num_states)
    count, age, peak, direct, noise_floor, rest, *lost = numbers[5:]
    amplitudes = body.within(real, num_sighted, 10 ** (-RANGE_DB / 20 - 1), 10 ** (RANGE_DB / 20 + 1))
    times = int(count) - body.within(real, num_sighted, 0, 2**53)
    rows = body.within("<f4", len(_MOST), -_MOST, _MOST).reshape(FILTERS, PACKED) if has_track else None
    roles, num_bits = (
        body.within("u1", num_shown, 0, max(Role)),
        (num_shown + num_sighted) * cells.count * width,
    )
    bits = np.unpackbits(body.take("u1", -(-num_bits // 8)).astype(np.uint8), count=num_bits)
    masks = levels_of(bits, width).reshape(-1, cells.count)
    # The states of release e6d0f25 end here.
    usual_direct, delivered = (
        body.within("<f8", 2, np.array([0, -1]), np.array([_LARGEST, 1])) if body.left else (0, 1)
    )
    outliers, found_lag, patience, num_heard = body.take("u1", 4).tolist() if version > 1 else (0, 0, 255, 0)
    levels_db = body.take("<f4", num_heard + 1).astype(float) if version > 1 else np.array([np.nan])
    if (
        body.left
        or masks.max() >= cells.num_states
        or abs(unit_db) > 1e154
        or num_heard >= num_shown
        or (np.abs(levels_db) > 1000).any()
    ):
        raise damaged()
    return Followed(
        Readings(masks[num_shown:], amplitudes[:, None], times),
        History(
            masks[:num_shown],
            roles.astype(np.uint8),
            levels_db[:-1],
            float(levels_db[-1]),
            found_lag,
            patience,
        ),
        None if rows is None else Track(*unpacked(rows), numbers[4]),
        Lost(np.array(lost[:3]), np.array(lost[3:5]), lost[5], int(lost[6])) if has_lost else None,
        unit_db,
        int(count),
        int(age),
        peak,
        direct,
        noise_floor,
        rest,
        float(usual_direct),
        float(delivered),
        outliers,
    )


class _Body:
    def __init__(self, data: bytes) -> None:
        self._data, self.left = data, len(data) - DIGEST

    def take(self, kind: str, count: int) -> Reals:
        start, self.left = len(self._data) - self.left, self.left - count * np.dtype(kind).itemsize
        if self.left < 0:
            raise damaged()
        return np.frombuffer(self._data, kind, count, start)

    def within(
        self, kind: str, count: int, low: Reals | Singles | float, high: Reals | Singles | float
    ) -> Reals:
        numbers = self.take(kind, count)
        if count and not ((numbers >= low) & (numbers <= high)).all():
            raise damaged()
        return numbers.astype(np.float64)


def _bytes_of(track: Track) -> bytes:
    numbers = packed(track.weights, track.means, track.covariances).ravel()
    return bytes(np.minimum(np.maximum(numbers, -_MOST), _MOST).astype("<f4").tobytes())


def _digest(panel: Panel) -> bytes:
    """In float32, so that a client's last digit or another processor's rounding changes nothing."""
    surface = panel.scene.ris
    numbers = [*surface.shape, panel.cells.num_states, panel.scene.frequencies_hz[0], *surface.spacing_m]
    vectors = np.concatenate([numbers, surface.center, surface.normal, surface.tangent]) + 0.0
    return hashed(b"follow", vectors.astype("<f4").tobytes())

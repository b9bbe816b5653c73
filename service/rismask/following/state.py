"""A follower's `state`: a digest of the surface, float64 and float32 numbers, and masks as packed bits."""

import numpy as np

from rismask.arrays import Reals
from rismask.errors import InputError
from rismask.following.follower import RANGE_DB, Lost, Memory
from rismask.following.panel import Panel
from rismask.following.scout import Sightings
from rismask.following.track import FILTERS, GAIN, SIZE, Track
from rismask.masks import bits_for, bits_of, levels_of
from rismask.sealed import DIGEST, damaged, hashed, seal, unseal

MAX_BITS = 2**14  # of a mask
_VERSION = 1
_MASK_BYTES = 17_000  # what the longest state has left for masks and their readings
_MOST_COUNT, _MOST_SIGHTINGS = 64, 48
_LARGEST, _LARGEST_AIM = 1e12, 1e4
_LOWER = np.tril_indices(SIZE)
_TRACK = FILTERS * (1 + SIZE + len(_LOWER[0]))
# The limits of the leading numbers: how many masks were shown and sighted, whether there is a track and a
# lost path, the track's noise, the memory's own numbers, and the lost path's.
_OWN = ("count", "age", "peak", "direct", "haze", "rest")
_LOW, _HIGH = np.transpose(
    [(1, _MOST_COUNT), (0, _MOST_SIGHTINGS), (0, 1), (0, 1), (1e-30, _LARGEST**2)]
    + [(0, 2**52), (0, 2**52), (0, _LARGEST), (0, _LARGEST), (0, _LARGEST**2), (-1, 2**52)]
    + [(-_LARGEST_AIM, _LARGEST_AIM)] * 2
    + [(0, _LARGEST_AIM), (-10, 10), (-10, 10), (0, _LARGEST), (0, 2**52)]
)
_LIMITS = np.where(np.arange(SIZE) < GAIN, _LARGEST_AIM, _LARGEST)


def room_for(num_bits: int) -> tuple[int, int]:
    """How many masks one answer may give, and how many of the search's are remembered."""
    masks = _MASK_BYTES // (-(-num_bits // 8) + 17)
    count = min(masks // 4, _MOST_COUNT)
    return count, min(masks - count, _MOST_SIGHTINGS)


def as_text(memory: Memory, panel: Panel) -> str:
    track, sightings = memory.track, memory.sightings
    lost = memory.lost or Lost(np.zeros(3), np.zeros(2), 0)
    head = [len(memory.shown), len(sightings.ages), track is not None, memory.lost is not None]
    head += [track.noise if track else 1, *(getattr(memory, name) for name in _OWN)]  # type: ignore[list-item]
    numbers = np.clip([*head, *lost.aim, *lost.rates, lost.gain, lost.age], _LOW, _HIGH)
    masks, width = np.vstack([memory.shown, sightings.masks]), bits_for(panel.cells.num_states)
    parts = [
        _digest(panel),
        np.concatenate([numbers, [memory.unit_db], sightings.amplitudes, sightings.ages])
        .astype("<f8")
        .tobytes(),
        b"" if track is None else _numbers_of(track).astype("<f4").tobytes(),
        memory.scouting.tobytes(),
        np.packbits(bits_of(masks.ravel(), width)).tobytes(),
    ]
    return seal(_VERSION, b"".join(parts))


def parse_state(text: object, panel: Panel) -> Memory:
    body, cells = unseal(text, _VERSION), panel.cells
    if body[:DIGEST] != _digest(panel):
        raise InputError(
            "state",
            "is from another surface, frequency or number of states, or from tune; leave it out",
        )
    place = DIGEST

    def take(kind: str, count: int) -> Reals:
        nonlocal place
        start, place = place, place + count * np.dtype(kind).itemsize
        if place > len(body):
            raise damaged()
        return np.frombuffer(body, kind, count, start)

    numbers, (unit_db,) = _within(take("<f8", len(_LOW)), _LOW, _HIGH).tolist(), take("<f8", 1).tolist()
    (num_shown, num_sighted, has_track, has_lost), width = map(int, numbers[:4]), bits_for(cells.num_states)
    amplitudes = _within(take("<f8", num_sighted), 10 ** (-RANGE_DB / 20 - 1), 10 ** (RANGE_DB / 20 + 1))
    ages = _within(take("<f8", num_sighted), 0, 2**53)
    track = _track(take("<f4", _TRACK), numbers[4]) if has_track else None
    scouting, num_bits = (
        take("u1", num_shown).astype(np.uint8),
        (num_shown + num_sighted) * cells.count * width,
    )
    bits = np.unpackbits(take("u1", -(-num_bits // 8)).astype(np.uint8), count=num_bits)
    masks = levels_of(bits, width).reshape(-1, cells.count)
    if place < len(body) or masks.max() >= cells.num_states or abs(unit_db) > 1e154:
        raise damaged()
    count, age, peak, direct, haze, rest, *lost = numbers[5:]
    return Memory(
        Sightings(masks[num_shown:], amplitudes, ages),
        masks[:num_shown],
        scouting,
        track,
        Lost(np.array(lost[:3]), np.array(lost[3:5]), lost[5], int(lost[6])) if has_lost else None,
        unit_db,
        int(count),
        int(age),
        peak,
        direct,
        haze,
        rest,
    )


def _numbers_of(track: Track) -> Reals:
    """A covariance is kept as its root, so that no rounding and no forgery can make it an impossible one."""
    variances = np.abs(track.covariances.diagonal(axis1=1, axis2=2)) + 1e-30
    diagonals = variances[:, None] * np.eye(SIZE)
    try:
        roots = np.linalg.cholesky(track.covariances + 1e-9 * diagonals)
    except np.linalg.LinAlgError:
        roots = np.sqrt(diagonals)
    means, roots = (
        np.clip(track.means, -_LIMITS / 2, _LIMITS / 2),
        np.clip(roots[:, *_LOWER], -_LIMITS[_LOWER[0]] / 2, _LIMITS[_LOWER[0]] / 2),
    )
    return np.column_stack([track.weights, means, roots])


def _track(numbers: Reals, noise: float) -> Track:
    limits = np.concatenate([[1.001], _LIMITS, _LIMITS[_LOWER[0]]])
    rows, roots = _within(numbers.reshape(FILTERS, -1), -limits, limits), np.zeros((FILTERS, SIZE, SIZE))
    roots[:, *_LOWER], weights = rows[:, 1 + SIZE :], np.abs(rows[:, 0]) + 1e-30
    return Track(weights / weights.sum(), rows[:, 1 : 1 + SIZE].copy(), roots @ roots.swapaxes(1, 2), noise)


def _within(numbers: Reals, low: Reals | float, high: Reals | float) -> Reals:
    with np.errstate(invalid="ignore"):
        if not ((numbers >= low) & (numbers <= high)).all():
            raise damaged()
    return numbers.astype(np.float64)


def _digest(panel: Panel) -> bytes:
    """In float32, so that a client's last digit or another processor's rounding changes nothing."""
    surface = panel.scene.ris
    numbers = [*surface.shape, panel.cells.num_states, panel.scene.frequencies_hz[0], *surface.spacing_m]
    vectors = np.concatenate([numbers, surface.center, surface.normal, surface.tangent]) + 0.0
    return hashed(b"follow", vectors.astype("<f4").tobytes())

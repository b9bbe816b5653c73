"""A few masks that cover many places, by Lloyd's method.

Each place takes its best mask, and each mask is then fitted to its places.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rismask_client import Answer, Client, InvalidRequest, Mask
from rismask_client._answers import Json
from rismask_client._bodies import surfaces_of
from rismask_client._generated.arrays import Reals
from rismask_client._parsing import parse

MOST_MASKS, MOST_PLACES = 256, 4096
_REGION_PLACES = 400
# The mean of this power of the losses in dB is minimised. A higher one gives the worst place more of the say.
_POWER = 3
_ROUNDS = 8
_CANDIDATES, _MOST_OF_A_MASK = 512, 128  # places whose beams are tried, and that one mask is fitted to
_ENTRIES = 2**21  # of one evaluation: cells × places
_DEAF_DB = 100.0  # the loss where a mask gives no power


class Cover(NamedTuple):
    answers: list[Answer]
    losses_db: Reals  # [masks, places], against each place's own best mask

    @property
    def least_db(self) -> Reals:
        return np.asarray(self.losses_db.min(axis=0))

    @property
    def cost(self) -> float:
        return float(_costs(self.least_db))


def _costs(losses_db: Reals) -> Reals:
    return np.asarray((np.maximum(losses_db, 0) ** _POWER).sum(axis=-1))


def places_in(corners: list[float]) -> Reals:
    """An even grid over a box, a rectangle or a line, from two opposite corners."""
    low, high = np.sort(np.reshape(corners, (2, 3)), axis=0)
    if not (np.isfinite(high - low).all() and (high > low).any()):
        raise InvalidRequest("--region: expected two different corners, in metres")
    sides = np.sort(high - low)[::-1]
    # A side that is shorter than a step does not count as a dimension.
    step = max((sides[:count].prod() / _REGION_PLACES) ** (1 / count) for count in (1, 2, 3))
    lines = (
        np.linspace(first, last, max(round((last - first) / step), 1 + (last > first)))
        for first, last in zip(low, high, strict=True)
    )
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3).round(6)


@dataclass
class Coverage:
    """`own` has each place's own best mask."""

    client: Client
    request: Json
    places: Reals
    own: list[Answer]

    def __post_init__(self) -> None:
        if deaf := [number for number, each in enumerate(self.own) if each.objective.power_db is None]:
            raise InvalidRequest(f"position {deaf[0]}: gets no power under any mask, so no mask can cover it")
        self.best_db = np.array([each.objective.power_db for each in self.own])

    def beams(self, size: int) -> Cover:
        """Beams on an even grid of direction sines over all places. Of the grids that fit, the best."""
        ris = surfaces_of(self.request["scene"])[0]
        center, normal = np.array(ris["center"], float), np.array(ris["normal"], float)
        first = np.array(ris["tangent"], float) - normal * (normal @ ris["tangent"]) / (normal @ normal)
        axes = np.array([each / np.linalg.norm(each) for each in (first, np.cross(normal, first), normal)])
        ranges_m = np.linalg.norm(offsets := (self.places - center) @ axes.T, axis=1)
        sines = offsets[:, :2] / ranges_m[:, None]
        covers = []
        for counts in sorted(_grids(size, sines)):
            lines = (
                np.linspace(each.min(), each.max(), 2 * count + 1)[1::2]
                for each, count in zip(sines.T, counts, strict=True)
            )
            aims = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
            aims /= np.maximum(np.linalg.norm(aims, axis=1, keepdims=True) / 0.999, 1)
            nearest = np.linalg.norm(aims[:, None] - sines, axis=2).argmin(axis=1)
            ways = np.column_stack([aims, np.sqrt(1 - (aims**2).sum(axis=1))]) @ axes
            covers.append(
                self._cover(
                    self.client.optimize_batch(
                        self._at([each]) for each in center + ranges_m[nearest, None] * ways
                    )
                )
            )
        return min(covers, key=lambda each: each.cost)

    def designed(self, size: int, beams: Cover) -> Cover:
        """From those beams and from a choice of the places' own, whichever ends better."""
        tried = np.unique(np.linspace(0, len(self.own) - 1, _CANDIDATES).round().astype(int))
        candidates = self._cover([self.own[each] for each in tried])
        starts = (
            _filled(Cover([], candidates.losses_db[:0]), candidates, size),
            _filled(beams, candidates, size),
        )
        return min((self._refined(each, candidates) for each in starts), key=lambda each: each.cost)

    def entries(self, cover: Cover) -> list[tuple[list[float], Answer]]:
        """Each mask with a place in the middle of those that it serves, and as an answer for that place."""
        entries, owners = [], cover.losses_db.argmin(axis=0)
        for number, (answer, losses_db) in enumerate(zip(*cover, strict=True)):
            members = (
                np.flatnonzero(owners == number) if number in owners else losses_db.argmin(keepdims=True)
            )
            places = self.places[members]
            middle = int(members[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()])
            power_db = float(self.best_db[middle] - losses_db[middle])
            raw: Json = {
                name: answer.raw[name]
                for name in ("mask", "frame", "surfaces", "method", "solve_ms")
                if name in answer.raw
            }
            raw |= {
                "objective": {
                    "norm": 10 ** (power_db / 20),
                    "power": 10 ** (power_db / 10),
                    "power_db": power_db,
                }
            }
            raw |= {"optimal": False, "upper_bound_db": None, "gap_db": None, "warnings": []}
            entries.append((middle, parse(Answer, raw)))
        return [
            (self.places[middle].tolist(), answer)
            for middle, answer in sorted(entries, key=lambda each: each[0])
        ]

    def _refined(self, cover: Cover, candidates: Cover) -> Cover:
        """No round makes it worse. Each weighs a place by its loss, and by the weight that it had."""
        weights = np.ones(len(self.places))
        for number in range(_ROUNDS):
            owners, least_db = cover.losses_db.argmin(axis=0), cover.least_db
            weights = np.sqrt(weights * (np.maximum(least_db, 0) + 0.1) ** (_POWER - 1))
            members = [np.flatnonzero(owners == each) for each in np.unique(owners)]
            fitted = self._cover(
                self.client.optimize_batch(self._fit(each, weights, number) for each in members)
            )
            used = Cover(
                [cover.answers[each] for each in np.unique(owners)], cover.losses_db[np.unique(owners)]
            )
            cover = _exchanged(_filled(used, candidates, len(cover.answers)), _joined(fitted, candidates))
        return cover

    def _fit(self, members: NDArray[np.intp], weights: Reals, seed: int) -> Json:
        members = members[:: math.ceil(len(members) / _MOST_OF_A_MASK)]
        goal = {"kind": "fair", "priorities": weights[members] / weights[members].max()}
        return self._at(self.places[members]) | {
            "goal": goal,
            "certificate": "none",
            "method": "refined",
            "seed": seed,
        }

    def _at(self, places: Reals | list[Reals]) -> Json:
        return self.request | {"scene": self.request["scene"] | {"rx": np.array(places).tolist()}}

    def _cover(self, answers: list[Answer]) -> Cover:
        masks: list[Mask] = [each.mask for each in answers]
        known = {name: self.request[name] for name in ("cells",) if name in self.request}
        scene = self.request["scene"]
        width = len(scene["tx"]) * np.size(scene["frequency_hz"])
        step = max(min(_ENTRIES // masks[0].size, 256) // width, 1)
        levels_db = []
        for start in range(0, len(self.places), step):
            part = self._at(self.places[start : start + step])["scene"]
            found = self.client.evaluate(masks, scene=part, goal={"kind": "fair"}, **known)
            levels_db.append(np.array([each.receivers_db for each in found], float))
        return Cover(answers, np.nan_to_num(self.best_db - np.hstack(levels_db), nan=_DEAF_DB))


def _grids(size: int, sines: Reals) -> set[tuple[int, int]]:
    """The rows and columns whose steps are most nearly equal, and their neighbours."""
    spans = np.ptp(sines, axis=0) + 1e-6
    even = math.sqrt(size * spans[0] / spans[1])
    rows = {min(max(round(even * factor), 1), size) for factor in (0.5, 0.7, 1, 1.4, 2)}
    return {(size // (size // each), size // each) for each in rows}


def _joined(first: Cover, second: Cover) -> Cover:
    return Cover(first.answers + second.answers, np.vstack([first.losses_db, second.losses_db]))


def _best_addition(least_db: Reals, candidates: Cover) -> tuple[int, float]:
    costs = _costs(np.minimum(least_db, candidates.losses_db))
    return int(costs.argmin()), float(costs.min())


def _filled(cover: Cover, candidates: Cover, size: int) -> Cover:
    """With the candidate that helps most, again and again."""
    while len(cover.answers) < size:
        best, _ = _best_addition(cover.losses_db.min(axis=0, initial=_DEAF_DB), candidates)
        cover = _joined(cover, Cover([candidates.answers[best]], candidates.losses_db[[best]]))
    return cover


def _exchanged(cover: Cover, candidates: Cover) -> Cover:
    """Each mask in turn gives way to the candidate that would do best in its place, if that does better."""
    cover = Cover(list(cover.answers), cover.losses_db.copy())
    for place in range(len(cover.answers)):
        best, cost = _best_addition(
            np.delete(cover.losses_db, place, 0).min(axis=0, initial=_DEAF_DB), candidates
        )
        if cost < cover.cost:
            cover.answers[place], cover.losses_db[place] = (
                candidates.answers[best],
                candidates.losses_db[best],
            )
    return cover

"""Users who are known only through a network's reports, and ways to find their best mask."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

import rismask
from testbed import campaigns

FAIR = {"kind": "fair"}


@dataclass
class Served:
    """A surface's users. The channel has subcarriers, and `told` is what an installer knows."""

    channel: dict
    told: dict
    states: np.ndarray = field(default_factory=lambda: np.array([1.0, -1]))

    @classmethod
    def on(cls, floor, users, side=16, turn_deg=0):
        return cls(floor.channel(np.asarray(users), side, turn_deg), {"scene": floor.scene(side)})

    @classmethod
    def drawn(cls, floor, count, seed, side=16):
        return cls.on(floor, np.random.default_rng([seed, 13]).permutation(len(floor.rx))[:count], side)

    @classmethod
    def of(cls, links):
        """Narrow links that have one surface and one transmitter."""
        channel = links[0].channel | {"tx_ris": links[0].channel["tx_ris"][:, None, None]}
        channel["ris_rx"] = np.transpose([link.channel["ris_rx"] for link in links])[..., None]
        channel["direct"] = np.array([[link.channel["direct"]] for link in links])
        scene = links[0].told["scene"]
        places = {"rx": [link.told["scene"]["rx"][0] for link in links]} if "rx" in scene else {}
        return cls(channel, links[0].told | {"scene": scene | places}, links[0].states)

    @property
    def num_cells(self):
        return len(self.channel["tx_ris"])

    @property
    def num_users(self):
        return self.channel["ris_rx"].shape[1]

    def among(self, users):
        own = {"ris_rx": self.channel["ris_rx"][:, users], "direct": self.channel["direct"][users]}
        return replace(self, channel=self.channel | own)

    @cached_property
    def _cascaded(self):
        return self.channel["tx_ris"] * self.channel["ris_rx"]

    def fields(self, masks, users=slice(None)):
        """[P, U, F]."""
        reflections, channel = self.states[np.atleast_2d(np.array(masks))], self.channel
        if "coupling" not in channel:
            return np.tensordot(reflections, self._cascaded[:, users], 1) + channel["direct"][users]
        system = np.eye(self.num_cells) / reflections[:, None] - channel["coupling"]
        leaving = np.linalg.solve(system, channel["tx_ris"][:, 0].astype(complex))
        return np.einsum("pnf,nuf->puf", leaving, channel["ris_rx"][:, users]) + channel["direct"][users]

    def levels_db(self, masks):
        """[P, U]: the mean power over the band."""
        return 10 * np.log10((np.abs(self.fields(masks)) ** 2).mean(axis=2))

    def value_db(self, mask, goal=FAIR):
        levels_db = self.levels_db(mask)[0]
        return (
            levels_db.min()
            if goal["kind"] == "max_min"
            else np.average(levels_db, weights=goal.get("priorities"))
        )

    def best_db(self, goal=FAIR):
        """The best of some searches on the true channel."""
        request = {
            "channel": self.channel,
            "cells": {"states": self.states} | self.told.get("cells", {}),
            "goal": goal,
            "certificate": "none",
        }
        return max(self.value_db(rismask.optimize(**request, seed=seed).mask, goal) for seed in range(3))

    def loss_db(self, mask, goal=FAIR):
        return max(self.best_db(goal) - self.value_db(mask, goal), 0)


def full_wave(surface, receivers, seed):
    """Some of the six receivers of one of the two full-wave surfaces."""
    return Served.of([campaigns.full_wave(12 * surface + receiver, seed) for receiver in receivers])


@dataclass
class Phones:
    """Their reports of RSRP: smoothed, with 0.4 dB of jitter, in whole dB, late, lost or wrong."""

    served: Served
    seed: int
    lag: int = 0
    smoothing: float = 0
    lost: float = 0
    outliers: float = 0  # the share that is off by ±15 dB
    is_flat: bool = False  # one user's, with no axis of users

    def __post_init__(self):
        self.rng = np.random.default_rng([self.seed, 98])
        self._state = self.served.levels_db(np.zeros(self.served.num_cells, int))[0]
        self._waiting = [np.round(self._state)] * self.lag

    def power_db(self, masks):
        for levels_db in self.served.levels_db(masks):
            self._state = self.smoothing * self._state + (1 - self.smoothing) * levels_db
            self._waiting.append(np.round(self._state + 0.4 * self.rng.standard_normal(len(levels_db))))
        reports, self._waiting = np.array(self._waiting[: len(masks)]), self._waiting[len(masks) :]
        chances = self.rng.random((3, *reports.shape))
        reports += np.where(chances[0] < 0.5, 15, -15) * (chances[1] < self.outliers)
        reports[chances[2] < self.lost] = np.nan
        return reports[:, 0] if self.is_flat else reports


def tuned(phones, budget, **more):
    users = {} if phones.is_flat else {"num_users": phones.served.num_users}
    return campaigns.tuned(phones.power_db, budget, seed=phones.seed, **phones.served.told | users | more)


def blind_masks(phones, budget):
    """The conditional sample mean of Ren et al., at each of its settings. It is told the meter.

    For several users, Xu et al. let each user's own mask vote on each cell. Their leanings are added too.
    """
    masks = np.random.default_rng(phones.seed).integers(2, size=(budget, phones.served.num_cells))
    reports = phones.power_db(masks).reshape(budget, -1)
    undone = (reports - phones.smoothing * np.roll(reports, 1, axis=0)) / (1 - phones.smoothing)
    found = {}
    for name, values in (("dB", reports), ("power", 10 ** (reports / 10)), ("unsmoothed dB", undone)):
        leanings = campaigns.leanings(masks[: budget - phones.lag], values[phones.lag :])
        # A tie goes to the first user.
        found[f"{name}, by vote"] = np.sign(leanings).sum(axis=0) + np.sign(leanings[0]) / 2 > 0
        found[f"{name}, by sum"] = leanings.sum(axis=0) > 0
    return {name: mask.astype(int) for name, mask in found.items()}

"""Whole benches that are drawn at random, with changes and faults among them."""

from dataclasses import dataclass, replace

import numpy as np

import rismask
from testbed import campaigns

# The chance of each. A bench that is "late" lags, and may smooth too. Half of those say so.
FAULTS = {
    None: 0.52,
    "moved at the end": 0.08,
    "moved half way": 0.06,
    "late": 0.1,
    "outliers": 0.1,
    "whole dB": 0.06,
    "clips": 0.04,
    "dead": 0.04,
}


@dataclass
class Bench:
    """The meter of `campaigns`, whose link becomes `later` after `change_at` readings."""

    meter: campaigns.Meter
    later: campaigns.Link | None = None
    change_at: int = 0
    lag: int = 0
    smoothing: float = 0
    outliers: float = 0
    step_db: float = 1e-9
    ceiling_db: float = np.inf

    def __post_init__(self):
        self._shown = list(self.meter.power_db(np.zeros((self.lag + 1, self.meter.link.num_cells), int)))
        self._state, self.meter.taken = (
            np.nan_to_num(self._shown.pop(), nan=self.meter.link.best_db() - 15),
            0,
        )

    def csi(self, masks):
        readings = []
        for mask in masks:
            if self.later is not None and self.meter.taken == self.change_at:
                self.meter.link = self.later
            readings.append(self.meter.csi([np.asarray(mask)])[0])
        return np.array(readings)

    def power_db(self, masks):
        rng = self.meter.rng
        for level_db in 20 * np.log10(np.abs(self.csi(masks))):
            self._state += (1 - self.smoothing) * np.nan_to_num(level_db - self._state)
            wrong_db = rng.choice([-15, 15]) * (rng.random() < self.outliers)
            self._shown.append(np.minimum(self._state + 0 * level_db, self.ceiling_db) + wrong_db)
        shown, self._shown = np.array(self._shown[: len(masks)]), self._shown[len(masks) :]
        return self.step_db * np.round(shown / self.step_db)


def dead(link):
    """Its board keeps one mask."""
    return replace(
        link,
        channel=link.channel
        | {"ris_rx": 0 * link.channel["ris_rx"], "direct": link.gains([0] * link.num_cells)[0]},
    )


def trial(seed):
    """The kind of link, the fault, the bench, the loss and the answer. Half are tunings, and half fits."""
    rng, (kind, link) = np.random.default_rng([seed, 8]), campaigns.drawn(seed)
    budget, name = int(rng.choice([64, 128, 128, 256])), rng.choice(["power_db", "power_db", "csi"])
    meter = campaigns.Meter(link, budget, seed, drift_db=rng.choice([0, 1]), lost=rng.choice([0, 0.05]))
    fault, more, told = rng.choice(list(FAULTS), p=list(FAULTS.values())), {}, link.told
    if fault in ("moved at the end", "moved half way"):
        fault = fault if kind == "simulated" else None
        link = campaigns.drawn(seed, 0.3)[1]
        more = {"later": link, "change_at": budget - 12 if fault == "moved at the end" else budget // 2}
    elif fault == "dead":
        more = {"later": dead(link)}
    elif fault is not None:
        late = {"lag": int(rng.integers(1, 3)), "smoothing": rng.choice([0, 0.5])}
        ceiling = {"ceiling_db": link.best_db() - rng.uniform(2, 8)}
        more = {"late": late, "outliers": {"outliers": 0.05}, "whole dB": {"step_db": 1}, "clips": ceiling}[
            fault
        ]
        name, told = "power_db", told | ({"meter": late} if fault == "late" and rng.random() < 0.5 else {})
    bench = Bench(meter, **more if fault else {})
    if seed % 2:
        answer = campaigns.tuned(getattr(bench, name), budget, name, seed=seed, **told)
        mask = answer.best
    else:
        masks = rng.integers(len(link.states), size=(budget, link.num_cells))
        answer = rismask.calibration_fit(masks, **{name: getattr(bench, name)(masks)}, **told)
        mask = answer.best.mask
    # A dead board's mask loses all that a live one would gain.
    loss_db = np.inf if fault == "dead" else max(link.best_db() - link.level_db(mask), 0)
    return kind, fault, bench, loss_db, answer

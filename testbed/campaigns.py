"""Links that are known only through a meter, and ways to find their best masks.

The links' responses come from other people's solvers, or from code here that the library does not share.
"""

import time
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

import rismask
from testbed import dipoles, measured
from testbed.scenes import rayleigh

WAVELENGTH_M = dipoles.WAVELENGTH_M
LOSSY = np.array([0.9, -0.9])


@dataclass
class Link:
    """`told` is what a user would know of it, as keywords of `tune`."""

    channel: dict
    states: np.ndarray
    told: dict

    @property
    def num_cells(self):
        return len(self.channel["tx_ris"])

    def gains(self, masks):
        reflections, channel = self.states[np.atleast_2d(np.array(masks))], self.channel
        if "coupling" in channel:
            return dipoles.gains(channel, reflections)
        return channel["direct"] + reflections @ (channel["tx_ris"] * channel["ris_rx"])

    def level_db(self, mask):
        return 20 * np.log10(abs(self.gains(mask)[0]))

    def best_db(self):
        """Proved without coupling. With it, the best of two searches."""
        cells = self.told.get("cells", {}) | {"states": self.states}
        seeds = range(1 + ("coupling" in self.channel))
        return max(rismask.optimize(channel=self.channel, cells=cells, seed=seed).power_db for seed in seeds)

    def with_constant(self, size, rng):
        """`size` is over what a random mask reflects."""
        reflected = np.linalg.norm(self.channel["tx_ris"] * self.channel["ris_rx"]) * self.states.std()
        return replace(
            self, channel=self.channel | {"direct": size * reflected * np.exp(2j * np.pi * rng.random())}
        )


@dataclass
class Meter:
    """Noise 20 dB below a random mask's power, 0.3 dB of jitter, and a drift over `planned` readings."""

    link: Link
    planned: int
    seed: int
    drift_db: float = 0
    lost: float = 0  # the share of the readings
    taken: int = field(default=0, init=False)

    def __post_init__(self):
        self.rng = np.random.default_rng([self.seed, 99])
        random = self.rng.integers(len(self.link.states), size=(24, self.link.num_cells))
        self.noise = 0.1 * np.sqrt(np.mean(np.abs(self.link.gains(random)) ** 2))

    def csi(self, masks):
        count = len(masks)
        gain_db = (
            0.3 * self.rng.standard_normal(count)
            + self.drift_db * (self.taken + np.arange(count)) / self.planned
        )
        self.taken += count
        heard = (self.link.gains(masks) + self.noise * rayleigh(self.rng, count)) * 10 ** (gain_db / 20)
        return np.where(self.rng.random(count) < self.lost, np.nan, heard)

    def power_db(self, masks):
        return 20 * np.log10(np.abs(self.csi(masks)))


def tuned(read, budget, name="power_db", times=None, **known):
    """The last answer of `tune`, whose masks `read` measures. `times` gets the seconds of each call."""
    masks, readings, state = [], [], None
    while True:
        started = time.perf_counter()
        step = rismask.tune(budget=budget, masks=masks, state=state, **{name: readings}, **known)
        if times is not None:
            times.append(time.perf_counter() - started)
        if not step.masks:
            return step
        masks, readings, state = masks + step.masks, [*readings, *read(step.masks)], step.state


def axes_of(ris):
    return np.array([ris["tangent"], np.cross(ris["normal"], ris["tangent"]), ris["normal"]], float)


def cells_of(ris):
    return ris["center"] + _grid(ris["shape"], np.broadcast_to(ris["spacing_m"], 2)) @ axes_of(ris)


def beam_sweep(meter, budget):
    """The best reading among beams at evenly spread directions, each focused at 4 m."""
    scene = meter.link.told["scene"]
    ris, rng = scene["ris"], np.random.default_rng(meter.seed)
    axes, cells = axes_of(ris), cells_of(ris)
    # A sunflower's seeds fill the disc of direction sines.
    sines = np.sqrt((np.arange(budget) + 0.5) / budget) * np.exp(2.399963j * np.arange(budget))
    points = (
        ris["center"] + 4 * np.column_stack([sines.real, sines.imag, np.sqrt(1 - abs(sines) ** 2)]) @ axes
    )
    lengths = np.linalg.norm(cells - scene["tx"][0], axis=1) + np.linalg.norm(cells - points[:, None], axis=2)
    masks = (np.cos(2 * np.pi * (lengths / WAVELENGTH_M + rng.random((budget, 1)))) < 0).astype(int)
    return masks[meter.power_db(masks).argmax()]


def conditional_sample_mean(meter, budget):
    """Blind beamforming: each cell takes the state under which random masks had the higher mean power."""
    masks = np.random.default_rng(meter.seed).integers(2, size=(budget, meter.link.num_cells))
    return (leanings(masks, 10 ** (meter.power_db(masks)[:, None] / 10))[0] > 0).astype(int)


def leanings(masks, values):
    """[U, N]: by how much each cell's state 1 raises each column of values, in its deviations."""
    return (
        np.nan_to_num((values - np.nanmean(values, axis=0)) / (np.nanstd(values, axis=0) + 1e-300)).T @ masks
    )


def off(rng, distance_m):
    direction = rng.standard_normal(3)
    return distance_m * direction / np.linalg.norm(direction)


def full_wave(number, seed):
    """One of 24 links: two surfaces, two pairs of states that are not told, and six receivers."""
    rng, (arrays, scene) = (
        np.random.default_rng([seed, number]),
        measured.full_wave(("half", "quarter")[number // 12]),
    )
    receiver = number % 6
    scene |= {"tx": scene["tx"] + off(rng, 0.03), "rx": scene["rx"][[receiver]] + off(rng, 0.1)}
    channel = dipoles.link(arrays["s"], int(arrays["shape"].prod()), receiver)
    return Link(channel, LOSSY * (1, 1j)[number // 6 % 2], {"scene": scene})


@cache
def office_arrays():
    return dict(np.load(measured.DATA / "rooms" / "office.npz"))


def office(number, seed, constant, *, coupled=False):
    """One of 24 receivers, not placed. The odd ones are hidden. `coupled` has the middle 12×12."""
    arrays, side = office_arrays(), 12 if coupled else 16
    receiver = np.flatnonzero(arrays["hidden"] == number % 2)[number // 2]
    chosen = (
        np.arange(256).reshape(16, 16)[8 - side // 2 : 8 + side // 2, 8 - side // 2 : 8 + side // 2].ravel()
    )
    channel = {
        "tx_ris": arrays["tx_ris"][chosen].astype(complex),
        "ris_rx": arrays["ris_rx"][chosen, receiver].astype(complex),
    }
    channel |= {"coupling": measured.full_wave("half")[0]["s"][:144, :144]} if coupled else {}
    surface = {"shape": [side, side], "spacing_m": WAVELENGTH_M / 2, "pattern": "aperture"}
    surface |= {"center": [0.05, 0, 1.5], "normal": [1, 0, 0], "tangent": [0, 0, 1]}
    scene = {
        "frequency_hz": 5.5e9,
        "propagation": "friis",
        "tx": [arrays["tx"]],
        "tx_antenna": {"gain_dbi": 8},
    }
    link = Link(channel, LOSSY if coupled else np.array([1.0, -1]), {"scene": scene | {"ris": surface}})
    return link.with_constant(constant, np.random.default_rng([seed, number]))


def _grid(shape, spacing_m):
    """The cells' steps along the tangent, the bitangent and the normal."""
    return ((np.array([*shape, 1]) - 1) / 2 - np.indices((*shape, 1)).reshape(3, -1).T) * [*spacing_m, 0]


def simulated(
    seed,
    shape=(8, 8),
    spacing=(0.5, 0.5),
    *,
    coupling=0.0,
    walls=0.0,
    hidden=False,
    constant=0.0,
    states=LOSSY,
    moved_m=(0, 0, 0),
):
    """A surface in the middle of one wall of a box.

    `coupling` is over that of matched dipoles, and `walls` is what each of the other five reflects. A hidden
    receiver has a tenth of its line of sight, and its place is not told. Nor is `moved_m` told.
    """
    rng = np.random.default_rng([seed, 5])
    cells = _grid(shape, np.multiply(spacing, WAVELENGTH_M)) @ [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]
    low, high = -rng.uniform([2.5, 1.2, 0], [4, 1.6, 0]), rng.uniform([2.5, 1.2, 4.5], [4, 1.6, 7])
    tx, rx = rng.uniform([-0.8, -0.3, 1], [0.8, 0.3, 2]), rng.uniform([-2, -0.8, 1.5], [2, 0.8, 4])

    def hop(antenna, seen, reflected):
        images = [
            antenna + 2 * (wall[axis] - antenna[axis]) * np.eye(3)[axis]
            for wall in (low, high)
            for axis in range(3)
        ]
        sizes = [seen, *(reflected * np.exp(2j * np.pi * rng.random(6)) * [1, 1, 0, 1, 1, 1])]
        lengths = np.linalg.norm(cells - np.array([antenna, *images])[:, None], axis=2)
        return sizes @ (np.exp(-2j * np.pi * lengths / WAVELENGTH_M) / lengths)

    # The transmitter is a horn that faces the surface, so the walls get little of it.
    channel = {"tx_ris": hop(tx, 1, walls / 4), "ris_rx": hop(rx + moved_m, 0.1 if hidden else 1, walls)}
    if coupling:
        channel["coupling"] = coupling * dipoles.short_dipoles(dipoles.cell_positions(shape, spacing))
    surface = {
        "shape": list(shape),
        "spacing_m": [step * WAVELENGTH_M for step in spacing],
        "center": [0, 0, 0],
    }
    scene = {"frequency_hz": dipoles.FREQUENCY_HZ, "tx": [(tx + off(rng, 0.03)).tolist()]}
    scene |= {"ris": surface | {"normal": [0, 0, 1], "tangent": [0, 1, 0]}}
    scene |= {} if hidden else {"rx": [(rx + off(rng, 0.1)).tolist()]}
    told = {"scene": scene} | ({"cells": {"states": states}} if len(states) > 2 else {})
    return Link(channel, np.asarray(states), told).with_constant(constant, rng)


def unexplained(seed, shape=(8, 8)):
    """A Rayleigh channel, with a scene that has nothing to do with it."""
    link, rng = simulated(seed, shape), np.random.default_rng([seed, 6])
    channel = {"tx_ris": np.ones(link.num_cells), "ris_rx": rayleigh(rng, link.num_cells)}
    return replace(link, channel=channel).with_constant(rng.choice([0, 1]), rng)


def drawn(seed, moved_m=0):
    """Any of these kinds of link, of 64 to 256 cells. Only a simulated one's receiver can have moved."""
    rng = np.random.default_rng([seed, 7])
    kind = rng.choice(["simulated", "full-wave", "office", "unexplained"], p=[0.6, 0.15, 0.2, 0.05])
    shape, constant = (
        [(8, 8), (8, 12), (12, 12), (10, 16), (16, 16)][rng.integers(5)],
        rng.choice([0, 0.3, 2]),
    )
    if kind == "unexplained":
        return kind, unexplained(seed, shape)
    if kind == "full-wave" and measured.DATA.is_dir():
        return kind, full_wave(rng.integers(24), seed)
    if kind == "office" and measured.DATA.is_dir():
        return kind, office(rng.integers(24), seed, constant, coupled=rng.random() < 0.4)
    walls, turn = rng.choice([0, 0.3, 0.6]), np.exp(2j * np.pi * rng.random())
    states = [LOSSY * turn, LOSSY * turn, measured.BOARD_STATES, 0.85 * turn * 1j ** np.arange(4)][
        rng.integers(4)
    ]
    more = {"coupling": rng.choice([0, 0.3, 1]), "walls": walls, "hidden": walls and rng.random() < 0.3}
    more["moved_m"] = off(rng, moved_m)
    return "simulated", simulated(
        seed, shape, (0.5, rng.choice([0.25, 0.5])), **more, constant=constant, states=states
    )


def picked_beam(capture):
    """What the beam that the fit favours read below the best one, and whether the fit was trusted."""
    known, masks, beams, power_db, beams_db = capture
    fitted = rismask.calibration_fit(masks, power_db=power_db, **known)
    channel = fitted.model["channel"]
    if "coupling" not in channel:
        channel = {
            "tx_ris": channel["cascaded"],
            "ris_rx": np.ones(36),
            "direct": channel["direct"],
            "coupling": np.zeros((36, 36)),
        }
    chosen = beams_db[np.abs(dipoles.gains(channel, beams)).argmax()]
    return np.nan_to_num(np.nanmax(beams_db) - chosen, nan=np.inf), fitted.fit.trusted

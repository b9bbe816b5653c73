"""Floors with users behind a wall, as lists of paths: traced, or by the images of a box's walls."""

import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from testbed import measured, sites
from testbed.campaigns import cells_of

LIGHT_M_S, CARRIER_HZ = 299_792_458, 3.5e9
SUBCARRIERS_HZ = CARRIER_HZ + np.linspace(-50e6, 50e6, 16)
CENTER = np.array([0.05, 0, 1.7])
NUM_USERS, STEP_M = 24, 0.03
_KEPT = 24  # of each point's paths, the strongest
_TRACED = Path(__file__).parents[1] / "build" / "floors"


@dataclass(frozen=True)
class Floor:
    """Each path to the surface has an image source and a gain. Each direct one has a length and a gain."""

    tx: np.ndarray
    rx: np.ndarray
    tx_paths: tuple  # of [1, K, 3] and [1, K]
    rx_paths: tuple
    direct_paths: tuple  # of [U, K] each

    def scene(self, side=16):
        """What an installer would state."""
        surface = {"shape": [side, side], "spacing_m": LIGHT_M_S / CARRIER_HZ / 2, "pattern": "aperture"}
        surface |= {"center": CENTER.tolist(), "normal": [1, 0, 0], "tangent": [0, 0, 1]}
        scene = {"frequency_hz": CARRIER_HZ, "tx": self.tx.tolist(), "ris": surface}
        return scene | {"direct_path": False, "propagation": "friis"}

    def channel(self, users, side=16, turn_deg=0):
        """Over the band: two hops, [N, 1, F] and [N, U, F], and `direct`, [U, F]. The board may be turned."""
        normal = [np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg)), 0]
        cells = cells_of(self.scene(side)["ris"] | {"normal": normal})
        k = 2 * np.pi * SUBCARRIERS_HZ / LIGHT_M_S

        def hop(sources, gains):
            ways = sources[:, :, None] - cells
            lengths = np.linalg.norm(ways, axis=3)
            sizes = gains[:, :, None] * np.sqrt(np.pi * np.maximum(ways @ normal, 0) / lengths) / lengths
            return np.einsum("ukn,uknf->nuf", sizes, np.exp(-1j * lengths[..., None] * k))

        lengths, gains = (each[users] for each in self.direct_paths)
        return {
            "tx_ris": hop(*self.tx_paths),
            "ris_rx": hop(*(each[users] for each in self.rx_paths)),
            "direct": np.einsum("uk,ukf->uf", gains, np.exp(-1j * lengths[..., None] * k)),
        }


def _of(arrays, name="rx"):
    ends = ((arrays[f"{end}_sources"], arrays[f"{end}_gains"]) for end in ("tx", name))
    direct = arrays[f"{name}_direct_m"], arrays[f"{name}_direct_gains"]
    return Floor(arrays["tx"], arrays[name], *ends, direct)


@cache
def reference(name="rx"):
    """The one of the reference data, with its users or with the steps of a walk."""
    return _of(dict(np.load(measured.DATA / "cell" / "floor.npz")), name)


@cache
def traced(seed, is_walk=False):
    """By Sionna RT. A metal wall and some furniture stand in a room of random size.

    The direct paths get round that wall strongly. For odd seeds they are taken 12 dB weaker.
    """
    if not (path := _TRACED / f"{seed}{'-walk' * is_walk}.npz").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **_trace(np.random.default_rng([seed, 11]), is_walk))
    arrays = dict(np.load(path))
    return _of(arrays | {"rx_direct_gains": arrays["rx_direct_gains"] / 4 ** (seed % 2)})


def _walk(rng, places, boxes):
    """Steps along two straight legs between some of these places, clear of the furniture."""
    while True:
        corners = rng.permutation(places)[:3] * [1, 1, 0] + [0, 0, 1.3]
        ends_m = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
        steps = np.transpose(
            [np.interp(np.arange(0, ends_m[-1], STEP_M), ends_m, each) for each in corners.T]
        )
        is_blocked = any(
            ((steps > low - 0.1) & (steps < high + 0.1)).all(axis=1).any() for _, low, high in boxes[6:]
        )
        if 6 < ends_m[-1] < 8 and not is_blocked:
            return steps


def _trace(rng, is_walk):
    from sionna import rt

    boxes, size = sites.furnished(rng, ([9, 4, 2.7], [14, 6.5, 3.3]))
    wall_y = rng.uniform(1, 2)
    corners = np.array([[rng.uniform(2, 3.5), wall_y, 0.005], [size[0], wall_y + 0.1, size[2] - 0.005]])
    boxes.append(("metal", *corners))
    tx = np.array([[rng.uniform(2.5, 3.5), rng.uniform(wall_y + 1.5, size[1] - 0.4), size[2] - 0.5]])
    rx = sites.places(rng, boxes, size, 4 * NUM_USERS)
    rx = rx[(rx[:, 0] > 3) & (rx[:, 1] < wall_y - 0.3)][:NUM_USERS]
    rx = _walk(rng, rx, boxes) if is_walk else rx
    with tempfile.TemporaryDirectory() as folder:
        room = rt.load_scene(str(sites.write_room(Path(folder, "room.xml"), boxes)))

    def paths(source, targets):
        """The strongest: their lengths, their directions at the source, and their gains."""
        found = sites.paths_between(room, [source], targets, CARRIER_HZ, max_depth=3, samples_per_src=200_000)
        gains = (np.array(found.a[0]) + 1j * np.array(found.a[1]))[:, 0, 0, 0]
        order = np.argsort(-np.abs(gains), axis=1)[:, :_KEPT]
        delays, theta, phi = (
            np.take_along_axis(np.array(each, float)[:, 0], order, 1)
            for each in (found.tau, found.theta_t, found.phi_t)
        )
        ways = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=2)
        return np.maximum(LIGHT_M_S * delays, 0.5), ways, np.take_along_axis(gains, order, 1)

    def pattern(ways):
        """About that of 3GPP's element, aimed at the surface."""
        off_deg = np.degrees(
            np.arccos(np.clip(ways @ (CENTER - tx[0]) / np.linalg.norm(CENTER - tx[0]), -1, 1))
        )
        return 10 ** ((8 - np.minimum(12 * (off_deg / 65) ** 2, 30)) / 20)

    arrays = {"tx": tx, "rx": rx}
    for end, points in (("tx", tx), ("rx", rx)):
        lengths, ways, gains = paths(CENTER, points)
        arrays |= {f"{end}_sources": CENTER + lengths[..., None] * ways, f"{end}_gains": gains * lengths}
    lengths, ways, _ = paths(tx[0], [CENTER])
    # The same paths, seen from the other end, come in the same order of strength.
    arrays["tx_gains"] = arrays["tx_gains"] * pattern(ways)
    lengths, ways, gains = paths(tx[0], rx)
    return arrays | {"rx_direct_m": lengths, "rx_direct_gains": gains * pattern(ways)}


def boxed(seed, walk=None):
    """With no tracer: each user has its images in five walls, and a few weak direct paths.

    The steps of a `walk` take the place of the users.
    """
    rng = np.random.default_rng([seed, 12])
    low, high = -rng.uniform([0, 3.5, 0], [0, 5, 0]), rng.uniform([8, 3.5, 2.7], [11, 5, 3.2])
    tx, rx = (
        rng.uniform([1.5, 1, 2], [2.5, 2, 2.4], (1, 3)),
        rng.uniform([3, -3, 0.9], [7, 2, 1.8], (NUM_USERS, 3)),
    )
    rx = rx if walk is None else walk
    walls = [(high, 0), (low, 1), (high, 1), (low, 2), (high, 2)]
    images = np.stack([rx, *(rx + 2 * (wall - rx) * np.eye(3)[axis] for wall, axis in walls)], axis=1)
    gains = np.array([1, 0.3, 0.4, 0.3, 0.2, 0.2]) * np.exp(2j * np.pi * rng.random((len(rx), 6)))
    direct = 0.3 * np.exp(2j * np.pi * rng.random((len(rx), 4)))
    return Floor(
        tx, rx, (tx[None], np.ones((1, 1))), (images, gains), (rng.uniform(5, 30, direct.shape), direct)
    )

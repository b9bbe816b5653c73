"""A surface with an unknown channel, calibrated through the service."""

import numpy as np

import rismask
from rismask.channel.scene import Scene
from testbed.measured import BOARD_STATES
from testbed.scenes import ROOM, rayleigh


class Laboratory:
    """`direct` is over a random mask's reflection, and the noise is `snr_db` below such a mask's reading."""

    def __init__(self, seed, num_cells=256, *, direct, snr_db=20):
        self.rng = np.random.default_rng(seed)
        self.cascaded = 1e-5 * rayleigh(self.rng, num_cells)
        reflection = np.linalg.norm(self.cascaded)
        self.direct = direct * reflection * np.exp(2j * np.pi * self.rng.random())
        self.noise = np.hypot(abs(self.direct), reflection) * 10 ** (-snr_db / 20)

    def response(self, masks):
        return self.direct + (1.0 - 2.0 * np.array(masks)) @ self.cascaded

    def csi(self, masks):
        return self.response(masks) + self.noise * rayleigh(self.rng, len(masks))

    def power_db(self, masks):
        return 20 * np.log10(np.abs(self.csi(masks)))

    def loss_db(self, fitted):
        best = rismask.optimize(self.cascaded, self.direct)
        return best.power_db - 20 * np.log10(abs(self.response(fitted.best.mask)))

    def calibrate(self, client, mode, rounds=1):
        masks, readings, fitted = [], [], None
        for _ in range(rounds):
            new = client.calibration_probes(len(self.cascaded), mode, around=fitted)
            masks, readings = (
                masks + new,
                np.append(readings, self.csi(new) if mode == "csi" else self.power_db(new)),
            )
            fitted = client.calibration_fit(masks, **{"csi" if mode == "csi" else "power_db": readings})
        return fitted


class MisplacedRoom:
    """A board in a room, whose receiver is 0.3 m from where `scene` says and whose cells are 10° off.

    A constant path of 0.5 to 5 times a random mask's reflection adds to it. Noise is 20 dB below that
    reflection.
    """

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.receiver = rng.uniform([1.5, -1.5, 0.8], [3.5, 1.5, 2.2])
        direction = rng.standard_normal(3)
        self.scene = ROOM | {"rx": [self.receiver + 0.3 * direction / np.linalg.norm(direction)]}
        paths = Scene.parse(ROOM | {"rx": [self.receiver]}).channel.cascaded[:, 0]
        paths = paths * np.exp(1j * np.radians(10) * rng.standard_normal(256))
        self.cascaded = paths * (BOARD_STATES[0] - BOARD_STATES[1]) / 2
        self.reflection = np.linalg.norm(self.cascaded)
        constant = self.reflection * rng.uniform(0.5, 5) * np.exp(2j * np.pi * rng.random())
        self.direct = constant + BOARD_STATES.mean() * paths.sum()

    def csi(self, masks):
        return Laboratory.response(self, masks) + 0.1 * self.reflection * rayleigh(self.rng, len(masks))

    def loss_db(self, mask):
        return rismask.optimize(self.cascaded, self.direct).power_db - 20 * np.log10(
            abs(Laboratory.response(self, mask))
        )

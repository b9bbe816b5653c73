"""Scenes and channels that the benchmarks, the reproduction and the tests share."""

import numpy as np

# The paper prints no wavelength; 0.4 m fits its absolute powers.
WAVELENGTH_M = 0.4
PAPER_REGION = {"min": [0, -1, 0], "max": [2, 1, 2]}
LINE_OF_SIGHT = [(num_tx, num_rx) for num_tx in (1, 5, 9) for num_rx in range(1, 11)]

ROOM_REGION = {"min": [0.5, -1.5, 0], "max": [3.5, 1.5, 2]}
ROOM = {
    "frequency_hz": 5.5e9,
    "tx": [[0.8, -0.9, 1.5]],
    "rx": [[4.0, 1.8, 1.0], [2.0, -1.8, 2.2], [0.3, 1.7, 0.4]],
    "ris": {
        "shape": [16, 16],
        "spacing_m": [0.013, 0.020],
        "center": [0, 0, 1.5],
        "normal": [1, 0, 0],
        "tangent": [0, 0, 1],
    },
}


def paper_scene(side, tx, rx):
    """The paper's surface, with antennas placed in wavelengths."""
    return {
        "frequency_hz": 299792458 / WAVELENGTH_M,
        "tx": (WAVELENGTH_M * np.array(tx)).tolist(),
        "rx": (WAVELENGTH_M * np.array(rx)).tolist(),
        "ris": {
            "shape": [side, side],
            "spacing_m": WAVELENGTH_M / 5,
            "center": [0, 0, 5 * WAVELENGTH_M],
            "normal": [5, 0, -1],
            "tangent": [0, 1, 0],
        },
    }


def line_of_sight_scene(num_tx, num_rx):
    def array(x, count):
        return [[x, (index - (count - 1) / 2) / 4, 2.5] for index in range(count)]

    return paper_scene(8, array(0, num_tx), array(5, num_rx))


def isac_scene(side):
    return paper_scene(side, [[0, 0, 2.5]], [[5, 1.25, 0], [2.5, 2.5, 5], [5, -2.5, 2.5]])


def rayleigh(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def rayleigh_hops(rng, num_cells, antennas=4):
    return {"tx_ris": rayleigh(rng, num_cells, antennas), "ris_rx": rayleigh(rng, num_cells, antennas)}


def rayleigh_link(rng, num_cells, num_tx, num_rx):
    """Two Rayleigh hops as `cascaded`, with a direct path as strong as a random mask's reflection."""
    paths = rayleigh(rng, num_cells, num_tx, 1) * rayleigh(rng, num_cells, 1, num_rx)
    return paths.reshape(num_cells, -1), np.sqrt(num_cells) * rayleigh(rng, num_tx * num_rx)


def sparse_hops(rng, paths, side=16, antennas=4):
    """Each hop as a few plane waves between a surface and a line of antennas, both spaced λ/2."""

    def hop():
        slopes, steering = rng.uniform(-0.7, 0.7, (2, paths)), rng.uniform(-1, 1, paths)
        cells = np.exp(1j * np.pi * np.indices((side, side)).reshape(2, -1).T @ slopes)
        return cells * rayleigh(rng, paths) @ np.exp(1j * np.pi * np.outer(steering, np.arange(antennas)))

    return {"tx_ris": hop(), "ris_rx": hop()}

"""A surface of dipoles before a metal wall, as a scattering matrix: from NEC-2, or in closed form."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

FREQUENCY_HZ = 5.5e9
WAVELENGTH_M = 299792458 / FREQUENCY_HZ
_HEIGHT = 0.2


def cell_positions(shape, spacing):
    """In wavelengths, as a scene with normal z and tangent y has them, lifted off the wall at z = 0."""
    first, second = (
        ((count - 1) / 2 - np.arange(count)) * step for count, step in zip(shape, spacing, strict=True)
    )
    y, x = np.meshgrid(first, -second, indexing="ij")
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, _HEIGHT)])


def short_dipoles(points):
    """S between matched short dipoles along y, from their mutual impedances and those of their images."""

    def mutual(offsets):
        phase = 2 * np.pi * np.maximum(np.linalg.norm(offsets, axis=2), 1e-9)
        along = (2 * np.pi * offsets[..., 1] / phase) ** 2
        near = (1 - 3 * along) * (1 / phase**2 - 1j / phase**3)
        return 1.5 * np.exp(-1j * phase) * (1j * (1 - along) / phase + near)

    impedance = mutual(points[:, None] - points)
    np.fill_diagonal(impedance, 1)
    impedance -= mutual(points[:, None] - points * [1, 1, -1])
    identity = np.eye(len(points))
    return np.linalg.solve(impedance + identity, impedance - identity)


def full_wave(points):
    """S between dipoles of 0.45λ along y with 73 Ω ports, from Debian's nec2c."""
    segments = 5
    cards = ["CE"]
    for tag, (x, y, z) in enumerate(points, 1):
        cards.append(
            f"GW {tag} {segments} {x:.5f} {y - 0.225:.5f} {z:.5f} {x:.5f} {y + 0.225:.5f} {z:.5f} 0.005"
        )
    cards += ["GE 0", "GN 1", "FR 0 1 0 0 299.792458 0"]
    for tag in range(1, len(points) + 1):
        cards += [f"EX 0 {tag} {segments // 2 + 1} 0 1 0", "XQ"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text("\n".join([*cards, "EN", ""]))
        subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=folder, check=True)
        blocks = Path(folder, "out").read_text().split("CURRENTS AND LOCATION")[1:]
    rows = [re.findall(r"^ +\d+ +\d+(?: +\S+){4} +(\S+) +(\S+)", block, re.MULTILINE) for block in blocks]
    currents = np.array([row[segments // 2 : segments * len(points) : segments] for row in rows], float)
    admittance, identity = 73 * (currents[..., 0] + 1j * currents[..., 1]).T, np.eye(len(points))
    return np.linalg.solve(identity + admittance, identity - admittance)


def antennas(rng, count):
    """Places 12 to 30 wavelengths in front of the surface."""
    directions = np.column_stack([rng.uniform(-1, 1, count), rng.uniform(-0.5, 0.5, count), np.ones(count)])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.uniform(12, 30, (count, 1))


def link(s, num_cells, receiver, *, direct=False):
    """The channel in a matrix whose ports are the cells, a transmitter, and then the receivers."""
    port = num_cells + 1 + receiver
    return {
        "tx_ris": s[:num_cells, num_cells],
        "ris_rx": s[port, :num_cells],
        "direct": s[port, num_cells] * direct,
        "coupling": s[:num_cells, :num_cells],
    }


def coupled_link(seed, shape=(8, 8), spacing=(0.5, 0.25)):
    cells = cell_positions(shape, spacing)
    return link(short_dipoles(np.vstack([cells, antennas(np.random.default_rng(seed), 2)])), len(cells), 0)


def gains(channel, reflections):
    """The response of a `link` to reflections [P, N], by one linear solve for each."""
    identity, coupling = np.eye(len(channel["coupling"])), channel["coupling"]
    waves = [
        np.linalg.solve(identity - row[:, None] * coupling, row * channel["tx_ris"])
        for row in np.atleast_2d(reflections)
    ]
    return channel["direct"] + np.array(waves) @ channel["ris_rx"]

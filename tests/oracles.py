"""Right answers, reached without the product's code."""

import itertools

import numpy as np


def all_masks(num_cells):
    return np.array(list(itertools.product((0, 1), repeat=num_cells)), np.uint8)


def powers(masks, cascaded, direct=0, *, states=(1, -1), weights=1):
    masks = np.atleast_2d(masks)
    cascaded = np.reshape(cascaded, (masks.shape[1], -1))
    states = np.broadcast_to(states, (masks.shape[1], 2))
    responses = np.ravel(direct) + np.where(masks, states[:, 1], states[:, 0]) @ cascaded
    return (weights * np.abs(responses) ** 2).sum(axis=1)


def best_power(cascaded, direct=0):
    return powers(all_masks(len(cascaded)), cascaded, direct).max()


def cell_positions(ris):
    normal, tangent = (np.array(ris[name]) / np.linalg.norm(ris[name]) for name in ("normal", "tangent"))
    (n1, n2), (s1, s2) = ris["shape"], np.broadcast_to(ris["spacing_m"], 2)
    across = np.cross(normal, tangent)
    return np.array(
        [
            ris["center"] + ((n1 - 1) / 2 - i) * s1 * tangent + ((n2 - 1) / 2 - j) * s2 * across
            for i in range(n1)
            for j in range(n2)
        ]
    )


def csi(scene, masks, targets=(), *, states=(1, -1)):
    """The paper's r_total without noise, [P, Nt·Nr]. `targets` are pairs of a position and α."""
    wavelength = 299792458 / scene["frequency_hz"]
    cells, reflections = cell_positions(scene["ris"]), np.asarray(states)[np.atleast_2d(masks)]

    def link(a, b):
        distance = np.linalg.norm(np.subtract(a, b), axis=-1)
        loss = wavelength / (4 * np.pi) if scene.get("propagation") == "friis" else 1
        return loss * np.exp(-2j * np.pi * distance / wavelength) / distance

    columns = []
    for tx, rx in itertools.product(scene["tx"], scene["rx"]):
        column = reflections @ (link(tx, cells) * link(cells, rx)) + scene.get("direct_path", True) * link(
            tx, rx
        )
        for at, alpha in targets:
            column = column + alpha * (
                link(tx, at) + reflections @ (link(tx, cells) * link(cells, at))
            ) * link(at, rx)
        columns.append(column)
    return np.column_stack(columns)


def as_json(array):
    array = np.asarray(array)
    return {"re": array.real.tolist(), "im": array.imag.tolist()}


def responses(masks, tx_ris, ris_rx, direct, states, coupling=None):
    """[P, Nt, Nr, F] for hops [N, antennas, F], `direct` [Nt, Nr, F] and `states` [N, Q, F]."""
    count = len(tx_ris)
    reflections = states[np.arange(count), np.atleast_2d(masks)].transpose(0, 2, 1)[..., None]
    coupling = np.zeros((count, count)) if coupling is None else coupling
    waves = np.linalg.solve(np.eye(count) - reflections * coupling, reflections * tx_ris.transpose(2, 0, 1))
    return direct + np.einsum("pfnt,nrf->ptrf", waves, ris_rx)


def goal_values(gains, goal, weights):
    """In dB or bit/s/Hz, for gains [P, Nt, Nr, F] and weights [Nt, Nr, F]."""
    powers = weights * np.abs(gains) ** 2 + 1e-300
    if goal["kind"] == "rate":
        weighted = (np.sqrt(weights) * gains).transpose(0, 3, 1, 2)
        gram = 10 ** (goal["snr_db"] / 10) / gains.shape[1] * weighted @ weighted.conj().swapaxes(2, 3)
        return np.linalg.slogdet(np.eye(gains.shape[1]) + gram)[1].mean(axis=1) / np.log(2)
    if goal["kind"] == "max_min":
        return 10 * np.log10(powers.sum(axis=(1, 3))[:, weights.any(axis=(0, 2))].min(axis=1))
    if goal["kind"] == "fair":
        shares = np.array(goal.get("priorities", 1.0)) * weights.any(axis=(0, 2))
        return 10 * np.log10(powers.sum(axis=(1, 3))) @ shares / shares.sum()
    columns = powers.sum(axis=3).reshape(len(gains), -1)
    if goal["kind"] == "power":
        return 10 * np.log10(columns.sum(axis=1))
    wanted = np.delete(columns, goal["interference"], axis=1).sum(axis=1)
    return 10 * np.log10(
        wanted / (10 ** (goal["noise_db"] / 10) + columns[:, goal["interference"]].sum(axis=1))
    )

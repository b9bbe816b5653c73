"""Rooms for Sionna RT, and the channels that it gives when it traces to every cell."""

from pathlib import Path
from unittest import mock

import numpy as np

from testbed.campaigns import WAVELENGTH_M, cells_of

SURFACE = {"shape": [16, 16], "spacing_m": WAVELENGTH_M / 2, "pattern": "aperture"}
SURFACE |= {"center": [0.02, 0, 1.5], "normal": [1, 0, 0], "tangent": [0, 0, 1]}


def write_room(path, boxes):
    """Each box is a material and two corners. One that is flat along an axis is a single sheet."""
    lines = [
        f'<bsdf type="itu-radio-material" id="{name}"><string name="type" value="{name}"/>'
        '<float name="thickness" value="0.1"/></bsdf>'
        for name in {material for material, *_ in boxes}
    ]
    for number, (material, *corners) in enumerate(boxes):
        low, high = np.array(corners, float)
        half, matrix = (high - low) / 2, np.eye(4)
        # Mitsuba's rectangle lies in its first two axes.
        axes = np.argsort(half == 0, kind="stable")
        matrix[:3, :3], matrix[:3, 3] = np.diag(half + (half == 0))[:, axes], (low + high) / 2
        lines.append(
            f'<shape type="{"cube" if half.all() else "rectangle"}" id="part{number}"><ref id="{material}"/>'
            f'<transform name="to_world"><matrix value="{" ".join(map(str, matrix.ravel()))}"/>'
            "</transform></shape>"
        )
    Path(path).write_text(f'<scene version="2.1.0">{"".join(lines)}</scene>')
    return Path(path)


def furnished(rng, sizes=([6, 2.5, 2.6], [9, 4, 3.2])):
    """The boxes of a room with the surface's wall at x = 0, its size, and three pieces of furniture."""
    x, y, z = rng.uniform(*sizes)
    boxes = [
        ("concrete", [0, -y, 0], [0, y, z]),
        ("plasterboard", [x, -y, 0], [x, y, z]),
        ("glass", [0, y, 0], [x, y, z]),
        ("brick", [0, -y, 0], [x, -y, z]),
        ("concrete", [0, -y, 0], [x, y, 0]),
        ("ceiling_board", [0, -y, z], [x, y, z]),
    ]
    for material, size in (
        ("metal", [0.5, 1.2, 2]),
        ("concrete", [0.4, 0.4, z - 0.01]),
        ("wood", [1.6, 0.8, 0.75]),
    ):
        corner = np.append(rng.uniform([2.2, -y + 0.1], [x - 1.7, y - 1.3]), 0.005)
        boxes.append((material, corner, corner + size))
    return boxes, np.array([x, y, z])


def places(rng, boxes, size, count):
    """In the room, and clear of its furniture."""
    points = rng.uniform([1, 0.3 - size[1], 0.9], [size[0] - 0.3, size[1] - 0.3, 1.8], (4 * count, 3))
    inside = [((points > low - 0.1) & (points < high + 0.1)).all(axis=1) for _, low, high in boxes[6:]]
    return points[~np.any(inside, axis=0)][:count]


def scene_with(rx, **more):
    return {
        "frequency_hz": 5.5e9,
        "propagation": "friis",
        "tx": [[1.6, -1, 1.7]],
        "rx": rx,
        "ris": SURFACE,
    } | more


def paths_between(room, sources, targets, frequency_hz=5.5e9, arrays=None, **options):
    """Sionna's own trace. Without `arrays` for its two ends, they are isotropic and vertically polarized."""
    from sionna import rt

    room.remove([*room.transmitters, *room.receivers])
    room.frequency = frequency_hz
    plain = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    room.tx_array, room.rx_array = arrays or (plain, plain)
    for kind, points in ((rt.Transmitter, sources), (rt.Receiver, targets)):
        for number, point in enumerate(np.asarray(points, float).tolist()):
            room.add(kind(f"{kind.__name__}{number}", point))
    return rt.PathSolver()(room, **options)


def hop_to_each_cell(room, antenna, ris, frequency_hz=5.5e9, **options):
    """[N], from an isotropic antenna, with the cells' pattern at each path's own angle."""
    from sionna import rt

    # With so many targets, its usual hash table would lose a fifth of the paths.
    with mock.patch.object(rt.path_solvers.SBCandidateGenerator, "MIN_SPEC_COUNT_SIZE", 100_000_007):
        paths = paths_between(room, [antenna], cells_of(ris), frequency_hz, **options)
    gains = (np.array(paths.a[0]) + 1j * np.array(paths.a[1]))[:, 0, 0, 0]
    delays, theta, phi = (np.array(each, float)[:, 0] for each in (paths.tau, paths.theta_r, paths.phi_r))
    if ris.get("pattern") == "aperture":
        arrivals = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=2)
        area = np.prod(np.broadcast_to(ris["spacing_m"], 2)) * (frequency_hz / 299_792_458) ** 2
        gains = gains * np.sqrt(4 * np.pi * area * np.maximum(arrivals @ ris["normal"], 0))
    return (gains * np.exp(-2j * np.pi * frequency_hz * delays)).sum(axis=1)

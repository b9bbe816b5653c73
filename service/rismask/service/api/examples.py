"""What the routes' examples share. Each example works, and a test sends them all."""

from typing import Any

ROOM: dict[str, Any] = {
    "frequency_hz": 5.53e9,
    "tx": [[1.2, -0.7, 1.4]],
    "rx": [[3.0, 1.2, 1.2]],
    "ris": {
        "shape": [16, 16],
        "spacing_m": [0.013, 0.02],
        "center": [0, 0, 1.4],
        "normal": [1, 0, 0],
        "tangent": [0, 0, 1],
        "pattern": "aperture",
    },
    "propagation": "friis",
}


CHANNEL = {
    "cascaded": {"re": [0.5, -1, 0.2, 0.9], "im": [1, 0.3, -0.8, 0]},
    "direct": {"re": 0.4, "im": 0.1},
}


STATES = {"db": [-5.112, -1.823], "deg": [-170.1, 9.3]}
SENSING_ROOM = ROOM | {"rx": [[3.0, 1.2, 1.2], [2.2, -1.6, 2.1], [0.4, 1.5, 0.5]]}

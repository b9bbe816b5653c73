"""A working example of each kind of request, for the OpenAPI document and for warming up."""

from typing import Any

_ROOM: dict[str, Any] = {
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
_CHANNEL = {
    "cascaded": {"re": [0.5, -1, 0.2, 0.9], "im": [1, 0.3, -0.8, 0]},
    "direct": {"re": 0.4, "im": 0.1},
}
_STATES = {"db": [-5.112, -1.823], "deg": [-170.1, 9.3]}

OPTIMIZE = {
    "cascaded channel": {"channel": _CHANNEL},
    "two hops in dB and degrees": {
        "channel": {
            "tx_ris": {"db": [-40, -41, -42], "deg": [0, 70, 140]},
            "ris_rx": {"db": [[-50, -51], [-50, -52], [-49, -50]], "deg": [[0, 30], [100, 160], [-120, 10]]},
        }
    },
    "base64": {
        "channel": {"cascaded": {"base64": "AACAPwAAAAAAAAC/AACAPw==", "dtype": "complex64", "shape": [2]}}
    },
    "scene": {"scene": _ROOM},
    "scene with several antennas": {
        "scene": _ROOM | {"rx": [[3.0, 1.2, 1.2], [2.0, -1.5, 1.0]], "direct_path": False},
        "weights": [1, 0.5],
        "certificate": "tight",
        "continuous": True,
    },
    "the paper's Algorithm 1": {"scene": _ROOM, "method": "informed", "samples": 200, "seed": 1},
    "a fair mask": {
        "scene": _ROOM | {"rx": [[3.0, 1.2, 1.2], [2.0, -1.5, 1.0]]},
        "goal": {"kind": "max_min"},
    },
    "2-bit cells": {"channel": _CHANNEL, "cells": {"states": {"db": [0, 0, 0, 0], "deg": [0, 90, 180, 270]}}},
    "coupled cells": {
        "channel": {
            "tx_ris": {"re": [0.01, 0.02], "im": [0.01, 0]},
            "ris_rx": {"re": [0.02, 0], "im": [0, -0.02]},
            "coupling": {"db": [[-15, -9], [-9, -15]], "deg": [[40, -70], [-70, 40]]},
        }
    },
    "horns and subcarriers": {
        "scene": _ROOM
        | {"frequency_hz": [5.52e9, 5.54e9], "tx_antenna": {"gain_dbi": 12}, "rx_antenna": {"gain_dbi": 6}},
    },
    "few changes": {"channel": _CHANNEL, "start": {"bits": "0000"}, "max_changes": 1},
    "real cells and wiring": {
        "channel": _CHANNEL,
        "cells": {"states": _STATES, "fixed": {"0": 1}, "groups": [0, 1, 2, 2]},
        "wiring": {"order": [3, 2, 1, 0], "invert": True},
    },
}
BATCH = {"two problems": {"problems": [{"channel": _CHANNEL}, {"scene": _ROOM}]}}
EVALUATE = {"two masks": {"channel": _CHANNEL, "masks": [{"bits": "0110"}, {"hex": "0xA0"}]}}
FIELD = {
    "a horizontal plane": {
        "scene": _ROOM | {"rx_antenna": {"gain_dbi": 10}},
        "mask": {"hex": "F0F0" * 16},
        "plane": {"axis": "z", "at_m": 1.2, "min": [0, -2], "max": [4, 2], "resolution": [16, 16]},
    }
}

_SENSING = _ROOM | {"rx": [[3.0, 1.2, 1.2], [2.2, -1.6, 2.1], [0.4, 1.5, 0.5]]}
_REGION = {"min": [1.4, 0.1, 1.0], "max": [1.7, 0.4, 1.2]}
PLAN = {"half for communication": {"scene": _SENSING, "communication_cells": 128, "probes": 8}}
_CSI = {"re": [[0.3, -0.1, 0.7], [0.2, 0.4, -0.5]], "im": [[0.1, 0.6, 0.0], [-0.3, 0.2, 0.1]]}
JOB = {
    "simulation": {
        "scene": _SENSING,
        "region": _REGION,
        "communication_cells": 128,
        "simulation": {"target": [1.5, 0.3, 1.1], "snr_db": 120},
    },
    "a rough room with two targets": {
        "scene": _SENSING,
        "region": _REGION,
        "tolerances": {"antenna_m": 0.01, "cell_deg": 5},
        "max_targets": 2,
        "simulation": {
            "targets": [{"position": [1.45, 0.15, 1.1]}, {"position": [1.6, 0.35, 1.1], "reflection": 0.5}],
            "snr_db": 120,
        },
    },
    "live": {"scene": _SENSING, "region": _REGION, "probes": 2, "live": {}},
    "recorded measurements": {
        "scene": _SENSING,
        "region": _REGION,
        "measurements": {
            "masks": [{"hex": "F0F0" * 16}, {"hex": "33CC" * 16}],
            "csi": _CSI,
        },
    },
}
ROUND = {"two masks, three receivers": {"round": 1, "csi": _CSI}}

_MASKS = [{"bits": bits} for bits in ("000", "001", "010", "011", "100", "101", "110", "111")]
PROBES = {
    "first round": {"num_cells": 4, "mode": "power"},
    "second round": {"num_cells": 4, "mode": "power", "around": _CHANNEL},
}
FIT = {
    "csi": {
        "masks": _MASKS,
        "csi": {
            "re": [1.1, 0.7, 2.1, 1.7, -0.9, -1.3, 0.1, -0.3],
            "im": [0.2, 1.8, -0.4, 1.2, -1.0, 0.6, -1.6, 0],
        },
    },
    "power": {"masks": _MASKS * 2, "power_db": [-39.0, -34.3, -33.4, -33.6, -37.4, -36.9, -35.9, -50.5] * 2},
}
TUNE = {
    "first call": {"num_cells": 3, "budget": 24},
    "with readings": {"num_cells": 3, "budget": 24, "masks": _MASKS[:2], "power_db": [-39.0, -34.3]},
}
FOLLOW = {
    "from a known start": {"scene": _ROOM, "cells": {"states": _STATES}},
    "searching, four masks at a time": {
        "scene": _ROOM | {"rx": None},
        "count": 4,
        "wiring": {"invert": True},
    },
}

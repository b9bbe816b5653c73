"""Seeded request bodies that the schema allows, ordinary and odd. The property tests draw them too."""

import math

import numpy as np

JOBS = "/v1/localization/jobs"
LEVELS = (0, 5e-324, 1e-310, 1e-300, 1e-160, 1e-30, 1e30, 1e150, 1e300)


def as_json(array):
    return {"re": np.real(array).tolist(), "im": np.imag(array).tolist()}


class Draw:
    """`oddness` is the chance of each value being at an edge. `first` keeps to the first release's fields."""

    def __init__(self, seed, oddness, *, first=False):
        self.rng, self.oddness, self.first = np.random.default_rng(seed), oddness, first

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def either(self, usual, *odd):
        return self.one_of(*odd) if self.rng.random() < self.oddness else usual

    def some(self, *, later=False, chance=0.3, **fields):
        """Each with that chance. `later` fields are not in the first release."""
        chance *= not (later and self.first)
        return {name: value for name, value in fields.items() if self.rng.random() < chance}

    def whole(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def gains(self, *shape):
        plain = self.rng.standard_normal(shape) + 1j * self.rng.standard_normal(shape)
        uneven = plain * 10.0 ** self.rng.uniform(-100, 0, shape)
        holed = plain * (self.rng.random(shape) < 0.5)
        return self.either(plain, plain.real, np.ones(shape), holed, uneven) * self.either(1, *LEVELS)

    def masks(self, count, num_cells, num_states=2):
        levels = self.rng.integers(num_states, size=(count, num_cells))
        return self.either(
            levels,
            0 * levels,
            levels[[0] * count],
            levels[:, [0] * num_cells],
            levels[::2].repeat(2, 0)[:count],
        )

    def point(self):
        plain = self.rng.uniform([-1, -1, 0.5], [1, 1, 2]).round(3).tolist()
        x, y, z = plain
        return self.either(plain, [0, 0, 0], [x, y, 0], [x, y, -z], [0, 0, 1], [x, y, 1e9], [1e-9, 0, 1e-300])

    def scene(self, *, subcarriers=True, most_antennas=3):
        shape = self.either([self.whole(2, 6), self.whole(2, 6)], [1, 1], [1, 2], [7, 1])
        ris = {
            "shape": shape,
            "spacing_m": self.either(self.one_of(0.05, [0.04, 0.06]), 1e-12, 1e6, [1e-6, 3]),
            "center": self.either([0, 0, 0], [1e9, 0, 0], [0, 0, 5]),
            "normal": self.either([0, 0, 1], [0, 0, -1e-300], [0, 0, 1e150]),
            "tangent": [1, 0, 0],
            **self.some(later=True, pattern="aperture"),
        }
        horn = {"gain_dbi": self.either(8, 3.01, 60), **self.some(chance=self.oddness, aim=self.point())}
        return {
            "frequency_hz": self.either(2.4e9, 1e-3, 5.5, 1e16),
            **self.some(later=True, chance=0.2 * subcarriers, frequency_hz=[2.4e9, 2.5e9]),
            "tx": [self.point() for _ in range(self.whole(1, min(2, most_antennas)))],
            "rx": [self.point() for _ in range(self.whole(1, most_antennas))],
            "ris": ris,
            **self.some(direct_path=False, propagation="friis"),
            **self.some(later=True, chance=0.15, tx_antenna=horn, rx_antenna=horn),
        }

    def cells(self, count, num_states=2):
        turns = np.exp(2j * np.pi * (np.arange(num_states) + self.rng.random(num_states) / 2) / num_states)
        states = self.either(
            0.8 * turns,
            0 * turns,
            turns[[0] * num_states],
            1e6 * turns.real,
            1e-310 * turns,
            self.gains(count, num_states),
        )
        fixed = self.either({str(self.whole(0, count - 1)): 1}, {}, dict.fromkeys(map(str, range(count)), 0))
        groups = self.either(np.arange(count) // 2, np.zeros(count, int), np.arange(count) * 2**50).tolist()
        cells = self.some(chance=1 if num_states > 2 else 0.3, states=as_json(states))
        cells |= self.some(chance=0.2, fixed=fixed, groups=groups)
        return {"cells": cells} if cells else {}

    def goal(self, num_columns):
        level = self.either(self.whole(-20, 20), -1000, 1000, 500, -300)
        unwanted = self.either([num_columns - 1], [])
        kinds = (
            {"kind": "power"},
            {"kind": "max_min"},
            {"kind": "sinr", "interference": unwanted, "noise_db": level},
            {"kind": "rate", "snr_db": level},
        )
        return self.some(later=True, chance=0.6, goal=self.one_of(*kinds))

    def problem(self):
        """With its numbers of cells and of states."""
        if self.rng.random() < 0.3:
            scene = self.scene()
            body, count, columns = (
                {"scene": scene},
                math.prod(scene["ris"]["shape"]),
                len(scene["tx"]) * len(scene["rx"]),
            )
        else:
            count, num_tx, num_rx = self.one_of(1, 2, 5, 9, 12, 40), self.whole(1, 2), self.whole(1, 3)
            columns, last = num_tx * num_rx, () if self.first else self.one_of((), (), (1,), (3,))
            hops = {"tx_ris": self.gains(count, num_tx, *last), "ris_rx": self.gains(count, num_rx, *last)}
            coupling = self.either(
                self.gains(count, count) / (5 * count**0.5), np.eye(count), 1e6 * np.ones((count, count))
            )
            hops |= self.some(later=True, chance=0.4 * (count < 12), coupling=coupling)
            channel = self.one_of({"cascaded": self.gains(count, columns, *last)}, hops)
            channel |= self.some(chance=0.5, direct=self.gains(columns, *last))
            body = {"channel": {name: as_json(array) for name, array in channel.items()}}
        num_states = 2 if self.first or (count > 5 and count < 30) else self.one_of(2, 2, 3, 4)
        weights = np.abs(self.gains(columns)).tolist()
        return (
            body | self.cells(count, num_states) | self.goal(columns) | self.some(weights=weights),
            count,
            num_states,
        )

    def listed(self, levels, num_states=2):
        return [
            {"levels": row} if num_states > 2 else {"bits": "".join(map(str, row))} for row in levels.tolist()
        ]

    def readings(self, levels, num_columns=1, paths=None):
        paths = self.gains(levels.shape[1], num_columns) if paths is None else paths
        with np.errstate(all="ignore"):
            csi = (1 - 2.0 * levels) @ paths
            csi = csi + 0.02 * np.abs(csi).max() * (1 + self.rng.standard_normal(csi.shape))
            power_db = np.clip(20 * np.log10(np.abs(csi[:, 0])), -1e5, 1e5)
        odd = (
            0 * power_db,
            power_db - 950,
            power_db + 950,
            100 * power_db,
            np.where(levels[:, 0], power_db, -1e150),
        )
        return self.one_of({"csi": as_json(csi)}, {"power_db": self.either(power_db, *odd).tolist()})

    def tolerances(self):
        return self.some(
            chance=0.7, antenna_m=self.either(0.01, 0, 2, 1e-300), cell_deg=self.either(5, 0, 60)
        )

    def optimize(self):
        body, count, _ = self.problem()
        wiring = self.some(order=self.rng.permutation(count).tolist(), invert=True, lsb_first=True)
        # An exact search of 40 cells may take a minute.
        methods = ("refined", "informed", "random", *["exact"] * 2 * (count < 13))
        return body | self.some(
            chance=0.2,
            method=self.one_of(*methods),
            samples=self.either(50, 1),
            seed=self.either(7, 2**63 - 1),
            certificate=self.one_of("none", "tight"),
            continuous=True,
            wiring=wiring,
        )

    def evaluate(self):
        body, count, num_states = self.problem()
        return body | {"masks": self.listed(self.masks(self.whole(1, 3), count, num_states), num_states)}

    def field(self):
        scene = self.scene()
        count, reach = math.prod(scene["ris"]["shape"]), self.either(1, 1e-300, 1e9)
        plane = {
            "at_m": self.either(1, 0, -1e9),
            "min": [-reach] * 2,
            "max": [reach] * 2,
            "resolution": [3, 4],
        }
        plane |= self.some(axis=self.one_of("x", "y"))
        return {"scene": scene, "mask": self.listed(self.masks(1, count))[0], "plane": plane} | self.cells(
            count
        )

    def calibration_probes(self):
        count = self.one_of(1, 2, 7, 16, 33)
        around = {"cascaded": as_json(self.gains(count))}
        body = {"num_cells": count, "mode": self.one_of("csi", "power")}
        return body | self.some(count=self.either(20, 1), seed=self.either(3, 2**63 - 1), around=around)

    def calibration_fit(self):
        room = self.some(
            later=True, chance=0.4, scene=self.scene(subcarriers=False, most_antennas=self.one_of(1, 1, 2))
        )
        count = math.prod(room["scene"]["ris"]["shape"]) if room else self.one_of(1, 2, 6, 16)
        levels = self.masks(self.either(8 * count + 16, 1, 2, count + 1, 3 * count + 3, 11), count)
        if not room:
            cells = {} if self.first else self.cells(count)
            return {"masks": self.listed(levels)} | self.readings(levels, self.one_of(1, 1, 3)) | cells
        columns = len(room["scene"]["tx"]) * len(room["scene"]["rx"])
        readings = self.readings(levels, columns, self.either(_paths(room["scene"]), None))
        return (
            room
            | {"masks": self.listed(levels)}
            | readings
            | self.cells(count)
            | self.some(tolerances=self.tolerances())
        )

    def tune(self):
        room = self.some(scene=self.scene())
        count = math.prod(room["scene"]["ris"]["shape"]) if room else self.one_of(1, 2, 6, 16)
        budget = self.either(60, 4, 5, 13, 25)
        levels = self.masks(self.one_of(1, self.whole(1, budget), budget), count)
        taken = {"masks": self.listed(levels)} | self.readings(levels, self.one_of(1, 2))
        return (
            room | {"num_cells": count, "budget": budget} | self.cells(count) | self.one_of({}, taken, taken)
        )

    def follow(self):
        scene = self.scene(subcarriers=False, most_antennas=1) | self.some(rx=None)
        return (
            {"scene": scene}
            | self.cells(math.prod(scene["ris"]["shape"]))
            | self.some(
                count=self.either(3, 64),
                interval_s=self.either(0.02, 0, 1e-300, 3600),
                speed_m_s=self.either(1.0, 0, 1000),
                max_changes=self.either(5, 0, 1),
                wiring={"invert": True},
            )
        )

    def with_newest(self, function, body):
        """With the fields that came with e6d0f25."""
        learns = function in ("calibration_fit", "tune")
        if "scene" in body:
            shape = [min(size, self.whole(1, 3)) for size in body["scene"]["ris"]["shape"]]
            stencil = self.either(self.gains(*shape) / 10, np.ones((1, 1)), np.zeros(shape), np.eye(9))
            body["scene"]["ris"] |= self.some(chance=0.2, coupling=as_json(stencil))
            if "simulation" in body:
                body["simulation"] |= self.some(chance=0.2, coupling=as_json(stencil))
            if learns:
                body["scene"] |= self.some(rx=None)
                body |= self.some(
                    tolerances=self.some(
                        chance=0.5, tx_m=self.either(0.1, 0, 2), rx_m=self.either(0.1, 0, 1e-300)
                    )
                )
        if "power_db" in body:
            lost = self.either(self.one_of(0, 0.1), 0.7, 1)
            body["power_db"] = [None if self.rng.random() < lost else level for level in body["power_db"]]
        count = math.prod(body["scene"]["ris"]["shape"]) if "scene" in body else body.get("num_cells")
        if function in ("optimize", "evaluate", "field", "plan"):
            body = self.with_site(function, body, count)
            count = count and count * (2 if isinstance(body["scene"]["ris"], list) else 1)
        if count and function == "optimize" and self.rng.random() < 0.5:
            body |= {"start": {"levels": [0] * count}} | self.some(
                chance=0.8, max_changes=self.whole(0, count)
            )
        if count and (learns or function in ("calibration_probes", "follow")) and self.rng.random() < 0.3:
            num_states = self.one_of(3, 4, 16)
            body |= self.cells(count, num_states)
            if "masks" in body:
                body["masks"] = [
                    {"levels": row} for row in self.masks(len(body["masks"]), count, num_states).tolist()
                ]
        return body | (
            self.some(start={"levels": self.masks(1, count)[0].tolist()}) if function == "tune" else {}
        )

    def with_users(self, function, body):
        """With the fields that came after e6d0f25."""
        if function in ("optimize", "evaluate", "plan") and self.rng.random() < 0.3:
            priorities = self.either(self.rng.random(self.whole(1, 3)), np.abs(self.gains(2))).tolist()
            return body | {"goal": {"kind": "fair", **self.some(priorities=priorities)}}
        if function not in ("calibration_fit", "tune", "follow"):
            return body
        meter = self.some(
            lag=self.either(self.whole(0, 2), 64), smoothing=self.either(0.5, 0, 1e-300, 1 - 1e-9)
        )
        body |= self.some(meter=meter)
        if function == "follow" or "csi" in body or self.rng.random() < 0.6:
            return body
        count = len(body.get("scene", {}).get("rx") or range(self.whole(1, 3)))
        if "power_db" in body:
            columns = [self.rng.permutation(np.array(body["power_db"], object)) for _ in range(count - 1)]
            body["power_db"] = np.column_stack([np.array(body["power_db"], object), *columns]).tolist()
        fair = {"kind": "fair", "priorities": self.either(self.rng.random(count), np.eye(count)[0]).tolist()}
        body |= self.some(goal=self.one_of(fair, {"kind": "max_min"}))
        return body | ({"num_users": count} if function == "tune" else {})

    def with_site(self, function, body, count):
        """A base station, the response, and a second surface."""
        if function != "field" and self.rng.random() < 0.35:
            users = len(body["scene"]["rx"]) if count else self.whole(1, 3)
            priorities = self.either(
                self.rng.random(users), np.eye(users)[0], np.abs(self.gains(users))
            ).tolist()
            snr_db = self.either(self.whole(-20, 30), -1000, 1000, 150, -300)
            body["goal"] = {"kind": "sum_rate", "snr_db": snr_db, **self.some(priorities=priorities)}
        body |= self.some(chance=0.3 * (function in ("optimize", "evaluate")), response=True)
        if not count or function == "plan" or self.rng.random() < 0.6:
            return body
        first = body["scene"]["ris"]
        second = first | {
            "center": self.either([0.1, 0.2, 3], first["center"], [0, 0, 0.02]),
            "normal": [0, 0, -1],
        }
        scene = body["scene"] | {"ris": [first, second]}
        scene |= self.some(chance=0.5 * (count < 20), between_surfaces=True)
        scene |= {"propagation": "friis"} if "between_surfaces" in scene else {}
        masks = self.listed(self.masks(2, 2 * count))
        own = {
            "optimize": self.some(wiring=[{"invert": True}, None]),
            "evaluate": {"masks": masks},
            "field": {"mask": masks[0]},
        }
        kept = {name: value for name, value in body.items() if name not in ("cells", "wiring", "method")}
        return kept | {"scene": scene} | self.cells(2 * count) | own[function]

    def plan(self):
        scene = self.scene(subcarriers=False)
        count = math.prod(scene["ris"]["shape"])
        link = self.one_of(0, count // 2, count, count - 1, [0, count - 1][:count], list(range(count)))
        body = {"scene": scene, "communication_cells": link, "probes": self.either(24, 1, 2, 3, 8)}
        return (
            body | self.cells(count) | self.some(chance=0.5, **self.goal(len(scene["tx"]) * len(scene["rx"])))
        )

    def locate(self):
        body, target = self.plan(), np.array(self.point())
        scene, half = (
            body["scene"],
            self.either(np.full(3, 0.1), np.zeros(3), np.array([0.1, 0.1, 0]), np.full(3, 1e-12)),
        )
        middle = target + self.either(0.03, 0, 0.5)
        body["region"] = {"min": (middle - half).tolist(), "max": (middle + half).tolist()}
        body |= self.some(chance=0.2, map=True) | self.some(
            later=True, tolerances=self.tolerances(), max_targets=2
        )
        if self.rng.random() < 0.4:
            levels = self.masks(body.pop("probes"), math.prod(scene["ris"]["shape"]))
            levels = self.one_of(levels, levels, levels[[0] * len(levels)])
            empty = (1 - 2.0 * levels) @ _paths(scene)
            echo = (1 - 2.0 * levels) @ _paths(scene | {"rx": [target]}) / 3
            csi = empty + echo.repeat(len(scene["rx"]), 1) + 0.01 * self.rng.standard_normal(empty.shape)
            background = self.some(chance=0.5, background=as_json(self.either(empty, 0 * empty, csi)))
            csi = self.either(csi, 0 * csi, self.gains(*csi.shape), 1e-310 * csi)
            return body | {"measurements": {"masks": self.listed(levels), "csi": as_json(csi), **background}}
        simulation = {"target": self.one_of(target.tolist(), target.tolist(), None)}
        simulation |= self.some(chance=0.7, snr_db=self.either(30, -300, 300, 0))
        simulation |= self.some(reflection=self.either(0.5, 0, 1e12, 1e-310, {"re": 0, "im": 1}))
        simulation |= self.some(
            later=True, chance=0.15, errors=self.tolerances(), phase_jumps=True, background=True
        )
        if self.some(later=True, chance=0.15, several=True):
            del simulation["target"]
            simulation.pop("reflection", None)
            simulation["targets"] = [
                {"position": at} for at in self.either([target.tolist(), self.point()], [])
            ]
        return body | {"simulation": simulation} | self.some(chance=0.1, method="scan")


def _paths(scene):
    """About the scene's cascaded channel, so that readings have something to do with it."""
    ris, wavelength_m = scene["ris"], 299_792_458 / np.ravel(scene["frequency_hz"])[0]
    steps = (np.array(ris["shape"]) - 1) / 2 - np.indices(ris["shape"]).reshape(2, -1).T
    cells = np.pad(steps * ris["spacing_m"], ((0, 0), (0, 1))) + ris["center"]
    lengths = [np.linalg.norm(cells[:, None] - scene[end], axis=2) + 1e-6 for end in ("tx", "rx")]
    tx_ris, ris_rx = (np.exp(-2j * np.pi * length / wavelength_m) / length for length in lengths)
    return (tx_ris[:, :, None] * ris_rx[:, None]).reshape(len(cells), -1)


# The route of each public function. `Draw` has a method of the function's name.
ROUTES = {
    "optimize": "/v1/optimize",
    "evaluate": "/v1/evaluate",
    "field": "/v1/field",
    "calibration_probes": "/v1/calibration/probes",
    "calibration_fit": "/v1/calibration/fit",
    "tune": "/v1/calibration/tune",
    "plan": "/v1/isac/plan",
    "locate": JOBS,
    "follow": "/v1/follow",
}


def drawn(function, seed, oddness, *, first=False, newest=False, unreleased=False):
    """A body with only finite numbers, as JSON has."""
    draw = Draw([seed, [*ROUTES].index(function)], oddness, first=first)
    with np.errstate(all="ignore"):
        body = getattr(draw, function)()
        body = draw.with_newest(function, body) if newest else body
        return _finite(draw.with_users(function, body) if unreleased else body)


def _finite(value):
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return float(np.nan_to_num(value)) if isinstance(value, float) else value

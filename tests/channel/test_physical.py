"""Coupling, subcarriers, apertures and horns."""

import numpy as np
import pytest

import rismask
from testbed import dipoles, measured
from testbed.scenes import ROOM, rayleigh
from tests import oracles

PLATE = {
    "frequency_hz": 10e9,
    "propagation": "friis",
    "direct_path": False,
    "ris": {
        "shape": [12, 20],
        "spacing_m": [0.01, 0.012],
        "center": [0, 0, 0],
        "normal": [0, 0, 1],
        "tangent": [0, 1, 0],
        "pattern": "aperture",
    },
}
HORNS = {"tx_antenna": {"gain_dbi": 15}, "rx_antenna": {"gain_dbi": 9, "aim": [0.2, 0.1, 1.3]}}
PHYSICAL = ROOM | HORNS | {"propagation": "friis", "ris": ROOM["ris"] | {"pattern": "aperture"}}


@pytest.mark.parametrize("angle_deg", [0, 50])
def test_a_uniform_aperture_is_a_metal_plate(angle_deg):
    sine, cosine = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
    scene = PLATE | {"tx": [[300 * sine, 0, 300 * cosine]], "rx": [[-200 * sine, 0, 200 * cosine]]}
    scene |= {"tx_antenna": {"gain_dbi": 15}, "rx_antenna": {"gain_dbi": 9}}
    # The radar equation with the plate's cross-section 4π·(A·cos θ)²/λ².
    expected = 10**2.4 * (0.12 * 0.24 * cosine) ** 2 / (4 * np.pi * 300 * 200) ** 2
    assert rismask.evaluate([np.zeros(240)], scene=scene)[0].power == pytest.approx(expected, rel=1e-3)


def test_a_horn_falls_off_its_aim_and_has_nothing_behind():
    scene = PLATE | {"direct_path": True, "tx": [[0, 0, -9]], "rx": [[0, 0, -5], [4, 0, -5], [0, 0, -12]]}
    solution = rismask.optimize(scene=scene | {"tx_antenna": {"gain_dbi": 10}})
    friis = (0.0299792458 / (4 * np.pi * np.array([4, 32**0.5]))) ** 2
    on_aim, off_aim = 10 * np.log10(friis * 10 * np.array([1, 0.5**0.5]) ** 4)
    assert solution.receivers_db == [pytest.approx(on_aim), pytest.approx(off_aim), None]


@pytest.mark.parametrize("frequency_hz", [5.5e9, [5.4e9, 5.6e9]])
def test_the_field_has_the_patterns_levels_and_subcarriers(rng, frequency_hz):
    scene, levels = PHYSICAL | {"frequency_hz": frequency_hz}, rng.integers(3, size=256)
    cells = {"states": rayleigh(rng, 1, 3, np.size(frequency_hz)) / 3}
    plane = {"at_m": 1.2, "min": [-1, 0.5], "max": [3, 2], "resolution": [3, 2]}
    drawn = rismask.field(scene, levels, plane, cells=cells)
    points = [[u, v, 1.2] for v in drawn.v_m for u in drawn.u_m]
    (there,) = rismask.evaluate([levels], scene=scene | {"rx": points}, cells=cells, goal={"kind": "power"})
    expected = np.nan_to_num(np.array(there.receivers_db, float), nan=-np.inf)
    assert drawn.power_db.ravel() == pytest.approx(expected, abs=0.011)


def test_sensing_has_the_patterns():
    region, target = {"min": [1, -0.5, 1], "max": [2, 0.5, 2]}, [1.4, 0.2, 1.3]
    wide = PHYSICAL | {"tx_antenna": {"gain_dbi": 6}, "rx_antenna": {"gain_dbi": 6, "aim": [1.5, 0, 1.5]}}
    found = rismask.locate(wide, region, simulation={"target": target, "snr_db": 150})
    assert (found.error_m < 1e-3, found.model_fits) == (True, True)


def test_a_scenes_subcarriers_are_its_frequencies_one_by_one(rng):
    mask, frequencies = rng.integers(2, size=256), [5.3e9, 5.5e9, 5.8e9]
    states, weights = rayleigh(rng, 1, 2, 3) / 3, rng.random((3, 3))
    gains = [
        oracles.csi(ROOM | {"frequency_hz": at}, mask, states=states[0, :, f])[0]
        for f, at in enumerate(frequencies)
    ]
    (objective,) = rismask.evaluate(
        [mask], scene=ROOM | {"frequency_hz": frequencies}, cells={"states": states}, weights=weights
    )
    assert objective.power == pytest.approx((weights * np.abs(np.transpose(gains)) ** 2).sum())


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"scene": ROOM, "cells": {"states": measured.BOARD_STATES}}, "propagation is unsaid"),
        ({"scene": PHYSICAL | {"tx_antenna": {"gain_dbi": 15, "aim": [5, 0, 0]}}}, "tx[0] is aimed away"),
        ({"tx_ris": [1, 1], "ris_rx": [1, 1], "coupling": [[0, 3], [3, 0]]}, "not passive"),
    ],
)
def test_what_is_unphysical_is_warned_of(request_, words):
    assert words in " ".join(rismask.optimize(**request_).warnings)
    assert (
        rismask.optimize(
            scene=PHYSICAL | {"rx": ROOM["rx"][:1]}, cells={"states": measured.BOARD_STATES}
        ).warnings
        == []
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupling": np.zeros((3, 2))}, r"channel.coupling: .*square \[3, 3\]"),
        ({"coupling": np.eye(3)}, "channel.coupling: is singular"),
        ({"coupling": np.eye(3), "method": "refined"}, "channel.coupling: is singular"),
        ({"tx_ris": None, "ris_rx": None, "cascaded": [1, 2, 3]}, "needs tx_ris and ris_rx"),
        ({"tx_ris": np.ones((3, 1, 4))}, "same number of subcarriers"),
        ({"coupling": np.zeros((3, 3, 2))}, "subcarriers"),
        ({"cells": {"states": np.ones((1, 2, 5))}}, "for 5 subcarriers, and the channel has 1"),
        ({"tx_ris": np.ones((3, 1, 4)), "ris_rx": np.ones((3, 1, 4)), "direct": [1]}, "4 subcarriers"),
        ({"tx_ris": np.ones(3000), "ris_rx": np.ones(3000)}, "the limit on cells² × subcarriers"),
        ({"tx_ris": np.ones((3, 1, 5000)), "ris_rx": np.ones((3, 1, 5000))}, "5,000 subcarriers; the limit"),
    ],
)
def test_bad_coupling_and_subcarriers_are_named(changes, message):
    with pytest.raises(rismask.InputError, match=message):
        rismask.optimize(
            **{"tx_ris": [1, 2, 3], "ris_rx": [1, 1j, 1], "coupling": np.full((3, 3), 0.1)} | changes
        )


def test_coupled_groups_are_enumerated_and_the_search_agrees(client):
    request = {
        "channel": dipoles.coupled_link(0),
        "cells": {"states": [0.9j, 0], "groups": np.arange(64) % 8},
    }
    proved, searched = client.optimize_batch([request, request | {"method": "refined"}])
    best = abs(dipoles.gains(request["channel"], np.array([0.9j, 0])[np.tile(oracles.all_masks(8), 8)])).max()
    assert (proved.optimal, searched.optimal) == (True, False)
    assert [proved.objective.norm, searched.objective.norm] == pytest.approx([best, best])


def test_on_a_full_wave_surface_coupling_wins_back_what_the_linear_mask_loses(shared):
    channel, cells = dipoles.link(measured.full_wave("quarter")[0]["s"], 160, 0), {"states": [0.9, -0.9]}
    linear = rismask.optimize(channel=channel | {"coupling": None}, cells=cells)
    coupled = rismask.optimize(channel=channel, cells=cells)
    gains = dipoles.gains(channel, 0.9 - 1.8 * np.array([linear.bits, coupled.bits]))
    assert coupled.norm == pytest.approx(abs(gains[1]))
    assert 20 * np.log10(abs(gains[1] / gains[0])) > 4
    assert (coupled.optimal, coupled.gap_db > 0) == (False, True)

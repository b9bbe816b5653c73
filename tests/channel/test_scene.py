import numpy as np
import pytest

import rismask
from rismask.channel.propagation import LinkEnds
from rismask.channel.radiation import radiate
from testbed.scenes import ROOM, rayleigh
from tests import oracles

TILTED = {
    "frequency_hz": 3e9,
    "tx": [[1, 2, 3], [2, 1, 2]],
    "rx": [[3, 1, 0], [2, 2, 2], [4, 0, 1]],
    "ris": {
        "shape": [3, 4],
        "spacing_m": [0.04, 0.07],
        "center": [0.1, 0.2, 0.3],
        "normal": [2, 2, 1],
        "tangent": [3, -3, 0],
    },
}


def surface(**changes):
    return ROOM | {"ris": ROOM["ris"] | changes}


@pytest.mark.parametrize("propagation", ["normalized", "friis"])
@pytest.mark.parametrize("direct_path", [True, False])
def test_a_scene_gives_the_best_mask_of_the_papers_model(propagation, direct_path):
    scene = TILTED | {"propagation": propagation, "direct_path": direct_path}
    weights = np.arange(6.0)
    solution = rismask.optimize(scene=scene, weights=weights)
    assert solution.power == pytest.approx(
        (np.abs(oracles.csi(scene, oracles.all_masks(12))) ** 2 @ weights).max()
    )
    assert solution.power == pytest.approx((np.abs(oracles.csi(scene, solution.bits)) ** 2 @ weights)[0])


def test_two_hops_put_transmitter_i_and_receiver_j_in_column_i_nr_plus_j(rng):
    tx_ris, ris_rx, direct = rayleigh(rng, 8, 2), rayleigh(rng, 8, 3), rayleigh(rng, 2, 3)
    cascaded = np.array([np.kron(first, second) for first, second in zip(tx_ris, ris_rx, strict=True)])
    solution = rismask.optimize(tx_ris=tx_ris, ris_rx=ris_rx, direct=direct)
    assert solution.power == pytest.approx(oracles.best_power(cascaded, direct))


def test_arrays_of_any_layout_give_one_answer(rng):
    cascaded = rayleigh(rng, 40, 3)
    read_only = cascaded.copy()
    read_only.flags.writeable = False
    forms = (cascaded.tolist(), np.asfortranarray(cascaded), cascaded.astype(">c16"), read_only)
    assert {rismask.optimize(form).hex for form in forms} == {rismask.optimize(cascaded).hex}


def test_a_channel_of_zeros_is_legal():
    solution = rismask.optimize(np.zeros((5, 2)), continuous=True)
    assert (solution.power, solution.power_db, solution.optimal) == (0, None, True)
    assert "every mask is as good" in solution.warnings[0]


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (surface(normal=[-1, 0, 0]), "behind the surface"),
        (ROOM | {"frequency_hz": 5.5}, "not GHz"),
        (surface(spacing_m=13), "in metres"),
        (ROOM | {"tx": [[800, -900, 1500]], "rx": [[4000, 1800, 1000]]}, "millimetres"),
    ],
)
def test_a_likely_mistake_is_warned_of(scene, words):
    assert rismask.optimize(scene=ROOM | {"rx": ROOM["rx"][:1]}).warnings == []
    assert words in " ".join(rismask.optimize(scene=scene).warnings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scene": surface(tangent=[1, 0, 1])}, "scene.ris.tangent: is at 45.00°"),
        ({"scene": surface(normal=[0, 0, 0])}, "scene.ris.normal"),
        ({"scene": surface(shape=[1, 1]) | {"rx": [[0, 0, 1.5]]}}, r"scene.rx\[0\]: lies on cell 0"),
        ({"scene": ROOM | {"rx": ROOM["tx"]}}, "lies on transmitter 0"),
        ({"scene": surface(shape=[10**6, 10**6])}, "scene.ris.shape: .*the limit is"),
        ({"scene": ROOM | {"frequency": 1}}, "did you mean 'frequency_hz'"),
        ({"scene": ROOM, "cascaded": [1]}, "both were given"),
        ({}, "neither was given"),
        ({"cascaded": [1, np.nan]}, r"channel.cascaded: holds NaN or infinity at \[1\]"),
        ({"cascaded": [[1, 2], [3]]}, "ragged"),
        ({"cascaded": []}, "is empty"),
        ({"cascaded": ["1"]}, "expected numbers"),
        ({"tx_ris": [1e100], "ris_rx": [1e100]}, "overflows"),
        ({"tx_ris": np.ones((8, 2)), "ris_rx": np.ones((3, 8))}, "the transpose of ris_rx would fit"),
        (
            {"tx_ris": np.ones((8, 2)), "ris_rx": np.ones((8, 3)), "direct": np.ones((3, 2))},
            "its transpose would fit",
        ),
        ({"cascaded": np.ones((2, 8)), "direct": [1, 1]}, "the transpose of cascaded would fit"),
        ({"cascaded": [1], "method": "exat"}, "did you mean 'exact'"),
        ({"cascaded": [1], "samples": 0}, "samples"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(rismask.InputError, match=message):
        rismask.optimize(**arguments)


def test_the_fast_field_matches_the_closed_form(rng):
    sources, points, excitations = (
        rng.uniform(-4, 4, (37, 3)),
        rng.uniform(-900, 900, (50, 3)),
        rayleigh(rng, 37, 2),
    )
    distance = np.linalg.norm(points[:, None] - sources, axis=2)
    expected = np.exp(-2j * np.pi * distance) / distance @ excitations
    assert (
        np.abs(radiate(LinkEnds(sources), excitations, LinkEnds(points)) - expected).max()
        < 2e-5 * np.abs(expected).max()
    )

"""A scene's `ris.coupling` is its two hops with that matrix, wherever a scene is taken."""

import json

import numpy as np
import pytest

import rismask
from rismask.channel.coupled_waves import CoupledWaves
from rismask.channel.scene import Scene
from rismask_client import plots
from testbed import dipoles

STENCIL = np.array([[0.1j, 0.2 - 0.1j, 0.03], [-0.15j, 0.05, 0]])
SURFACE = {"shape": [3, 4], "spacing_m": 0.03, "center": [0, 0, 0], "normal": [0, 0, 1], "tangent": [0, 1, 0]}
SCENE = {
    "frequency_hz": 5e9,
    "tx": [[0.3, 0.1, 1]],
    "rx": [[-0.5, 0, 1.2]],
    "ris": SURFACE | {"coupling": STENCIL},
}


def matrix(stencil, shape):
    cells = list(np.ndindex(*shape))
    entries = {(p, q): stencil[p, q] for p, q in np.ndindex(*stencil.shape)}
    return np.array([[entries.get((abs(i - k), abs(j - m)), 0) for k, m in cells] for i, j in cells])


def hops(scene, frequency_hz=5e9):
    def link(first, second):
        distance = np.linalg.norm(np.subtract(first, second), axis=-1)
        return np.exp(-2j * np.pi * distance * frequency_hz / 299792458) / distance

    cells = [[0.03 * (j - 1.5), 0.03 * (1 - i), 0] for i, j in np.ndindex(3, 4)]
    (tx,), (rx,) = scene["tx"], scene["rx"]
    return {
        "tx_ris": link(cells, tx),
        "ris_rx": link(cells, rx),
        "direct": link(tx, rx),
        "coupling": matrix(STENCIL, (3, 4)),
    }


def test_the_best_mask_is_that_of_trying_all(client):
    masks = np.array(list(np.ndindex(*[2] * 12)))
    levels_db = 20 * np.log10(abs(dipoles.gains(hops(SCENE), 1.0 - 2 * masks)))
    for best in (rismask.optimize(scene=SCENE), client.optimize(scene=SCENE)):
        assert (best.optimal, best.objective.power_db) == (True, pytest.approx(levels_db.max()))
    assert rismask.plan(SCENE, communication_cells=12).communication.power_db == pytest.approx(
        levels_db.max()
    )
    assert abs(rismask.optimize(scene=SCENE | {"ris": SURFACE}).power_db - levels_db.max()) > 0.1


def test_evaluate_and_field_sum_over_subcarriers(rng):
    mask, frequencies = rng.integers(2, size=12), [5e9, 5.2e9]
    scene = SCENE | {"frequency_hz": frequencies}
    power = sum(abs(dipoles.gains(hops(SCENE, each), 1.0 - 2 * mask)[0]) ** 2 for each in frequencies)
    plane = {"at_m": 1.2, "min": [-0.5, 0], "max": [0, 1], "resolution": [2, 2]}
    assert rismask.evaluate([mask], scene=scene)[0].power == pytest.approx(power)
    assert rismask.field(scene, mask, plane).power_db[0, 0] == pytest.approx(10 * np.log10(power), abs=0.01)


def test_a_plans_link_counts_its_sensing_cells_as_absorbing():
    plan = rismask.plan(SCENE, communication_cells=7)
    reflections = np.where(np.isin(range(12), plan.communication_cells), 1.0 - 2 * plan.masks[0].array, 0)
    assert plan.communication.norm == pytest.approx(abs(dipoles.gains(hops(SCENE), reflections)[0]))


def test_a_codebook_and_a_pattern_have_it(run, tmp_path):
    from matplotlib.figure import Figure

    scene = SCENE | {
        "ris": SURFACE | {"coupling": {"re": STENCIL.real.tolist(), "im": STENCIL.imag.tolist()}}
    }
    (tmp_path / "scene.json").write_text(json.dumps(scene))
    (tmp_path / "places.csv").write_text("x,y,z\n-0.5,0,1.2\n")
    (entry,) = json.loads(run("risctl", "codebook", "scene.json", "places.csv", "--format", "json").stdout)[
        "entries"
    ]
    best = rismask.optimize(scene=SCENE)
    assert entry["objective"]["power_db"] == pytest.approx(best.power_db)
    drawn = plots.pattern(best, scene, ax=Figure().subplots()).collections[0].get_array()
    far = [
        SCENE | {"rx": [[1e4 * np.sin(angle), 0, 1e4 * np.cos(angle)]], "direct_path": False}
        for angle in np.radians([-20, 35])
    ]
    first, second = (rismask.evaluate([best.mask], scene=each)[0].power_db for each in far)
    assert drawn[90, 70] - drawn[90, 125] == pytest.approx(first - second, abs=0.01)


def test_a_scan_says_that_it_does_not_use_it():
    region = {"min": [0.5, 0, 1], "max": [0.5, 0, 1]}
    found = rismask.locate(SCENE, region, simulation={"target": None}, method="scan")
    assert "unused_coupling" in [note.code for note in found.notes]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupling": np.zeros((4, 4))}, r"larger than the surface's \[3, 4\]"),
        ({"coupling": np.zeros((12, 12))}, "goes in channel.coupling"),
        ({"coupling": [0.1, 0.2]}, "expected a stencil"),
        ({"coupling": [[1.1]]}, "not passive: a cell passes on 1.21"),
        ({"coupling": [[0, 0.48], [0.48, 0]]}, "not passive: it amplifies"),
        ({"coupling": [[np.nan]]}, "NaN"),
        ({"coupling": [[0.1]], "shape": [1000, 1000]}, "the limit on cells²"),
    ],
)
def test_a_bad_stencil_is_named(changes, message):
    scene = SCENE | {"ris": SURFACE | changes}
    for call in (rismask.optimize, rismask.tune, rismask.plan):
        with pytest.raises(rismask.InputError, match=f"scene.ris.coupling: .*{message}"):
            call(scene=scene)


@pytest.mark.parametrize("shape", [(3, 4), (2, 9), (9, 3), (1, 5)])
def test_waves_under_many_masks_are_those_of_one_solve_each(rng, shape):
    stencil, count = STENCIL[: shape[0]], np.prod(shape)
    offsets, sides = (
        np.array(list(np.ndindex(*stencil.shape))),
        rng.standard_normal((2, 2 * count)).view(complex),
    )
    reflections = rng.choice([0.9, -0.8j, 0], (19, count))
    waves, sums = CoupledWaves(reflections.astype(np.complex64), shape).solve(
        offsets, stencil.ravel(), sides, np.array([[0, 1]]), len(offsets)
    )
    for index, row in enumerate(reflections):
        u, v = np.linalg.solve(np.eye(count) - row[:, None] * matrix(stencil, shape), (row * sides).T).T
        assert waves[:, index] == pytest.approx(np.array([u, v]), abs=1e-5)
        units = np.eye(stencil.size).reshape(-1, *stencil.shape)
        assert sums[0, index] == pytest.approx([u @ matrix(unit, shape) @ v for unit in units], abs=1e-4)


def test_a_stencil_that_resonates_with_the_states_is_named(rng):
    scene, masks = SCENE | {"ris": SURFACE | {"coupling": [[1]]}}, rng.integers(2, size=(20, 12))
    for call, more in (
        (rismask.optimize, {}),
        (rismask.evaluate, {"masks": masks}),
        (rismask.calibration_fit, {"masks": masks, "csi": range(20)}),
    ):
        with pytest.raises(rismask.InputError, match=r"scene\.ris\.coupling: is singular"):
            call(scene=scene, **more)


@pytest.mark.parametrize("reach", [(1, 1), (1, 3), (3, 1), (2, 4), (5, 7)])
def test_a_scene_is_priced_by_the_band_that_its_matrix_has(reach):
    ris = {
        "shape": [5, 7],
        "spacing_m": 0.027,
        "center": [0, 0, 0],
        "normal": [0, 0, 1],
        "tangent": [1, 0, 0],
    }
    ris["coupling"] = np.full(reach, 0.01j)
    scene = Scene.parse({"frequency_hz": 5.5e9, "tx": [[0, 0, 1]], "rx": [[0, 1, 1]], "ris": ris})
    assert scene.bandwidth == scene.network.bandwidth

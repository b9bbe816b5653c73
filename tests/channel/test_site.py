"""Several surfaces, against links that are worked out here."""

import json

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.linalg import block_diag

import rismask
from tests import oracles

WAVELENGTH_M = 299792458 / 5e9
WEST = {"shape": [2, 2], "spacing_m": 0.05, "center": [0, 0, 1], "normal": [1, 0, 0], "tangent": [0, 0, 1]}
EAST = {
    "shape": [2, 3],
    "spacing_m": [0.04, 0.06],
    "center": [0.5, 0.1, 1.1],
    "normal": [-1, 0.2, 0],
    "tangent": [0, 0, 1],
}
SITE = {
    "frequency_hz": 5e9,
    "propagation": "friis",
    "direct_path": False,
    "tx": [[0.2, -0.4, 1], [0.3, -0.5, 1.2]],
    "rx": [[0.25, 0.5, 0.9], [0.15, 0.6, 1.3]],
    "ris": [WEST | {"pattern": "aperture"}, EAST],
}
GOALS = [
    {"kind": "power"},
    {"kind": "max_min"},
    {"kind": "sinr", "interference": [1], "noise_db": -80},
    {"kind": "rate", "snr_db": 70},
]


def hops_of(scene):
    """`tx_ris`, `ris_rx` and S, each with a last axis of subcarriers."""
    wavelengths = 299792458 / np.ravel(scene["frequency_hz"])
    cells = [oracles.cell_positions(ris) for ris in scene["ris"]]

    def gain(ris, ways):
        if ris.get("pattern") != "aperture":
            return 1
        cosines = np.maximum(
            ways @ ris["normal"] / np.linalg.norm(ris["normal"]) / np.linalg.norm(ways, axis=2), 0
        )
        return (
            np.sqrt(4 * np.pi * np.prod(np.broadcast_to(ris["spacing_m"], 2)) * cosines)[..., None]
            / wavelengths
        )

    def links(number, points, other=None):
        ways = np.array(points) - cells[number][:, None]
        lengths = np.linalg.norm(ways, axis=2)[..., None] / wavelengths
        return (
            np.exp(-2j * np.pi * lengths)
            / (4 * np.pi * lengths)
            * gain(scene["ris"][number], ways)
            * gain(other or {}, -ways)
        )

    across = links(0, cells[1], scene["ris"][1]) * scene.get("between_surfaces", False)
    coupling = np.zeros((10, 10, len(wavelengths)), complex)
    coupling[:4, 4:], coupling[4:, :4] = across, across.swapaxes(0, 1)
    if "coupling" in scene["ris"][0]:
        coupling += block_diag(np.kron(np.eye(2), [[0.1, 0.2j], [0.2j, 0.1]]), np.zeros((6, 6)))[..., None]
    return *(np.concatenate([links(0, scene[end]), links(1, scene[end])]) for end in ("tx", "rx")), coupling


def responses(scene, masks):
    tx_ris, ris_rx, coupling = hops_of(scene)
    states = np.broadcast_to([[1], [-1]], (10, 2, tx_ris.shape[2]))
    return oracles.responses(masks, tx_ris, ris_rx, 0, states, np.moveaxis(coupling, 2, 0))


SCENES = {
    "plain": SITE,
    "between": SITE | {"between_surfaces": True},
    "stencil": SITE | {"ris": [WEST | {"coupling": [[0.1, 0.2j]]}, EAST]},
    "all": SITE
    | {
        "between_surfaces": True,
        "frequency_hz": [4.9e9, 5.1e9],
        "ris": [WEST | {"coupling": [[0.1, 0.2j]]}, EAST],
    },
}


@pytest.mark.parametrize("goal", GOALS, ids=lambda goal: goal["kind"])
@pytest.mark.parametrize("name", SCENES)
def test_the_best_mask_is_that_of_exhaustive_search(name, goal):
    every = responses(SCENES[name], oracles.all_masks(10))
    values = oracles.goal_values(every, goal, np.ones(every.shape[1:]))
    best = rismask.optimize(scene=SCENES[name], goal=goal, response=True)
    assert (best.optimal, best.warnings, best.goal.value) == (True, [], pytest.approx(values.max(), abs=1e-8))
    assert best.response.ravel() == pytest.approx(responses(SCENES[name], best.levels).ravel(), rel=1e-9)
    assert [each.mask.bits for each in best.surfaces] == [best.mask.bits[:4], best.mask.bits[4:]]


def test_a_base_station_gets_the_same_from_the_scene_and_from_its_channel():
    tx_ris, ris_rx, coupling = hops_of(SCENES["between"])
    goal = {"kind": "sum_rate", "snr_db": 70}
    ours = rismask.optimize(scene=SCENES["between"], goal=goal)
    theirs = rismask.optimize(
        tx_ris=tx_ris, ris_rx=ris_rx, coupling=coupling[..., 0], surfaces=[4, 6], goal=goal
    )
    assert (ours.optimal, ours.rates, ours.surfaces) == (True, pytest.approx(theirs.rates), theirs.surfaces)


@pytest.mark.parametrize("name", SCENES)
def test_a_map_has_what_a_receiver_gets(name, rng):
    scene, mask = SCENES[name], rng.integers(2, size=10)
    plane = {"at_m": 0.9, "min": [0.25, 0.5], "max": [0.3, 0.6], "resolution": [2, 2]}
    power = (np.abs(responses(scene, mask)[0, :, 0]) ** 2).sum()
    assert rismask.field(scene, mask, plane).power_db[0, 0] == pytest.approx(10 * np.log10(power), abs=0.02)


@pytest.mark.parametrize("kind", ["power", "max_min"])
def test_a_link_that_needs_both_surfaces_is_found(kind):
    """The transmitter is behind the second surface, and the receiver behind the first."""
    first = WEST | {"shape": [8, 8], "spacing_m": 0.03, "pattern": "aperture"}
    second = first | {"center": [3, 0, 1], "normal": [-1, 0, 0]}
    scene = SITE | {"ris": [first, second], "tx": [[4, 2, 1]], "rx": [[-1, 3, 1.5]], "between_surfaces": True}
    halves = [
        rismask.optimize(scene=scene | {"ris": first, "rx": [second["center"]]}),
        rismask.optimize(scene=scene | {"ris": second, "tx": [first["center"]]}),
    ]
    (relayed,) = rismask.evaluate([np.concatenate([half.levels for half in halves])], scene=scene)
    best = rismask.optimize(scene=scene, goal={"kind": kind})
    assert (best.warnings, best.power_db > relayed.power_db - 0.05) == ([], True)


def test_each_surface_has_its_own_frame(client):
    wiring = [{"order": [3, 2, 1, 0], "invert": True}, None]
    best, remote = (door.optimize(scene=SCENES["stencil"], wiring=wiring) for door in (rismask, client))
    frames = [np.packbits(1 - best.levels[3::-1]).tobytes(), np.packbits(best.levels[4:]).tobytes()]
    assert ([each.frame for each in best.surfaces], best.frame) == (frames, b"".join(frames))
    assert [(each.mask.hex, bytes.fromhex(each.frame)) for each in remote.surfaces] == [
        (each.mask.hex, each.frame) for each in best.surfaces
    ]
    chained = rismask.optimize(scene=SCENES["stencil"], wiring={"order": list(range(10))[::-1]})
    assert chained.frame == np.packbits(best.levels[::-1]).tobytes()
    assert chained.surfaces[1].frame == np.packbits(best.levels[:3:-1]).tobytes()


def test_a_list_of_one_is_that_surface_and_tiles_are_their_whole():
    whole = WEST | {"shape": [2, 4]}
    tiles = [WEST | {"center": [0, y, 1]} for y in (-0.05, 0.05)]
    plain, listed, tiled = (rismask.optimize(scene=SITE | {"ris": ris}) for ris in (whole, [whole], tiles))
    assert (plain.surfaces, listed.surfaces[0].mask) == (None, plain.mask)
    assert tiled.power_db == pytest.approx(plain.power_db)


@pytest.mark.parametrize(
    ("more", "field", "cause"),
    [
        ({"ris": [WEST, WEST | {"center": [0, 0.06, 1.02]}]}, "scene.ris[1]", r"overlaps scene.ris\[0\]"),
        ({"ris": [EAST, WEST, WEST | {"normal": [0, 1, 0]}]}, "scene.ris[2]", r"overlaps scene.ris\[1\]"),
        ({"ris": []}, "scene.ris", "has 0 surfaces"),
        ({"ris": [WEST, EAST | {"tangent": [1, 0, 0]}]}, "scene.ris[1].tangent", "perpendicular"),
        ({"ris": [WEST, EAST | {"shape": [0, 2]}]}, "scene.ris[1].shape", "1"),
        ({"ris": [WEST, EAST | {"coupling": [[2]]}]}, "scene.ris[1].coupling", "not passive"),
        ({"between_surfaces": True, "propagation": "normalized"}, "scene.between_surfaces", "friis"),
        (
            {"between_surfaces": True, "ris": [WEST, EAST | {"shape": [1, 2045], "center": [9, 0, 0]}]},
            "scene.between_surfaces",
            "limit",
        ),
    ],
)
def test_a_bad_site_is_named(client, more, field, cause):
    for door in (rismask, client):
        with pytest.raises(Exception, match=cause) as refusal:
            door.optimize(scene=SITE | more)
        assert refusal.value.field.startswith(field)


@pytest.mark.parametrize(
    ("more", "field"),
    [
        ({"scene": SITE, "wiring": [{}]}, "wiring"),
        ({"scene": SITE | {"ris": WEST}, "wiring": [{}]}, "wiring"),
        ({"scene": SITE, "wiring": [{}, {"order": [0, 1, 2, 3]}]}, "wiring[1].order"),
        ({"cascaded": np.ones(5), "surfaces": [2, 2]}, "channel.surfaces"),
    ],
)
def test_wirings_and_sizes_must_match_the_surfaces(more, field):
    with pytest.raises(rismask.InputError) as refusal:
        rismask.optimize(**more)
    assert refusal.value.field == field


def test_what_takes_one_surface_says_so(client):
    scene, masks = SCENES["between"], np.eye(10, dtype=int)
    for door in (rismask, client):
        for call in (
            door.follow,
            door.plan,
            lambda scene, door=door: door.tune(scene=scene),
            lambda scene, door=door: door.calibration_fit(masks, power_db=np.ones(10), scene=scene),
            lambda scene, door=door: door.locate(
                scene=scene, region={"min": [0] * 3, "max": [1] * 3}, simulation={}
            ),
        ):
            with pytest.raises(Exception, match="only optimize, evaluate and field take several"):
                call(scene)


def test_only_a_suspect_place_gets_a_warning():
    def notes(**more):
        found = rismask.evaluate([[0] * 10], scene=SITE | more).notes
        return [(note.code, note.field, note.facts.get("surface")) for note in found]

    behind_west, behind_east = [-1, 0, 1], [1, 0, 1]
    assert notes(rx=[SITE["rx"][0], behind_west]) == []
    assert notes(rx=[SITE["rx"][0], behind_east]) == [("behind_surface", "scene.rx[1]", 1)]
    assert notes(tx=[behind_west]) == [("behind_surface", "scene.tx[0]", 0)]
    assert notes(tx=SITE["tx"][:1], tx_antenna={"gain_dbi": 20, "aim": EAST["center"]}) == []
    assert notes(tx=SITE["tx"][:1], tx_antenna={"gain_dbi": 20, "aim": [0, -9, 1]}) == [
        ("aimed_away", "scene.tx[0]", None)
    ]


def test_links_that_would_amplify_get_a_warning():
    dense = [WEST | {"shape": [9, 9], "spacing_m": 0.003, "center": [x, 0, 1]} for x in (0, 0.03)]
    (note,) = rismask.evaluate([[0] * 162], scene=SCENES["between"] | {"ris": dense}).notes
    assert (note.code, note.field) == ("active_between", "scene.between_surfaces")
    assert note.facts["gain"] == pytest.approx(81 * WAVELENGTH_M / (4 * np.pi * 0.03), rel=0.15)


@pytest.mark.slow
def test_risctl_shows_saves_and_draws_each_surface(run, tmp_path):
    (tmp_path / "site.json").write_text(json.dumps({"scene": SITE, "wiring": [{"invert": True}, {}]}))
    flags = ("--goal", "sum-rate", "--snr-db", 70, "--priorities", "1,2", "--response")
    shown = run("risctl", "optimize", "site.json", *flags, "-o", "best.mat", "--plot", "masks.png").stdout
    best = rismask.optimize(
        scene=SITE, goal={"kind": "sum_rate", "snr_db": 70, "priorities": [1, 2]}, response=True
    )
    assert f"mask 1 {best.surfaces[1].mask.hex}" in " ".join(shown.split())
    assert f"{best.rates[0]:.2f}, {best.rates[1]:.2f} bit/s/Hz" in shown
    saved = loadmat(tmp_path / "best.mat", squeeze_me=True)
    assert (saved["hex_0"], saved["surfaces"].tolist()) == (best.surfaces[0].mask.hex, [4, 6])
    assert np.array([saved["precoder"], saved["response"]]) == pytest.approx(
        np.array([best.precoder, best.response])
    )
    assert (tmp_path / "masks.png").stat().st_size > 1000
    assert "negative" in run("risctl", "optimize", "site.json", *flags[:5], "-1,2", status=1).stderr
    assert "several surfaces" in run("risctl", "optimize", "site.json", "--apply", "port", status=1).stderr
    bench = ("--set", "echo {hex}", "--measure", "echo 1", "--scene", "site.json")
    assert "takes one surface" in run("risctl", "tune", *bench, status=1).stderr

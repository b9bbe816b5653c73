import json
import re

import numpy as np
import pytest

import rismask
from rismask_client._cli.covering import places_in


def figures(said):
    return [tuple(map(float, each)) for each in re.findall(r"worst (\S+) dB, median (\S+) dB", said)]


def losses_db(room, masks, places):
    """[masks, places], by single calls of the library."""
    columns = []
    for place in places:
        problem = room | {"scene": room["scene"] | {"rx": [place]}}
        powers_db = [each.power_db for each in rismask.evaluate(masks, **problem)]
        columns.append(rismask.optimize(**problem).power_db - np.array(powers_db))
    return np.array(columns).T


@pytest.mark.parametrize("size", [1, 7])
def test_the_masks_lose_what_is_said_and_less_than_even_beams(run, examples, tmp_path, rng, size, client):
    room, places = (
        json.loads((examples / "room.json").read_text()),
        rng.uniform([2, -1, 1], [4, 3, 1.8], (40, 3)),
    )
    np.save(tmp_path / "places.npy", places)
    said = run(
        "risctl", "codebook", examples / "room.json", "--size", size, "places.npy", "-o", "book.json"
    ).stderr
    entries = json.loads((tmp_path / "book.json").read_text())["entries"]
    least_db = losses_db(room, [each["mask"] for each in entries], places).min(axis=0)
    designed, beams = figures(said)
    assert (len(entries), designed) == (size, pytest.approx((least_db.max(), np.median(least_db)), abs=0.06))
    assert designed[0] < beams[0] - 1
    for each in entries:
        there = room | {"scene": room["scene"] | {"rx": [each["position"]]}}
        assert each["objective"]["power_db"] == pytest.approx(
            rismask.evaluate([each["mask"]], **there)[0].power_db
        )
        assert each["optimal"] is False


def test_with_a_mask_for_each_position_nothing_is_lost(run, examples):
    done = run("risctl", "codebook", examples / "room.json", examples / "positions.csv", "--size", 6)
    assert (figures(done.stderr)[0], len(done.stdout.splitlines())) == ((0, 0), 7)


@pytest.mark.parametrize("name", ["book.csv", "book.json", "book.h"])
def test_a_codebook_registers_in_its_order(run, examples, client, name):
    words = ("risctl", "codebook", examples / "room.json", examples / "positions.csv")
    run(*words, "-o", name)
    run(
        "risctl",
        "surfaces",
        "add",
        name,
        "--scene",
        examples / "room.json",
        "--interval-s",
        1,
        "--codebook",
        name,
    )
    stored = [each["hex"].removeprefix("0x") for each in client.get_surface(name).settings["codebook"]]
    client.delete_surface(name)
    assert stored == re.findall("0x([0-9A-F]{64})", run(*words).stdout)


@pytest.mark.parametrize("corner", [(4, 1, 1), (4, 3, 1), (4, 3, 2), (4, 3, 1.001)])
def test_a_region_is_an_even_grid_from_corner_to_corner(corner):
    places = places_in([*corner, 2, 1, 1])
    assert (places.min(axis=0).tolist(), places.max(axis=0).tolist()) == ([2, 1, 1], list(corner))
    assert 300 < len(places) <= 800


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--size", 4), "either a file"),
        (("--size", 0, "--region", 2, 1, 1, 3, 2, 1), "1 to 256"),
        (("--size", 4, "--region", 2, 1, 1, 2, 1, 1), "two different corners"),
        (("--size", 4, "--region", 2, 1, 1, 3, 2, 1, "--goal", "fair"), "no goal"),
    ],
)
def test_what_cannot_be_covered_is_named(run, examples, words, cause):
    assert cause in run("risctl", "codebook", examples / "room.json", *words, status=1).stderr


def test_a_position_with_no_power_is_named(run, examples, tmp_path):
    scene = json.loads((examples / "room.json").read_text())["scene"] | {"direct_path": False}
    (tmp_path / "scene.json").write_text(json.dumps(scene))
    words = ("risctl", "codebook", "scene.json", "--size", 4, "--region", -3, 1, 1, 2, 1, 1)
    assert "position 0: gets no power" in run(*words, status=1).stderr

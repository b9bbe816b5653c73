import copy
import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from rismask import Controller, InputError
from testbed import installed


def shown(site):
    return [(each.start_s, each.mask.tolist(), each.health) for each in site.board.log]


def stored(saved):
    """As a database may give it back: keys in another order, and 1.0 as 1."""
    text = json.dumps(saved, sort_keys=True, allow_nan=False)
    return json.loads(text, parse_float=lambda each: int(float(each)) if each.endswith(".0") else float(each))


@pytest.mark.parametrize("kind", ["plain", "codebook", "four states"])
def test_a_controller_that_is_loaded_again_and_again_goes_on_as_the_first(small, floor, kind):
    """Through sounding, a search, a change and a dead board."""
    settings = {
        "plain": {"max_changes": 20, "goal": {"kind": "fair", "priorities": {"ue0": 2}}},
        "codebook": {"codebook": installed.beams(floor, 8, (6, 2))},
        "four states": {"cells": {"states": [1, 1j, -1, -1j], "fixed": {3: 2}}, "wiring": {"invert": True}},
    }[kind]
    first, second = small(**settings), small(**settings)
    for turn in range(20):
        second.board.controller = Controller.load(stored(second.controller.save()))
        for site in (first, second):
            site.board.served.states = np.array(settings.get("cells", {}).get("states", [1, -1]))
            site.users["ue0"] = 2 * (turn >= 11)
            site.board.stuck = np.zeros(64, int) if turn >= 14 else None
            site.run(15)
    assert shown(first) == shown(second)
    assert first.status.raw == second.status.raw
    assert first.controller.save() == second.controller.save()


def test_new_settings_keep_what_was_learned_of_the_same_surface(site, floor):
    other = Controller(
        floor.scene(), interval_s=0.24, smoothing=0.5, goal={"kind": "fair", "priorities": {"ue2": 0}}
    )
    assert other.load(json.dumps(site.controller.save())) is other
    site.board.controller = other
    status = site.run(8).status
    assert (status.health, status.smoothing) == ("ok", 0.5)
    assert site.served.among([0, 1]).loss_db(status.best) < 0.5


def with_other_count(saved):
    saved["state"]["num_reports"] += 1
    return saved


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (with_other_count, "is damaged: its checksum"),
        (lambda saved: json.dumps(saved)[:-200], "is damaged: it is not JSON"),
        (lambda saved: saved | {"state": None}, "is damaged"),
        (lambda saved: saved | {"version": "1"}, "is damaged"),
        (lambda saved: [saved], "is not what Controller.save gives"),
        (lambda saved: saved | {"version": 2}, "later version 2"),
    ],
)
def test_a_state_that_cannot_be_used_is_named_and_changes_nothing(site, spoil, message):
    saved = site.controller.save()
    with pytest.raises(InputError, match=message):
        site.controller.load(spoil(copy.deepcopy(saved)))
    assert site.controller.save() == saved


@pytest.mark.parametrize(
    "other", [{"tx": [[2, 2, 2]]}, {"frequency_hz": 3.6e9}, {"cells": {"fixed": {0: 1}}}]
)
def test_a_state_of_another_surface_is_refused(site, floor, other):
    scene = floor.scene() | {name: value for name, value in other.items() if name != "cells"}
    with pytest.raises(InputError, match="from another surface"):
        Controller(scene, interval_s=0.24, cells=other.get("cells")).load(site.controller.save())


@pytest.mark.parametrize("number", [0, 1], ids=["a walk", "a codebook"])
def test_a_state_of_version_1_opens_whole(number):
    """Each was saved just after one of its two users had changed."""
    kept = json.loads(gzip.decompress(Path(__file__).with_name("saved_1.json.gz").read_bytes()))[number]
    controller = Controller.load(kept["saved"])
    status = controller.status(kept["time_s"]).raw
    for name in ("health", "best", "delay_s", "smoothing", "num_reports"):
        assert status[name] == kept["status"][name]
    assert status["gain_db"] == pytest.approx(kept["status"]["gain_db"], abs=0.01)
    assert Controller.load(controller.save()).step(kept["time_s"]).raw == controller.step(kept["time_s"]).raw

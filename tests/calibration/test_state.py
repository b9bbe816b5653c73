"""A tuning's `state` only saves time."""

import base64

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import rismask
from rismask.base import sealed
from rismask.calibration import campaign
from testbed.campaigns import Meter, simulated

LINK = simulated(0, (6, 6), coupling=1)
REQUEST = {"budget": 36, **LINK.told}


@pytest.fixture(scope="module")
def midway():
    """The request after the first fit, with its state."""
    masks = rismask.tune(**REQUEST).masks
    taken = REQUEST | {"masks": masks, "power_db": Meter(LINK, 36, 0).power_db(masks)}
    return taken | {"state": rismask.tune(**taken).state}


@pytest.mark.slow
def test_the_masks_are_the_same_with_it_without_it_and_in_the_middle_of_a_round(client):
    meter, masks, power_db, last = Meter(LINK, 36, 0, lost=0.1), [], [], None
    while (step := client.tune(**REQUEST, masks=masks, power_db=power_db, state=last)).masks:
        masks, power_db = masks + step.masks, [*power_db, *meter.power_db(step.masks)]
        rest = client.tune(**REQUEST, masks=masks[:-1], power_db=power_db[:-1], state=step.state)
        assert (rest.masks, len(step.state) < 32_000) == (step.masks[-1:], True)
        last = rest.state
    assert client.tune(**REQUEST, masks=masks, power_db=power_db).raw == step.raw
    assert step.progress["readings"][-1] == len(masks) == 36


def test_it_spares_the_search_and_its_price(midway, monkeypatch):
    assert (
        rismask.tune.prepare(**midway).cost_ns < rismask.tune.prepare(**midway | {"state": None}).cost_ns / 2
    )
    monkeypatch.delattr(campaign, "learn")
    assert rismask.tune(**midway).state == midway["state"]


def test_one_of_version_1_is_taken_and_worked_out_again(midway):
    """It has the same digest and count, and then numbers of another form."""
    old = resealed(midway["state"], lambda _, body: (b"\x01", body[:20] + np.arange(40.0).tobytes()))
    assert rismask.tune(**midway | {"state": old}).raw == rismask.tune(**midway).raw


def resealed(text, change):
    """With its checksum made right again."""
    data = base64.b64decode(text)
    version, body = change(data[:1], data[13:])
    return base64.b64encode(version + sealed.hashed(version, body) + body).decode()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-8], "is damaged"),
        (lambda text: text[:40] + "AB"[text[40] == "A"] + text[41:], "is damaged"),
        (lambda text: "é", "is damaged"),
        (lambda text: "", "is damaged"),
        (lambda text: text * 400, "the limit is 32,000"),
        (
            lambda text: resealed(text, lambda version, body: (version, body[:20] + bytes(8) + body[28:])),
            "is damaged",
        ),
        (lambda text: 7, "expected the text"),
        (lambda text: resealed(text, lambda _, body: (b"\x03", body)), "is of version 3"),
        (lambda text: resealed(text, lambda version, body: (version, body[:-8])), "is from other"),
        (
            lambda text: resealed(
                text, lambda version, body: (version, body[:-8] + np.float64("nan").tobytes())
            ),
            "is from other",
        ),
    ],
)
def test_a_damaged_one_is_named(midway, change, message):
    with pytest.raises(rismask.InputError, match=f"state: .*{message}"):
        rismask.tune(**midway | {"state": change(midway["state"])})


def test_one_from_other_readings_or_another_request_is_named(midway):
    fewer = {name: midway[name][:-1] for name in ("masks", "power_db")}
    others = [
        {"power_db": midway["power_db"] + 0.01},
        fewer,
        {"seed": 1},
        {"budget": 40},
        simulated(1, (6, 6)).told,
    ]
    for other in [*others, {"scene": None, "num_cells": 36}]:
        with pytest.raises(rismask.InputError, match="state: is from other readings"):
            rismask.tune(**midway | other)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": [0, 1]}, "start: has 2 entries; expected 36"),
        ({"start": [2] * 36}, "start: holds 2"),
        ({"start": [0] * 36, "cells": {"fixed": {0: 1}}}, "start: contradicts"),
        ({"tolerances": {"rx_m": -1}}, "tolerances.rx_m: .*negative"),
    ],
)
def test_other_bad_input_is_named(changes, message):
    with pytest.raises(rismask.InputError, match=message):
        rismask.tune(**REQUEST | changes)


def test_the_library_gives_the_services_masks_and_leaves_the_threads_as_they_were(client, midway):
    before, request = threadpool_info(), midway | {"state": None}
    assert rismask.tune(**request).state == client.tune(**request).state
    assert threadpool_info() == before

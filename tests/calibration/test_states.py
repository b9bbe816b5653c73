"""Cells of more than two states, with no scene."""

import numpy as np
import pytest

import rismask
from testbed.campaigns import Link, Meter, tuned
from testbed.scenes import rayleigh

STATES = {
    "three": np.array([0.9, -0.4 + 0.7j, -0.5 - 0.6j]),
    "four": 0.8 * 1j ** np.arange(4) + 0.1,
    "sixteen": np.exp(2j * np.pi * np.arange(16) / 16),
    "on a line": np.array([-0.8j, 0.1j, 0.9j]),
}


def rayleigh_link(rng, states, **cells):
    channel = {"tx_ris": np.ones(24), "ris_rx": rayleigh(rng, 24), "direct": 3}
    return Link(channel, states, {"cells": {"states": states, **cells}})


@pytest.mark.parametrize("mode", ["csi", "power"])
@pytest.mark.parametrize("name", STATES)
def test_probes_and_a_fit_find_the_best_levels(client, rng, name, mode):
    link, key = rayleigh_link(rng, STATES[name]), "csi" if mode == "csi" else "power_db"
    masks = client.calibration_probes(24, mode, **link.told)
    assert set(np.ravel(masks)) == set(range(len(link.states)))
    fitted = client.calibration_fit(
        masks, **{key: getattr(Meter(link, len(masks), 0), key)(masks)}, **link.told
    )
    assert link.level_db(fitted.best.mask) > link.best_db() - 0.3
    assert client.optimize(channel=fitted.channel, cells=fitted.cells).mask == fitted.best.mask
    assert fitted.model["cells"]["states"] == pytest.approx(link.states)
    second = client.calibration_probes(24, "power", around=fitted, **link.told)
    assert np.mean(abs(link.gains(second)) ** 2) > np.mean(abs(link.gains(masks)) ** 2)


@pytest.mark.parametrize("states", [STATES["four"], np.array([0.9, -0.3j])])
def test_a_model_predicts_exact_readings_with_the_stated_states(rng, states):
    link = rayleigh_link(rng, states, groups=np.arange(24) // 2, fixed={0: 1})
    masks, unseen = (
        np.array(rismask.calibration_probes(24, "csi", seed=seed, **link.told)) for seed in (0, 1)
    )
    assert (len(masks), set(masks[:, 1])) == (22, {1})
    fitted = rismask.calibration_fit(masks, csi=link.gains(masks), **link.told)
    assert [each.norm for each in rismask.evaluate(unseen, **fitted.model)] == pytest.approx(
        abs(link.gains(unseen))
    )
    assert link.level_db(fitted.best.mask) == pytest.approx(link.best_db())


@pytest.mark.parametrize("name", STATES)
def test_tuning_nears_the_best_levels(rng, name):
    link = rayleigh_link(rng, STATES[name])
    assert (
        link.level_db(tuned(Meter(link, 384, 0).power_db, 384, num_cells=24, **link.told).best)
        > link.best_db() - 1
    )


def test_a_level_out_of_range_is_named(rng):
    masks, cells = rng.integers(4, size=(30, 6)), {"states": STATES["three"]}
    for function in (rismask.calibration_fit, rismask.tune):
        with pytest.raises(
            rismask.InputError, match=r"masks\[\d+\]: holds 3 .* out of range; expected 0 to 2"
        ):
            function(masks=masks, power_db=np.zeros(30), num_cells=6, cells=cells)

"""Fits to a coupled link that hold its waves, against those that solve for them at every step."""

from dataclasses import replace

import numpy as np
import pytest

from rismask.channel.cells import Cells
from rismask.channel.coupled_waves import CoupledWaves
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.fitting.link import DECISIVE, GOOD_R2, Effort, Link
from rismask.fitting.link_prior import LinkPrior
from rismask.fitting.path_search import PathSearch
from rismask.fitting.stencil_prior import StencilPrior
from rismask.fitting.world import Rig
from rismask.readings.record import Readings
from testbed import campaigns

TRUTH = campaigns.simulated(3, coupling=1)
RIG = Rig(Scene.parse(TRUTH.told["scene"]), Cells(64))


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    beam = (TRUTH.channel["tx_ris"] * TRUTH.channel["ris_rx"]).real < 0
    masks = (beam ^ (rng.random((128, 64)) < rng.uniform(0, 0.5, (128, 1)))).astype(np.uint8)
    readings = Readings.of(masks, campaigns.Meter(TRUTH, 128, 0).power_db(masks))
    found = PathSearch(Link(LinkPrior(RIG, Tolerances(), 128), readings, 384), Effort(5e8)).run([])[0]
    assert found.r2 > GOOD_R2
    assert found.held is not None
    return found


@pytest.mark.parametrize("kept", [slice(None), slice(100), slice(20, None)])
def test_a_good_model_is_weighed_on_other_readings_with_no_solve(fit, monkeypatch, kept):
    whole, held = (fit.link.like(fit.link.readings[kept], in_order=True) for _ in range(2))
    expected = fit.refitted(whole, Effort(np.inf), 8).evidence
    assert fit.held is not None
    monkeypatch.delattr(CoupledWaves, "solve")
    assert fit.tried(held, 8).evidence == pytest.approx(expected, abs=DECISIVE / 2)


def test_masks_that_a_model_has_not_seen_get_their_own_waves(fit):
    other = fit.link.like(replace(fit.link.readings, masks=1 - fit.link.readings.masks))
    expected = other.responses.sent(fit.world)
    other.borrow(fit.world, fit.link)
    assert np.array_equal(other.sent(fit.world), expected)


@pytest.mark.parametrize(("own", "is_allowed"), [(0.5j, True), (-0.95, False), (0.95, False)])
def test_a_passive_stencil_is_kept_from_a_cell_s_own_resonance(own, is_allowed):
    excess = StencilPrior(RIG, 3).passivity(np.array([own, 0.01, 0.01], complex), slice(6), 6)[0]
    assert (excess > -1).all() == is_allowed

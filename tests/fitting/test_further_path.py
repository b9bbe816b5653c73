"""Where an unseen path is expected, against rooms whose paths are known."""

import numpy as np
import pytest

import rismask
from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.fitting.further_path import stakes_db
from rismask.fitting.link import Effort, Link
from rismask.fitting.link_prior import LinkPrior
from rismask.fitting.path_search import PathSearch
from rismask.fitting.peaks import distinct_peaks
from rismask.fitting.world import Rig
from rismask.readings.meter import StatedMeter
from rismask.readings.record import Readings
from testbed import floors
from testbed.campaigns import cells_of
from testbed.networks import Phones, Served, tuned

SCENE = floors.boxed(0).scene()
PRIOR = LinkPrior(Rig(Scene.parse(SCENE, rx_optional=True), Cells(256)), Tolerances(), 64)
NEAR, FAR = np.array([[4, -1, 1.5], [3, 2.5, 1.7]])


def cascaded(point):
    cells = cells_of(SCENE["ris"])
    ways = np.linalg.norm(cells - SCENE["tx"], axis=1) + np.linalg.norm(cells - point, axis=1)
    return np.exp(-2j * np.pi * ways * floors.CARRIER_HZ / floors.LIGHT_M_S) / 16


def beams(point, count, rng, spoiled=0.2):
    turned = cascaded(point) * np.exp(2j * np.pi * rng.random((count, 1)))
    return ((turned.real < 0) ^ (rng.random(turned.shape) < spoiled)).astype(np.uint8)


def stakes_at(point, masks, paths, rng):
    """Within half a beam of that point, after a fit with no time to grow."""
    powers_db = 10 * np.log10(1 + np.abs((1 - 2.0 * masks) @ paths) ** 2) + rng.normal(0, 0.4, len(masks))
    (fit, *_) = PathSearch(Link(PRIOR, Readings.of(masks, powers_db), 384), Effort(2e7)).run([])
    way = (point - floors.CENTER) / np.linalg.norm(point - floors.CENTER)
    is_there = np.abs(PRIOR.grid.sines - [way[2], -way[1]]).max(axis=1) < 0.06
    stakes = stakes_db(fit, StatedMeter())
    return stakes[is_there].sum()


@pytest.mark.parametrize("seed", range(3))
def test_a_beam_that_reads_nothing_rules_its_direction_out(seed):
    rng = np.random.default_rng(seed)
    known = beams(NEAR, 30, rng, np.linspace(0, 0.45, 30)[:, None])
    untested = stakes_at(FAR, known, 0.4 * cascaded(NEAR), rng)
    tested = stakes_at(FAR, np.vstack([known, beams(FAR, 4, rng, 0)]), 0.4 * cascaded(NEAR), rng)
    assert tested < untested / 4


def test_level_directions_are_likelier_only_on_an_upright_surface():
    upright = np.exp(PRIOR.odds_of(np.array([[0, 0.5], [0.7, 0.5], [0.9, 0.9]])))
    assert upright[0] > 2 > 1 > upright[1] > upright[2]
    ceiling = SCENE | {
        "ris": SCENE["ris"] | {"normal": [0, 0, -1], "tangent": [1, 0, 0], "center": [0, 0, 3]}
    }
    flat = LinkPrior(Rig(Scene.parse(ceiling, rx_optional=True), Cells(256)), Tolerances(), 64)
    np.testing.assert_allclose(flat.odds_of(np.array([[0, 0.5], [0.7, 0.5]])), 0, atol=1e-12)


def test_beams_go_to_each_likely_place_before_they_return_to_one():
    weights = np.zeros(len(PRIOR.grid.sines))
    weights[[100, 500, 900]] = 1, 0.6, 0.1
    np.testing.assert_equal(PRIOR.grid.likeliest(weights, 5), PRIOR.grid.sines[[100, 500, 100, 500, 900]])


def test_one_place_is_kept_of_each_peak():
    places = np.array([5.0, 5.2, 9, 4.9, 1, 9.1])
    assert distinct_peaks(6, 4, lambda peak: np.abs(places - places[peak]) < 1).tolist() == [0, 2, 4]
    assert distinct_peaks(6, 2, lambda _: np.zeros(6, bool)).tolist() == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_user_whom_random_masks_hardly_move_is_found(seed):
    served = Served.on(floors.boxed(0), [seed])
    reflected = np.sqrt((np.abs(served.channel["tx_ris"] * served.channel["ris_rx"]) ** 2).sum() / 16)
    served.channel["direct"] *= 3 * reflected / np.sqrt(np.mean(np.abs(served.channel["direct"]) ** 2))
    assert served.levels_db(rismask.calibration_probes(256, "power", count=64)).std() < 1.7
    assert served.loss_db(tuned(Phones(served, seed, is_flat=True), 64).best) < 1

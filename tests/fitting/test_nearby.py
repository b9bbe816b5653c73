"""A link whose board has been turned, from a few readings and the paths that it had."""

import numpy as np
import pytest

from rismask.channel.cells import Cells
from rismask.channel.scene import Scene
from rismask.channel.tolerances import Tolerances
from rismask.fitting.link import DECISIVE, Effort, Link
from rismask.fitting.link_prior import LinkPrior
from rismask.fitting.nearby import nearby_fit
from rismask.fitting.path_search import PathSearch
from rismask.fitting.responses import Responses
from rismask.fitting.world import Rig
from rismask.readings.record import Readings
from testbed import floors
from testbed.networks import Phones, Served

FLOOR = floors.boxed(3)
RIG = Rig(Scene.parse(FLOOR.scene(), rx_optional=True), Cells(256), num_entries=2)


def beam_of(served):
    return ((served.channel["tx_ris"] * served.channel["ris_rx"])[:, 0, 8].real < 0).astype(np.uint8)


def link_of(served, count, unit=None):
    rng = np.random.default_rng(count)
    masks = beam_of(served) ^ (rng.random((count, 256)) < rng.uniform(0.1, 0.5, (count, 1)))
    readings = Readings.of(masks, Phones(served, 0, is_flat=True).power_db(masks))
    return Link(LinkPrior(RIG, Tolerances(), 0, is_shared=True), readings, 384, unit)


@pytest.fixture(scope="module")
def former():
    return PathSearch(link_of(Served.on(FLOOR, [2]), 128), Effort(2e8)).run([])[0]


@pytest.mark.parametrize("turn_deg", [-8, 0, 5])
def test_a_few_readings_find_the_turned_paths(former, turn_deg):
    served = Served.on(FLOOR, [2], turn_deg=turn_deg)
    link = link_of(served, 16, former.link.unit)
    found = nearby_fit(link, former.world)
    amplitude = found.world.amplitudes(Responses(RIG, beam_of(served)[None]).fields(found.world))[0]
    assert 20 * np.log10(link.unit * amplitude) == pytest.approx(served.value_db(beam_of(served)), abs=1.5)
    assert found.evidence > PathSearch(link, Effort(2e8)).run([])[0].evidence + DECISIVE / 2


def test_another_user_s_paths_are_not_preferred(former):
    link = link_of(Served.on(FLOOR, [7]), 96, former.link.unit)
    assert nearby_fit(link, former.world).evidence < PathSearch(link, Effort(2e8)).run([])[0].evidence

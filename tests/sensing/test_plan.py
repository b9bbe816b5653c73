import numpy as np
import pytest

from rismask_client import InvalidRequest
from testbed.scenes import isac_scene
from tests import oracles


def test_communication_cells_keep_their_best_bits_in_every_probe(client):
    scene, chosen = isac_scene(8), [3, 9, 10, 20, 41, 55, 63]
    plan = client.plan(scene, communication_cells=chosen, probes=10)
    masks = np.array(plan.masks)
    assert (masks[:, chosen] == masks[0, chosen]).all()
    assert (np.delete(masks, chosen, axis=1).sum(axis=0) == 5).all()
    # RoundState 2 switches a cell off, which leaves the direct path and the chosen cells.
    trials = np.full((128, 64), 2)
    trials[:, chosen] = oracles.all_masks(7)
    powers = (np.abs(oracles.csi(scene, trials, states=(1, -1, 0))) ** 2).sum(axis=1)
    assert plan.communication.power == pytest.approx(powers.max())
    assert masks[0, chosen].tolist() == trials[powers.argmax(), chosen].tolist()


@pytest.mark.parametrize(("side", "count"), [(8, 32), (8, 56), (16, 160)])
def test_the_chosen_cells_beat_the_first_ones_in_power_and_in_aperture(client, side, count):
    chosen, first = (
        client.plan(isac_scene(side), communication_cells=cells) for cells in (count, range(count))
    )

    def narrowest_spread(plan):
        sensing = np.setdiff1d(np.arange(side**2), plan.communication_cells)
        return np.linalg.eigvalsh(np.cov(np.divmod(sensing, side)))[0]

    assert len(chosen.communication_cells) == count
    assert chosen.communication.power_db > first.communication.power_db
    assert narrowest_spread(chosen) > 2 * narrowest_spread(first)


def test_a_plan_respects_groups_and_stuck_cells(client):
    cells = {"groups": np.arange(64) // 4, "fixed": {5: 1}}
    plan = client.plan(isac_scene(8), communication_cells=30, cells=cells)
    masks = np.array(plan.masks)
    assert masks[:, 4:8].all()
    assert (masks.reshape(64, 16, 4) == masks[:, ::4, None]).all()
    assert "28 cells communicate, not 30" in plan.warnings[0]
    with pytest.raises(InvalidRequest, match="lacks cell 1, which shares a group"):
        client.plan(isac_scene(8), communication_cells=[0], cells=cells)

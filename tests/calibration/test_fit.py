import numpy as np
import pytest

import rismask
from rismask_client import InvalidRequest
from testbed.laboratory import Laboratory
from testbed.scenes import rayleigh


@pytest.mark.parametrize("mode", ["csi", "power"])
@pytest.mark.parametrize("direct", [0, 1])
def test_the_fitted_mask_loses_little(client, mode, direct):
    lab = Laboratory(3, direct=direct)
    fitted = lab.calibrate(client, mode)
    assert len(client.calibration_probes(256, mode)) == {"csi": 512, "power": 2048}[mode]
    assert lab.loss_db(fitted) <= 0.1
    assert (fitted.fit.trusted, fitted.warnings) == (True, [])
    assert client.optimize(channel=fitted.raw["channel"]).mask == fitted.best.mask


@pytest.mark.slow
def test_a_strong_direct_path_is_warned_of_and_cured_by_a_second_round(client):
    lab = Laboratory(4, direct=3)
    assert "strong direct path" in lab.calibrate(client, "power").warnings[0]
    fitted = lab.calibrate(client, "power", rounds=2)
    assert fitted.fit.trusted
    assert lab.loss_db(fitted) <= 0.3


def test_any_masks_give_back_a_channel_of_several_columns(client, rng):
    masks, cascaded, direct = rng.integers(2, size=(30, 11)), rayleigh(rng, 11, 3), rayleigh(rng, 3)
    fitted = client.calibration_fit(masks, csi=direct + (1 - 2 * masks) @ cascaded)
    assert fitted.cascaded == pytest.approx(cascaded)
    assert fitted.direct == pytest.approx(direct)
    assert fitted.fit.r2 == pytest.approx(1)


def test_the_fit_quality_is_that_of_leaving_each_mask_out_with_its_repeats(client, rng):
    masks, csi = rng.integers(2, size=(20, 4)), rayleigh(rng, 20)
    design = np.column_stack([np.ones(20), 1 - 2 * masks])
    others = (masks[:, None] != masks).any(axis=2)
    errors = [csi[p] - design[p] @ np.linalg.lstsq(design[others[p]], csi[others[p]])[0] for p in range(20)]
    assert client.calibration_fit(masks, csi=csi).fit.r2 == pytest.approx(
        1 - np.mean(np.abs(errors) ** 2) / csi.var()
    )


def test_the_reference_level_of_powers_does_not_matter(client):
    lab = Laboratory(5, 24, direct=0.5, snr_db=60)
    masks = client.calibration_probes(24, "power")
    power_db = lab.power_db(masks)
    low, high = (client.calibration_fit(masks, power_db=power_db + shift).best for shift in (0, 130))
    assert low.mask == high.mask
    assert high.objective.power_db - low.objective.power_db == pytest.approx(130, abs=1e-3)


@pytest.mark.parametrize("spread", [0, 3])
def test_readings_that_do_not_follow_the_masks_are_not_trusted(client, rng, spread):
    fitted = client.calibration_fit(
        client.calibration_probes(32, "power"), power_db=rng.normal(-50, spread, 256)
    )
    assert not fitted.fit.trusted
    assert "cannot be trusted" in fitted.warnings[0]


def test_too_few_or_degenerate_masks_say_how_many_are_needed(client, rng):
    masks = rng.integers(2, size=(40, 16))
    with pytest.raises(InvalidRequest, match="at least 17 with csi"):
        client.calibration_fit(masks[:10], csi=np.ones(10))
    with pytest.raises(InvalidRequest, match="at least 51 with power"):
        client.calibration_fit(masks, power_db=np.ones(40))
    masks[:, 5] = 1 - masks[:, 4]
    with pytest.raises(
        InvalidRequest, match=r"only 16 of them are independent and 17 are needed.*always opposite"
    ):
        client.calibration_fit(masks, csi=np.ones(40))


def test_hex_alone_needs_num_cells_only_where_it_leaves_the_size_open(client):
    whole, padded = (
        [{"hex": mask.hex} for mask in client.calibration_probes(size, "csi")] for size in (16, 12)
    )
    assert client.calibration_fit(whole, csi=np.arange(32)).best.mask.size == 16
    assert client.calibration_fit(padded, csi=np.arange(24), num_cells=12).best.mask.size == 12
    with pytest.raises(InvalidRequest, match="num_cells: is required"):
        client.calibration_fit(padded, csi=np.arange(24))


def long_scene(num_cells):
    ris = {"shape": [1, num_cells], "spacing_m": 0.005, "center": [0, 0, 0], "normal": [0, 0, 1]}
    return {"frequency_hz": 28e9, "tx": [[1, 0, 2]], "rx": [[-1, 0, 3]], "ris": ris | {"tangent": [1, 0, 0]}}


@pytest.mark.parametrize(
    ("call", "field", "limit"),
    [
        (lambda: rismask.tune(scene=long_scene(4097)), "scene.ris.shape", "4,096"),
        (lambda: rismask.tune(4097), "num_cells", "4,096"),
        (lambda: rismask.calibration_fit(np.eye(2, 2049), power_db=[0, 1]), "masks", "2,048"),
        (lambda: rismask.calibration_fit(np.eye(2, 4097), csi=[0, 1]), "masks", "4,096"),
        (
            lambda: rismask.calibration_fit([{"hex": "00"}], power_db=[0], num_cells=2049),
            "num_cells",
            "2,048",
        ),
    ],
)
def test_too_many_cells_are_refused_by_the_field_that_was_sent(call, field, limit):
    with pytest.raises(rismask.InputError, match=limit) as refusal:
        call()
    assert refusal.value.field == field


def test_a_fit_with_a_scene_may_have_more_cells_than_one_without(rng):
    scene, masks = long_scene(2049) | {"direct_path": False}, rng.integers(2, size=(64, 2049))
    levels = [each.power_db for each in rismask.evaluate(masks, scene=scene)]
    mask = rismask.calibration_fit(masks, power_db=levels, scene=scene, tolerances={"antenna_m": 0}).best.mask
    assert rismask.evaluate([mask], scene=scene)[0].power_db > rismask.optimize(scene=scene).power_db - 0.1

"""Plots, saved answers and what a notebook prints."""

import csv
import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat
from scipy.signal import lfilter

import rismask
from rismask_client import Location, plots
from testbed.scenes import rayleigh
from tests.jobs.bodies import LIVE


@pytest.fixture(params=["sdk", "library"])
def ris(request, client):
    return client if request.param == "sdk" else rismask


@pytest.fixture
def room(examples):
    return json.loads((examples / "room.json").read_text())


def axes():
    return Figure().add_subplot()


def test_a_mask_is_drawn_in_reading_order_and_its_pattern_points_at_the_receiver(ris, room):
    room["scene"] |= {"rx": [[20, 10, 6.4]], "direct_path": False}
    room["scene"]["ris"]["shape"] = [12, 20]
    answer = ris.optimize(**room)
    drawn = plots.mask(answer, (12, 20), ax=axes()).images[0].get_array()
    assert drawn.ravel().tolist() == answer.mask.array.tolist()
    levels = plots.pattern(answer, room["scene"], cells=room["cells"], ax=axes()).collections[0].get_array()
    azimuth, elevation = np.degrees([np.arctan2(10, 20), np.arctan2(5, np.hypot(20, 10))]).round().astype(int)
    assert levels[90 + elevation, 90 + azimuth] > -2
    assert levels[90 + elevation, 90 - azimuth] < -8
    assert len(repr(answer)) < 80


@pytest.mark.parametrize("pattern", ["aperture", "isotropic"])
def test_the_half_behind_an_aperture_is_outside_the_model(ris, room, pattern):
    room["scene"]["ris"] |= {"pattern": pattern, "normal": [1, 0, -1], "tangent": [1, 0, 1]}
    plane = {"at_m": 1.0, "min": [-1.05, -1], "max": [2.95, 3], "resolution": [41, 9]}
    field = ris.field(**room, mask=[0] * 256, plane=plane)
    ax = plots.field(field, room["scene"], ax=axes())
    behind = np.broadcast_to((field.u_m < -0.4) & (pattern == "aperture"), (9, 41))
    assert np.array_equal(np.ma.getmaskarray(ax.collections[0].get_array()), behind)
    assert ("outside the model" in ax.get_legend_handles_labels()[1]) == (pattern == "aperture")
    assert ax.collections[0].get_clim()[1] <= field.power_db[~behind].max()
    assert np.isfinite(field.power_db[behind]).all()


def test_a_field_a_fit_and_a_tuning_are_drawn_from_their_answers(ris, room, rng):
    plane = {"at_m": 1.4, "min": [0, -1], "max": [3, 3], "resolution": [12, 9]}
    field = ris.field(**room, mask=ris.optimize(**room).mask, plane=plane)
    assert plots.field(field, room["scene"], ax=axes()).collections[0].get_array().shape == (9, 12)

    channel, masks = rayleigh(rng, 16), ris.calibration_probes(16, mode="power")
    readings = 20 * np.log10(abs((1 - 2.0 * np.array(masks)) @ channel + 1))
    fit = ris.calibration_fit(masks, power_db=readings)
    measured, fitted = (
        plots.calibration(fit, masks, power_db=readings, ax=axes()).collections[0].get_offsets().T
    )
    assert fitted.tolist() == pytest.approx(measured.tolist(), abs=0.1)

    smoothed = lfilter([0.5], [1, -0.5], readings, zi=[readings[0] / 2])[0]
    fit = ris.calibration_fit(masks, power_db=smoothed, meter={"smoothing": 0.5})
    points = plots.calibration(fit, masks, power_db=smoothed, ax=axes()).collections[0].get_offsets()
    assert np.abs(np.diff(points)).max() < 0.2

    shown, heard = [], []
    while (tuning := ris.tune(16, budget=128, masks=shown, power_db=heard)).masks:
        shown += tuning.masks
        heard += list(20 * np.log10(abs((1 - 2.0 * np.array(tuning.masks)) @ channel)))
    progress = plots.tuning(tuning, ax=axes()).lines[0].get_ydata()
    assert progress[-1] > progress[0] + 3
    assert max(len(repr(answer)) for answer in (field, fit, tuning)) < 400


def test_a_location_reads_alike_from_the_library_and_the_sdk(ris, examples):
    found = ris.locate(**json.loads((examples / "locate.json").read_text()))
    assert found.targets[0].position.tolist() == found.position.tolist() == found.result.raw["position"]
    for name in {field.name for field in dataclasses.fields(Location)} - {"raw"}:
        assert np.array_equal(getattr(found, name), getattr(found.result, name)), name


def test_a_job_with_no_result_has_no_targets_to_show(client):
    job = client.cancel_job(client.submit_job(**LIVE).id)
    with pytest.raises(AttributeError, match="has no result"):
        _ = job.targets


def test_an_ellipse_is_that_of_the_covariance(ris, examples):
    job = ris.locate(**json.loads((examples / "locate.json").read_text()), map=True)
    x, y = plots.localization(job, ax=axes()).lines[0].get_data()
    assert [np.ptp(x), np.ptp(y)] == pytest.approx(2 * 2.45 * job.result.std_m[:2], rel=1e-3)
    steps, covariance = np.array([x, y]).T - job.result.position[:2], job.result.targets[0].covariance_m2
    assert (steps @ np.linalg.inv(covariance[:2, :2]) * steps).sum(axis=1) == pytest.approx(2.45**2)
    assert len(repr(job)) < 140


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["mat", "npz", "csv", "json"])
def test_risctl_saves_the_answer_and_its_picture(run, examples, room, tmp_path, ending):
    path, best = tmp_path / f"answer.{ending}", rismask.optimize(**room)
    run("risctl", "optimize", examples / "room.json", "-o", path, "--plot", "mask.png")
    if ending == "csv":
        bits = [int(row["bit"]) for row in csv.DictReader(path.read_text().splitlines())]
    elif ending == "json":
        bits = list(map(int, json.loads(path.read_text())["mask"]["bits"]))
    else:
        saved = loadmat(path) if ending == "mat" else np.load(path)
        bits = saved["bits"].ravel().tolist()
        assert saved["power_db"].item() == pytest.approx(best.power_db)
    assert bits == best.bits.tolist()
    assert (tmp_path / "mask.png").read_bytes().startswith(b"\x89PNG")

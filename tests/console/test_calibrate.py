"""The Calibrate view's simulated board, and a user's log with its scene."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

import rismask
from examples.emulated_board import EmulatedBoard
from rismask_client.files import read_measurements
from tests.console.actions import drag, open_view, saved

RESTING = "Drag the ring"


@pytest.fixture
def view(page):
    open_view(page, "Calibrate")
    expect(page.locator("#board-beam")).to_have_text("not tuned")
    return page


def loss_db(page):
    return float(page.locator("#board-loss").inner_text().split()[0])


@pytest.mark.slow
def test_the_board_is_tuned_and_its_beam_follows_a_dragged_receiver(view):
    assert loss_db(view) > 10
    view.get_by_role("button", name="Tune, then follow").click()
    expect(view.locator("#board-status")).to_contain_text(RESTING, timeout=120_000)
    assert loss_db(view) < 2.5
    readings = int(view.locator("#board-readings").inner_text())
    place = view.locator("[data-marker=rx0]:visible").get_attribute("transform")
    drag(view, "goal", 30, 90)
    expect(view.locator("#board-status")).to_have_text("Following…")
    expect(view.locator("#board-status")).to_contain_text(RESTING, timeout=120_000)
    markers = [
        view.locator(f"[data-marker={name}]:visible").get_attribute("transform") for name in ("rx0", "goal")
    ]
    assert markers[0] == markers[1] != place
    assert int(view.locator("#board-readings").inner_text()) > readings + 80
    assert (view.locator("#board-beam").inner_text(), loss_db(view) < 2.5) == ("locked", True)

    assert len(read_measurements(saved(view, "Save its log")).masks) == 96
    view.get_by_role("button", name="Fit its log").click()
    expect(view.locator("#log-status")).to_have_text("tuning.csv: 96 readings", timeout=120_000)
    assert float(view.locator("#r2").inner_text()) > 0.9


@pytest.mark.slow
def test_a_tunings_log_is_fitted_with_its_scene_and_saved(view, run, examples, room, tmp_path):
    with EmulatedBoard(tmp_path, in_room=True) as board:
        bench = ("--port", board.port, "--measure", "cat power", "--log", "log.csv")
        run("risctl", "tune", *bench, "--scene", examples / "room.json", "--budget", 48)
    lines = (tmp_path / "log.csv").read_text().splitlines()
    lines[7] = lines[7].split(",")[0] + ",nan"
    (tmp_path / "log.csv").write_text("\n".join(lines))
    view.set_input_files("#load-log", tmp_path / "log.csv")
    expect(view.locator("#calibrate-view .warning")).to_contain_text("load its scene")
    view.set_input_files("#load-scene", examples / "room.json")
    log = read_measurements(tmp_path / "log.csv")
    fitted = rismask.calibration_fit(log.masks, power_db=log.power_db, **room)
    expect(view.locator("#best-hex")).to_have_text(fitted.best.hex)
    channel, scene = (json.loads(saved(view, name).read_text()) for name in ("Save channel", "Save scene"))
    assert rismask.optimize(**channel).power_db == pytest.approx(fitted.best.power_db, abs=0.01)
    assert np.array(scene["scene"]["rx"]) == pytest.approx(np.array(fitted.scene["rx"]))
    assert scene["cells"] == room["cells"]
    view.reload()
    expect(view.locator("#best-hex")).to_have_text(fitted.best.hex)
    view.set_input_files("#load-scene", examples / "channel.json")
    expect(view.locator('#calibrate-view [data-field="file"]')).to_contain_text("holds no scene")

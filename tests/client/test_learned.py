"""What `risctl` learns, says and saves, and logs with more states or lost readings."""

import json

import numpy as np
import pytest
from scipy.io import savemat

import rismask
from examples.emulated_board import STATES, EmulatedBoard
from rismask_client import FileError
from rismask_client.files import read_measurements
from testbed.campaigns import Meter, simulated

FOUR = {"db": [-1] * 4, "deg": [0, 90, 180, 270]}


def loss_db(board):
    hops = {"tx_ris": board.lit, "ris_rx": board.cascaded / board.lit, "coupling": board.coupling}
    best = rismask.optimize(**hops, direct=board.direct, cells={"states": STATES})
    return best.power_db - 20 * np.log10(abs(board.response(board.pattern)))


@pytest.mark.slow
def test_a_board_is_learned_once_and_its_next_link_starts_from_that(run, examples, tmp_path):
    command = ("risctl", "tune", "--port", "port", "--measure", "cat power")
    with EmulatedBoard(tmp_path, coupling=0.25, walls=0.4, in_room=True) as board:
        shown = run(
            *command, "--scene", examples / "room.json", "--budget", 128, "--log", "a.csv", "-o", "model.json"
        )
    assert shown.stdout.startswith("fit ")
    assert loss_db(board) < 0.7
    assert "coupling" in json.loads((tmp_path / "a.scene.json").read_text())["scene"]["ris"]
    board.pattern = json.loads(run("risctl", "optimize", "model.json", "--json").stdout)["mask"]["hex"]
    assert loss_db(board) < 0.7
    with EmulatedBoard(tmp_path, coupling=0.25, walls=0.2, in_room=True, rx=(2, -1.5, 1.6)) as board:
        run(*command, "--scene", "a.scene.json", "--rx", 2.1, -1.5, 1.5, "--budget", 32)
    assert loss_db(board) < 1


@pytest.mark.parametrize(("cell_db", "command"), [(0, "risctl optimize"), (2, "risctl calibrate")])
def test_an_untrusted_fit_leads_with_that_and_gives_a_command(run, rng, tmp_path, cell_db, command):
    """A dead board is to be checked, and a noisy one measured further."""
    values = rng.integers(2**16, size=128).tolist()
    rows = (f"0x{value:04X},{rng.normal(-50, 3) + cell_db * value.bit_count():.2f}" for value in values)
    (tmp_path / "log.csv").write_text("\n".join(["mask,dbm", *rows]))
    shown = run("risctl", "fit", "log.csv")
    assert shown.stdout.split()[:3] == ["fit", "NOT", "TRUSTED"]
    assert (
        command in shown.stdout,
        "optimal" in shown.stdout,
        "around" in shown.stdout + shown.stderr,
    ) == (True, False, False)


@pytest.mark.slow
def test_a_log_of_four_states_is_fitted_drawn_and_saved(run, rng, tmp_path):
    link = simulated(0, (4, 4), coupling=1, constant=1, states=10 ** (-1 / 20) * 1j ** np.arange(4))
    masks = rng.integers(4, size=(96, 16))
    rows = zip(masks, Meter(link, 96, 0, lost=0.05).power_db(masks), strict=True)
    (tmp_path / "log.csv").write_text(
        "\n".join(["mask,dbm", *(f"{''.join(map(str, mask))},{level:.2f}" for mask, level in rows)])
    )
    (tmp_path / "scene.json").write_text(json.dumps(link.told["scene"]))
    (tmp_path / "cells.json").write_text(json.dumps({"cells": {"states": FOUR}}))
    command = ("risctl", "fit", "log.csv", "--scene", "scene.json", "--options", "cells.json")
    fitted = json.loads(run(*command, "--json", "--plot", "fit.png", "--save-scene", "board.json").stdout)
    assert link.level_db(fitted["best"]["mask"]["levels"]) > link.best_db() - 0.5
    assert json.loads((tmp_path / "board.json").read_text()) == {
        "scene": fitted["scene"],
        "cells": {"states": FOUR},
    }
    assert "is named twice" in run(*command, "--save-scene", "log.csv", status=1).stderr


LEVELS = np.array([[0, 3, 2, 1], [2, 0, 1, 3], [3, 2, 3, 0]])


@pytest.mark.parametrize(
    ("header", "written", "options"),
    [
        ("c0,c1,c2,c3", lambda row: ",".join(map(str, row)), {}),
        ("level0,level1,level2,level3", lambda row: ",".join(map(str, row)), {}),
        (None, lambda row: ",".join(f"{level:.18e}" for level in row), {}),
        ("mask", lambda row: f'"{row}"', {}),
        ("levels", lambda row: " ".join(map(str, row)), {}),
        ("levels", lambda row: "".join(map(str, row)), {}),
        (None, lambda row: "".join(map(str, row)), {"columns": ["levels", "dbm"]}),
        ("mask", lambda row: "".join(map(str, row)), {"num_states": 4, "num_cells": 4}),
    ],
)
def test_levels_are_read_as_labs_write_them(tmp_path, header, written, options):
    rows = [
        f"{written(row)},{level}" for row, level in zip(LEVELS.tolist(), ["-40.5", "NaN", "-42"], strict=True)
    ]
    (tmp_path / "log.csv").write_text("\n".join([f"{header},dbm"] * bool(header) + rows))
    log = read_measurements(tmp_path / "log.csv", **options)
    assert [mask["levels"] for mask in log.masks] == LEVELS.tolist()
    assert log.power_db == pytest.approx([-40.5, np.nan, -42], nan_ok=True)


def test_levels_and_lost_readings_are_read_from_arrays(tmp_path):
    savemat(tmp_path / "log.mat", {"masks": LEVELS.T.astype(float), "power_db": [-40, np.nan, -42]})
    log = read_measurements(tmp_path / "log.mat")
    assert ([mask["levels"] for mask in log.masks], np.isnan(log.power_db).sum()) == (LEVELS.tolist(), 1)


def test_a_date_beside_a_mask_is_not_taken_for_levels(tmp_path):
    (tmp_path / "log.csv").write_text("d1,d2,d3,word,dbm\n12,5,3,0xA1,-40\n12,5,4,0xB2,\n12,5,5,0xC3,-42\n")
    log = read_measurements(tmp_path / "log.csv")
    assert (log.masks[1], np.isnan(log.power_db).tolist()) == ({"hex": "B2"}, [False, True, False])


@pytest.mark.parametrize("num_states", [2, 4])
@pytest.mark.parametrize("cell", [0, 5])
def test_a_damaged_cell_at_the_edge_is_named_and_not_left_out(rng, tmp_path, num_states, cell):
    rows = [[*map(str, row), "-40"] for row in rng.integers(num_states, size=(12, 6))]
    rows[3][cell] = "n/a"
    (tmp_path / "log.csv").write_text(
        "\n".join(map(",".join, [[*(f"c{n}" for n in range(6)), "dbm"], *rows]))
    )
    with pytest.raises(FileError, match=f"line 5: column {cell + 1} has 'n/a'; expected a cell's"):
        read_measurements(tmp_path / "log.csv")


def test_the_first_reading_may_be_the_lost_one(tmp_path):
    (tmp_path / "log.csv").write_text("mask,dbm\n0xA1,\n0xB2,-41\n0xC3,-42\n")
    assert read_measurements(tmp_path / "log.csv").power_db == pytest.approx([np.nan, -41, -42], nan_ok=True)

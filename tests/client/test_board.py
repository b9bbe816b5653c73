import json
import os
import shutil

import numpy as np
import pytest

import rismask
from examples.emulated_board import STATES, EmulatedBoard
from rismask_client import DeviceError
from rismask_client._cli.meter import parse_reading, read_command
from rismask_client.serial import OpenSourceRIS


@pytest.fixture
def board(tmp_path):
    with EmulatedBoard(tmp_path) as board:
        yield board


def level_db(board, pattern):
    return 20 * np.log10(abs(board.response(pattern)))


def loss_db(board):
    best = rismask.optimize(board.cascaded, board.direct, cells={"states": STATES})
    return best.power_db - level_db(board, board.pattern)


def test_the_driver_sets_reads_back_and_times_out(board):
    with OpenSourceRIS(str(board.port), timeout_s=0.5) as driver:
        driver.set("0x" + "ff00" * 16)
        assert driver.read() == board.pattern == "FF00" * 16
        with pytest.raises(DeviceError, match="64 hex digits"):
            driver.set("FF\n?Pattern")
        board.silent = True
        with pytest.raises(DeviceError, match="did not answer"):
            driver.read()


@pytest.mark.parametrize("left", [b"!0xFF00", b"?Pattern"])
def test_a_half_sent_command_does_not_cost_the_next_one(board, left):
    port = os.open(board.port, os.O_WRONLY | os.O_NOCTTY)
    os.write(port, left)
    os.close(port)
    with OpenSourceRIS(str(board.port)) as driver:
        driver.set("F0" * 32)
    assert board.pattern == "F0" * 32


def test_optimize_applies_its_mask(run, board, examples):
    answer = json.loads(
        run("risctl", "optimize", examples / "room.json", "--apply", board.port, "--json").stdout
    )
    assert board.pattern == answer["mask"]["hex"]
    assert (
        "256 cells"
        in run("risctl", "optimize", examples / "channel.json", "--apply", board.port, status=1).stderr
    )
    assert (
        "cannot open"
        in run("risctl", "optimize", examples / "room.json", "--apply", "nothing", status=1).stderr
    )


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("timeout")), reason="needs curl and timeout")
def test_the_shell_gateway_sets_the_mask(run, client, board, examples):
    run(examples / "gateway.sh", examples / "room.json", board.port)
    assert board.pattern == client.optimize(**json.loads((examples / "room.json").read_text())).mask.hex


@pytest.mark.slow
@pytest.mark.parametrize(("direct", "most_lost_db"), [(1, 0.1), (3, 0.3)])
def test_one_command_calibrates_sets_and_reports_the_gain(run, tmp_path, direct, most_lost_db):
    with EmulatedBoard(tmp_path, direct=direct) as board:
        report = json.loads(
            run("risctl", "calibrate", "--port", board.port, "--measure", "cat power", "--json").stdout
        )
    assert board.pattern == report["best"]["mask"]["hex"]
    assert loss_db(board) <= most_lost_db
    true_gain_db = level_db(board, board.pattern) - level_db(board, "0" * 64)
    assert report["measured"]["gain_over_off_db"] == pytest.approx(true_gain_db, abs=1)
    assert (report["readings"] > 2048) == (direct == 3)


@pytest.mark.slow
def test_an_interrupted_calibration_resumes(run, board, tmp_path):
    command = ("risctl", "calibrate", "--port", board.port, "--log", "log.csv", "--count", 1200, "--measure")
    failing = "test ! -f log.csv || test $(wc -l < log.csv) -le 100 && cat power"
    assert "100 readings are kept" in run(*command, failing, status=1).stderr
    kept = (tmp_path / "log.csv").read_text()
    assert "--resume" in run(*command, "cat power", status=1).stderr
    (tmp_path / "log.csv").write_text(kept + "0x" + "AB" * 32 + ",-4")
    assert "gain over all cells off" in run(*command, "cat power", "--resume").stdout
    log = (tmp_path / "log.csv").read_text()
    assert log.startswith(kept)
    assert log.count("\n") == 1201
    assert loss_db(board) < 0.3


@pytest.mark.parametrize("output", ["-42.5", "ch1 power: -42,5 dBm", "connecting to port 3\\n-4.25E+01"])
def test_a_meter_may_say_more_than_the_number(output):
    assert read_command(f"printf -- '{output}\\n'", 30) == -42.5


@pytest.mark.parametrize(
    "command", ["echo busy", "echo 1 2", "echo 3 mW", "echo 9.9e37", "echo nan", "exit 3", "sleep 60"]
)
def test_a_meter_that_gives_no_power_is_an_error(command):
    with pytest.raises(DeviceError, match="the measuring command"):
        read_command(command, 0.5)


@pytest.mark.slow
def test_a_scene_calibrates_the_board_from_64_readings(run, examples, tmp_path):
    with EmulatedBoard(tmp_path, in_room=True) as board:
        command = ("risctl", "calibrate", "--port", board.port, "--measure", "cat power", "--log", "log.csv")
        report = json.loads(run(*command, "--scene", examples / "room.json", "--json").stdout)
    assert (report["readings"], report["fit"]["trusted"]) == (64, True)
    assert loss_db(board) < 0.2
    assert (
        report["best"]["mask"]["hex"]
        in run("risctl", "fit", "log.csv", "--scene", examples / "room.json").stdout
    )


@pytest.mark.slow
def test_an_interrupted_tuning_resumes_and_nears_the_best_of_a_coupled_board(run, tmp_path):
    with EmulatedBoard(tmp_path, coupling=0.25) as board:
        command = ("risctl", "tune", "--port", board.port, "--log", "log.csv", "--json", "--measure")
        failing = "test ! -f log.csv || test $(wc -l < log.csv) -le 300 && cat power"
        assert "300 readings are kept" in run(*command, failing, status=1).stderr
        kept = (tmp_path / "log.csv").read_text()
        report = json.loads(run(*command, "cat power", "--resume").stdout)
    log = (tmp_path / "log.csv").read_text()
    assert (log.startswith(kept), log.count("\n"), board.pattern) == (True, 2049, report["best"]["hex"])
    hops = {"tx_ris": board.lit, "ris_rx": board.cascaded / board.lit, "coupling": board.coupling}
    best = rismask.optimize(**hops, direct=board.direct, cells={"states": STATES})
    assert level_db(board, board.pattern) > best.power_db - 1
    assert report["measured"]["power_db"] == pytest.approx(level_db(board, board.pattern), abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "is_inverted"), [("--scene", False), ("--options", True)])
def test_at_a_port_only_the_wiring_of_the_options_is_used(run, board, examples, tmp_path, flag, is_inverted):
    room = json.loads((examples / "room.json").read_text()) if flag == "--scene" else {}
    (tmp_path / "wired.json").write_text(json.dumps(room | {"wiring": {"invert": True}}))
    bench = ("--port", board.port, "--measure", "cat power", "--budget", 48, "--json")
    best = json.loads(run("risctl", "tune", *bench, flag, "wired.json").stdout)["best"]
    assert int(board.pattern, 16) == int(best["hex"], 16) ^ (2**256 - 1) * is_inverted


@pytest.mark.parametrize(
    ("text", "level_db"),
    [
        *(
            (text, -41.08)
            for text in ("-41.08,+0.0", "-41.08,0", "-4.108E+01,+0.00000E+00", "-41.08, 0.0", "-41,08")
        ),
        ("-4,0E+01", -40),
        ("#1 starting\n-41.08", -41.08),
        ("-199.5", -199.5),
    ],
)
def test_a_level_as_meters_print_it(text, level_db):
    assert parse_reading(text, "dbm", "it printed") == level_db


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "no reading") for text in ("-999.0", "-999.0,0", "-9999", "-200.00", "9.91E+37", "-9.9e37")),
        *(
            (text, "binary block")
            for text in ("#14\xc2$Q\xec", "#14ABCD", "#14\xc2\n$5", "1;#18\x01\x02\x03")
        ),
        *((text, "expected") for text in ('-113,"Undefined header"', "ch 1: nan", "Error 5", "-41.08,3.2")),
    ],
)
def test_what_only_looks_like_a_level_is_none(text, cause):
    with pytest.raises(DeviceError, match=cause):
        parse_reading(text, "dbm", "it printed")

"""Runs that go wrong half way: lost readings, signals, a dead board and a service that is away."""

import json
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

import rismask
from examples.emulated_bench import EmulatedBench
from examples.emulated_board import EmulatedBoard
from rismask_client import DeviceError
from rismask_client._cli.gain import Gain
from rismask_client._cli.main import main as risctl
from rismask_client._cli.reading_log import ReadingLog
from rismask_client.files import read_measurements
from testbed.processes import Node, command, environment, wait_until
from tests.client.test_bench import MARKER, SET, loss_db

COMMANDS = {"tune": ("--budget", 48), "calibrate": ("--rounds", 1), "follow": ("--interval-s", 0.001)}


@pytest.fixture
def bench(tmp_path):
    """Its `fault` takes the number of a reading and its text, and gives the text to send."""
    with EmulatedBench(tmp_path) as bench:
        working, bench.fault, bench.in_decibels = bench.answer, lambda _, text: text, True
        bench.answer = lambda command: (
            bench.fault(bench.heard.count(MARKER), working(command))
            if command == MARKER
            else working(command)
        )
        yield bench


@pytest.fixture
def words(bench, examples):
    meter = ("--meter", bench.resource, "--query", MARKER, "--scene", examples / "two_bits.json")
    return lambda name, *more: [*map(str, (name, *SET, *meter, "--log", "log.csv", *COMMANDS[name], *more))]


@contextmanager
def begun(words, url, folder):
    with subprocess.Popen(
        [command("risctl"), *words], env=environment(url=url), cwd=folder, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def logged(folder):
    return read_measurements(folder / "log.csv", num_cells=64, num_states=4)


def shortfall_db(bench, folder):
    """Of the board's mask, below the highest reading in the log."""
    return np.nanmax(logged(folder).power_db) - 20 * np.log10(abs(bench.response(bench.shown())))


@pytest.mark.parametrize("name", ["tune", "calibrate"])
def test_lost_readings_are_counted_and_the_run_goes_on(run, bench, words, tmp_path, name):
    codes = {0: "nan", 7: "-999.0,0", 8: "9.91E37,0", 21: "#14\xc2\n$Q", 30: "busy", 45: "nan"}
    bench.fault = lambda number, text: codes.get(number, text)
    report = json.loads(run("risctl", *words(name, "--json")).stdout)
    assert np.flatnonzero(np.isnan(logged(tmp_path).power_db)).tolist() == list(codes)
    assert (report["lost"], loss_db(bench) < 0.5) == (6, True)
    assert report["measured"]["gain_over_off_db"] > 10


@pytest.mark.parametrize("budget", [7, 20, 64])
def test_the_budget_counts_every_reading(run, bench, words, tmp_path, budget):
    report = json.loads(run("risctl", *words("tune", "--budget", budget, "--json")).stdout)
    assert (bench.heard.count(MARKER), report["readings"], len(logged(tmp_path).masks)) == (budget,) * 3
    again = json.loads(run("risctl", *words("tune", "--budget", budget, "--json", "--resume")).stdout)
    assert (again, bench.heard.count(MARKER)) == (report, budget)


@pytest.mark.parametrize("count", [5, 46, 48])
def test_a_log_whose_tuning_had_the_whole_budget_goes_on(run, bench, words, examples, tmp_path, count):
    """As release e6d0f25 wrote them."""
    request, masks, levels = json.loads((examples / "two_bits.json").read_text()), [], []
    while len(masks) < count:
        masks += (step := rismask.tune(**request, budget=48, masks=masks, power_db=levels)).masks
        request["state"] = step.state
        levels += [float(20 * np.log10(abs(bench.response(mask.array)))) for mask in step.masks]
    rows = [f"0x{mask.hex},{level}\n" for mask, level in zip(masks[:count], levels, strict=False)]
    (tmp_path / "log.csv").write_text(old := "".join(["hex,power_dbm\n", *rows]))
    run("risctl", *words("tune", "--resume"))
    assert ((tmp_path / "log.csv").read_text().startswith(old), loss_db(bench) < 0.5) == (True, True)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_meter_that_is_gone_ends_the_run_on_the_best_mask(run, bench, words, tmp_path, name):
    bench.fault = lambda number, text: text if number < 20 else "nan"
    said = run("risctl", *words(name), status=1).stderr
    assert "10 readings in a row were lost" in said
    assert f" {len(logged(tmp_path).masks)} readings are kept" in said
    assert shortfall_db(bench, tmp_path) < (1.5 if name == "follow" else 0.5)


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("kind", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP], ids=lambda kind: kind.name)
def test_a_signal_ends_the_run_on_the_best_mask(server, bench, words, tmp_path, name, kind):
    def fault(number, text):
        if number == 20:
            process.send_signal(kind)
        return text if number < 20 else None

    bench.fault = fault
    with begun(words(name), server.url, tmp_path) as process:
        said = process.communicate(timeout=120)[1]
    assert (process.returncode, len(logged(tmp_path).masks)) == (0 if name == "follow" else 130, 20), said
    assert name == "follow" or " 20 readings are kept" in said
    assert shortfall_db(bench, tmp_path) < (1.5 if name == "follow" else 0.5)


def test_a_signal_while_a_reading_is_written_waits_for_it(words, tmp_path, monkeypatch, capsys):
    write = ReadingLog._write

    def interrupted(log, data):
        write(log, data)
        if len(log.readings) == 9:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(ReadingLog, "_write", interrupted)
    monkeypatch.chdir(tmp_path)
    assert risctl(words("tune", "--local")) == 130
    assert (" 10 readings are kept" in capsys.readouterr().err, len(logged(tmp_path).masks)) == (True, 10)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_follow_that_is_killed_has_saved_its_state(run, server, bench, words, tmp_path):
    bench.fault = lambda number, text: text if number != 40 else process.kill()
    with begun(words("follow"), server.url, tmp_path) as process:
        process.wait(120)
    assert json.loads(run("risctl", *words("follow", "--resume", "--steps", 42, "--json")).stdout)["locked"]


def test_follow_keeps_to_max_changes_on_its_way_to_the_best_mask(run, bench, words, tmp_path):
    bench.fault = lambda number, text: text if number < 2 else "nan"
    logging = ("--set", "echo {levels} | tee -a all > levels", "--max-changes", 3)
    run("risctl", *words("follow", *logging), status=1)
    shown = np.loadtxt(tmp_path / "all", delimiter=",")
    assert len(shown) > 13
    assert (np.diff(shown, axis=0) != 0).sum(axis=1).max() == 3
    assert shortfall_db(bench, tmp_path) < 1.5


def test_a_mask_that_cannot_be_set_is_tried_again(run, bench, words):
    failing = "echo >> tries; test $(($(wc -l < tries) % 7)) -ne 0 && echo {levels} > levels"
    assert "Trying again" in run("risctl", *words("tune", "--set", failing)).stderr
    assert loss_db(bench) < 0.5


@pytest.mark.parametrize(
    ("name", "cause"), [("tune", "do not move"), ("calibrate", "do not move"), ("follow", "never locked")]
)
@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_dead_board_is_an_error(run, bench, words, name, cause, is_noisy):
    bench.fault = lambda _, text: text if is_noisy else "-50,0"
    more = ("--set", "true {hex}", *("--steps", 60) * (name == "follow"))
    assert cause in run("risctl", *words(name, *more), status=1).stderr


@pytest.mark.parametrize("count", [24, 45])
def test_a_board_that_dies_on_the_way_is_an_error(run, words, count):
    dying = f"if test $(wc -l < log.csv) -le {count}; then echo {{levels}} > levels; fi"
    assert "move the readings" in run("risctl", *words("tune", "--set", dying), status=1).stderr


def test_a_board_that_dies_on_the_way_is_an_error_with_no_scene_too(run, tmp_path):
    with EmulatedBoard(tmp_path) as board:
        stuck = "test $(wc -l < log.csv) -le 100 && cp power last; cat last"
        words = ("--port", board.port, "--measure", stuck, "--budget", 200, "--log", "log.csv")
        assert "do not move" in run("risctl", "tune", *words, status=1).stderr


@pytest.mark.parametrize(("name", "count"), [("tune", 44), ("calibrate", 64)])
def test_a_mask_that_falls_short_when_it_is_measured_is_not_trusted(run, bench, words, tmp_path, name, count):
    assert run("risctl", *words(name)).stdout.split()[:2] == ["fit", "trusted"]
    (tmp_path / "log.csv").unlink()
    bench.heard.clear()
    # The room changes so that all cells off is 4 dB better than the mask that was found.
    bench.fault = lambda number, text: text if number < count else f"{-44 if bench.shown().any() else -40},0"
    shown = run("risctl", *words(name)).stdout
    assert (shown.split()[:3], "expected loss" in shown) == (["fit", "NOT", "TRUSTED"], False)
    assert ("-4.00 dB" in shown, "measured again" in shown) == (True, True)


@pytest.mark.parametrize("noise_db", [None, 0.3, 1.2])
def test_dead_and_live_boards_are_told_apart_with_no_scene(tmp_path, noise_db):
    """None is a live board at an SNR of 10 dB. The dead ones drift, and their meters round."""
    refused = 0
    for seed in range(20):
        board, readings = EmulatedBoard(tmp_path, seed=seed, snr_db=10, in_room=True), []

        def take(digits, board=board, readings=readings):
            first, second = board.rng.standard_normal(2)
            live_db = 20 * np.log10(
                abs(board.response(digits) + board.noise * (first + 1j * second) / 2**0.5)
            )
            readings.append(
                (digits, round(-50 + noise_db * first + len(readings) / 99) if noise_db else live_db)
            )
            return readings[-1][1]

        while True:
            masks, levels = [{"hex": each} for each, _ in readings], [level for _, level in readings]
            if not (step := rismask.tune(256, 28, masks=masks, power_db=levels, seed=seed)).masks:
                break
            for mask in step.masks:
                take(mask.hex)
        for digits in ["0" * 64, step.best.hex] * 2:
            take(digits)
        gain = Gain(*map(np.array, zip(*readings, strict=True)), 16, 28, "0" * 64, step.best.hex)
        try:
            if gain.is_in_doubt:
                gain.check_board(take)
        except DeviceError:
            refused += 1
    assert refused >= 19 if noise_db else refused == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tune", "follow"])
def test_a_run_waits_on_its_best_mask_for_a_service_that_is_away(bench, words, tmp_path, name):
    with Node(tmp_path / "node") as node:
        bench.fault = lambda number, text: (number == 12 and node.kill()) or text
        with begun(words(name, *("--steps", 60) * (name == "follow")), node.url, tmp_path) as process:
            wait_until(lambda: "Waiting for the service" in process.stderr.readline() or process.poll())
            assert shortfall_db(bench, tmp_path) < 1.5
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(6)
            node.start()
            process.communicate(timeout=120)
    assert (process.returncode, loss_db(bench) < 1.5) == (0, True)


def test_a_service_that_stays_away_ends_the_run_on_the_best_mask(bench, words, tmp_path):
    with Node(tmp_path / "node") as node:
        bench.fault = lambda number, text: (number == 12 and node.kill()) or text
        with begun(words("tune", "--outage-s", 2), node.url, tmp_path) as process:
            said = process.communicate(timeout=120)[1]
    assert (process.returncode, "readings are kept" in said, "no answer from" in said) == (1, True, True)
    assert shortfall_db(bench, tmp_path) < 0.5


@pytest.mark.parametrize(("logged_db", "lost"), [([-198, -200, -203], 0), ([-40, -999, -41, -200], 2)])
def test_a_resumed_log_loses_its_codes_and_keeps_powers_that_look_like_one(tmp_path, logged_db, lost):
    (tmp_path / "log.csv").write_text("hex,power_dbm\n" + "".join(f"0xA1,{each}\n" for each in logged_db))
    with ReadingLog(tmp_path / "log.csv", resume=True, is_complex=False) as log:
        assert (len(log.readings), log.num_lost) == (len(logged_db), lost)

import csv
import json
import re

import numpy as np
import pytest
import scipy.io

from testbed.laboratory import Laboratory
from testbed.processes import free_port
from tests.jobs.bodies import QUICK, TARGET, measure


def test_a_scenes_mask_is_drawn_as_a_grid(run, examples):
    bits = json.loads(run("risctl", "optimize", examples / "room.json", "--json").stdout)["mask"]["bits"]
    lines = run("risctl", "optimize", examples / "room.json").stdout.splitlines()
    assert "".join("0" if glyph == "." else "1" for line in lines[:16] for glyph in line[::2]) == bits
    assert "proved optimal" in "\n".join(lines)


def test_flags_and_an_options_file_reach_the_service(run, tmp_path):
    np.save(tmp_path / "h.npy", np.array([1, -1j, -1, 1]))
    (tmp_path / "more.json").write_text('{"cells": {"fixed": {"0": 1}}, "wiring": {"invert": true}}')
    answer = json.loads(
        run("risctl", "optimize", "h.npy", "--options", "more.json", "--method", "random", "--json").stdout
    )
    assert (answer["method"], answer["mask"]["bits"][0], answer["objective"]["power"]) == (
        "random",
        "1",
        pytest.approx(10),
    )
    assert int(answer["frame"], 16) == int(answer["mask"]["hex"], 16) ^ 0xF0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        ('{"channel": \n{', "line 2"),
        ('{"scene": {"frequency_hz": 1}, "sed": 1}', "did you mean 'seed'"),
        ('{"scene": 5}', "scene: got 5"),
        ('{"cascaded": [[1, 2], [3]]}', "ragged"),
    ],
)
def test_an_error_is_one_line(run, tmp_path, content, message):
    if content:
        (tmp_path / "request.json").write_text(content)
    (line,) = run("risctl", "optimize", "request.json", status=1).stderr.splitlines()
    assert message in line


def test_no_service_is_a_clear_error(run):
    assert (
        "Is the service running?"
        in run("risctl", "jobs", "--url", f"http://127.0.0.1:{free_port()}", status=1).stderr
    )


def test_inspect_lists_variables_and_columns(run, examples, tmp_path):
    np.savez(tmp_path / "odd.npz", **{"H\x1b[2J": np.ones((6, 2), complex)})
    assert "H\\x1b[2J  [6, 2] complex128" in run("risctl", "inspect", "odd.npz").stdout
    assert "z in m" in run("risctl", "inspect", examples / "positions.csv").stdout


def test_a_codebook_holds_each_positions_mask_in_every_format(run, client, examples, tmp_path):
    request = json.loads((examples / "room.json").read_text())
    positions = np.loadtxt(examples / "positions.csv", delimiter=",", skiprows=1)
    expected = [
        client.optimize(**request | {"scene": request["scene"] | {"rx": [at]}}).mask.hex for at in positions
    ]
    command = ("risctl", "codebook", examples / "room.json", examples / "positions.csv")
    assert [row["hex"][2:] for row in csv.DictReader(run(*command).stdout.splitlines())] == expected
    run(*command, "-o", "book.json")
    assert [
        entry["mask"]["hex"] for entry in json.loads((tmp_path / "book.json").read_text())["entries"]
    ] == expected
    run(*command, "-o", "book.h")
    assert "".join(re.findall("0x(..)", (tmp_path / "book.h").read_text())) == "".join(expected)


def test_locate_and_jobs(run, examples):
    job = json.loads(run("risctl", "locate", examples / "locate.json", "--json").stdout)
    assert job["result"]["error_m"] < 0.01
    assert job["id"] in run("risctl", "jobs").stdout
    assert re.search(r"position +\[1\.[89]", run("risctl", "jobs", "show", job["id"]).stdout)
    run("risctl", "jobs", "delete", job["id"])
    assert "no such job" in run("risctl", "jobs", "cancel", job["id"], status=1).stderr


def test_locate_from_a_log_of_csi(run, client, tmp_path):
    masks = client.plan(QUICK["scene"]).masks
    rows = [
        ",".join([mask.hex, *map(str, csi.view(float))])
        for mask, csi in zip(masks, measure(masks), strict=True)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["mask" + ",re,im" * 3, *rows]))
    (tmp_path / "job.json").write_text(json.dumps(QUICK))
    job = json.loads(run("risctl", "locate", "job.json", "--measurements", "log.csv", "--json").stdout)
    assert (job["source"], job["result"]["position"]) == ("measurements", pytest.approx(TARGET, abs=0.01))


def test_fit_reads_a_european_log_and_saves_a_channel(run, client, tmp_path):
    lab, masks = Laboratory(1, 16, direct=1, snr_db=50), client.calibration_probes(16, "power")
    rows = [
        f"{mask.hex};{power:.3f}".replace(".", ",")
        for mask, power in zip(masks, lab.power_db(masks), strict=True)
    ]
    (tmp_path / "log.csv").write_text("\r\n".join(["Pattern;Power (dBm)", *rows]), encoding="utf-16")
    best = client.optimize(lab.cascaded, lab.direct).mask.hex
    assert best in run("risctl", "fit", "log.csv", "-o", "channel.json").stdout
    assert best in run("risctl", "optimize", "channel.json").stdout


def test_the_python_examples_run(run, examples):
    assert "dB from optimal" in run("python", examples / "in_process.py").stdout
    position, _, truth = (
        json.loads(found)
        for found in re.findall(r"\[.*\]", run("python", examples / "live_gateway.py").stdout)
    )
    assert position == pytest.approx(truth, abs=0.01)


def test_goals_and_levels_reach_the_drawing_and_the_codebook(run, client, examples, tmp_path):
    request = json.loads((examples / "room.json").read_text())
    request["scene"]["rx"].append([2, -1.5, 1])
    request["cells"] = {"states": {"db": [0] * 4, "deg": [0, 90, 180, 270]}}
    (tmp_path / "two.json").write_text(json.dumps(request))
    flags = ["--goal", "sinr", "--interference", 1, "--noise-db", -70]
    request["goal"] = {"kind": "sinr", "interference": [1], "noise_db": -70}
    answer, printed = client.optimize(**request), run("risctl", "optimize", "two.json", *flags).stdout
    assert (
        [int(digit) for digit in printed.split()[:256]]
        == answer.mask.levels.tolist()
        == answer.raw["mask"]["levels"]
    )
    assert f"{answer.goal.value:.6f} dB" in printed
    (again,) = client.evaluate([answer.mask], **request)
    assert again.goal.value == pytest.approx(answer.goal.value)
    row = next(
        csv.DictReader(
            run("risctl", "codebook", "two.json", examples / "positions.csv", *flags).stdout.splitlines()
        )
    )
    request["scene"]["rx"][0] = [2, -1, 1.2]
    assert (row["hex"][2:], row["bits_per_cell"]) == (client.optimize(**request).mask.hex, "2")


@pytest.mark.parametrize("ending", [".mat", ".npz", ".csv", ".json"])
def test_an_answer_is_saved(run, client, examples, tmp_path, ending):
    path = tmp_path / f"answer{ending}"
    run("risctl", "optimize", examples / "room.json", "-o", path)
    if ending == ".json":
        saved = json.loads(path.read_text())
        saved = {"bits": list(map(int, saved["mask"]["bits"])), "power_db": saved["objective"]["power_db"]}
    elif ending == ".csv":
        saved = dict(
            zip(
                ("bits", "power_db"),
                np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2)).T,
                strict=True,
            )
        )
    else:
        saved = scipy.io.loadmat(path) if ending == ".mat" else dict(np.load(path))
    answer = client.optimize(**json.loads((examples / "room.json").read_text()))
    assert np.ravel(saved["bits"]).tolist() == answer.mask.array.tolist()
    assert np.ravel(saved["power_db"])[0] == pytest.approx(answer.objective.power_db)

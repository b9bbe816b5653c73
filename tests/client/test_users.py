"""`risctl` with several users and a network's meter."""

import json
import sys

import numpy as np
import pytest
from scipy.io import savemat

from rismask_client import DeviceError, FileError
from rismask_client._cli.levels import Levels
from rismask_client._cli.meter import read_command
from rismask_client.files import read_measurements
from testbed import floors
from testbed.networks import Served

POWERS = np.array([[-81.0, -95], [np.nan, -93], [-79, np.nan], [-80, -90]])
ROWS = ["0xA1,-81,-95", "0xB2,nan,-93", "0xC3,-79,", "0xD4,-80,-90"]
# It shows a report one mask late, from the board's file of bits.
METER = """
import json, math
paths, bits = json.load(open("paths.json")), open("board").read() + "0"
fields = (abs(sum(complex(*path) * (1 - 2 * int(bit)) for path, bit in zip(own, bits))) for own in paths)
print(open("report").read())
open("report", "w").write(" ".join(f"{20 * math.log10(each):.1f}" for each in fields))
"""


@pytest.mark.parametrize(
    ("header", "more"),
    [
        (["hex,power0_dbm,power1_dbm"], {}),
        (["mask,rsrp_anna_dbm,rsrp_ben_dbm"], {}),
        ([], {"columns": ["mask", "dbm", "dbm"]}),
    ],
)
def test_a_table_has_a_column_for_each_user(tmp_path, header, more):
    (path := tmp_path / "log.csv").write_text("\n".join(header + ROWS))
    np.testing.assert_equal(read_measurements(path, num_users=2, **more).power_db, POWERS)
    with pytest.raises(FileError, match="has 2 columns that can be a user's power, and --num-users is 3"):
        read_measurements(path, num_users=3, **more)
    with pytest.raises(FileError, match="pass --num-users 2"):
        read_measurements(path, **more)


def test_numbered_columns_keep_their_users_when_they_are_moved(tmp_path):
    (path := tmp_path / "log.csv").write_text("\n".join(["hex,power10_dbm,power9_dbm", *ROWS]))
    np.testing.assert_equal(read_measurements(path, num_users=2).power_db, POWERS[:, ::-1])


@pytest.mark.parametrize("powers", [POWERS, POWERS.T])
def test_an_array_has_an_axis_of_users(tmp_path, powers):
    savemat(path := tmp_path / "log.mat", {"masks": np.eye(4, 9), "power_db": powers})
    np.testing.assert_equal(read_measurements(path, num_users=2).power_db, POWERS)
    for num_users in (None, 3):
        with pytest.raises(FileError, match="users"):
            read_measurements(path, num_users=num_users)


@pytest.mark.parametrize(
    "line",
    [
        "-81.5 nan -90",
        "-81.5,,-90",
        "-81,5; n/a; -90",
        "[-81.5, null, -90]",
        "-81.5 dBm - -90 dBm",
        "-81.5 -999 -90",
    ],
)
def test_a_command_prints_a_power_for_each_user(line):
    np.testing.assert_equal(read_command(f"echo '{line}'", 10, num_users=3), (-81.5, np.nan, -90))
    with pytest.raises(DeviceError, match="expected 2 powers"):
        read_command(f"echo '{line}'", 10, num_users=2)


@pytest.mark.slow
def test_two_users_are_tuned_resumed_and_fitted(run, tmp_path):
    two = Served.on(floors.boxed(0), [0, 1], 4)
    two.channel = {name: array[..., 8:9] for name, array in two.channel.items()}
    paths = np.vstack([(two.channel["tx_ris"] * two.channel["ris_rx"])[..., 0], two.channel["direct"].T]).T
    files = {"paths.json": json.dumps(np.dstack([paths.real, paths.imag]).tolist()), "report": "nan -20"}
    for name, text in (files | {"meter.py": METER, "scene.json": json.dumps(two.told["scene"])}).items():
        (tmp_path / name).write_text(text)
    known = ("--scene", "scene.json", "--num-users", 2, "--lag", 1)
    bench = ("risctl", "tune", *known, "--budget", 48, "--log", "log.csv", "--set", "printf {bits} > board")
    meter = f"{sys.executable} -S meter.py"
    run(*bench, "--measure", f"test $(wc -l < log.csv) -le 10 && {meter}", status=1)
    shown = run(*bench, "--measure", meter, "--resume", "-o", "model.json").stdout
    assert two.loss_db(list(map(int, (tmp_path / "board").read_text()))) < 0.5
    assert all(words in shown for words in ("user 1", "dB over random masks", "lag 1"))
    fitted = json.loads(run("risctl", "fit", "log.csv", *known, "--json", "--plot", "fit.png").stdout)
    solved = json.loads(run("risctl", "optimize", "model.json", "--json").stdout)
    for mask in (fitted["best"]["mask"], solved["mask"]):
        assert two.loss_db(list(map(int, mask["bits"]))) < 0.5


@pytest.mark.parametrize(
    ("goal", "worth_db"),
    [
        ({"kind": "fair"}, [-80, -75, np.nan]),
        ({"kind": "max_min"}, [-80, -90, np.nan]),
        ({"kind": "fair", "priorities": [1, 3]}, [-80, -82.5, np.nan]),
        ({"kind": "fair", "priorities": [1, 0]}, [-80, -60, -70]),
    ],
)
def test_a_bench_judges_its_masks_by_the_goal(goal, worth_db):
    # Two users have the levels (-80, -80), (-60, -90) and (-70, lost), one mask late and smoothed by a half.
    reports = [(-70.0, -70.0), (-75.0, -75.0), (-67.5, -82.5), (-68.75, np.nan)]
    np.testing.assert_allclose(Levels(goal, 1, 0.5).of(reports), [*worth_db, np.nan])

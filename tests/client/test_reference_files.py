"""The reference data's lab files, through risctl. The right values are from exhaustive search."""

import re

import pytest

from rismask_client._cli.main import main as risctl

PORTS = "--tx-ports 9 --rx-ports 10"
LOADS = f"{PORTS} --states 02_off.s1p 02_on.s1p"


@pytest.fixture
def ask(shared, capsys, monkeypatch):
    monkeypatch.chdir(shared / "lab-files")
    return lambda words: (risctl([*words.split(), "--local"]), capsys.readouterr())


@pytest.mark.parametrize(
    ("words", "power_db", "num_cells"),
    [
        (f"optimize 01_admittance.y10p {PORTS}", -62.761, 8),
        (f"optimize 01_control.z10p {PORTS}", -62.761, 8),
        *(
            (f"optimize {name} {LOADS}", -63.068, 8)
            for name in ("01_admittance.y10p", "02_control.s10p", "02a_reference.ts", "02b_hfss.s10p")
        ),
        (f"optimize 02c_r73.s10p {LOADS}", -62.758, 8),
        ("optimize 03a_hops.csv", 23.169, 16),
        ("optimize 03b_direct.csv", 23.233, 16),
        ("optimize 03c_users.csv", 22.791, 16),
        ("optimize 03d_grid.csv --grid", 22.672, 16),
        ("optimize 04_paths.npz --paths", -92.399, 16),
        ("optimize 05a_loss.csv", -37.328, 16),
        ("optimize 09_channel.npy --states 09_off.s2p 09_on.s2p --frequency 5.5GHz", 15.372, 10),
        ("fit 05b_loss_log.csv", -43.791, 16),
        *(
            (f"fit {words}", -53.671, 16)
            for words in (
                "06_control.csv",
                "06a_0b.csv",
                "06c_setting.csv",
                "07a_command.csv",
                "07b_unpadded.csv --num-cells 16",
                "07c_booleans.csv",
                "07d_records.json",
                "07e_records.jsonl",
                "07f_numbers.csv --masks 07f_patterns.json --columns mask,-,-,dbm",
                "08a_stack.mat",
                "08b_cells.mat --masks masks",
            )
        ),
        ("fit 07g_wrapped.csv", -45.322, 40),
        ("fit 07h_odd.csv --num-cells 36", -46.173, 36),
    ],
)
def test_a_file_gives_the_right_power(ask, words, power_db, num_cells):
    status, printed = ask(words)
    assert status == 0, printed.err
    found = re.search(r"^cells +(\d+)\npower +(\S+) dB", printed.out, re.MULTILINE)
    assert (int(found[1]), float(found[2])) == (num_cells, pytest.approx(power_db, abs=1.5e-3))


@pytest.mark.parametrize(
    ("words", "question"),
    [
        ("optimize 03d_grid.csv", "--grid"),
        ("optimize 04_paths.npz", "--paths"),
        ("optimize 10_tensor.pt", "PyTorch.*numpy.save"),
        ("fit 06b_two_bit.csv", "8 cells of 4 states.*--columns"),
        ("fit 07b_unpadded.csv", "--num-cells"),
        ("codebook 11_scene.json 11_thousands.csv", "1932 mm.*--decimal-mark"),
    ],
)
def test_a_doubt_is_a_question(ask, words, question):
    status, printed = ask(words)
    assert (status, printed.out) == (1, "")
    assert re.search(question, printed.err)

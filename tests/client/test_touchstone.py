import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import rismask
from rismask_client import FileError
from rismask_client._cli.main import main as risctl
from rismask_client.files import read_channel, read_states
from testbed.scenes import rayleigh

PORTS = {"tx_ports": [2], "rx_ports": [5, 1]}


def write(path, frequencies_ghz, matrices, form="RI"):
    lines = ["! a surface", f"# GHz S {form} R 50"]
    for frequency, matrix in zip(frequencies_ghz, matrices, strict=True):
        first, second = {
            "RI": (matrix.real, matrix.imag),
            "DB": (20 * np.log10(abs(matrix)), np.angle(matrix, deg=True)),
        }[form]
        rows = [
            " ".join(map(repr, row))
            for row in np.stack([first, second], -1).reshape(len(matrix), -1).tolist()
        ]
        lines += [f"{frequency} {rows[0]}", *rows[1:]]
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def network(rng):
    return rayleigh(rng, 3, 7, 7) / 8


@pytest.fixture
def path(tmp_path, network):
    return write(tmp_path / "surface.s7p", [5.4, 5.5, 5.6], network)


@pytest.mark.parametrize("form", ["RI", "DB"])
def test_the_other_ports_are_the_cells_in_order(tmp_path, network, form):
    channel = read_channel(write(tmp_path / "a.S7P", [5.5], network[:1], form), **PORTS)
    s, cells, reflections = network[0], [2, 3, 5, 6], np.array([1, -1, -1, 1])
    loaded = np.linalg.inv(np.diag(1 / reflections) - s[np.ix_(cells, cells)])
    expected = s[[4, 0], 1] + s[np.ix_([4, 0], cells)] @ loaded @ s[cells, 1]
    (objective,) = rismask.evaluate([[0, 1, 1, 0]], channel=channel, goal={"kind": "power"})
    assert objective.receivers_db == pytest.approx(20 * np.log10(abs(expected)))


def test_a_band_gives_subcarriers_with_states_from_sweeps(path, tmp_path, capsys):
    for name, angles in (("off", [0, 20]), ("on", [170, 200])):
        write(tmp_path / f"{name}.s1p", [5.3, 5.7], 0.8 * np.exp(1j * np.radians(angles))[:, None, None])
    words = f"optimize {path} --tx-ports 2 --rx-ports 5,1 --band 5.45GHz 5.6e9 --local --json --states"
    assert risctl([*words.split(), str(tmp_path / "off.s1p"), str(tmp_path / "on.s1p")]) == 0
    states = 0.8 * np.exp(1j * np.radians([[10, 15], [185, 192.5]]))
    parts = [read_channel(path, **PORTS, frequency_hz=at) for at in (5.5e9, 5.6e9)]
    masks = np.unpackbits(np.arange(16, dtype=np.uint8)[:, None], axis=1)[:, 4:]
    powers = sum(
        np.array(
            [each.power for each in rismask.evaluate(masks, channel=part, cells={"states": states[:, f]})]
        )
        for f, part in enumerate(parts)
    )
    answer = json.loads(capsys.readouterr().out)
    assert (answer["objective"]["power"], answer["optimal"]) == (pytest.approx(powers.max()), True)


def test_states_come_from_an_analysers_table_and_a_coarse_sweep_is_warned_of(tmp_path):
    (tmp_path / "off.csv").write_text("BEGIN CH1\nFreq(GHz),S11(DB),S11(DEG)\n5,-2,10\n6,-2,30\nEND\n")
    (tmp_path / "on.csv").write_text("Freq(Hz),S11(DB),S11(DEG)\n5e9,-2,0\n6e9,-2,120\n")
    with pytest.warns(UserWarning, match="120°"):
        states = read_states(tmp_path / "off.csv", tmp_path / "on.csv", frequency_hz=5.5e9)
    assert states == pytest.approx(10**-0.1 * np.exp(1j * np.radians([20, 60])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--frequency-hz"),
        ({"frequency_hz": 5.5}, "5.5 Hz is outside the file"),
        ({"band_hz": (1e9, 2e9)}, "outside the file"),
        ({"tx_ports": [1]}, "port 1 is listed twice"),
        ({"tx_ports": [8]}, "has no port 8"),
        ({"tx_ports": None}, "--tx-ports"),
    ],
)
def test_bad_ports_and_frequencies_are_named(path, options, message):
    with pytest.raises(FileError, match=message):
        read_channel(path, **PORTS | options)


def test_a_cut_file_is_refused_and_none_is_unpickled(path, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    for content in (path.read_bytes()[:-400], pickle.dumps(Trap(), 0)):
        path.write_bytes(content)
        with pytest.raises(FileError, match=r"truncated|no data"):
            read_channel(path, **PORTS, frequency_hz=5.4e9)
    assert not (tmp_path / "unpickled").exists()


def test_a_third_axis_is_asked_about_and_may_be_subcarriers(tmp_path, rng):
    h, g, d, s = (
        rayleigh(rng, 12, 4, 5),
        rayleigh(rng, 2, 12, 5),
        rayleigh(rng, 2, 4, 5),
        rayleigh(rng, 12, 12),
    )
    np.savez(tmp_path / "h.npz", H=h, G=g, D=d, coupling=s)
    names = {"tx_ris": "H", "ris_rx": "G", "direct": "D"}
    with pytest.raises(FileError, match=r"--realisation 0 to 4.*--subcarriers"):
        read_channel(tmp_path / "h.npz", **names)
    channel = read_channel(tmp_path / "h.npz", **names, subcarriers=True)
    expected = {"tx_ris": h, "ris_rx": g.swapaxes(0, 1), "direct": d.swapaxes(0, 1), "coupling": s}
    assert all(np.array_equal(channel[role], array) for role, array in expected.items())


def test_a_table_of_cells_at_several_frequencies_may_be_subcarriers(tmp_path):
    (tmp_path / "h.csv").write_text("GHz,cell,re,im\n5,0,1,0\n5,1,2,0\n6,1,4,0\n6,0,3,0\n")
    assert read_channel(tmp_path / "h.csv", subcarriers=True)["cascaded"].tolist() == [[[1, 3]], [[2, 4]]]

"""Touchstone files of a circuit that is solved here by its voltages and currents."""

import json

import numpy as np
import pytest

import rismask
from rismask_client import FileError
from rismask_client._cli.main import main as risctl
from rismask_client.files import read_channel, read_states
from testbed.scenes import rayleigh

PORTS = {"tx_ports": [5], "rx_ports": [6]}
LOADS_OHM = np.array([4 - 120j, 2 + 30j])
MASKS = np.unpackbits(np.arange(16, dtype=np.uint8)[:, None], axis=1)[:, 4:]
MIXED = np.array([377, 120, 30, 73, 50, 50.0])


@pytest.fixture
def z(rng):
    """A reciprocal, passive impedance matrix in ohms."""
    mutual = 8 * rayleigh(rng, 6, 6)
    return mutual + mutual.T + 90 * np.eye(6)


def circuit_db(z, antenna_ohm=50):
    """Under each mask. 1 V behind the transmitter's resistance gives S21 = 2·V at an equal load."""
    ends = np.column_stack([LOADS_OHM[MASKS], np.full((16, 2), antenna_ohm)])
    currents = np.array([np.linalg.solve(z + np.diag(loads), np.eye(6)[4]) for loads in ends])
    return 20 * np.log10(abs(2 * antenna_ohm * currents[:, 5]))


def scattering(z, ohms):
    """Column by column: drive one port, with every port ending in its reference."""
    ohms = np.broadcast_to(ohms, len(z))
    currents = np.linalg.inv(z + np.diag(ohms))
    volts = z @ currents
    return (volts - ohms[:, None] * currents) / np.sqrt(ohms)[:, None] * np.sqrt(ohms)


def data(matrix, frequency=5.5, form="RI", keep=lambda row, place: row):
    def pair(value):
        size, angle = abs(value), np.angle(value, deg=True)
        return {"RI": (value.real, value.imag), "MA": (size, angle), "DB": (20 * np.log10(size), angle)}[form]

    rows = [
        " ".join(f"{part:.15e}" for value in keep(row, place) for part in pair(value))
        for place, row in enumerate(matrix)
    ]
    return f"{frequency} " + "\n".join(rows) + "\n"


def second_version(option, body, *keywords):
    head = ["[Version] 2.0", option, "[Number of Ports] 6", "[Number of Frequencies] 1", *keywords]
    return "\n".join([*head, "[Network Data]", body, "[End]\n"])


def hfss(z, ohms):
    listed = [f"{ohm.real} {ohm.imag}" for ohm in ohms + 0j]
    comments = f"! Gamma ! 0 1 0 1\n! Port Impedance{' '.join(listed[:4])}\n!   {' '.join(listed[4:])}\n"
    return "!Data is not renormalized\n# GHZ S RI\n" + data(scattering(z, ohms)) + comments


REFERENCE = "[Reference] 377 120\n30 73 ! cells\n50 50"
FILES = {
    "50.s6p": lambda z: "# GHz S RI R 50\n" + data(scattering(z, 50)),
    "defaults.s6p": lambda z: "#\n" + data(scattering(z, 50), form="MA"),
    "any_order.s6p": lambda z: "# R 50 db MHz\n" + data(scattering(z, 50), 5500, "DB"),
    "commas.s6p": lambda z: ("# RI R 50.0\n" + data(scattering(z, 50))).replace(".", ","),
    "each_port.s6p": lambda z: "# RI R 377 120 30 73 50 50\n" + data(scattering(z, MIXED)),
    "first.z6p": lambda z: "# GHz Z RI R 50\n" + data(z / 50),
    "first.y6p": lambda z: "# Y RI\n" + data(np.linalg.inv(z) * 50),
    "s.ts": lambda z: second_version("# RI", data(scattering(z, MIXED)), REFERENCE),
    "z.ts": lambda z: second_version("# Z RI R 50", data(z)),
    "z_each.ts": lambda z: second_version("# Z RI", data(z), REFERENCE),
    "y.ts": lambda z: second_version("# Y MA", data(np.linalg.inv(z), form="MA"), REFERENCE),
    "lower.ts": lambda z: second_version(
        "# Z RI", data(z, keep=lambda row, place: row[: place + 1]), "[Matrix Format] Lower"
    ),
    "upper.ts": lambda z: second_version(
        "# Z RI",
        data(z, keep=lambda row, place: row[place:]),
        "[Matrix Format] Upper",
        "[Begin Information]\n[Maker] 12 3\n4 5\n[End Information]",
    ),
    "hfss.s6p": lambda z: hfss(z, MIXED),
    "hfss_complex.s6p": lambda z: hfss(z, MIXED + np.array([20j, -9j, 3j, 0, 0, 0])),
}


@pytest.fixture
def save(tmp_path):
    def save(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def sweeps(save, ohms):
    return [
        save(f"{state}.s1p", f"# RI R {ohm}\n" + data(scattering(np.array([[load]]), ohm)))
        for state, (load, ohm) in enumerate(zip(LOADS_OHM, ohms, strict=True))
    ]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("ohm", [50, 200])
def test_every_form_of_a_network_gives_the_circuits_powers(save, z, name, ohm):
    channel = read_channel(save(name, FILES[name](z)), **PORTS, reference_ohm=ohm)
    states = read_states(*sweeps(save, (75, 50)), frequency_hz=5.5e9, reference_ohm=ohm)
    objectives = rismask.evaluate(MASKS, channel=channel, cells={"states": states})
    assert [each.power_db for each in objectives] == pytest.approx(circuit_db(z), abs=1e-9)


def test_risctl_brings_network_and_states_to_one_reference_and_says_so(save, z, capsys):
    words = ["optimize", str(save("a.s6p", "# RI R 73\n" + data(scattering(z, 73))))]
    words += ["--tx-ports", "5", "--rx-ports", "6", "--local", "--json", "--states"]
    assert risctl([*words, *map(str, sweeps(save, (377, 25)))]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["objective"]["power_db"] == pytest.approx(circuit_db(z, 73).max())
    assert "antennas 73 Ω, and of the cells 73 Ω, brought to 50 Ω" in printed.err
    reflections = (LOADS_OHM - 73) / (LOADS_OHM + 73)
    words += [str(save(f"{k}.csv", f"GHz,re,im\n5.5,{r.real},{r.imag}\n")) for k, r in enumerate(reflections)]
    assert (risctl(words), "--reference-ohm" in capsys.readouterr().err) == (1, True)
    assert risctl([*words, "--reference-ohm", "73"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"]["power_db"] == pytest.approx(
        circuit_db(z, 73).max()
    )


def test_with_no_reference_asked_for_a_file_keeps_its_own(save, z):
    with pytest.warns(UserWarning, match="at 73 Ω"):
        channel = read_channel(save("a.s6p", "# RI R 73\n" + data(scattering(z, 73))), **PORTS)
    assert channel["coupling"] == pytest.approx(scattering(z, 73)[:4, :4])
    states = read_states(*sweeps(save, (377, 50)), frequency_hz=5.5e9)
    assert states == pytest.approx((LOADS_OHM - 377) / (LOADS_OHM + 377))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("z.ts", "Frequencies] 1", "Frequencies] 2", "declares 2, so it is truncated"),
        ("z.ts", "[Network Data]", "[Scale] 2\n[Network Data]", r"\[scale\] is unknown"),
        ("upper.ts", "[End Information]", "", "truncated"),
        ("s.ts", "50 50\n", "50\n", "one for each port"),
        ("50.s6p", "R 50", "R 50 THz", "'thz'"),
        ("50.s6p", "R 50", "R 50 MA", "'ma'"),
        ("50.s6p", "R 50", "R -50", "'-50'"),
        ("50.s6p", "R 50", "R 0", "not a positive"),
        ("first.y6p", "# Y", "#", "name says Y"),
        ("hfss.s6p", "! Port Impedance", "! Other", "gives no port impedances"),
        ("hfss.s6p", "!Data is not renormalized\n# GHZ S RI", "# RI R 50", "disagree"),
    ],
)
def test_what_a_file_leaves_open_is_named(save, z, name, old, new, message):
    with pytest.raises(FileError, match=message):
        read_channel(save(name, FILES[name](z).replace(old, new)), **PORTS, reference_ohm=50)


@pytest.mark.parametrize("turning", [np.s_[:4, 4], np.s_[5, :4], np.s_[5, 4]])
def test_a_weak_block_that_turns_between_points_is_warned_of(save, z, caplog, turning):
    first = scattering(z, 50)
    first[turning] *= 1e-5
    second = first.copy()
    second[turning] *= np.exp(2.5j)
    path = save("a.s6p", "# RI\n" + data(first, 5.47) + data(second, 5.53))
    caplog.set_level("INFO", "rismask_client.files")
    with pytest.warns(UserWarning, match="143°"):
        read_channel(path, **PORTS, frequency_hz=5.5e9)
    read_channel(path, **PORTS, frequency_hz=5.53e9)
    assert ["interpolated between points 60 MHz apart" in line for line in caplog.messages] == [True, False]


def test_of_a_two_port_the_reflection_that_changes_is_the_state(save):
    def states(off, on, **options):
        noise = "4 1.5 0.3 20 0.4\n"
        paths = [save(f"{k}.s2p", f"# RI\n5.5 {row}\n{noise}") for k, row in enumerate((off, on))]
        return read_states(*paths, frequency_hz=5.5e9, **options).tolist()

    assert states("0.5 0 0 0 0 0 0.9 0", "0.5 0 0 0 0 0 -0.8 0") == [0.9, -0.8]
    both = ("0.5 0 0.1 0 0.2 0 0.9 0", "-0.5 0 0.3 0 0.4 0 -0.8 0")
    with pytest.raises(FileError, match="--trace"):
        states(*both)
    assert (states(*both, trace="s11"), states(*both, trace="S21")) == ([0.5, -0.5], [0.1, 0.3])


def test_a_common_mode_is_no_cell_and_single_ports_may_come_in_any_order(save, z):
    s = scattering(z, 50)
    paired = second_version("# RI", data(s), "[Mixed-Mode Order] S1 S2 D3,4 D5,6 C3,4 C5,6")
    with pytest.raises(FileError, match=r"mixed-mode.*D3,4 C3,4 D5,6 C5,6"):
        read_channel(save("pairs.ts", paired), tx_ports=[1], rx_ports=[2])
    backwards = second_version("# RI", data(s[::-1, ::-1]), "[Mixed-Mode Order] S6 S5 S4 S3 S2 S1")
    assert read_channel(save("single.ts", backwards), **PORTS)["coupling"] == pytest.approx(s[:4, :4])

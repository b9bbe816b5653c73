"""A damaged file gives a result or a `FileError`, and nothing else."""

import contextlib
from functools import partial

import numpy as np
import pytest

from rismask_client import FileError
from rismask_client.files import read_channel, read_measurements, read_positions, read_states

NETWORK = """[Version] 2.0
# GHz Z RI R 50
[Number of Ports] 3
[Number of Frequencies] 1
[Reference] 50 75 50
[Matrix Format] Lower
[Mixed-Mode Order] S1 D2,3 C2,3
[Network Data]
5 60 1 2 3 70 4 1 2 3 4 80 5
! Port Impedance 50 0 70 1 50 0
[End]
"""
FILES = {
    "hops.csv": "cell,tx_ris_re,tx_ris_im,ris_rx,direct\n0,1,2,3j,1j\n1,2,3,1j,\n2,0.5,1,2j,\n",
    "users.csv": "user,row,col,loss_db,deg\n0,0,0,5,1\n0,0,1,6,2\n1,0,0,7,3\n1,0,1,8,4\n",
    "grid.csv": "0,1,2\n1j,2j,3j\n4j,5j,6j\n",
    "log.csv": 'mask,gain_db,dBm\n!0x1F2,3,-4\n!0xA3,3,-5\n"!0x7B1",3,-6\nTotal,9,-15\n',
    "cells.csv": 'c0,c1,c2,dBm,note\nTrue,False,True,-4,"a\nb"\nFalse,True,True,-5,\n',
    "log.json": '{"n": 1, "rows": [{"mask": {"hex": "A1"}, "dBm": -4}, {"mask": {"hex": "B2"}, "dBm": -5}]}',
    "log.jsonl": '{"mask": "0b01", "re": 1, "im": 2}\n{"mask": "0b11", "re": 3, "im": 4}\n',
    "arrays.json": '{"masks": ["A1", {"hex": "B2"}], "power_db": [-4, -5], "rx": [1, 1]}',
    "places.csv": "in mm\nname;x_mm;y_mm;z_mm\na;1.932;2.5;3\nb;4;5;6\nmean;3;4;5\n",
    "state.csv": "GHz,S11 re,S11 im,S21 re,S21 im\n4,1,2,3,4\n6,2,3,4,5\n",
    "network.ts": NETWORK,
    "state.s2p": "# MA\n4 1 2 3 4 5 6 7 8\n6 1 2 3 4 5 6 7 8\n4 1 2 3 4\n",
}
READERS = [
    read_channel,
    partial(read_channel, grid=True),
    partial(read_channel, subcarriers=True),
    partial(read_channel, tx_ports=[1], rx_ports=[2], reference_ohm=60),
    read_measurements,
    partial(read_measurements, num_cells=10),
    read_positions,
    lambda path: read_states(path, path, frequency_hz=5e9, trace="S11", reference_ohm=60),
]
PIECES = [*'\n,;" 0-.j[]{}#!²', "", "", "", "", "nan", "1e999", "null", "direct", "Total", "0x"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FILES)
def test_no_reader_crashes_on_a_damaged_file(tmp_path, name):
    answers = 0
    for rng in map(np.random.default_rng, range(100)):
        text = FILES[name]
        for _ in range(rng.integers(4)):
            start = rng.integers(len(text))
            text = text[:start] + rng.choice(PIECES) + text[start + rng.choice([0, 1, 1, 3, 12]) :]
        (tmp_path / name).write_text(text, encoding="utf-8")
        for read in READERS:
            with contextlib.suppress(FileError):
                read(tmp_path / name)
                answers += 1
    assert answers

import json
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from rismask_client import FileError, MissingExtra
from rismask_client.files import read_channel, read_measurements
from testbed.scenes import rayleigh
from tests.oracles import as_json

NAMES = {"tx_ris": "H", "ris_rx": "G", "direct": "D"}
MATLAB_FILES = Path(scipy.io.matlab.__file__).with_name("tests") / "data"


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            compound = np.ascontiguousarray(array.T).view([("real", float), ("imag", float)])
            file.create_dataset(name, data=compound).attrs["MATLAB_class"] = np.bytes_("double")


WRITERS = {
    "v5.mat": scipy.io.savemat,
    "compressed.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": save_v73,
    "arrays.npz": lambda path, variables: np.savez(path, **variables),
    "arrays.json": lambda path, variables: path.write_text(
        json.dumps({k: as_json(v) for k, v in variables.items()})
    ),
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(**variables):
        WRITERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save


def same(channel, **expected):
    return channel.keys() == expected.keys() and all(
        np.array_equal(channel[role], expected[role]) for role in expected
    )


def test_orientation_follows_from_the_shared_axis(save, rng):
    h, g, d = rayleigh(rng, 12, 4), rayleigh(rng, 2, 12), rayleigh(rng, 2, 4)
    assert same(read_channel(save(H=h, G=g, D=d), **NAMES), tx_ris=h, ris_rx=g.T, direct=d.T)


def test_a_row_vector_is_cells(save, rng):
    row = rayleigh(rng, 1, 7)
    assert same(read_channel(save(anything=row)), cascaded=row.T)
    assert same(read_channel(save(tx_ris=row, ris_rx=row.T)), tx_ris=row.T, ris_rx=row.T)


def test_flags_pick_a_realisation_and_conjugate_a_factor(save, rng):
    h, g, d = rayleigh(rng, 12, 4, 5), rayleigh(rng, 2, 12, 5), rayleigh(rng, 2, 4, 5)
    path = save(H=h, G=g, D=d)
    with pytest.raises(FileError, match="--realisation 0 to 4"):
        read_channel(path, **NAMES)
    channel = read_channel(path, **NAMES, realisation=3, conjugate=["ris_rx"])
    assert same(channel, tx_ris=h[..., 3], ris_rx=g[..., 3].conj().T, direct=d[..., 3].T)


def test_square_matrices_are_a_doubt_until_settled(save, rng):
    h, g, d = rayleigh(rng, 12, 3), rayleigh(rng, 3, 12), rayleigh(rng, 3, 3)
    path = save(H=h, G=g, D=d)
    with pytest.raises(FileError, match="--transpose direct"):
        read_channel(path, **NAMES)
    assert same(read_channel(path, **NAMES, transpose=["direct"]), tx_ris=h, ris_rx=g.T, direct=d.T)
    with pytest.raises(FileError, match="--as-stored cascaded"):
        read_channel(save(cascaded=d))
    with pytest.raises(FileError, match="--as-stored tx-ris"):
        read_channel(save(tx_ris=d, ris_rx=g))


def test_the_apis_own_names_and_layout_need_no_flag(save, rng):
    channel = {"tx_ris": rayleigh(rng, 12, 3), "ris_rx": rayleigh(rng, 12, 3), "direct": rayleigh(rng, 3, 3)}
    assert same(read_channel(save(**channel)), **channel)


def test_variables_that_are_missing_or_unused_are_listed(save, rng):
    path = save(H=rayleigh(rng, 6, 2), G=rayleigh(rng, 3, 6), D=rayleigh(rng, 3, 2))
    with pytest.raises(FileError, match=r"H \[6, 2\].*--tx-ris"):
        read_channel(path)
    with pytest.raises(FileError, match=r"no variable 'X'; it holds .*G \[3, 6\]"):
        read_channel(path, cascaded="X")
    with pytest.warns(UserWarning, match="not used: D"):
        read_channel(path, tx_ris="H", ris_rx="G")


@pytest.mark.parametrize("kept", [0.02, 0.45, 0.97])
def test_a_truncated_file_is_an_error(save, rng, kept):
    path = save(cascaded=rayleigh(rng, 40, 30), direct=rayleigh(rng, 30, 1))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(FileError, match="truncated"):
        read_channel(path)


def test_objects_are_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    np.save(tmp_path / "objects.npy", np.array([Trap()]), allow_pickle=True)
    with pytest.raises(FileError, match="never unpickled"):
        read_channel(tmp_path / "objects.npy")
    assert not (tmp_path / "unpickled").exists()


def test_two_real_columns_are_a_doubt(tmp_path):
    np.save(tmp_path / "pairs.npy", [[1, 2], [3, 4], [5, 6]])
    with pytest.raises(FileError, match="--columns re,im"):
        read_channel(tmp_path / "pairs.npy")
    assert same(
        read_channel(tmp_path / "pairs.npy", columns=["re", "im"]), cascaded=[[1 + 2j], [3 + 4j], [5 + 6j]]
    )


def test_files_that_matlab_itself_wrote():
    angles = np.arange(9)[:, None] * np.pi / 4
    for name in ("testcomplex_7.4_GLNX86.mat", "testcomplex_6.1_SOL2.mat"):
        assert read_channel(MATLAB_FILES / name)["cascaded"] == pytest.approx(np.exp(1j * angles))
    assert read_channel(MATLAB_FILES / "testhdf5_7.4_GLNX86.mat")["cascaded"] == pytest.approx(angles)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(MissingExtra, match=r"pip install .*\[files\]"):
        read_channel(MATLAB_FILES / "testhdf5_7.4_GLNX86.mat")


def test_null_in_a_complex_array_of_json_is_a_lost_reading(tmp_path):
    log = '{"masks": ["0x1A", "0x2B", "0x3C"], "csi": {"re": [1, null, 3], "im": [4, null, 6]}}'
    (tmp_path / "log.json").write_text(log)
    np.testing.assert_equal(read_measurements(tmp_path / "log.json").csi.ravel().real, [1, np.nan, 3])

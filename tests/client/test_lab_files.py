"""Layouts that tools write by default, and logs as labs keep them."""

import logging
import subprocess

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from rismask_client import FileError
from rismask_client.files import read_channel, read_measurements, read_positions
from testbed.scenes import rayleigh
from tests.client.test_array_files import MATLAB_FILES

CHANNEL = np.array([[1.5 - 2.5j], [-0.25 + 0.5j], [2 + 0.75j]])
MASKS = [{"hex": "63"}, {"hex": "A0"}, {"hex": "1B"}]
BITS = [{"bits": "0110"}, {"bits": "1010"}, {"bits": "0001"}]
SIGNS = np.array([[1, -1, -1, 1], [-1, 1, -1, 1], [1, 1, 1, -1]])
POWERS = [-40.5, -50.0, -45.25]
pytestmark = pytest.mark.filterwarnings("ignore:.*not used")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0|(1.5-2.5j)|(-0.25+0.5j)|(2+0.75j)", {}),
        (",0|0,(1.5-2.5j)|1,(-0.25+0.5j)|2,(2+0.75j)", {}),
        (",h|2,(2+0.75j)|0,(1.5-2.5j)|1,(-0.25+0.5j)", {}),
        ("Unnamed: 0,h|0,(1.5-2.5j)|1,(-0.25+0.5j)|2,(2+0.75j)", {}),
        ("0,1|1.5,-2.5|-0.25,0.5|2.0,0.75", {"columns": ["re", "im"], "header": True}),
        (",0,1|0,1.5,-2.5|1,-0.25,0.5|2,2.0,0.75", {"columns": ["re", "im"]}),
        ("0,1|1.5,-2.5|-0.25,0.5|2,0.75", {"columns": ["re", "im"], "header": True}),
        ("ReH,ImH|1.5,-2.5|-0.25,0.5|2,0.75", {}),
        ("re,im,note|1.5,-2.5,a;b|-0.25,0.5,c;d|2,0.75,e;f", {}),
        ("re,im,note; if any|1.5,-2.5,a;b|-0.25,0.5,c;d|2,0.75,", {}),
        ("freq_ghz,re,im|5.5,1.5,-2.5|5.5,-0.25,0.5|5.5,2,0.75", {}),
        ("cell,GHz,re,im|0,5,1.5,-2.5|0,6,9,9|1,5,-0.25,0.5|2,5,2,0.75", {"where": {"GHz": 5}}),
    ],
)
def test_no_header_index_or_remark_becomes_a_cell(save, text, options):
    assert read_channel(save(text), **options)["cascaded"] == pytest.approx(CHANNEL)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0|1.5-2.5i|2+1i", {}, "--no-header"),
        ("0,1|1,2|3,4", {"columns": ["re", "im"]}, "--no-header"),
        ("0,1|1.5,-2.5|-0.25,0.5", {"columns": ["re", "im"]}, "--no-header"),
        ("0,1,2,3|1.5,-2.5,0.5,0.1|-0.25,0.5,0.2,0.3", {"columns": ["re", "im"]}, "--no-header"),
        ("h_r,h_i|1.5,-2.5|2,3", {}, "--columns"),
        ("0,1+2j|1,3+4j|2,1j", {}, "--columns cell,value"),
        ("0,1+2j|1,3+4j|2,1j", {"columns": ["value"]}, "counts the rows"),
        ("f (MHz),re,im|5000,1,2|5100,2,3", {}, "rows are frequencies"),
        ("5e9,1,2|5.1e9,2,3|5.2e9,1,1", {}, "rows are frequencies"),
        ("BEGIN A|Freq(Hz),S11(DB),S11(DEG)|1,2,3|2,3,4|END", {}, "rows are frequencies"),
        ("Azimuth (deg),Gain (dB)|0,1|10,2", {}, "rows are angles"),
        ("Angle (deg),S21 (dB)|0,1|10,2|20,1|30,0", {}, "antenna's angle"),
        ("cell,GHz,re,im|0,5,1,2|0,6,9,9", {}, "--where"),
    ],
)
def test_a_table_that_may_be_another_problem_is_a_question(save, text, options, message):
    with pytest.raises(FileError, match=message):
        read_channel(save(text), **options)


def test_a_reader_says_what_it_has_read(save, caplog):
    with caplog.at_level(logging.INFO, "rismask_client.files"):
        read_channel(save("Run 3|Magnitude (dB),Phase (deg),Note|1,2,a|3,4,b"))
    assert caplog.messages[0].endswith(
        "2 rows, header on line 2, Magnitude (dB) = magnitude in dB, Phase (deg) = phase in deg, "
        "Note = not used; as cascaded of 2 cells × 1 column"
    )


@pytest.mark.parametrize(
    ("text", "masks"),
    [
        ("-40.5,0x63|-50,0xa0|-45.25,0x1b", MASKS),
        ("1;63;-40,5|2;A0;-50|3;1B;-45,25", MASKS),
        (",0,1|0,0x63,-40.5|1,0xa0,-50.0|2,0x1b,-45.25", MASKS),
        ("Angle (deg),S21 (dB),Pattern|30,-40.5,63|30,-50,a0|30,-45.25,1b", MASKS),
        ("mask,dBm,RxAngle,note|63,-40.5,9,a;b|a0,-50,9,c;d|1b,-45.25,9,e;f", MASKS),
        ("1,-1,-1,1,-40.5|-1,1,-1,1,-50|1,1,1,-1,-45.25", BITS),
        ("dBm,x1,x2,x3,x4|-40.5,0,1,1,0|-50,1,0,1,0|-45.25,0,0,0,1", BITS),
        ('mask,dBm|"[1, -1, -1, 1]",-40.5|"[-1, 1, -1, 1]",-50|"[1, 1, 1, -1]",-45.25', BITS),
    ],
)
def test_a_logs_columns_come_in_any_order_and_form(save, text, masks):
    log = read_measurements(save(text))
    assert (log.masks, log.power_db.tolist()) == (masks, POWERS)


@pytest.mark.parametrize("codebook", ["id,mask|7,1B|3,63|5,A0", "3;0x63|5;0xA0|7;0x1B"])
def test_a_log_of_mask_numbers_at_several_angles(save, codebook):
    path = save("azimuth_deg,mask_id,power_dbm|0,3,-1|9,3,-40.5|9,5,-50|9.0,7,-45.25")
    with pytest.raises(FileError, match="--where 'azimuth_deg=0'"):
        read_measurements(path)
    with pytest.raises(FileError, match="--masks FILE"):
        read_measurements(path, where={"azimuth": 9})
    log = read_measurements(path, where={"azimuth": 9}, masks=save(codebook, "masks.csv"))
    assert (log.masks, log.power_db.tolist()) == (MASKS, POWERS)
    with pytest.raises(FileError, match="has no mask number 3"):
        read_measurements(path, where={"azimuth": 9}, masks=save("id,mask|5,A0|7,1B", "masks.csv"))


@pytest.mark.parametrize("column", ["x (m)", "Frequency", "Position", "Tx angle", "Angle (deg)"])
def test_readings_under_several_conditions_are_never_one_fit(save, column):
    with pytest.raises(FileError, match="--where"):
        read_measurements(save(f"mask,S21 (dB),{column}|63,-4,1|a0,-5,1|63,-6,2|a0,-7,2"))


@pytest.mark.parametrize("name", ["log.mat", "log.npz"])
@pytest.mark.parametrize("stored", [SIGNS, SIGNS.T, SIGNS < 0, np.array(["0110", "1010", "0001"])])
def test_logs_come_as_arrays(tmp_path, name, stored):
    def write(**arrays):
        scipy.io.savemat(tmp_path / name, arrays) if name == "log.mat" else np.savez(
            tmp_path / name, **arrays
        )
        return tmp_path / name

    log = read_measurements(write(masks=stored, power_db=POWERS))
    assert (log.masks, log.power_db.tolist()) == (BITS, POWERS)
    assert read_measurements(write(X=stored, y=CHANNEL.T), masks="X", csi="y").csi == pytest.approx(CHANNEL)
    with pytest.raises(FileError, match="--where"):
        read_measurements(path := write(masks=stored, power_db=POWERS, angle=[5, 5, 8]))
    assert read_measurements(path, where={"angle": 5}).masks == BITS[:2]


def test_a_workbook_is_a_table(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "lab.xlsx"
    sheets = {
        "channel": [["Run 3"], [], ["Real", "Imag"], *CHANNEL.view(float).tolist()],
        "log": [
            ["Power (dBm)", "Pattern"],
            *([dbm, mask["hex"]] for dbm, mask in zip(POWERS, MASKS, strict=True)),
        ],
        "places": [[None, "x (cm)", "y (cm)", "z (cm)"], [None, 100, 50, 0]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    with pytest.raises(FileError, match=r"'channel', 'log', 'places'.*--sheet"):
        read_channel(path)
    assert read_channel(path, sheet="channel")["cascaded"] == pytest.approx(CHANNEL)
    assert read_measurements(path, sheet="log").masks == MASKS
    assert read_positions(path, sheet="places").tolist() == [[1, 0.5, 0]]


@pytest.mark.parametrize(
    ("tx_shape", "rx_shape"),
    [((1, 6, 1, 1, 3, 1, 1), (1, 1, 4, 1, 6, 1, 1)), ((1, 6, 3, 1), (1, 1, 4, 6)), ((6, 3, 1), (4, 6))],
)
def test_axes_of_length_one_are_dropped(tmp_path, rng, tx_shape, rx_shape):
    tx_ris, ris_rx = rayleigh(rng, 6, 3), rayleigh(rng, 4, 6)
    np.savez(tmp_path / "h.npz", tx_ris=tx_ris.reshape(tx_shape), ris_rx=ris_rx.reshape(rx_shape))
    channel = read_channel(tmp_path / "h.npz")
    assert (channel["tx_ris"] == tx_ris).all()
    assert (channel["ris_rx"] == ris_rx.T).all()


def test_a_last_axis_that_both_hops_have_is_never_antennas(tmp_path, rng):
    np.savez(tmp_path / "h.npz", tx_ris=rayleigh(rng, 1, 6, 1, 1, 5), ris_rx=rayleigh(rng, 1, 1, 1, 6, 5))
    with pytest.raises(FileError, match="--realisation 0 to 4"):
        read_channel(tmp_path / "h.npz")


def test_parts_along_an_axis_or_in_two_variables_are_joined(tmp_path, rng):
    tx_ris, ris_rx = rayleigh(rng, 6, 3), rayleigh(rng, 6, 1)
    np.savez(tmp_path / "h.npz", tx_ris=np.stack([tx_ris.real, tx_ris.imag], -1), ris_rx=ris_rx.view(float))
    with pytest.raises(FileError, match="--columns re,im"):
        read_channel(tmp_path / "h.npz")
    channel = read_channel(tmp_path / "h.npz", columns=["re", "im"])
    assert (channel["tx_ris"] == tx_ris).all()
    assert (channel["ris_rx"] == ris_rx).all()
    np.savez(tmp_path / "h.npz", cascaded_re=CHANNEL.real, cascaded_im=CHANNEL.imag)
    assert (read_channel(tmp_path / "h.npz")["cascaded"] == CHANNEL).all()


@pytest.mark.parametrize("form", ["-text", "-v4", "-v6", "-v7", "-hdf5"])
def test_files_that_octave_wrote(octave, tmp_path, form):
    nested = "" if form in ("-v4", "-hdf5") else "C = {'a', h; 3, {2*h}}; S(2).H = h; T.in.H = sparse(h);"
    handle = "k = 2; f = @(x) k*x;" if form == "-text" else ""
    script = f"h = [1.5-2.5i; -0.25+0.5i; 2+0.75i]; note = 'a b'; {handle} {nested} save {form} h.mat"
    subprocess.run([*octave, "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    for name, factor in {"h": 1, "C{3}": 1, "C{2,2}{1}": 2, "S(2).H": 1, "T(1).in.H": 1}.items():
        if nested or name == "h":
            assert read_channel(tmp_path / "h.mat", cascaded=name)["cascaded"] == pytest.approx(
                factor * CHANNEL
            )


def test_cells_struct_arrays_and_sparse_arrays_of_v73(tmp_path):
    def put(group, name, array, kind):
        dataset = group.create_dataset(name, data=array)
        if kind:
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset.ref

    compound = CHANNEL.view([("real", float), ("imag", float)])
    with h5py.File(tmp_path / "h.mat", "w", userblock_size=512) as file:
        store = file.create_group("#refs#")
        both = [[put(store, "a", np.ones((1, 1)), "double")], [put(store, "b", compound.T, "double")]]
        put(file, "C", np.array(both, h5py.ref_dtype), "cell")
        put(file, "when", np.ones((6, 1), np.uint32), "datetime")
        file.create_group("S").attrs["MATLAB_class"] = np.bytes_("struct")
        put(file["S"], "H", np.array(both, h5py.ref_dtype), None)
        file.create_group("P").attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=3)
        file["P"].update(data=compound.ravel(), ir=[0, 1, 2], jc=[0, 3])
    for name in ("C{2}", "C{1,2}", "S(2).H", "P"):
        assert (read_channel(tmp_path / "h.mat", cascaded=name)["cascaded"] == CHANNEL).all()
    with pytest.raises(FileError, match=r"when is an object \(datetime\)"):
        read_channel(tmp_path / "h.mat", cascaded="when")


def test_no_whole_file_that_matlab_wrote_is_called_damaged():
    from rismask_client.files._formats.variables import format_of, load, variables_of

    paths = [*MATLAB_FILES.glob("test*_[4-8].*.mat"), *MATLAB_FILES.glob("*func*.mat")]
    assert len(paths) > 80
    for path in paths:
        variables = variables_of(path, format_of(path))
        for name, variable in variables.items():
            if variable.is_numbers and variable.size:
                assert load(path, variables, name).shape == variable.shape, path


def test_a_sparse_channel_is_read(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"h": scipy.sparse.csc_matrix(CHANNEL), "note": "first run"})
    assert (read_channel(tmp_path / "h.mat")["cascaded"] == CHANNEL).all()

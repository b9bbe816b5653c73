"""A column gets a role only if no other can have it and its unit is known. Otherwise the error settles it."""

import copy
import json
import pickle
import re
import shlex
import warnings

import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st

from rismask_client import FileError, files
from rismask_client._cli.main import main as risctl
from rismask_client.files import read_channel, read_measurements, read_positions, read_states
from tests.client.test_accounting import bits_of

LIST = "id,mask|0,0x1A2B|1,0xC3D4|2,0x5E6F|3,0x7081|4,0x92A3"
LISTED = ["0111000010000001", "0001101000101011", "1001001010100011"]  # numbers 3, 0 and 4
BYTES = ["010110100000111111000011", "111000010111100000101101", "100101101011010001001011"]
NAN = np.nan


def levels_of(save, header, *cells, **options):
    rows = (f"0x{0xA1 + 7 * row:X},{cell}" for row, cell in enumerate(cells))
    return read_measurements(save("|".join([f"mask,{header}", *rows])), **options).power_db


def test_the_reference_logs_are_read_rightly(shared, monkeypatch, capsys):
    monkeypatch.chdir(shared / "logs")
    for case in json.loads((shared / "logs/cases.json").read_text()):
        if "command" in case:
            assert risctl(shlex.split(case["command"])[1:]) == 0
            answer = json.loads(capsys.readouterr().out)
            assert answer["objective"]["power_db"] == pytest.approx(case["right"]["power_db"])
        elif case["right"] == "refuse":
            with pytest.raises(FileError, match=case["word"]):
                eval(case["call"], {"files": files})
        else:
            result = eval(case["call"], {"files": files})
            for name, right in case["right"].items():
                if name == "masks":
                    assert bits_of(result) == right, case["kind"]
                    continue
                values = result if isinstance(result, np.ndarray) else getattr(result, name, None)
                values = np.ravel(result[name] if values is None else values)
                parts = values.view(float) if np.iscomplexobj(values) else values
                assert parts == pytest.approx(np.ravel(np.array(right, float)), nan_ok=True), case["kind"]


@pytest.mark.parametrize(
    "log",
    [
        "trial,ris_index,dbm|1,3,-80|2,0,-82|3,4,-75",
        "trial,beam,dbm|1.0,3,|2.0,0,-82|3.0,4,-75",
        "trial,ris_index,rsrp|-,,dBm|1,3,-80|2,0,-82|3,4,-75",
        "mcs,config_id,dbm|1,3,-80|2,0,-82|1,4,-75",
        "ue_index,k,dbm|1,3,-80|2,0,-82|0,4,-75",
        "user_id,beam,dbm|1,3,-80|2,0,-82|0,4,-75",
        "beam_id,mask_no,dbm|1,3,-80|2,0,-82|0,4,-75",
        ",k,pci,dbm|0,3,1,-80|1,0,1,-82|2,4,1,-75",
        "pattern,run,dbm|3.0,1,-80|0.0,2,-82|4.0,0,-75",
    ],
)
def test_the_one_column_that_can_number_the_masks_does(save, log):
    assert bits_of(read_measurements(save(log), masks=save(LIST, "list.csv"))) == LISTED


@pytest.mark.parametrize(
    ("log", "cause"),
    [("trial,beam,dbm|1,3,-80|2,,-82|3,4,-75", "line 3"), ("user_no,dbm|1,-80|2,-82|0,-75", "no column for")],
)
def test_no_other_column_stands_in_for_missing_numbers(save, log, cause):
    with pytest.raises(FileError, match=cause):
        read_measurements(save(log), masks=save(LIST, "list.csv"))


@pytest.mark.parametrize(
    "listed",
    [
        ",beam_id,mask|0,4,0x92A3|1,0,0x1A2B|2,3,0x7081",
        "slot,mask,note|4,0x92A3,a|0,0x1A2B,b|3,0x7081,c",
        "angle,mask|10,0x1A2B|20,0xC3D4|30,0x5E6F|40,0x7081|50,0x92A3",
        "angle,mask|4,0x92A3|0,0x1A2B|3,0x7081",
        "id;mask|4;{0x92,0xA3}|0;{0x1A,0x2B}|3;{0x70,0x81}",
        "0x1A,0x2B|0xC3,0xD4|0x5E,0x6F|0x70,0x81|0x92,0xA3",
        "1A 2B|C3 D4|5E 6F|70 81|92 A3",
        "mask|1A:2B|C3:D4|5E:6F|70:81|92:A3",
        "/* {0x00,0x01} */|const uint8_t masks[5][2] = {|{0x1A, 0x2B}, {0xC3, 0xD4}, // two|{0x5E,| 0x6F},"
        "|{0x70u, 0x81u},|{0x92, 0xA3}|};",
        '{"masks": ["0x92A3", "0x1A2B", "0x7081"], "ids": [4, 0, 3]}',
    ],
)
def test_a_list_is_numbered_by_its_own_column_and_its_masks_are_whole(save, listed):
    log = save("mask_id,dbm|3,-80|0,-82|4,-75")
    assert bits_of(read_measurements(log, masks=save(listed, "list.txt"))) == LISTED


@pytest.mark.parametrize(
    "listed",
    [
        "id,mask|4,0x92A3|,0xC3D4|0,0x1A2B|3,0x7081|1,0x5E6F",
        "[1] = {0x1A, 0x2B},|[0] = {0xC3, 0xD4},",
        "{0x1A2B, 0xC3D4}",
    ],
)
def test_a_list_whose_numbers_cannot_be_read_is_not_numbered_by_its_rows(save, listed):
    with pytest.raises(FileError, match=r"list\.txt"):
        read_measurements(save("mask_id,dbm|0,-80|1,-82"), masks=save(listed, "list.txt"))


def test_the_flags_that_a_lists_error_names_settle_it(save, tmp_path):
    book, log = openpyxl.Workbook(), save("mask_id,dbm|3,-80|0,-82|4,-75")
    for sheet in (book.active, book.create_sheet("masks")):
        for row in (["a", "b", "mask"], [0, 4, "0x92A3"], [3, 0, "0x1A2B"], [4, 3, "0x7081"]):
            sheet.append(row)
    book.save(listed := tmp_path / "list.xlsx")
    with pytest.raises(FileError, match="--masks-sheet"):
        read_measurements(log, masks=listed)
    with pytest.raises(FileError, match=r"'a' or 'b'.*--masks-columns -,mask_id,mask"):
        read_measurements(log, masks=listed, masks_sheet="masks")
    read = read_measurements(log, masks=listed, masks_sheet="masks", masks_columns=["-", "mask_id", "mask"])
    assert bits_of(read) == LISTED


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("b0,b1,b2,dbm|0x5A,0x0F,0xC3,-4|0xE1,0x78,0x2D,-5|0x96,0xB4,0x4B,-6", {}),
        ("word mode rssi|0x5A0FC3 auto -4|0xE1782D auto -5|0x96B44B off -6", {}),
        ("5A,0F,C3,-4|E1,78,2D,-5|96,B4,4B,-6", {}),
        ("hi,lo,dbm|0x5A0F,0xC3,-4|0xE178,0x2D,-5|0x96B4,0x4B,-6", {"columns": ["mask", "mask", "dbm"]}),
        ("rnti,word,dbm|0x4601,0x5A0FC3,-4|0x4602,0xE1782D,-5|0x4603,0x96B44B,-6", {}),
        ("config,word,dbm|low,5A0FC3,-4|high,E1782D,-5|low,96B44B,-6", {}),
        ("mask,mask_time,config_file,dbm|5A0FC3,1,a,-4|E1782D,2,b,-5|96B44B,3,c,-6", {}),
    ],
)
def test_a_logs_masks_are_found_whole(save, text, options):
    assert bits_of(read_measurements(save(text), **options)) == BYTES


@pytest.mark.parametrize(
    ("text", "names", "is_numbered"),
    [
        ("index,k,dbm|0,3,-80|1,0,-82|2,4,-75", ["index", "k"], True),
        ("ssb_beam,ris_index,dbm|1,3,-80|2,0,-82|1,4,-75", ["ssb_beam", "ris_index"], True),
        ("1,3,-80|2,0,-82|3,4,-75", ["column 1", "column 2"], True),
        ("token,word,dbm|A7,0xC3,-4|B1,0x2D,-5|0C,0x4B,-6", ["token", "word"], False),
        ("mask,low,dbm|0x5A0F,0xC3D4,-4|0xE178,0x2D11,-5|0x96B4,0x4B70,-6", ["mask", "low"], False),
        ("f1,f2,f3,word,dbm|0,1,1,0xA1,-4|1,0,1,0xB2,-5|1,1,0,0xC3,-6", ["columns 1 to 3", "word"], False),
        ("mask,rssi,snr_db|0xA1,-4,9|0xB2,-5,8|0xC3,-6,7", ["rssi", "snr_db"], False),
        ("mask,sinr_db,p|0xA1,9,-40|0xB2,8,-50|0xC3,7,-60", ["sinr_db", "p"], False),
        ("mask,a,b|0xA1,-4,-9|0xB2,-5,-8|0xC3,-6,-7", ["a", "b"], False),
    ],
)
def test_several_candidates_are_listed_with_a_flag_for_each(save, text, names, is_numbered):
    path, options = save(text), {"masks": save(LIST, "list.csv")} if is_numbered else {}
    with pytest.raises(FileError, match=" or ".join(map(repr, names))) as refusal:
        read_measurements(path, **options)
    flags = re.findall(r"--columns (\S+?)\.?(?: |$)", str(refusal.value))
    logs = [read_measurements(path, columns=flag.split(","), **options) for flag in flags]
    assert len({(*bits_of(log), *log.power_db) for log in logs}) == 2
    for name, other, log in zip(names, names[::-1], logs, strict=True):
        assert f"{other} = not used" in log.read_as
        assert f"{name} = not used" not in log.read_as


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ue,beam,rsrp|4A01,3,-80|4A02,0,-82|4A03,4,-75", "--masks FILE"),
        ("pattern,dbm|17,-4|29,-5|38,-6", "--masks FILE"),
        ("mask,temperature|0xA1,-4|0xB2,-5", "no column for the reading"),
        ("mask,noise_dbm|0xA1,-94|0xB2,-95|0xC3,-93", "not named as a received power"),
        ("mask,gain_linear|0xA1,4|0xB2,5", "a power or an amplitude"),
        ("mask,mag2_lin|0xA1,4|0xB2,5", "a power or an amplitude"),
        ("node_id,cfg_no,rssi|A1B2,3,-80|C3D4,0,-82|E5F6,4,-75", "--masks FILE"),
        ("mask,power|0xA1,1e-9|0xB2,-2e-12", "dB or linear"),
        ("mask,s21_db,heading_deg|0xA1,-4,17|0xB2,-5,203", "may be no phase"),
        ("mask,rssi,ref_re,ref_im|0xA1,-4,1,2|0xB2,-5,3,4", "'rssi' or 'ref_re'"),
        ("mask,dbm|0xA1,-4|0xB2,oops", "line 3"),
        ("mask,power|0xA1,-4 dBm|0xB2,5 mW", "mixes the units"),
        ("mask,rnti,dbm|0xA1,0x46,-4|0xA1,0x47,-5|0xB2,0x46,-6|0xB2,0x47,-7", "--where 'rnti=0x46'"),
    ],
)
def test_a_log_with_no_sure_reading_is_refused(save, text, cause):
    with pytest.raises(FileError, match=cause):
        read_measurements(save(text))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("power_w", ["1e-7", "1e-8"]),
        ("Power (mW)", ["1e-4", "1e-5"]),
        ("P [\u03bcW]", ["0.1", "0.01"]),
        ("power in microwatts", ["0.1", "0.01"]),
        ("power_nW", ["100", "10"]),
        ("power_dBW", ["-70", "-80"]),
        ("amplitude_mw", ["1e-4", "1e-5"]),
        ("power", ["0.1 uW", "10 nW"]),
        ("sinr_lin", ["1e-4", "1e-5"]),
        ("S21 (linear)", ["1e-2", "0.0031622776"]),
        ("rssi,real_time,Temp (°C),phase_mode", ["-40,1.5,21,auto", "-50,2.5,22,auto"]),
        ("gain_db_w_ris", ["-40", "-50"]),
        ("rssi,I", ["-40,0.1", "-50,0.2"]),
        ("meter,temp", ["-40,21", "-50,22"]),
    ],
)
def test_powers_in_any_unit_come_to_one_reference(save, header, cells):
    assert levels_of(save, header, *cells) == pytest.approx([-40, -50])


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("power_mw", [1e-4, 9.91e37, 1e-5], {}),
        ("power_dbm", [-40, -999, -50], {}),
        ("P", [1e-7, NAN, 1e-8], {"power_db": "P", "columns": ["w"]}),
        ("power_db", [0.1, NAN, 0.01], {"columns": ["mask", "uw"]}),
        ("y", [1e-2, NAN, 10**-2.5], {"power_db": "y", "columns": ["amplitude_linear"]}),
    ],
)
def test_an_array_of_powers_may_be_linear(tmp_path, name, values, options):
    np.savez(tmp_path / "log.npz", masks=np.eye(3, 8), **{name: values})
    assert read_measurements(tmp_path / "log.npz", **options).power_db == pytest.approx(
        [-40, NAN, -50], nan_ok=True
    )


def test_null_in_a_list_of_powers_is_a_lost_reading(save):
    log = read_measurements(save('{"masks": ["0xA1", "0xB2"], "power_db": [null, -4]}'))
    assert log.power_db == pytest.approx([NAN, -4], nan_ok=True)


def test_arrays_in_doubt_are_named(tmp_path):
    np.savez(
        tmp_path / "log.npz", masks=np.eye(3, 8), P=[1, 2, 3], power_db=[-1, -2, -3], power_dbm=[4, 5, 6]
    )
    with pytest.raises(FileError, match="--power-db"):
        read_measurements(tmp_path / "log.npz")
    with pytest.warns(UserWarning, match="--columns mw"):
        read_measurements(tmp_path / "log.npz", power_db="P")


@pytest.mark.parametrize(
    "mark",
    [
        "-200",
        "-200.00",
        "-999.0",
        "9.91e37",
        "-9.9E+37",
        "-32768",
        "-327.68",
        "-128",
        "0",
        "127",
        "-inf",
        "-",
        "--",
        "?",
        "n.a.",
        "timeout",
    ],
)
def test_a_mark_or_a_code_is_a_lost_reading(save, mark):
    assert levels_of(save, "rssi", mark, -61, -74.5, mark, -66) == pytest.approx(
        [NAN, -61, -74.5, NAN, -66], nan_ok=True
    )


@pytest.mark.parametrize(
    "levels", [[-200, -185.5, -192], [0, -12, -20], [-128, -140, -131], [-95.3, -41, -44]]
)
def test_a_level_among_its_like_is_no_code(save, levels):
    assert levels_of(save, "dbm", *levels).tolist() == levels


def test_a_gap_in_another_column_loses_no_reading_and_csi_has_codes_too(save):
    assert levels_of(save, "rssi,tx_dbm", "-4,10", "-5,", "-6,10", "-7,10").tolist() == [-4, -5, -6, -7]
    log = read_measurements(save("mask,re,im|0xA1,1,2|0xB2,9.91E37,9.91E37|0xC3,-999,-999|0xD4,-999,4"))
    assert np.isnan(log.csi[:, 0]).tolist() == [False, True, True, False]


@pytest.mark.parametrize("num_cells", [16, 32, 64])
@pytest.mark.parametrize("is_padded", [False, True])
def test_bits_that_a_spreadsheet_rounded_are_refused_and_real_zeros_are_not(save, rng, num_cells, is_padded):
    def read(masks):
        rows = (f"{bits if is_padded else bits.lstrip('0')},-{row}.5" for row, bits in enumerate(masks))
        return bits_of(read_measurements(save("|".join(["mask,dbm", *rows])), num_cells=num_cells))

    masks = ["".join(map(str, row)) for row in rng.integers(2, size=(48, num_cells))]
    with pytest.raises(FileError, match="spreadsheet"):
        read([bits[: bits.index("1") + 15].ljust(num_cells, "0") for bits in masks])
    one_by_one = ["".join(map(str, row)) for row in np.eye(num_cells, dtype=int)]
    stuck = [bits[:15].ljust(num_cells, "0") for bits in masks] if is_padded else masks
    assert [read(each) for each in (masks, one_by_one, stuck)] == [masks, one_by_one, stuck]


@pytest.mark.parametrize(
    "text",
    [
        "X (Millimetres),Y (Millimetres),Z (Millimetres)|510,-720,1500|20,0,0",
        "x,y,z|centimeters,centimeters,centimeters|51,-72,150|2,0,0",
        "x,y,z|510 mm,-72 cm,1.5 m|2 cm,0 mm,0 mm",
        '"x_cm" "y_cm" "z_cm"|"1" 51 -72 150|"2" 2 0 0',
        "rx_x_true,rx_y_true,rx_z_true|0.51,-0.72,1.5|0.02,0,0",
        '{"positions": [[510, -720, 1500], [20, 0, 0]], "unit": "mm"}',
    ],
)
def test_positions_in_any_unit_come_in_metres(save, text):
    assert read_positions(save(text)) == pytest.approx(np.array([[0.51, -0.72, 1.5], [0.02, 0, 0]]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x_microns,y_microns,z_microns|1,2,3", "microns"),
        ("In kilometres|x,y,z|1,2,3", "kilometres"),
        ("x_zoll,y_zoll,z_zoll|1,2,3", "zoll"),
        ('{"positions_ft": [[1, 2, 3]]}', "ft"),
        ('{"positions": [[1, 2, 3]], "unit": "tiles"}', "tiles"),
        ('{"positions": [[1, null, 3]]}', "NaN"),
        ("x,y,z,height|1,2,3,4", "'z' or 'height'"),
        ("n,x,y,z|1,2,3,4,5|2,3,4,5,6", "columns"),
        ("x,y,z|1,9.91e37,3", "line 2"),
    ],
)
def test_positions_in_doubt_are_refused(save, text, cause):
    with pytest.raises(FileError, match=cause):
        read_positions(save(text))


@pytest.mark.parametrize(
    "text",
    [
        "power_dbm,angle_deg|-20,90|-40,0",
        "cell,Power (mW),phase_rad|1,1e-4,0|0,0.01,1.5707963268",
        "re,im,real_time,rssi|0,0.1,5,-3|0.01,0,6,-4",
        "gamma_re,gamma_im,mag,phase_deg|0,0.1,0.1,90|0.01,0,0.01,0",
        "unit_no,re,im|2,0.01,0|1,0,0.1",
    ],
)
def test_a_channel_is_found_among_other_columns(save, text):
    assert read_channel(save(text))["cascaded"][:, 0] == pytest.approx([0.1j, 0.01])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("noise_re,noise_im,mag,phase_deg|1,2,3,4|5,6,7,8", "'noise_re' or 'phase_deg'"),
        ("index,n,re,im|0,1,1,2|1,0,3,4", "'index' or 'n'"),
        ("sample_no,re,im|1,1,2|0,3,4", "--columns cell,re,im"),
        ("re,im|-999,-999|3,4", "no number"),
        ("re,im|1.5m,2|3,4", "no unit"),
    ],
)
def test_a_channel_in_doubt_is_refused(save, text, cause):
    with pytest.raises(FileError, match=cause):
        read_channel(save(text))


def test_paths_on_the_third_axis_are_summed(tmp_path, rng):
    first, second = rng.standard_normal((2, 6, 2, 4, 3, 2)).view(complex)[..., 0]
    scipy.io.savemat(tmp_path / "h.mat", {"tx_ris": first[..., 0], "ris_rx": second[:, :, :3, 0]})
    with pytest.raises(FileError, match="--paths"):
        read_channel(tmp_path / "h.mat")
    assert read_channel(tmp_path / "h.mat", paths=True)["ris_rx"] == pytest.approx(second[:, :, :3, 0].sum(2))
    np.save(tmp_path / "h.npy", first)
    assert read_channel(tmp_path / "h.npy", paths=True, subcarriers=True)["cascaded"] == pytest.approx(
        first.sum(2)
    )


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ('GHz,"re(Z(1,1)) [ohm]","im(Z(1,1)) [ohm]"', "3,75,75", {}),
        ("f_hz;Mag Zin;Phase Zin (deg)", "3e9;106.0660172;45", {}),
        ("freq,Y_re,Y_im", "3000 MHz,0.00666666667,-0.00666666667", {}),
        ("a,b,c", "3,75,75", {"columns": ["freq_ghz", "z_re", "z_im"]}),
        ("MHz;re;im", "3.000;0,2;0,4", {"decimal_mark": "comma"}),
        ("Freq [GHz],dB(Z11),ang_deg(Z11)", "3,40.511525,45", {}),
        ("freq re im", "3 GHz 0.2 0.4", {}),
        ("GHz,mag,phase", "3,0.4472136,63.434949", {"phase_unit": "deg"}),
        ("GHz,mag,phase_deg", "3,0.4472136,63.434949", {"phase_unit": "rad"}),
    ],
)
def test_a_sweep_gives_the_reflection_at_the_reference(save, header, row, options):
    """75 + 75j Ω reflects 0.2 + 0.4j at 75 Ω."""
    (state,) = read_states(save(f"{header}|{row}"), frequency_hz=3e9, reference_ohm=75, **options)
    assert state == pytest.approx(0.2 + 0.4j, abs=1e-6)


@pytest.mark.parametrize(
    "header", ["re,im", "re(Z21),im(Z21)", "Y_re (mSie),Y_im (mSie)", "z_norm_re,z_norm_im", "Ys_re,Ys_im"]
)
def test_a_sweep_that_may_be_an_impedance_is_refused(save, header):
    with pytest.raises(FileError, match=r"impedance.*--states-columns"):
        read_states(save(f"GHz,{header}|3,20,40"), frequency_hz=3e9)


@pytest.mark.parametrize(
    "command", ["optimize h.npy --frequency 5.53GHz", "optimize {room}", "codebook {room} at.csv"]
)
def test_the_flags_that_a_sweeps_error_names_settle_it(
    save, examples, tmp_path, monkeypatch, capsys, command
):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", [1, 2j, 3])
    save("x,y,z|2,1,1", "at.csv")
    for name, phase in (("off", 10), ("on", 170)):
        book = openpyxl.Workbook()
        for sheet in (book.active, book.create_sheet("sweep")):
            for row in (["GHz", "mag", "phase", "mag_ref"], [5, 0.9, phase, 1], [6, 0.9, phase, 1]):
                sheet.append(row)
        book.save(f"{name}.xlsx")
    words = [
        *command.format(room=examples / "room.json").split(),
        "--local",
        "--states",
        "off.xlsx",
        "on.xlsx",
    ]
    for flag, value in (
        ("--states-sheet", "sweep"),
        ("--states-columns", "ghz,mag,phase,-"),
        ("--phase-unit", "deg"),
    ):
        assert (risctl(words), flag in capsys.readouterr().err) == (1, True)
        words += [flag, value]
    assert risctl(words) == 0
    said = capsys.readouterr().err
    assert all(
        f"read {name}: " in said for name in words if name.endswith((".npy", ".csv", ".xlsx", ".json"))
    )


def test_a_result_holds_what_was_read_as_what(save, caplog):
    caplog.set_level("INFO", "rismask_client.files")
    wide = ",".join("abcdefghij")
    log = read_measurements(
        save(f"{wide},mask_id,Power (mW)|{wide},3,2|{wide},0,-"), masks=save(LIST, "list.csv")
    )
    assert log.read_as.endswith(
        "mask_id = mask number, Power (mW) = power in mW and 2 more; as 2 masks with powers in dBm, "
        "1 of them lost ('-')"
    )
    results = [
        log,
        read_channel(save("re,im|1,2|3,4")),
        places := read_positions(save("x,y,z|1,2,3")),
        read_states(save("GHz,re,im|3,0.2,0.4"), frequency_hz=3e9),
    ]
    assert [f"read {line}" for each in results for line in each.read_as.split("\n")] == caplog.messages
    assert vars(log).keys() == {"masks", "power_db", "csi"}
    assert (type(places + 1), type(places.sum())) == (np.ndarray, np.float64)
    assert all(type(copy.deepcopy(each)) is type(pickle.loads(pickle.dumps(each))) for each in results)


ROWS = 12
# Columns that labs keep beside the ones that count, by their values. Some could hold a role themselves.
DISTRACTORS = {
    "counter": ("trial", "n", "index", "step", "sample_no", "seq"),
    "shuffled": ("user_id", "ue", "order", "rank_no", "id", "slot"),
    "few": ("user", "beam_id", "mcs", "run", "config", "bits", "channel", "port", "cell_id", "ssb_index"),
    "flag": ("ok", "valid", "los", "is_ref"),
    "hex": ("rnti", "mac", "crc", "token", "packet_id", "status_hex"),
    "positive": (
        "real_time",
        "temp_deg",
        "time_s",
        "battery_level",
        "snr_db",
        "snr_linear",
        "value",
        "I",
        "height",
        "dc_power_w",
    ),
    "negative": (
        "noise_dbm",
        "tx_power_dbm",
        "offset",
        "rsrq_db",
        "cfo_hz",
        "heading_deg",
        "phase_noise",
        "image_rejection",
    ),
    "constant": ("freq_ghz", "tx_power_dbm", "gain_db", "distance_m", "pci", "bits", "amp_temp"),
    "words": ("note", "pattern_name", "operator", "level_mode", "phase_mode"),
}


def distracting(kind, rng):
    return {
        "counter": np.arange(ROWS) + rng.integers(2),
        "shuffled": rng.permutation(ROWS),
        "few": rng.integers(1, 4, ROWS),
        "flag": rng.integers(2, size=ROWS),
        "hex": [f"0x{value:04X}" for value in rng.integers(2**16, size=ROWS)],
        "positive": rng.uniform(1, 40, ROWS).round(2),
        "negative": rng.uniform(-100, -20, ROWS).round(1),
        "constant": [5] * ROWS,
        "words": rng.choice(["auto", "manual"], ROWS),
    }[kind]


def tables(rng):
    """Each with its reader, and what that should give."""
    bits, numbers = rng.integers(2, size=(ROWS, 16)), rng.permutation(ROWS)
    words = ["".join(map(str, row)) for row in bits]
    marked, levels = [f"0x{int(word, 2):04X}" for word in words], rng.uniform(-90, -40, ROWS).round(2)
    values, places = rng.standard_normal((ROWS, 4)).view(complex), rng.uniform(1, 9, (ROWS, 3)).round(2)
    parts = {f"rx{1 + j}_{part}": getattr(values[:, j], part) for j in (0, 1) for part in ("real", "imag")}
    polar = {"mag_db": 20 * np.log10(abs(values[:, 0])), "phase_deg": np.angle(values[:, 0], deg=True)}

    def log(path, **options):
        read = read_measurements(path, **options)
        return np.column_stack(
            [[int(each, 2) for each in bits_of(read)], read.power_db if read.csi is None else read.csi]
        )

    def numbered(path):
        path.with_name("list.csv").write_text("\n".join(["mask", *np.array(marked)[numbers.argsort()]]))
        return log(path, masks=path.with_name("list.csv"))

    def channel(path):
        return read_channel(path)["cascaded"]

    masks = [int(word, 2) for word in words]
    powers = np.column_stack([masks, levels])
    return [
        *(
            ({mask: marked, power: levels}, log, powers)
            for mask in ("mask", "hex", "word")
            for power in ("rssi", "S21_dB")
        ),
        ({"bits": words, "power_mw": 10 ** (levels / 10)}, log, powers),
        ({f"c{cell}": bits[:, cell] for cell in range(16)} | {"dbm": levels}, log, powers),
        ({"mask": marked} | parts, log, np.column_stack([masks, values])),
        *(({name: numbers, "rsrp_dbm": levels}, numbered, powers) for name in ("mask_id", "ris_index", "k")),
        (parts, channel, values),
        (polar, channel, values[:, :1]),
        ({"cell": numbers, "h": values[numbers, 0]}, channel, values[:, :1]),
        (dict(zip(("x_cm", "y_cm", "z_cm"), places.T, strict=True)), read_positions, places / 100),
    ]


@settings(max_examples=600, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 2**32))
def test_shuffled_and_distracting_columns_give_the_same_result_or_a_refusal(tmp_path, seed):
    rng = np.random.default_rng(seed)
    columns, read, right = (choices := tables(rng))[rng.integers(len(choices))]
    kinds = rng.choice(list(DISTRACTORS), rng.integers(4))
    columns = {str(rng.choice(DISTRACTORS[kind])): distracting(kind, rng) for kind in kinds} | columns
    names, delimiter = rng.permutation(list(columns)), rng.choice([",", ";", "\t", " "])
    rows = [names, *zip(*(columns[name] for name in names), strict=True)]
    (tmp_path / "table.csv").write_text("\n".join(delimiter.join(map(str, row)) for row in rows))
    try:
        with warnings.catch_warnings(action="ignore"):
            result = read(tmp_path / "table.csv")
    except FileError:
        event("refused")
        assert len(kinds), "the order of its columns alone is no reason to refuse a table"
        return
    assert result == pytest.approx(right), rows[:3]

"""A reader gives each word, axis and row a role, or says that it has none, or asks."""

import json
import logging
import subprocess
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io

from rismask_client import FileError
from rismask_client.files import read_channel, read_measurements, read_positions
from testbed.scenes import rayleigh

A, B = np.array([[1 + 2j], [3 - 1j], [-2 + 1j]]), np.array([[2j], [1 + 1j], [4 - 1j]])
ROWS = "1,2,0,2|3,-1,1,1|-2,1,4,-1"
BITS = ["000010110001", "111100001010", "010111000111"]
POWERS = [-40.5, -50.0, -45.25]


def log_text(header, row):
    return "|".join([header, *(row(bits, power) for bits, power in zip(BITS, POWERS, strict=True))])


def bits_of(log):
    return [mask.get("bits") or f"{int(mask['hex'], 16):0{4 * len(mask['hex'])}b}" for mask in log.masks]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (f"tx_ris_re,tx_ris_im,ris_rx_re,ris_rx_im|{ROWS}", {}, {"tx_ris": A, "ris_rx": B}),
        (f"Re(RIS-UE),Im(RIS-UE),Re(BS to RIS),Im(BS to RIS)|{ROWS}", {}, {"tx_ris": B, "ris_rx": A}),
        (f"H_re,H_im,G_re,G_im|{ROWS}", {"tx_ris": "G", "ris_rx": "H"}, {"tx_ris": B, "ris_rx": A}),
        (
            f"hop1_re,hop1_im,hop2_re,hop2_im|{ROWS}",
            {"tx_ris": "hop1", "ris_rx": "hop2"},
            {"tx_ris": A, "ris_rx": B},
        ),
        (f"H_re,H_im,G_re,G_im|{ROWS}", {"cascaded": "G"}, {"cascaded": B}),
        (f"H_re,H_im,G_re,G_im|{ROWS}", {"columns": ["re", "im"]}, {"cascaded": np.hstack([A, B])}),
        (ROWS, {"columns": ["tx_ris_re", "tx_ris_im", "ris_rx_re", "ris_rx_im"]}, {"tx_ris": A, "ris_rx": B}),
        ("tx_ris,ris_rx|1+2j,2j|3-1j,1+1j|-2+1j,4-1j", {}, {"tx_ris": A, "ris_rx": B}),
        (f"user_a_re,user_a_im,user_b_re,user_b_im|{ROWS}", {}, {"cascaded": np.hstack([A, B])}),
        ("re1,re2,im2,im1|1,0,2,2|3,1,1,-1|-2,4,-1,1", {}, {"cascaded": np.hstack([A, B])}),
        ("re,im,direct|1,2,5j|3,-1,|-2,1,", {}, {"cascaded": A, "direct": [5j]}),
        ("re,im,direct_re,direct_im|1,2,0,5|3,-1,0,5|-2,1,0,5", {}, {"cascaded": A, "direct": [5j]}),
        (
            "rx,cell,re,im|10,2,4,-1|9,0,1,2|10,0,0,2|9,2,-2,1|9,1,3,-1|10,1,1,1",
            {},
            {"cascaded": np.hstack([A, B])},
        ),
        ("run,re,im|0,1,2|0,3,-1|0,-2,1|1,0,2|1,1,1|1,4,-1", {"where": {"run": 1}}, {"cascaded": B}),
        ("ix,iy,re,im|0,0,1,2|0,1,3,-1|1,0,-2,1|1,1,0,2", {}, {"cascaded": [*A, B[0]]}),
        ("rx,element,h|0,0,1+2j|0,1,3-1j|1,0,2j|1,1,1+1j", {}, {"cascaded": np.hstack([A, B])[:2]}),
        ("row,col,re,im|0,0,1,2|0,1,3,-1|1,0,-2,1", {}, {"cascaded": A}),
        ("1j,2j,3j|4j,5j,6j", {"grid": True}, {"cascaded": 1j * np.arange(1, 7)[:, None]}),
        ("Attenuation (dB),Phase (deg)|20,90|40,0", {}, {"cascaded": [[0.1j], [0.01]]}),
        ('[{"re": 1, "im": 2}, {"im": -1, "re": 3}, {"re": -2, "im": 1}]', {}, {"cascaded": A}),
    ],
)
def test_the_words_of_a_header_say_what_a_channel_is(save, text, options, expected):
    channel = read_channel(save(text), **options)
    assert channel.keys() == expected.keys()
    for role, array in expected.items():
        assert channel[role] == pytest.approx(np.array(array))


@pytest.mark.parametrize(
    ("text", "question"),
    [
        (f"H_re,H_im,G_re,G_im|{ROWS}", "--tx-ris"),
        (f"h_tx_re,h_tx_im,h_rx_re,h_rx_im|{ROWS}", "--tx-ris"),
        (f"hop1_re,hop1_im,hop2_re,hop2_im|{ROWS}", "--tx-ris"),
        (f"path1_re,path1_im,path2_re,path2_im|{ROWS}", "--columns"),
        (f"re,im,ref_re,ref_im|{ROWS}", "--columns"),
        (f"S11 re,S11 im,S21 re,S21 im|{ROWS}", "--columns"),
        (f"tx_ris_re,tx_ris_im,g_re,g_im|{ROWS}", "tx_ris with ris_rx"),
        (f"re,im,direct_re,direct_im|{ROWS}", "line 3: has another direct path"),
        ("name,re,im|a,1,2|b,3,4|direct,5,6", "line 4: is the direct path"),
        ("user,re,im|0,1,2|0,3,4|1,5,6|1,7,8", "--where 'user=0'"),
        ("pol,re,im|H,1,2|V,3,4|H,5,6|V,7,8", "--where 'pol=H'"),
        ("state,row,col,re,im|0,0,0,1,2|0,0,1,3,4|1,0,0,5,6|1,0,1,7,8", "--where 'state=0'"),
        ("x,y,re,im|0,0,1,2|1,1,3,4|0,0,5,6|1,1,7,8", "several rows for one x and y"),
        ("user,cell,re,im|0,0,1,2|0,1,3,4|1,0,5,6|1,2,7,8", "same cells"),
        ("1j,2j,3j|4j,5j,6j", "--grid"),
        ("mag,phase (pi rad)|1,0.5|2,1", "'pi'"),
        ("Magnitude^2,Phase (deg)|1,5|2,1", "'squared'"),
        ("Loss,Phase (deg)|50,5|60,1", "loss_db"),
    ],
)
def test_a_channel_that_may_mean_something_else_is_a_question(save, text, question):
    with pytest.raises(FileError, match=question):
        read_channel(save(text))


def test_words_and_columns_with_no_role_are_reported(save, caplog):
    with caplog.at_level(logging.INFO, "rismask_client.files"):
        read_channel(save("raw re,raw im,a,b,c,d,e,f,g,weight|1,2,0,0,0,0,0,0,0,3|3,4,0,0,0,0,0,0,0,5"))
    assert "raw re = re (without regard to 'raw')" in caplog.text
    assert "weight = not used" in caplog.text


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (log_text("mask,dBm", lambda bits, power: f"0b{bits},{power}"), {}),
        (log_text("mask,dBm", lambda bits, power: f"{bin(int(bits, 2))},{power}"), {"num_cells": 12}),
        (log_text("mask,dBm", lambda bits, power: f"{hex(int(bits, 2))},{power}"), {"num_cells": 12}),
        (log_text("mask,dBm", lambda bits, power: f"0x{int(bits, 2):03X},{power}"), {}),
        (log_text("mask,dBm", lambda bits, power: f"0x{int(bits, 2):04X},{power}"), {"num_cells": 12}),
        (log_text("mask (decimal),dBm", lambda bits, power: f"{int(bits, 2)},{power}"), {"num_cells": 12}),
        (log_text("pattern,dBm", lambda bits, power: f"#0X{int(bits, 2):03X},{power}"), {}),
        (log_text("dBm,pattern", lambda bits, power: f"{power},!0x{int(bits, 2):03X}"), {}),
        (log_text("mask,dBm|#0x123,-1", lambda bits, power: f"0x{int(bits, 2):03X},{power}"), {}),
        (
            log_text(
                "mask,dBm", lambda bits, power: f'"[{" ".join(bits[:7])}| {" ".join(bits[7:])}]",{power}'
            ),
            {},
        ),
        (log_text("mask,dBm,note", lambda bits, power: f'{bits},{power},5" horn'), {}),
        (log_text("mask,dBm", lambda bits, power: f'"{[bit == "1" for bit in bits]}",{power}'), {}),
        (
            log_text(
                "ok," + ",".join(f"c{cell}" for cell in range(12)) + ",dBm",
                lambda bits, power: f"TRUE,{','.join(str(bit == '1').upper() for bit in bits)},{power}",
            ),
            {},
        ),
        (
            log_text(
                "mask,dBm,detector",
                lambda bits, power: f"0b{bits},{power},{'avg' if power == -45.25 else 'rms'}",
            ),
            {},
        ),
        (log_text("mask,PathLoss [dB]", lambda bits, power: f"{bits},{-power}"), {}),
        (log_text("a,b", lambda bits, power: f"{bits},{-power}"), {"columns": ["mask", "loss_db"]}),
        (log_text("mask,tx_power_dbm,rssi", lambda bits, power: f"{bits},10,{power}"), {}),
        (log_text("", lambda bits, power: json.dumps({"mask": list(map(int, bits)), "rssi": power})), {}),
        (
            json.dumps(
                [{"mask": {"bits": b, "size": 12}, "dBm": p} for b, p in zip(BITS, POWERS, strict=True)]
            ),
            {},
        ),
        (json.dumps({"masks": BITS, "power_db": POWERS}), {}),
        (json.dumps({"masks": [{"bits": bits} for bits in BITS], "power_db": POWERS}), {}),
    ],
)
def test_a_log_in_any_spelling_gives_the_same_masks_and_powers(save, text, options):
    log = read_measurements(save(text), **options)
    assert (bits_of(log), log.power_db.tolist()) == (BITS, POWERS)


@pytest.mark.parametrize(
    ("text", "options", "question"),
    [
        (
            log_text("mask,gain_db,meter", lambda bits, power: f"{bits},30,{power}"),
            {},
            "'meter' may be the reading",
        ),
        ("mask,tx_power_dbm,value|0xA1,10,-4|0xB2,10,-5|0xC3,10,-6", {}, "'value' may be the reading"),
        ("mask,antenna,dBm|0xA1,1,-4|0xA1,2,-5|0xB2,1,-6|0xB2,2,-7", {}, "--where 'antenna=1'"),
        ("mask,dBm|0123012332,-4|3210321001,-5", {}, "10 cells of 4 states"),
        ("mask,dBm|" + "|".join(f"{19_007 + 997 * k},-4" for k in range(20)), {}, "decimal"),
        ("mask,dBm|0x1F2,-4|0xFFFF,-5", {"num_cells": 12}, "16 bits"),
        ("mask,dBm|0x1F0,-4|0x2A4,-5", {"num_cells": 10}, "which end"),
        ("mask,dBm|0A1F,-4|40,-5|FFA0,-6", {"num_cells": 16}, "spreadsheet"),
    ],
)
def test_a_log_that_may_mean_something_else_is_a_question(save, text, options, question):
    with pytest.raises(FileError, match=question):
        read_measurements(save(text), **options)


def test_a_loss_that_is_negative_is_a_gain(save):
    with pytest.warns(UserWarning, match="read as a gain"):
        log = read_measurements(save(log_text("mask,loss_db", lambda bits, power: f"{bits},{power}")))
    assert log.power_db.tolist() == POWERS


def test_masks_as_panels_are_read_by_rows(tmp_path):
    panels = np.array([list(map(int, bits)) for bits in BITS]).reshape(3, 2, 6)
    cells = np.empty((1, 3), object)
    cells[0] = list(panels)
    for masks in (panels, np.moveaxis(panels, 0, 2), cells):
        scipy.io.savemat(tmp_path / "log.mat", {"masks": masks, "power_db": POWERS})
        assert bits_of(read_measurements(tmp_path / "log.mat")) == BITS


def test_a_named_last_axis_of_one_takes_no_column_away(tmp_path, rng):
    cascaded = rayleigh(rng, 12, 2)
    for shape in ((12, 2, 1), (1, 12, 1, 2, 1, 1)):
        np.save(tmp_path / "h.npy", cascaded.reshape(shape))
        assert (read_channel(tmp_path / "h.npy", realisation=0)["cascaded"] == cascaded).all()
        assert (read_channel(tmp_path / "h.npy", subcarriers=True)["cascaded"] == cascaded[..., None]).all()
        with pytest.raises(FileError, match="has one realisation"):
            read_channel(tmp_path / "h.npy", realisation=1)


@pytest.mark.parametrize(("batch", "times"), [((), ()), ((), (1,)), ((1,), (1,))])
def test_a_ray_tracers_paths_are_asked_about_and_summed(tmp_path, rng, batch, times):
    tx_ris, ris_rx = (
        rayleigh(rng, *batch, 1, 9, 1, 2, 3, *times),
        rayleigh(rng, *batch, 1, 1, 1, 9, 5, *times),
    )
    np.savez(tmp_path / "h.npz", tx_ris=tx_ris, ris_rx=ris_rx)
    with pytest.raises(FileError, match="--paths"):
        read_channel(tmp_path / "h.npz")
    channel = read_channel(tmp_path / "h.npz", paths=True)
    assert channel["tx_ris"] == pytest.approx(tx_ris.reshape(9, 2, 3).sum(axis=2))
    assert channel["ris_rx"] == pytest.approx(ris_rx.reshape(9, 1, 5).sum(axis=2))


def test_what_only_shares_a_name_or_is_not_needed_is_no_fault(tmp_path):
    path = tmp_path / "h.npz"
    for arrays in ({"cascaded": A, "coupling": np.eye(3)}, {"tx_ris": A, "ris_rx": B, "coupling": 0.3}):
        np.savez(path, **arrays)
        with pytest.warns(UserWarning, match="not used: coupling"):
            assert read_channel(path).keys() == arrays.keys() - {"coupling"}
    np.savez(path, cascaded=A)
    with pytest.warns(UserWarning, match="--columns was not needed"):
        assert (read_channel(path, columns=["re", "im"])["cascaded"] == A).all()
    np.savez(path, tx_ris=np.hstack([A, B]), ris_rx=np.hstack([B, A]), direct=np.ones((2, 2)))
    assert read_channel(path)["direct"].shape == (2, 2)


def test_octaves_hdf5_is_not_transposed_under_any_name(octave, tmp_path):
    script = "cascaded = [1 2 3; 4 5 6] * 1i; save -hdf5 h.h5 cascaded"
    subprocess.run([*octave, "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    assert read_channel(tmp_path / "h.h5", as_stored=["cascaded"])["cascaded"].imag.tolist() == [
        [1, 2, 3],
        [4, 5, 6],
    ]


@pytest.mark.parametrize("last", ["Total,5,7,9", "Mean:,2.5,3.5,4.5", "Summe,,,9", "max,4,5,6|Min,1,2,3"])
def test_a_row_that_sums_up_is_no_position(save, last):
    with pytest.warns(UserWarning, match="line [45]: not used"):
        assert read_positions(save(f"name,x,y,z|a,1,2,3|b,4,5,6|{last}")).tolist() == [[1, 2, 3], [4, 5, 6]]


def test_a_place_may_be_called_max_and_not_total(save):
    with pytest.warns(UserWarning, match="line 5: not used"):
        assert len(read_positions(save("name,x,y,z|a,1,2,3|Max,0,9,1|b,4,5,6|Total,5,16,10"))) == 3
    assert len(read_positions(save("name,x,y,z,signal|a,1,2,3,good|b,4,5,6,poor|Max,0,9,1,average"))) == 3
    with pytest.raises(FileError, match="line 4: is called 'total'"):
        read_positions(save("name,x,y,z|a,1,2,3|b,4,5,6|Total,0,9,1"))


@pytest.mark.parametrize(
    ("text", "question", "options", "first_m"),
    [
        ("x (mm);y (mm);z (mm)|1.932;2.575;800", "--decimal-mark", {"decimal_mark": "comma"}, 1.932),
        ("x_mm\ty_mm\tz_mm|1,932\t2,575\t800", "--decimal-mark", {"decimal_mark": "point"}, 1.932),
        ("x (mm);y (mm);z (mm)|1.932;2.575;800", "--decimal-mark", {"decimal_mark": "point"}, 0.001932),
        ("x (mm),y,z|1932,2575,800", "x_mm", {"columns": ["x", "y_mm", "z_mm"]}, 1.932),
        ("All lengths in mm|x,y,z|1932,2575,800", "x_mm", {"columns": ["x_mm", "y_mm", "z_mm"]}, 1.932),
        ("x,y,z,unit|19,25,8,cm", "x_mm", {"columns": ["x_cm", "y_cm", "z_cm", "-"]}, 0.19),
        ("x_ft,y_ft,z_ft|1,2,3", "'ft'", {"columns": ["x_m", "y_m", "z_m"]}, 1),
        ("0,1,2|1.5,2.5,0.5", "--no-header", {"header": False}, 0),
    ],
)
def test_a_position_in_doubt_names_what_settles_it(save, text, question, options, first_m):
    with pytest.raises(FileError, match=question):
        read_positions(save(text))
    assert read_positions(save(text), **options)[0, 0] == pytest.approx(first_m)


@pytest.mark.parametrize(
    "text", ["x;y;z|1.932;2.575;0.800", "x_cm;y_cm;z_cm|193.200;257.5;80", "mm-wave|1.932 2.575 0.8"]
)
def test_a_point_that_cannot_mark_thousands_needs_no_flag(save, text):
    assert read_positions(save(text))[0] == pytest.approx([1.932, 2.575, 0.8])


@pytest.mark.parametrize(("stored", "is_known"), [("<v />", False), ("<v>0</v>", False), ("<v>4</v>", True)])
def test_a_formula_counts_only_with_its_stored_value(tmp_path, stored, is_known):
    book = openpyxl.Workbook()
    for row in (["x", "y", "z"], [1, 2, 3], ["=A2+3", "=B2+2", "=C2+1"], [7, 8, 9]):
        book.active.append(row)
    book.save(tmp_path / "blank.xlsx")
    with zipfile.ZipFile(tmp_path / "blank.xlsx") as old, zipfile.ZipFile(tmp_path / "p.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(b"<v></v>", b"<v />").replace(b"<v />", stored.encode())
            )
    if is_known:
        assert read_positions(tmp_path / "p.xlsx")[1].tolist() == [4, 4, 4]
    else:
        with pytest.raises(FileError, match="line 3: column 1 has a formula with no stored value"):
            read_positions(tmp_path / "p.xlsx")


def test_a_workbooks_text_may_have_thousands_and_its_remarks_are_no_table(tmp_path):
    def read(first):
        book = openpyxl.Workbook()
        book.active.append(["Measured in run 3"])
        sheet = book.create_sheet("places")
        for row in (["x_mm", "y_mm", "z_mm"], [first, 2, 3], [4, 5, 6]):
            sheet.append(row)
        book.save(tmp_path / "p.xlsx")
        with pytest.warns(UserWarning, match="not used: 'Sheet'"):
            return read_positions(tmp_path / "p.xlsx")[0, 0]

    assert (read(1.932), read("1 932")) == pytest.approx((0.001932, 1.932))
    with pytest.raises(FileError, match="--decimal-mark"):
        read("1.932")

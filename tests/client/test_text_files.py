import io

import numpy as np
import pytest

from rismask_client import FileError
from rismask_client.files import read_channel, read_measurements, read_positions

CHANNEL = np.array([1.5 - 2.5j, -0.25 + 0.001j, 25j])
CLEAN = "re,im\n1.5,-2.5\n-0.25,1e-3\n0,25\n"
POLAR = [(20 * np.log10(abs(value)), np.angle(value, deg=True)) for value in CHANNEL]


def polar(header, delimiter):
    return header + "".join(f"{db:.12f}{delimiter}{degrees:.12f}\n" for db, degrees in POLAR)


def numpy_text(array, **options):
    buffer = io.StringIO()
    np.savetxt(buffer, array, **options)
    return buffer.getvalue()


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "   ", ", ", " | ")),
        *(CLEAN.replace(",", delimiter).replace(".", ",") for delimiter in (";", "\t", " ")),
        CLEAN.upper(),
        CLEAN.replace("0,25", "# the last cell\n0,25"),
        CLEAN.replace("-", "\u2212"),
        "sep=;\nMeasured 18.12.2026, run 3\n\n" + CLEAN.replace(",", ";"),
        "Real and imaginary parts\n" + CLEAN.replace("re,im", "Real,Imag"),
        ("Messung für Fläche\n" + CLEAN).encode("cp1252"),
        '"Real part","Imaginary part"\n"1,5","-2,5"\n"-0,25","0,001"\n"0","25"\n',
        "Cell;Imag;Real;Note\n3;25;0;\n1;-2.5;1.5;first, edge\n2;0.001;-0.25\n",
        ",re,im\n0,1.5,-2.5\n1,-0.25,0.001\n2,0,25\n",
        polar("Magnitude (dB),Phase (deg)\n", ","),
        polar("Magnitude (dB) Phase (deg)\n", " "),
        polar("Magnitude dB Phase deg\n", " "),
        polar("Magnitude;Phase\ndB;deg\n", ";"),
        polar("mag_db\tPhase [°]\n", "\t").encode("cp1252"),
        "1.5-2.5i\n-2.5e-1+1e-3i\n25i\n",
        "   1.5000 - 2.5000i\n  -0.2500 + 0.0010i\n   0.0000 +25.0000i\n",
        "1.5-2.5i,-0.25+0.001i,0+25i\n",
        "Channel of run 3\n1.5-2.5i\n-0.25+0.001i\n25i\n",
        polar("Channel 3\ndB,deg\n", ","),
        "1,5-2,5i\n-0,25+0,001i\n0+25i\n",
        numpy_text(CHANNEL),
        numpy_text(CHANNEL.view(float).reshape(3, 2), header="re,im"),
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_channel(save, content):
    assert read_channel(save(content))["cascaded"] == pytest.approx(CHANNEL[:, None])


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        (CLEAN.removeprefix("re,im\n"), "--columns", {"columns": ["re", "im"]}),
        (polar("Channel data\n", " "), "--columns", {"columns": ["db", "deg"]}),
        ("0,1.5-2.5j\n1,-0.25+0.001j\n2,25j\n", "--columns", {"columns": ["cell", "value"]}),
        (polar("a,b\n", ","), "--columns", {"columns": ["db", "deg"]}),
        (polar("Magnitude (dB),Phase\n", ","), "--phase-unit", {"phase_unit": "deg"}),
        (polar("Magnitude,Phase (deg)\n", ","), "--columns db,deg", {"columns": ["db", "deg"]}),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(save, content, flag, options):
    with pytest.raises(FileError, match=flag):
        read_channel(save(content))
    assert read_channel(save(content), **options)["cascaded"] == pytest.approx(CHANNEL[:, None])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (CLEAN.replace("1.5", "#DIV/0!"), "line 2: column 1 has '#DIV/0!'"),
        ("#N/A\n1+1i\n2+2i\n", "line 1: column 1 has '#N/A'"),
        ("re\n1.5\n2.5\n", "column 1 has no partner"),
        ("re,im\n", "no rows of numbers"),
        (CLEAN + "0.5", "line 5: has 1 columns"),
        (CLEAN + "0.5,", "line 5: column 2 is empty"),
        (CLEAN + "1,2,3\n", "line 5: has 3 columns"),
        (CLEAN.replace("-2.5", "oops"), "line 2: column 2 has 'oops'"),
        (CLEAN.replace("1e-3", "NaN"), "line 3: column 2 has 'NaN'"),
        ("re,im\n1,5,-2,5\n-0,25,0,001\n", "line 2: has 4 columns"),
        ("re;im\n1.5;1,234\n", "line 2: the comma in '1,234'"),
        ("cell,re,im\n0,1,1\n2,1,1\n", "line 3: has cell 2 where cell 1 is due"),
        ("1.5-2.5x\n1+1i\n2+2i\n", "line 1"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (b"\x01\x02\x00\x03" * 9, "is not text"),
    ],
)
def test_a_faulty_table_names_the_line(save, content, message):
    with pytest.raises(FileError, match=message):
        read_channel(save(content))


@pytest.mark.parametrize(
    "content",
    [
        "1.5 -2 0.25\n3 4 1\n",
        "Receiver positions (x y z)\n1.5 -2 0.25\n3 4 1\n",
        "Name;Z [mm];X (cm);y_m\ndesk;250;150;-2\ndoor;1000;300;4\n",
        "1,5;-2;0,25\r\n3;4;1\r\n",
    ],
)
def test_positions_come_in_metres(save, content):
    assert read_positions(save(content)).tolist() == [[1.5, -2, 0.25], [3, 4, 1]]


@pytest.mark.parametrize(
    "content", ["x (ft),y (ft),z (ft)\n1,2,3\n", "id,lat,lon\n1,2,3\n", "1,2,3,4\n", "x y\n1 2\n"]
)
def test_positions_that_may_be_something_else_are_refused(save, content):
    with pytest.raises(FileError):
        read_positions(save(content))


@pytest.mark.parametrize(
    "content",
    [
        "mask,power_dbm\n0x00E1,-40\n0xFFAB,-50\n",
        "Run 4\nTime;Pattern;Power (dBm)\n12:00:01;00e1;-40,0\n12:00:02;ffab;-50,0\n",
        "00E1 -40 dBm\nFFAB -50 dBm\n",
        "00E1,-40.0\nFFAB,-50.0\n",
        "Hex\tPower [mW]\n00E1\t1e-4\nFFAB\t1e-5\n",
    ],
)
def test_logs_give_hex_masks_and_db(save, content):
    log = read_measurements(save(content))
    assert log.masks == [{"hex": "00E1"}, {"hex": "FFAB"}]
    assert log.power_db == pytest.approx([-40, -50])


def test_a_comma_that_may_be_a_decimal_mark_or_a_delimiter_is_a_doubt(save):
    with pytest.raises(FileError, match="--columns"):
        read_channel(save("0,1+2j\n1,3+4j\n"))


def test_a_title_drops_no_column(save):
    assert read_channel(save("Channel data\n1+1i 2i\n3+1i 4i\n5+1i 6i\n"))["cascaded"].shape == (3, 2)


@pytest.mark.parametrize("header", ["hex{}power_dbm\n", "Mask{}Power (dBm)\n", ""])
@pytest.mark.parametrize("delimiter", [",", ";", " "])
def test_masks_that_look_like_numbers_or_units_stay_masks(save, header, delimiter):
    masks = ["12DB", "1E10", "2D05", *(f"{value:04X}" for value in range(0, 2**16, 37))]
    log = read_measurements(
        save(header.format(delimiter) + "".join(f"{mask}{delimiter}-40.5\n" for mask in masks))
    )
    assert [mask["hex"] for mask in log.masks] == masks
    assert set(log.power_db) == {-40.5}


def test_a_log_may_hold_bits_and_csi(save):
    log = read_measurements(save("mask,re1,im1,re2,im2\n010,1,2,3,4\n110,5,6,7,8\n"))
    assert (log.masks[0], log.csi.tolist()) == ({"bits": "010"}, [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("hex;dBm\n00AB;-4\n1,2E+11;-5\nFFAB;-6\n", "line 3: .*spreadsheet"),
        ("mask,power\n00AB,4\n", "dB or linear"),
    ],
)
def test_a_doubtful_log_is_refused(save, content, message):
    with pytest.raises(FileError, match=message):
        read_measurements(save(content))

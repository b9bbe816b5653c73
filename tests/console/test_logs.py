"""A user's log in the Calibrate view, which the service reads with the client's reader."""

import asyncio
import io
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect

import rismask
from rismask.service.api.routes import logs
from rismask_client import FileError
from rismask_client.files import read_measurements
from testbed.processes import Node
from testbed.scenes import rayleigh
from tests.console.actions import load, open_view

FILE = '#calibrate-view [data-field="file"]'


def log_rows(rng):
    masks = rismask.calibration_probes(16, mode="power")
    csi = (1 - 2.0 * np.array(masks)) @ rayleigh(rng, 16) / 100 + 0.02
    return [
        (mask.hex, mask.bits, 20 * np.log10(abs(z)), z.real, z.imag)
        for mask, z in zip(masks, csi, strict=True)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("hex,power_dbm\n", "0x{0},{2:.4f}\n"),
        ("\ufeffBench 3\r\nNo;Pattern;S21 (dB);Rx angle (deg)\r\n", "7;0x{0};{2:.4f};30\r\n"),
        ("# no header\n", "{2:.4f}\t{1}\n"),
        ("Run;3\nhex;power_dbm\n", "0x{0};{2:.4f}\n"),
        ("hex\tpower_dbm\tnote\n", "0x{0}\t{2:.4f}\t\n"),
        ("hex,re,im\n0x0000,nan,nan\n", "0x{0},{3:.6f},{4:.6f}\n"),
        ('"mask","Real","Imag"\n', '"0x{0}",{3:.6f},{4:.6f}\n'),
    ],
)
def test_a_log_gives_the_fit_that_risctl_gives(page, client, rng, tmp_path, head, row):
    text = head + "".join(row.format(*values) for values in log_rows(rng))
    open_view(page, "Calibrate")
    load(page, "#load-log", tmp_path / "log.csv", text.replace(".", ",") if ";" in head else text)
    log = read_measurements(tmp_path / "log.csv")
    best = client.calibration_fit(log.masks, power_db=log.power_db, csi=log.csi).best
    for _ in range(2):
        expect(page.locator("#best-hex")).to_have_text(best.mask.hex)
        expect(page.locator("#best-power")).to_have_text(f"{best.objective.power_db:.2f} dB")
        expect(page.locator("#trust")).to_have_text("trusted")
        expect(page.locator("#fit-plot .dots")).to_be_visible()
        expect(page.locator("#read-as")).to_contain_text(log.read_as.removeprefix(f"{tmp_path}/"))
        page.reload()


def test_a_first_reading_that_is_lost_is_not_taken_for_the_header(page, client, rng, tmp_path):
    rows = log_rows(rng)
    lines = [f"0x{row[0]},{10 ** (row[2] / 10):.6g}" for row in rows]
    text = "\n".join(["hex,power_mw", f"0x{rows[0][0]},n/a", *lines])
    open_view(page, "Calibrate")
    load(page, "#load-log", tmp_path / "log.csv", text)
    expect(page.locator("#log-status")).to_have_text(f"log.csv: {len(rows) + 1} readings")
    best = client.calibration_fit([{"hex": row[0]} for row in rows], power_db=[row[2] for row in rows]).best
    expect(page.locator("#best-power")).to_have_text(f"{best.objective.power_db:.2f} dB")


@pytest.fixture
def view(page):
    open_view(page, "Calibrate")
    return page


def table(rows, levels=None):
    levels = [row[2] for row in rows] if levels is None else levels
    return "hex,power_dbm\n" + "".join(f"0x{row[0]},{db:.4f}\n" for row, db in zip(rows, levels, strict=True))


@pytest.mark.slow
def test_a_doubtful_log_gets_the_readers_cause_in_the_pages_words(view, tmp_path):
    for text in (
        "0x01,-3.2,-1\n0x02,-1.5,-7\n",
        "hex,db\n0x01,-3.2\n0x02,busy\n",
        "hex,tx_power_dbm,rssi\n0x01,3,-60\n0x02,4,-62\n",
        "hex,re\n0x01,-0.5\n0x02,0.25\n",
    ):
        load(view, "#load-log", tmp_path / "log.csv", text)
        with pytest.raises(FileError) as refusal:
            read_measurements(tmp_path / "log.csv")
        cause = re.split("log.csv[:,] ", str(refusal.value))[1].replace("--columns", "“Columns”")
        expect(view.locator(FILE)).to_contain_text(cause.partition("--")[0])


def test_a_loss_is_no_power_and_a_box_settles_what_is_ambiguous(view, rng, tmp_path, client):
    rows = log_rows(rng)
    best = client.calibration_fit([{"hex": row[0]} for row in rows], power_db=[row[2] for row in rows]).best
    powers_db = [row[2] for row in rows]
    load(
        view,
        "#load-log",
        tmp_path / "loss.csv",
        table(rows, np.negative(powers_db)).replace("power_dbm", "loss_db"),
    )
    expect(view.locator(f"{FILE} .error, #best-hex:not(:empty)")).to_be_visible()
    assert view.locator("#best-hex").text_content() in ("", best.mask.hex)
    load(
        view,
        "#load-log",
        tmp_path / "two.csv",
        "".join(f"0x{row[0]},{-rng.random()},{row[2]}\n" for row in rows),
    )
    expect(view.locator(FILE)).to_contain_text("“Columns”")
    view.get_by_label("Columns", exact=True).fill("mask,-,dbm")
    expect(view.locator("#best-hex")).to_have_text(best.mask.hex)
    expect(view.locator(FILE)).to_be_empty()


def test_no_result_stands_beside_another_log(view, rng, tmp_path):
    load(view, "#load-log", tmp_path / "first.csv", table(log_rows(rng)))
    expect(view.locator("#trust")).to_have_text("trusted")
    view.route("**/v1/calibration/fit", lambda _: None)
    load(view, "#load-log", tmp_path / "second.csv", table(log_rows(rng)))
    expect(view.locator("#log-status")).to_have_text("Fitting second.csv…")
    assert (view.locator("#trust").inner_text(), view.locator("#save-channel").is_visible()) == ("–", False)
    view.route("**/v1/calibration/tune", lambda _: None)
    view.get_by_role("button", name="Tune, then follow").click()
    expect(view.locator("#log-status")).to_be_empty()
    view.unroute("**/v1/calibration/fit")
    view.get_by_role("button", name="Back to my log").click()
    expect(view.locator("#log-status")).to_contain_text("second.csv: ")


@pytest.mark.parametrize(("lag", "smoothing"), [(1, 0), (0, 0.5)])
def test_the_plot_goes_through_the_meter_that_was_fitted(view, rng, tmp_path, lag, smoothing):
    rows, read_db = log_rows(rng) * 2, []
    for level_db in np.roll([row[2] for row in rows], lag):
        read_db.append(level_db + smoothing * ((read_db or [level_db])[-1] - level_db))
    load(view, "#load-log", tmp_path / "late.csv", table(rows, read_db))
    expect(view.locator("#r2")).to_have_text(re.compile(r"0\.9|1\.0"))
    drawn = re.findall(r"M(\S+) ([^h]+)h0", view.locator("#fit-plot .dots .mark").get_attribute("d"))
    explained, said = (
        np.corrcoef(np.array(drawn, float).T)[0, 1] ** 2,
        float(view.locator("#r2").inner_text()),
    )
    assert (len(drawn) > 200, explained) == (True, pytest.approx(said, abs=0.03))


def test_the_route_reads_a_workbook_and_nothing_but_what_was_sent(http, rng, start):
    def read(content, service=http, **query):
        return service.post(
            "/v1/console/log",
            content=content,
            params=query,
            headers={"content-type": "application/octet-stream"},
        )

    book, rows = openpyxl.Workbook(), log_rows(rng)
    for row in [("hex", "power_dbm"), *((f"0x{row[0]}", row[2]) for row in rows)]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    answer = read(content.getvalue(), name="../../<b>.xlsx").json()
    assert (answer["measured_db"], "/" in answer["read_as"].partition(":")[0]) == (
        pytest.approx([row[2] for row in rows]),
        False,
    )
    refusals = [
        read(b"\x89HDF\r\n\x1a\n"),
        read(b"", name=".."),
        read(b"1,2", masks="other.csv"),
        read(b"\0\1" * 9, name="-"),
    ]
    assert [each.status_code for each in refusals] == [422] * 4
    assert "only risctl fit" in refusals[0].json()["detail"]
    assert (
        http.post(
            "/v1/console/log", content=json.dumps({}), headers={"content-type": "text/plain"}
        ).status_code
        == 415
    )
    assert read(table(rows), start(api_keys="lab:secret").wait().http).status_code == 401


@pytest.mark.slow
def test_a_service_with_nowhere_to_put_the_file_says_so(tmp_path):
    (folder := tmp_path / "temporary").mkdir()
    with Node(tmp_path, variables={"TMPDIR": str(folder)}) as node:
        for status in (200, 507):
            answer = node.http.post(
                "/v1/console/log",
                content="hex,dbm\n0x01,-3\n",
                headers={"content-type": "application/octet-stream"},
            )
            assert answer.status_code == status
            shutil.rmtree(folder, ignore_errors=True)
    assert "TMPDIR" in answer.json()["detail"]


@pytest.mark.parametrize(
    ("fault", "cause"), [("MemoryError", "is too large"), ("RuntimeError", "stopped the reader")]
)
def test_only_a_reader_that_lacks_memory_calls_the_file_too_large(tmp_path, monkeypatch, fault, cause):
    source = logs._READER.read_text().replace(
        "    if client.files", f"    raise {fault}\n    if client.files"
    )
    (reader := tmp_path / "a/b/reader.py").parent.mkdir(parents=True)
    reader.write_text(source)
    (tmp_path / "upload").touch()
    monkeypatch.setattr(logs, "_READER", reader)
    try:
        # Playwright has an event loop running in this thread.
        with ThreadPoolExecutor(1) as thread:
            said = thread.submit(asyncio.run, logs._read(str(tmp_path), logs.Reading())).result().decode()
    except rismask.InputError as error:
        said = str(error)
    assert cause in said

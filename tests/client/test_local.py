"""risctl with no service, and behind a proxy."""

import json
import re

import pytest

from rismask_client import Client, TransportError
from rismask_client._cli import connection
from rismask_client._cli.main import main as risctl
from testbed.processes import free_port


def without_times(text):
    return re.sub(r'"(solve_ms|id|\w+_at)": [^,]+', "", text)


@pytest.mark.parametrize(
    "words",
    [
        "optimize room.json --json",
        "codebook room.json positions.csv",
        "locate locate.json --json",
    ],
)
def test_local_prints_what_the_service_does(server, examples, capsys, monkeypatch, words):
    monkeypatch.chdir(examples)
    assert risctl([*words.split(), "--url", server.url]) == 0
    served = capsys.readouterr().out
    assert risctl([*words.split(), "--local"]) == 0
    first, second = (
        json.loads(text) if "locate" in words else text for text in (served, capsys.readouterr().out)
    )
    assert (
        first["result"] == second["result"]
        if "locate" in words
        else without_times(first) == without_times(second)
    )


def test_with_nothing_listening_it_runs_locally_and_says_so(examples, capsys, monkeypatch):
    monkeypatch.delenv("RISMASK_URL", raising=False)
    monkeypatch.setattr(connection, "DEFAULT_URL", f"http://127.0.0.1:{free_port()}")
    assert risctl(["optimize", str(examples / "channel.json")]) == 0
    printed = capsys.readouterr()
    assert ("runs locally" in printed.err, "proved optimal" in printed.out) == (True, True)


def test_local_refuses_what_needs_a_store_and_names_a_bad_field(tmp_path, capsys):
    (tmp_path / "bad.json").write_text('{"channel": {"cascaded": {"re": [1], "im": [0]}}, "sed": 1}')
    assert risctl(["jobs", "--local"]) == risctl(["optimize", str(tmp_path / "bad.json"), "--local"]) == 1
    assert re.search("kept by a service.*\n.*did you mean 'seed'", capsys.readouterr().err)


@pytest.mark.parametrize(("variable", "scheme"), [("http_proxy", "http"), ("all_proxy", "socks5")])
def test_loopback_goes_direct_and_elsewhere_the_proxy_is_named(server, monkeypatch, variable, scheme):
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    port = free_port()
    monkeypatch.setenv(variable, f"{scheme}://me:secret@127.0.0.1:{port}")
    with Client(server.url) as client:
        assert client.optimize([1, -1]).optimal
    with (
        pytest.raises(TransportError, match=rf"proxy {scheme}://127.0.0.1:{port} \({variable}\)"),
        Client("http://ris.invalid", retries=0) as client,
    ):
        client.optimize([1])


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("optimize pandas_one.csv", "16.064351 dB"),
        ("optimize pandas_two.csv", "16.856970 dB"),
        ("optimize pandas_index.csv", "16.064351 dB"),
        ("optimize hops_re_im.npz", "--columns re,im"),
        ("optimize hops_re_im.npz --columns re,im", "18.465010 dB"),
        ("optimize hfss.csv", "rows are frequencies"),
        ("optimize analyser.csv", "rows are frequencies"),
        ("optimize with_string.mat", "16.064351 dB"),
        ("optimize v4.mat", "16.064351 dB"),
        ("optimize octave.mat", "16.064351 dB"),
        ("optimize tensor.npz", "18.465010 dB"),
        ("optimize cell_array.mat --tx-ris C{1} --ris-rx C{2}", "18.465010 dB"),
        ("optimize struct_array.mat --cascaded S(1).H", "16.064351 dB"),
        ("fit log_angle.csv", "-40.163"),
        ("fit log_power_first.csv", "-40.163"),
        ("fit log_numbered.csv --columns -,mask,dbm", "-40.163"),
        ("fit log.mat --masks pilots --csi received", "-40.163"),
    ],
)
def test_ordinary_files_give_the_right_answer(shared, capsys, monkeypatch, words, expected):
    monkeypatch.chdir(shared / "files")
    status = risctl([*words.split(), "--local"])
    printed = capsys.readouterr()
    assert expected in (printed.err if status else printed.out)
    assert status or len(re.findall("^read ", printed.err, re.MULTILINE)) == 1

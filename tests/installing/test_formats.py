"""Each sample is laid out as its maker's source prints it."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rismask_client import InvalidRequest
from rismask_client._cli.feed import FORMATS
from rismask_client._cli.feeding.format import Told
from rismask_client._cli.feeding.sources import MOST_BYTES, Piece

T = 1_800_000_000
ISO = "2027-01-15T08:00:00"


def ocudu(*users, stamp=f"{ISO}.250", indent=2):
    return json.dumps(
        {"cells": [{"cell_metrics": {"pci": 1}, "ue_list": list(users)}], "timestamp": stamp}, indent=indent
    )


def user(rnti, **figures):
    return {"ue": 0, "pci": 1, "rnti": rnti, "dl_mcs": 27, **figures}


OCUDU = (
    '{"cmd":"metrics_subscribe"}'
    + ocudu(user(17921, pusch_rsrp_db=-21.5, cqi=12), user(17922, cqi=-1), user(17923, pusch_rsrp_db=0.0))
    + '{"du": {"du_high": {"mac": {"dl": [{"pci": 1}]}}}, "timestamp": "x"}\n'
    + '{"cells": [{"cell_metrics": {}}]}\n'
    + ocudu(user(17921, pusch_rsrp_db=-30))[:70]
    + "\ngnb/metrics "
    + ocudu(
        user(17921, pusch_rsrp_db=-99.9000015), user(17924, pusch_rsrp_db=-8), stamp=f"{ISO}.500", indent=None
    )
    + "\n"
)
SRSRAN = json.dumps(
    {
        "timestamp": T + 0.5,
        "ue_list": [{"ue_container": user(17921, pusch_snr_db=snr)} for snr in (21.5, 0.0)],
    },
    indent=2,
)
OAI = """UE RNTI 2460 CU-UE-ID 1 in-sync PH 28 dB PCMAX 24 dBm, \
average RSRP -74 (8 meas), average SINR -3.-5 (8 meas)
UE 2460: CQI 15, RI 2, PMI (0,0)
UE 2460: ulsch_rounds 1/0/0/0, ulsch_errors 0, BLER 0.00000 MCS (0) 9 NPRB 5  SNR 31.0 dB
\x1b[0mUE RNTI 0a1f (2) PH 28 dB PCMAX 24 dBm, average RSRP -101 (16 meas)
UE RNTI 77aa CU-UE-ID 3 in-sync PH 0 dB PCMAX 0 dBm, average RSRP 0 (0 meas)
UE RNTI 77ab CU-UE-ID 4 out-of-sync PH 0 dB PCMAX 0 dBm, average RSRP -44 (2 meas)
UE RNTI 77ac CU-UE-ID 5 in-sync PH 0 dB PCMAX 0 dBm

"""


def station(last, signal, packets=10, inactive=40):
    return (
        f"Station 02:00:00:00:00:0{last} (on wlan0)\n\tinactive time:\t{inactive} ms\n"
        f"\trx packets:\t{packets}\n"
        f"\tsignal:  \t{signal} [-60, -61] dBm\n\tsignal avg:\t-55 [-60, -61] dBm\n\tlast ack signal:-9 dBm\n"
        "\tLink 0:\n\t\tsignal:  \t-70 dBm\n"
    )


IW = (
    station(1, -52)
    + station(2, -66, inactive=9000)
    + station(1, -52)
    + station(1, -52, packets=11)
    + station(3, 0)
)
MAC = "02:00:00:00:00:01"
TWO = [("a", -90.5, T), ("b", -101, T + 0.25)]
CASES = [
    ("ocudu", {}, OCUDU, [("17921", -21.5, T + 0.25), ("17924", -8, T + 0.5)]),
    ("ocudu", {"metric": "cqi"}, OCUDU, [("17921", 24, T + 0.25)]),
    (
        "ocudu",
        {},
        json.dumps({"cells": [{"ue_list": [user(7, pci=pci, pusch_rsrp_db=-pci)]} for pci in (1, 2)]}),
        [("7", -1, None), ("2:7", -2, None)],
    ),
    ("srsran", {}, SRSRAN * 2, [("17921", 21.5, T + 0.5)] * 2),
    ("srsran", {}, OCUDU, [("17921", -21.5, T + 0.25), ("17924", -8, T + 0.5)]),
    ("oai", {}, OAI, [("2460", -74, None), ("0a1f", -101, None)]),
    ("oai", {"metric": "sinr"}, OAI, [("2460", -3.5, None)]),
    ("iw", {}, IW, [(MAC, -52, None)] * 2),
    ("iw", {"metric": "signal_avg"}, station(1, -52), [(MAC, -55, None)]),
    (
        "jsonl",
        {},
        f'{{"user": "a", "time_s": {T}, "power_db": -90.5, "rssi": 1}}\n{{"user": "c", "power_db": -9\n'
        f'{{"user": "b", "time_s": {T}.25, "power_db": "-101"}}\n{{"user": "a", "power_db": null}}\n',
        TWO,
    ),
    (
        "jsonl",
        {},
        json.dumps([{"imsi": u, "timestamp": t * 1000, "RSRP": p, "tx_power_dbm": 3} for u, p, t in TWO]),
        TWO,
    ),
    (
        "jsonl",
        {"metric": "snr", "user_field": "who"},
        json.dumps({"reports": [{"who": 7, "snr": 3, "rsrp": -80}]}),
        [("7", 3, None)],
    ),
    ("jsonl", {}, '{"rssi": -60}{"snr": 20}', [("user", -60, None)]),
    (
        "csv",
        {},
        f"time_s,user,power_db\n{T},a,-90.5\n{T},c\ntime_s,user,power_db\n{T}.25,b,-101,\n{T},a,\n",
        TWO,
    ),
    (
        "csv",
        {},
        f'Run;3\n\nUE;RSRP (dBm);Time\n;dBm;\n"a";-90,5;{ISO}Z\nb;-101 dBm;2027-01-15 09:00:00,25+01:00\n',
        TWO,
    ),
    ("csv", {"columns": ("-", "user", "power_db")}, "x\ta\t-90.5\n", [("a", -90.5, None)]),
    ("csv", {"time_field": "", "user_field": ""}, "time,band,rssi\n12:00,3,-60\n", [("user", -60, None)]),
]


def read(kind, told, *texts, **flags):
    reader = FORMATS[kind](Told(**told))
    return reader, [each for text in texts for each in reader.read(Piece(text, 0, **flags))]


@pytest.mark.parametrize(("kind", "told", "text", "expected"), CASES, ids=[case[0] for case in CASES])
def test_a_format_gives_the_same_readings_however_its_text_is_cut(kind, told, text, expected):
    for size in (len(text), 1, 7, 64):
        assert read(kind, told, *(text[at : at + size] for at in range(0, len(text), size)))[1] == expected


@given(st.sampled_from(CASES), st.data())
def test_damaged_text_raises_nothing_and_what_follows_is_read(case, data):
    kind, told, text, expected = case
    cut = data.draw(st.integers(0, len(text)))
    reader, _ = read(kind, told, text[:cut] + data.draw(st.text('{}[]",:\n -19e\\x\0')) + text[cut:])
    found = reader.read(Piece(text.replace("packets:\t", "packets:\t7"), 0, is_start=True))
    assert [each.power_db for each in found] == [each[1] for each in expected] or reader.metric != read(
        kind, told, text
    )[0].metric


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("csv", "user,rsrp,sinr\na,-90,3\n", "rsrp, sinr, of which --metric must name one"),
        ("csv", "user,power_mw\na,3\n", "--metric must name the level in dB"),
        ("csv", "user,rsrp\n,mW\na,3\n", "a level in mW"),
        ("csv", "user,loss_db\na,3\n", "--metric must name the level in dB"),
        ("csv", "handset,rsrp\na,-90\n", "--user-field"),
        ("csv", "time,user,rsrp\n01/02/2027 10:00:00,a,-90\n", "--time-field"),
        ("csv", "1,a,-90\n", "--columns"),
        ("jsonl", '{"user": "' + "x" * 129 + '", "power_db": 1}', "over 128"),
        ("jsonl", '{"user": "a", "power_db": 1e999}', "no number"),
        ("ocudu", '{"ru": 1, "timestamp": 2}', "a frame with ru, timestamp"),
        ("ocudu", ocudu(user(1, pusch_snr_db=3)), "a user with rnti, pusch_snr_db"),
        ("oai", OAI.splitlines()[4] + "\n", "no measurement"),
    ],
)
def test_what_is_ambiguous_or_of_no_use_is_named(kind, text, cause):
    reader, found = read(kind, {}, text)
    assert (found, any(cause in each for each in reader.passed)) == ([], True)


def test_a_header_outlasts_a_comment_and_a_rotation_but_not_another_header():
    files = (
        "user,rsrp\n# RSRP of the north cell\na,-90\n",
        "b,-91\n",
        "user,loss\nc,92\n",
        "rsrp,user\n-93,d\n",
    )
    assert read("csv", {}, *files, is_start=True)[1] == [("a", -90, None), ("b", -91, None), ("d", -93, None)]


def test_a_datagram_that_is_cut_short_costs_no_other():
    assert len(read("srsran", {}, SRSRAN[:50], SRSRAN, SRSRAN[:40], SRSRAN[40:], is_message=True)[1]) == 2


def test_what_an_older_release_leaves_behind_its_timings_is_not_read():
    text = OAI + "   gNB_scheduler:    12.300 us;  100;  80.000 us;\n" + OAI.replace("2460", "dead")
    assert [each.user for each in read("oai", {}, text, is_start=True)[1]] == ["2460", "0a1f"]


@pytest.mark.parametrize("kind", FORMATS)
def test_an_endless_record_costs_no_more_memory(kind):
    reader, _ = read(kind, {}, '{"a": "', *["x" * MOST_BYTES] * 4)
    assert (len(reader._rest) <= 2 * MOST_BYTES, "a record of over 1 MiB" in reader.passed) == (True, True)


@pytest.mark.parametrize("kind", ["ocudu", "oai", "iw"])
def test_a_figure_that_is_no_level_is_refused(kind):
    with pytest.raises(InvalidRequest, match="--metric"):
        FORMATS[kind](Told("dl_mcs"))

"""HTTP as clients and proxies other than ours speak it."""

import base64
import gzip
import json
import socket
import subprocess
import zlib

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import rismask
from rismask.service.api import json_pieces
from rismask.service.server.cli import _listen
from testbed.processes import Node, command, environment, wait_until
from testbed.scenes import rayleigh
from tests import oracles
from tests.jobs.bodies import JOBS, LIVE

BODY = json.dumps({"channel": {"cascaded": {"re": [1, -1], "im": [0, 0]}}}).encode()


@pytest.mark.parametrize("cut", [30, -len(BODY), -5])
def test_an_offer_to_upgrade_is_declined_and_the_request_answered(server, cut):
    head = (
        "POST /v1/optimize HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: "
        "h2c\r\nHTTP2-Settings: AAEAAEAAAAIAAAAB\r\nAccept: text/plain\r\nContent-Length: "
        f"{len(BODY)}\r\n\r\n"
    )
    message = head.encode() + BODY
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        for _ in range(2):
            connection.sendall(message[:cut])
            server.http.get("/healthz")
            connection.sendall(message[cut:])
            answer = connection.recv(4096)
            assert answer.startswith(b"HTTP/1.1 200")
            while not answer.endswith(b"\r\n\r\n40\n"):
                answer += connection.recv(4096)


@pytest.mark.parametrize("path", ["/", "/healthz", "/readyz", JOBS])
def test_head_is_get_without_the_body(http, path):
    response = http.head(path)
    assert (response.status_code, response.content) == (200, b"")
    assert int(response.headers["content-length"]) > 0


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/v1/optimize", "POST"),
        ("/healthz", "GET, HEAD"),
        (JOBS, "GET, HEAD, POST"),
        (f"{JOBS}/1", "GET, HEAD, DELETE"),
    ],
)
def test_a_405_lists_every_method_of_its_path(http, path, allowed):
    response = http.put(path)
    assert (response.status_code, response.headers["allow"]) == (405, allowed)


@pytest.mark.parametrize(
    ("encoding", "content", "status"),
    [
        ("gzip", gzip.compress(BODY), 200),
        ("gzip", gzip.compress(BODY[:9]) + gzip.compress(BODY[9:]), 200),
        ("deflate", zlib.compress(BODY), 200),
        ("gzip", gzip.compress(BODY)[:-4], 400),
        ("gzip", BODY, 400),
        ("gzip", gzip.compress(b" " * 65 * 2**20, 1), 413),
        ("br", BODY, 415),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_compressed_body_is_read_within_the_size_limit(http, encoding, content, status):
    response = http.post("/v1/optimize", content=content, headers={"Content-Encoding": encoding})
    assert response.status_code == status
    assert status in (200, 413) or "Content-Encoding" in response.json()["detail"]


@pytest.mark.parametrize(("count", "status"), [(2**17 + 1, 422), (2_400_000, 413)])
def test_too_many_masks_are_refused_with_their_limit(http, count, status):
    content = BODY[:-1] + b',"masks":[' + b",".join([b'{"hex":"40"}'] * count) + b"]}"
    response = http.post("/v1/evaluate", content=content)
    assert (response.status_code, "131,072" in response.json()["detail"]) == (status, True)


def test_a_large_body_of_nested_lists_gives_the_same_answer(http, client, rng):
    cascaded = rayleigh(rng, 20_000, 1)
    body = {"channel": {"cascaded": oracles.as_json(cascaded)}}
    assert http.post("/v1/optimize", json=body).json()["mask"]["hex"] == client.optimize(cascaded).mask.hex
    body["channel"]["cascaded"]["im"][777] = [True]
    assert "holds True at [777, 0]" in http.post("/v1/optimize", json=body).json()["detail"]


NUMBERS = st.integers(-9, 9) | st.floats(-9, 9)
DOCUMENTS = st.recursive(
    NUMBERS
    | st.booleans()
    | st.none()
    | st.text('a",\\]}', max_size=4)
    | st.lists(st.tuples(NUMBERS, NUMBERS)),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["re", "tx", 'o"', "masks"]), inner),
)


@example([[[[[[[[[], {}]]]]]]]], 1, 0, "")
@example([[[[[[[[[]]]]]]]]], 1, 0, "")
@given(
    DOCUMENTS, st.sampled_from([None, 1]), st.integers(0, 300), st.sampled_from(["", "", ",", "]", "1", "["])
)
def test_parsing_in_pieces_agrees_with_parsing_whole(document, indent, place, fault):
    text = json.dumps({"re": document}, indent=indent)
    data = (text[:place] + fault + text[place:]).encode()

    def outcome(parse):
        try:
            return json.loads(json.dumps(parse(data), default=np.ndarray.tolist), parse_int=float)
        except ValueError:
            return "refused"

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_pieces, "_PIECE", 8)
        assert outcome(json_pieces.parse_in_pieces) == outcome(json_pieces.parse_whole)


@pytest.mark.slow
def test_location_has_the_prefix_of_a_proxy(http, start):
    def location(client, path=JOBS, **headers):
        return client.post(path, json=LIVE, headers=headers).headers["location"].rpartition("/")[0]

    assert location(http, **{"X-Forwarded-Prefix": "/lab/ris/"}) == f"/lab/ris{JOBS}"
    assert location(http, **{"X-Forwarded-Prefix": "//site.example"}) == JOBS
    rooted = start(root_path="/ris", api_keys="a:a").wait().http
    assert rooted.post(f"/ris{JOBS}", json=LIVE).status_code == 401
    for path in (JOBS, f"/ris{JOBS}"):
        assert location(rooted, path, Authorization="Bearer a") == f"/ris{JOBS}"


def test_a_port_is_held_from_the_start_and_a_second_service_names_it(tmp_path):
    with _listen("127.0.0.1", 0) as first:
        port = str(first.getsockname()[1])
        second = subprocess.run(
            [command("rismask"), "serve", "--port", port],
            env=environment(data_dir=tmp_path),
            capture_output=True,
            text=True,
            timeout=60,
        )
        # Without this, asyncio's own loop leaves Nagle's algorithm on.
        assert first.proto == socket.IPPROTO_TCP
    assert (second.returncode, port in second.stderr) == (1, True)


def test_masks_are_served_without_uvloop(tmp_path):
    (tmp_path / "uvloop.py").write_text("open(__file__ + '.tried', 'w').close()\nraise ImportError")
    with Node(tmp_path, variables={"PYTHONPATH": str(tmp_path)}) as node:
        wait_until((tmp_path / "uvloop.py.tried").exists)
        assert node.http.post("/v1/optimize", content=BODY).json()["mask"]["bits"] == "01"


@pytest.mark.parametrize("num_cells", [8, 3000, 6000, 40_000])
@pytest.mark.parametrize(("line_end", "slash"), [("\n", "/"), ("\r\n", "\\/")])
def test_base64_with_raw_line_breaks_is_read_at_any_length(http, rng, num_cells, line_end, slash):
    channel = rng.standard_normal(2 * num_cells).view(complex)
    text = base64.encodebytes(channel.tobytes()).decode().replace("\n", line_end).replace("/", slash)
    array = f'{{"base64": "{text}", "dtype": "complex128", "shape": [{num_cells}]}}'
    body = f'{{"channel": {{"tx_ris": {array}, "ris_rx": {array}}}}}'
    answer = http.post("/v1/optimize", content=body, headers={"Content-Type": "application/json"})
    assert answer.json()["mask"]["hex"] == rismask.optimize(channel**2).hex

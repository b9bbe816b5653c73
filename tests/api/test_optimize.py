import base64
import json

import numpy as np
import pytest

from testbed.scenes import ROOM, rayleigh
from tests import oracles
from tests.oracles import as_json

CHANNEL = {"cascaded": as_json([1, 1j, -1 + 0.5j]), "direct": as_json(0.2)}
JSON = {"Content-Type": "application/json"}


def cascaded(array):
    return {"channel": {"cascaded": array}}


def test_the_answer_has_the_documented_fields(http):
    answer = http.post("/v1/optimize", json={"channel": CHANNEL}).json()
    power_db = pytest.approx(10 * np.log10(7.09))
    assert answer.pop("solve_ms") > 0
    assert answer == {
        "mask": {"size": 3, "bits": "011", "hex": "60"},
        "objective": {"norm": pytest.approx(7.09**0.5), "power": pytest.approx(7.09), "power_db": power_db},
        "receivers_db": [power_db],
        "goal": {"kind": "power", "value": power_db, "upper_bound": power_db},
        "method": "exact",
        "optimal": True,
        "upper_bound_db": power_db,
        "gap_db": 0,
        "warnings": [],
    }


def test_all_forms_of_a_complex_array_agree(http, rng):
    array = rayleigh(rng, 9, 2).astype(np.complex64).astype(complex)
    forms = [
        as_json(array),
        {"db": (20 * np.log10(abs(array))).tolist(), "deg": np.angle(array, deg=True).tolist()},
    ]
    for dtype, encode in (("complex64", base64.b64encode), ("complex128", base64.encodebytes)):
        forms.append(
            {"base64": encode(array.astype(dtype).tobytes()).decode(), "dtype": dtype, "shape": [9, 2]}
        )
    powers = [http.post("/v1/optimize", json=cascaded(form)).json()["objective"]["power"] for form in forms]
    assert powers == pytest.approx([oracles.best_power(array)] * 4)


@pytest.mark.parametrize(
    ("accept", "wiring", "content"),
    [
        ("application/octet-stream", None, b"\x60"),
        ("text/plain", None, b"60\n"),
        ("application/json;q=0.5, text/*", {"invert": True}, b"80\n"),
        ("*/*, application/octet-stream", {"lsb_first": True}, b"\x06"),
    ],
)
def test_gateways_get_bytes_or_text_with_figures_in_headers(http, accept, wiring, content):
    response = http.post(
        "/v1/optimize", json={"channel": CHANNEL, "wiring": wiring}, headers={"Accept": accept}
    )
    assert response.content == content
    assert float(response.headers["x-rismask-power-db"]) == pytest.approx(8.5065, abs=1e-4)
    assert response.headers["x-rismask-optimal"] == "true"


def test_warnings_reach_a_gateway_as_a_header(http):
    body = {"channel": CHANNEL, "cells": {"states": {"db": [0, 0], "deg": [0, 3.14]}}}
    response = http.post("/v1/optimize", json=body, headers={"Accept": "text/plain"})
    assert "6.3°" in json.loads(response.headers["x-rismask-warnings"])[0]


@pytest.mark.parametrize(
    ("body", "detail"),
    [
        (cascaded({"re": [1, float("nan")], "im": [0, 0]}), "channel.cascaded: holds NaN or infinity at [1]"),
        (cascaded({"db": [float("inf")], "deg": [0]}), "channel.cascaded.db: holds NaN or infinity"),
        (cascaded({"db": [4000], "deg": [0]}), "channel.cascaded.db: holds 4000, whose power overflows"),
        (cascaded({"re": [1e200], "im": [0]}), "channel.cascaded: holds 1e+200, whose power overflows"),
        (cascaded({"re": [[1, 2], [3]], "im": [[1, 2], [3]]}), "channel.cascaded.re: is ragged"),
        (cascaded({"re": [1, [2]], "im": [1, 2]}), "channel.cascaded.re: is ragged at [1]"),
        (cascaded({"re": [1, "2"], "im": [1, 2]}), "channel.cascaded.re: holds '2' at [1]"),
        (cascaded({"re": [True], "im": [1]}), "channel.cascaded.re: holds True"),
        (cascaded({"re": [[1, 2]], "im": [[1], [2]]}), "its transpose would fit"),
        (cascaded({"re": [], "im": []}), "channel.cascaded: is empty"),
        (cascaded([[1, 0], [0, 1]]), '{"re": …, "im": …}'),
        (
            cascaded({"base64": "AAAA", "dtype": "complex64", "shape": [4]}),
            "channel.cascaded.base64: holds 3 bytes",
        ),
        (cascaded({"base64": "é*", "dtype": "complex64", "shape": [4]}), "expected base64 text"),
        (cascaded({"base64": "", "dtype": "complex64", "shape": [10**6, 10**6]}), "the limit is"),
        ({}, "exactly one of scene and channel"),
        ([], "body: got []; expected an object"),
        ({"channel": CHANNEL, "methd": "exact"}, "methd: is not a known field; did you mean 'method'?"),
        ({"channel": CHANNEL | {"drect": 1}}, "channel.drect: is not a known field"),
        ({"channel": CHANNEL, "samples": 10**9}, "samples: got 1000000000"),
        ({"channel": CHANNEL, "time_limit_ms": 10**9}, "time_limit_ms"),
        ({"channel": CHANNEL, "seed": "1"}, "seed: got '1'"),
        ({"channel": CHANNEL, "cells": {"groups": [0, 1, 10**30]}}, "cells.groups"),
        ({"scene": ROOM | {"tx": [[1, 2]]}}, "scene.tx[0]"),
        (
            {"channel": {"cascaded": as_json(rayleigh(np.random.default_rng(0), 99, 16))}, "method": "exact"},
            "method: exact cannot prove",
        ),
        (
            {
                "scene": ROOM | {"ris": ROOM["ris"] | {"shape": [1000, 1000]}},
                "method": "random",
                "samples": 10**6,
            },
            "of work",
        ),
        ({"channel": CHANNEL, "method": "x" * 10**5}, "method: got 'xxx"),
        ({"channel": CHANNEL, "y" * 10**5: 1}, "is not a known field"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_a_short_problem_that_names_the_field(http, body, detail):
    response = http.post("/v1/optimize", content=json.dumps(body), headers=JSON)
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert detail in response.json()["detail"]
    assert len(response.content) < 700


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({"content": b'{"channel": ', "headers": JSON}, 400),
        ({"content": b"\xff\x00", "headers": JSON}, 400),
        ({"content": b"[" * 10**5, "headers": JSON}, 422),
        ({"content": b"{}", "headers": {"Content-Type": "text/plain"}}, 415),
        ({"json": {"channel": CHANNEL}, "headers": {"Accept": "image/png"}}, 406),
        ({"method": "GET"}, 405),
        ({"url": "/v1/optimise"}, 404),
    ],
)
def test_other_mistakes_are_problems_too(http, request_, status):
    response = http.request(**{"method": "POST", "url": "/v1/optimize"} | request_)
    assert response.status_code == response.json()["status"] == status


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_body_saved_on_windows_is_read(http, encoding):
    response = http.post(
        "/v1/optimize", content=json.dumps({"channel": CHANNEL}).encode(encoding), headers=JSON
    )
    assert response.json()["mask"]["hex"] == "60"


def test_whole_numbers_may_be_written_with_a_point(http):
    body = {"scene": ROOM, "method": "informed", "samples": 50, "seed": 2, "cells": {"fixed": {"3": 1}}}
    body["wiring"] = {"order": list(range(256))[::-1]}
    pointed = json.loads(json.dumps(body), parse_int=float)
    first, second = (http.post("/v1/optimize", json=form).json()["frame"] for form in (body, pointed))
    assert first == second
    assert http.post("/v1/optimize", json=body | {"seed": 2.5}).json()["field"] == "seed"


def test_a_million_cells(client, rng):
    array = rayleigh(rng, 10**6)
    answer = client.optimize(array)
    assert answer.optimal
    assert answer.objective.norm == pytest.approx(abs((1.0 - 2.0 * answer.mask.array) @ array))


def test_a_batch_answers_in_order_and_names_a_bad_problem(http, client, rng):
    problems = [{"cascaded": rayleigh(rng, size)} for size in (5, 9, 2)] + [{"scene": ROOM, "wiring": {}}]
    problems += [
        {"scene": ROOM | change}
        for change in ({"rx": [[2, 0, 1]]}, {"ris": ROOM["ris"] | {"spacing_m": 0.03}})
    ]
    batch = client.optimize_batch(problems)
    assert [answer.mask for answer in batch] == [client.optimize(**problem).mask for problem in problems]
    bad = {"problems": [{"channel": CHANNEL}, {"channel": CHANNEL, "weights": [-1]}]}
    assert http.post("/v1/optimize/batch", json=bad).json()["field"] == "problems[1].weights"


def test_evaluate_takes_bits_or_hex(http):
    masks = [{"bits": "011"}, {"hex": "0xa0"}, {"size": 3, "bits": "000", "hex": "00"}]
    objectives = http.post("/v1/evaluate", json={"channel": CHANNEL, "masks": masks}).json()["objectives"]
    expected = oracles.powers([[0, 1, 1], [1, 0, 1], [0, 0, 0]], [1, 1j, -1 + 0.5j], 0.2)
    assert [objective["power"] for objective in objectives] == pytest.approx(expected)


@pytest.mark.parametrize(
    "mask", [{}, {"bits": "01"}, {"bits": "012"}, {"hex": "61"}, {"hex": "6"}, {"bits": "011", "hex": "40"}]
)
def test_a_mask_that_does_not_fit_is_refused(http, mask):
    response = http.post("/v1/evaluate", json={"channel": CHANNEL, "masks": [mask]})
    assert response.json()["detail"].startswith("masks[0]")


@pytest.mark.parametrize(
    "changes", [{}, {"propagation": "friis", "direct_path": False, "tx": [[1, 0, 1], [2, 1, 0]]}]
)
def test_the_field_is_what_a_receiver_there_would_get(http, rng, changes):
    scene, bits = ROOM | changes, rng.integers(2, size=256)
    plane = {"axis": "y", "at_m": 0.4, "min": [1, 0], "max": [3, 2], "resolution": [3, 2]}
    body = {"scene": scene, "mask": {"bits": "".join(map(str, bits))}, "plane": plane}
    answer = http.post("/v1/field", json=body).json()
    expected = [
        [20 * np.log10(np.linalg.norm(oracles.csi(scene | {"rx": [[x, 0.4, z]]}, bits))) for x in (1, 2, 3)]
        for z in (0, 2)
    ]
    assert answer["axes"] == ["x", "z"]
    assert np.array(answer["power_db"]) == pytest.approx(np.array(expected), abs=0.01)

import gzip

import numpy as np
import pytest

import rismask

RAW = {"content-type": "application/octet-stream"}


@pytest.mark.parametrize(("dtype", "part"), [("int16", "<i2"), ("complex64", "<f4"), ("complex128", "<f8")])
@pytest.mark.parametrize(("cells", "columns", "direct"), [(1, 1, False), (40, 3, True), (20_000, 1, True)])
def test_raw_iq_gives_the_librarys_answer(http, rng, dtype, part, cells, columns, direct):
    iq = rng.integers(-(2**15), 2**15, (cells + direct, columns, 2))
    query = {"dtype": dtype, "columns": columns, "direct": direct, "seed": 3, "certificate": "tight"}
    answer = http.post("/v1/optimize", params=query, content=iq.astype(part).tobytes(), headers=RAW).json()
    channel = iq @ [1, 1j]
    best = rismask.optimize(channel[:cells], channel[-1] if direct else None, seed=3, certificate="tight")
    assert answer | {"solve_ms": 0} == best.raw | {"solve_ms": 0}


@pytest.mark.parametrize(
    ("query", "body", "field", "cause"),
    [
        ("dtype=int16&columns=2", bytes(12), "body", "no whole number of rows"),
        ("dtype=int16", b"", "body", "no cells"),
        ("dtype=int16&direct=true", bytes(4), "body", "before the direct"),
        ("dtype=int16", bytes(4 * 2**20 + 4), "body", "limit is 1,048,576"),
        ("dtype=complex64", np.array([1, np.nan], "<f4").tobytes(), "channel.cascaded", "finite"),
        ("", bytes(4), "dtype", "is required"),
        ("dtype=int8", bytes(4), "dtype", "int16"),
        ("dtype=int16&columns=0", bytes(4), "columns", "1"),
        ("dtype=int16&columns=5000", bytes(4), "columns", "4096"),
        ("dtype=int16&direct=yes", bytes(8), "direct", "boolean"),
        ("dtype=int16&time_limit_ms=1e999", bytes(4), "time_limit_ms", "60000"),
        ("dtype=int16&colums=2", bytes(8), "colums", "columns"),
        ("dtype=int16&seed=1&seed=2", bytes(4), "query", "twice"),
    ],
    ids=range(13),
)
def test_a_bad_raw_request_names_its_cause(http, query, body, field, cause):
    response = http.post(f"/v1/optimize?{query}", content=body, headers=RAW)
    assert (response.status_code, response.json()["field"]) == (422, field)
    assert cause in response.json()["detail"]


def test_the_limits_of_json_hold_for_raw_bodies(start):
    node = start(max_body_bytes=4096, max_cells=100).wait()
    for body, more, status in (
        (bytes(4100), {}, 413),
        (gzip.compress(bytes(4100)), {"content-encoding": "gzip"}, 413),
        (bytes(404), {}, 422),
        (gzip.compress(b"\1" * 400), {"content-encoding": "gzip"}, 200),
    ):
        assert (
            node.http.post("/v1/optimize?dtype=int16", content=body, headers=RAW | more).status_code == status
        )

import json
from pathlib import Path

import pytest

from testbed.processes import Node

DOCUMENT = Path(__file__).parents[2] / "openapi" / "openapi.json"


def test_the_committed_schema_is_current(http):
    assert http.get("/openapi.json").json() == json.loads(DOCUMENT.read_text()), "run make contract"


def test_every_example_works(http):
    sent = 0
    for path, operations in sorted(json.loads(DOCUMENT.read_text())["paths"].items()):
        for method, operation in operations.items():
            if "requestBody" in operation and "{id}" not in path:
                for example in operation["requestBody"]["content"]["application/json"]["examples"].values():
                    response = http.request(method, path.format(name="example"), json=example["value"])
                    assert response.is_success, response.text
                    sent += 1
    assert http.delete("/v1/surfaces/example").is_success
    assert sent > 15


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_answer_off_the_schema(run, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with Node(tmp_path, max_work_s=2) as node:
        options = ["--checks", checks, "--seed", 1, "--max-examples", 25, "--generation-database", "none"]
        options += ["--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
        # Its default of 10 s would time the largest requests, beside whatever else runs.
        options += ["--request-timeout", 120]
        run("schemathesis", "run", f"{node.url}/openapi.json", *options, timeout_s=400)
        assert [entry for entry in node.log() if entry["level"] == "error"] == []

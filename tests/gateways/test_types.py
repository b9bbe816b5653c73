"""Types generated from the OpenAPI document take every example, and refuse what the service refuses."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from rismask.service.api.routes.surfaces import SURFACE

ROOT = Path(__file__).parents[2]
TOOLS = Path(__file__).with_name("types") / "node_modules/.bin"
FILES = {"room": "/v1/optimize", "channel": "/v1/optimize", "locate": "/v1/localization/jobs"}


@pytest.mark.slow
def test_every_example_compiles_under_strict_typescript(http, tmp_path):
    if not TOOLS.is_dir():
        pytest.skip("needs Node.js, and then: make typescript")
    document = ROOT / "openapi/openapi.json"
    subprocess.run([TOOLS / "openapi-typescript", document, "-o", tmp_path / "api.ts"], check=True)
    bodies = [
        (path, example["value"])
        for path, operations in json.loads(document.read_text())["paths"].items()
        if "requestBody" in operations.get("post", {})
        for example in operations["post"]["requestBody"]["content"]["application/json"]["examples"].values()
    ]
    bodies += [
        (path, json.loads((ROOT / f"examples/{name}.json").read_text())) for name, path in FILES.items()
    ]
    bodies.append(("/v1/optimize", json.loads(re.search("-d '(.*)'", (ROOT / "README.md").read_text())[1])))
    assert len(bodies) > 25
    lines = ['import type { paths } from "./api";']

    http.put("/v1/surfaces/typed", json=next(iter(SURFACE.values()))).raise_for_status()

    def declare(path, value, part='["requestBody"]'):
        kind = f'NonNullable<paths["{path}"]["post"]{part}>["content"]["application/json"]'
        lines.append(f"export const value{len(lines)}: {kind} = {json.dumps(value)};")

    for path, body in bodies:
        declare(path, body)
        if "/jobs" not in path:
            declare(path, http.post(path.format(name="typed"), json=body).json(), '["responses"][200]')
    http.delete("/v1/surfaces/typed")
    for wrong in ({"method": "guess"}, {"seeed": 1}, {"channel": {"cascaded": [1, 2]}}, {"scene": {}}):
        lines.append("// @ts-expect-error")
        declare("/v1/optimize", wrong)
    (tmp_path / "examples.ts").write_text("\n".join(lines))
    done = subprocess.run(
        [TOOLS / "tsc", "--strict", "--noEmit", "examples.ts"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[:3000]

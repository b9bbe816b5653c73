"""The alert rules, by promtool."""

import json
import re
import shutil
import subprocess

import pytest

FAULT, LEARNING, LAG, FAILING = (
    "SurfaceFault",
    "SurfacesKeepLearning",
    "SurfacesLackLearners",
    "SurfaceRequestsFail",
)


def counts(**values):
    """As two nodes give them."""
    return {
        f'rismask_surfaces{{job="ris",instance="{node}",health="{health}"}}': each
        for node in "ab"
        for health, each in values.items()
    }


def steps(status):
    return {
        f'rismask_request_seconds_count{{route="/v1/surfaces/{{name}}/steps",status="{status}"}}': "0+60x40"
    }


@pytest.mark.parametrize(
    ("series", "minute", "firing"),
    [
        (counts(ok="9x40", learning="3x40", no_effect="0x40") | steps(200) | steps(404), 40, None),
        *(
            (counts(ok="9x9", **{health: "0 0 1x7"}), 8, FAULT)
            for health in ("no_effect", "no_reports", "no_gateway")
        ),
        (counts(ok="9x9", no_gateway="0 1 1 1 1 0x4"), 5, None),
        (counts(ok="1x40", learning="2x40"), 31, LEARNING),
        (counts(ok="1x40", learning="2x40"), 29, None),
        ({'rismask_surface_lag_seconds{job="ris"}': "8 8 8+60x9"}, 6, LAG),
        ({'rismask_surface_lag_seconds{job="ris"}': "9x9"}, 6, None),
        (steps(503), 6, FAILING),
    ],
)
def test_an_alert_fires_when_it_should(examples, tmp_path, series, minute, firing):
    if not shutil.which("promtool"):
        pytest.skip("needs Prometheus's promtool")
    expected = [{"labels": f'{{alertname="{firing}"}}', "value": 1}] * bool(firing)
    query = 'count by (alertname) (ALERTS{alertstate="firing"})'
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [{"expr": query, "eval_time": f"{minute}m", "exp_samples": expected}],
    }
    (tmp_path / "case.yml").write_text(
        json.dumps({"rule_files": [str(examples / "alerts.yml")], "tests": [case]})
    )
    done = subprocess.run(
        ["promtool", "test", "rules", tmp_path / "case.yml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_name_series_that_the_service_has(examples, server):
    names = set(re.findall(r"rismask_\w+", (examples / "alerts.yml").read_text()))
    assert len(names) == 3
    assert all(re.search(rf"(?m)^(# TYPE )?{name}\b", server.http.get("/metrics").text) for name in names)

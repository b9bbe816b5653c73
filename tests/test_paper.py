import csv
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_quick_reproduction_agrees_with_the_published_files(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "benchmarks.paper", "--quick", "--output", tmp_path], cwd=ROOT, check=True
    )

    def rows(folder, name):
        return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))

    for name in ("line_of_sight", "isac", "snr"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert rows(tmp_path, name)[0].keys() == rows(ROOT / "docs/paper", name)[0].keys()
    fresh, published = (
        [float(row["default_db"]) for row in rows(folder, "line_of_sight")]
        for folder in (tmp_path, ROOT / "docs/paper")
    )
    assert fresh == pytest.approx(published, abs=0.005)
    assert {row["missed_percent"] for row in rows(tmp_path, "isac") if row["communication_cells"] == "0"} == {
        "0.0"
    }

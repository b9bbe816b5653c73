import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rismask

PART = "from rismask.jit import inner_kernel\n@inner_kernel\ndef part(): return {}"
WHOLE = "from rismask.jit import kernel\nfrom rismask.part import part\n@kernel\ndef whole(): return part()"


@pytest.mark.slow
def test_a_kernel_is_kept_until_any_file_of_the_package_changes(tmp_path):
    package = tmp_path / "rismask"
    shutil.copytree(Path(rismask.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "whole.py").write_text(WHOLE)

    def result_and_hits(number):
        (package / "part.py").write_text(PART.format(number))
        script = "from rismask.whole import whole; print(whole(), sum(whole.stats.cache_hits.values()))"
        variables = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": ""}
        return subprocess.check_output([sys.executable, "-B", "-c", script], env=variables, text=True).split()

    assert [result_and_hits(number) for number in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
    assert len(list(package.glob("__pycache__/whole.*.nbc"))) == 1

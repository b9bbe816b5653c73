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


@pytest.fixture
def double(tmp_path):
    """Runs two kernels in a new process. Gives their results and cache hits, and its warnings."""
    kernels = "".join(f"@kernel\ndef times{factor}(x): return {factor} * x\n" for factor in (2, 3))
    (tmp_path / "small.py").write_text(f"from rismask.jit import kernel\n{kernels}")

    def double(before="", folder="cache", **variables):
        script = f"from small import *\n{before}\n"
        script += "print(times2(4), times3(4), len(times2.stats.cache_hits) + len(times3.stats.cache_hits))"
        done = subprocess.run(
            [sys.executable, "-B", "-c", script],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / folder)} | variables,
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        return done.stdout.split(), done.stderr.splitlines()

    return double


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda code: code[:-99], lambda code: code[:900] + bytes(64) + code[964:]],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_file_is_compiled_again_with_one_warning(double, tmp_path, damage):
    assert double() == (["8", "12", "0"], [])
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(damage(path.read_bytes()))
    printed, (warning,) = double()
    assert (printed, "empty or damaged" in warning) == (["8", "12", "0"], True)
    assert double() == (["8", "12", "2"], [])


def test_a_full_disk_costs_only_the_cache(double, tmp_path):
    pytest.importorskip("resource")
    printed, (warning,) = double("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))")
    assert (printed, "cannot be written" in warning) == (["8", "12", "0"], True)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_unlike_processors_write_no_file_of_the_same_name(double, tmp_path):
    """So they cannot get each other's code, in whatever order they write to one folder."""
    generic = {"NUMBA_CPU_NAME": "generic"}
    assert double() == double(folder="other", **generic) == (["8", "12", "0"], [])
    ours, theirs = ({path.name for path in (tmp_path / name).rglob("*.nb?")} for name in ("cache", "other"))
    assert (len(ours), len(theirs), ours & theirs) == (2, 2, set())
    shutil.copytree(tmp_path / "other", tmp_path / "cache", dirs_exist_ok=True)
    assert double() == double(**generic) == (["8", "12", "2"], [])

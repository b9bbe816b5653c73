import os
import shutil
import subprocess
import sys

import numba
import pytest

from rismask.compute.jit import inner_kernel

SOURCES = {
    "__init__": "",
    "numbers": "import numpy as np\nFIRST, SECOND, UNUSED, TABLE = 1, 10, 5, np.array([100, 0])",
    "pairs": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    left: int\n    right: int",
    "parts": """
from numba.extending import intrinsic
from rismask.compute.jit import inner_kernel
from made import numbers
from made.numbers import FIRST, TABLE
def _amount(): return 1000
@intrinsic
def thousand(_, x): return x(x), lambda context, builder, signature, args: args[0].type(_amount())
@inner_kernel
def deep(by=10_000): return FIRST + numbers.SECOND + TABLE[0] + thousand(TABLE[1]) + by
@inner_kernel
def part(): return deep() + 100_000
""",
    "kernels": """
from rismask.compute.jit import kernel
from made.parts import part
@kernel
def whole(pair): return part() + pair.left
@kernel
def other(): return 7
""",
}
# Each is an upgrade after the one before: the file, its edit, the sum, and which kernels are still cached.
UPGRADES = [
    ("numbers", ("1, 10, 5", "1, 10, 6"), 111_111, "11"),
    ("kernels", ("@kernel\ndef whole", "# A comment.\n@kernel\ndef whole"), 111_111, "11"),
    ("kernels", ("return 7", "return 7 + 0 * part()"), 111_111, "10"),
    ("kernels", (" + 0 * part()", ""), 111_111, "10"),
    ("numbers", ("1, 10,", "2, 10,"), 111_112, "01"),
    ("numbers", ("2, 10,", "2, 20,"), 111_122, "01"),
    ("numbers", ("[100,", "[200,"), 111_222, "01"),
    ("parts", ("return 1000", "return 2000"), 112_222, "01"),
    ("parts", ("by=10_000", "by=20_000"), 122_222, "01"),
    ("parts", ("+ 100_000", "+ 200_000"), 222_222, "01"),
    ("pairs", ("left: int\n    right", "right: int\n    left"), 1_222_222, "01"),
]


def test_an_upgrade_compiles_the_kernels_that_it_reaches_and_no_others(tmp_path):
    (package := tmp_path / "made").mkdir()
    for name, source in SOURCES.items():
        (package / f"{name}.py").write_text(source)
    script = """
import sys
for _ in sys.stdin:
    for name in [name for name in sys.modules if name.startswith("made")]:
        del sys.modules[name]
    from made.kernels import other, whole
    from made.pairs import Pair
    total, _ = whole(Pair(0, 1_000_000)), other()
    print(total, f"{len(whole.stats.cache_hits)}{len(other.stats.cache_hits)}", flush=True)
"""
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": ""}, "text": True}
    command = [sys.executable, "-B", "-c", script]
    assert subprocess.check_output(command, input="\n", **options).split() == ["111111", "00"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as process:
        for name, edit, total, cached in UPGRADES:
            path = package / f"{name}.py"
            path.write_text(path.read_text().replace(*edit))
            print(file=process.stdin, flush=True)
            assert process.stdout.readline().split() == [str(total), cached], edit
    assert len(list(package.glob("__pycache__/kernels.other.*.nbc"))) == 1


def test_a_new_process_finds_every_kernel_of_the_library_in_the_cache(run):
    script = "from rismask.service.runtime.warmup import compile_kernels; compile_kernels()"
    run("python", "-c", script)
    assert run("python", "-c", script).stderr == ""


@pytest.fixture
def double(tmp_path):
    """Runs two kernels in a new process. Gives their results and cache hits, and its warnings."""
    kernels = "".join(f"@kernel\ndef times{factor}(x): return {factor} * x\n" for factor in (2, 3))
    (tmp_path / "small.py").write_text(f"from rismask.compute.jit import kernel\n{kernels}")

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


def test_with_the_pinned_numba_a_part_gets_no_machine_code_of_its_own():
    part = inner_kernel(lambda x: 2 * x)
    assert numba.njit(lambda x: part(x) + 1)(3) == 7
    (compiled,) = part.overloads.values()
    assert compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name) == 0

"""The layers of docs/development.md."""

import ast
import graphlib
import importlib
import pickle
from pathlib import Path

import pytest

import rismask
import rismask_client

ROOT = Path(__file__).parents[1]
WEB = "fastapi starlette pydantic dbos sqlalchemy rismask.service"
# From the bottom up. A part imports only those before it.
LAYERS = {
    "rismask": "_moved base compute channel solvers problem optimizing readings fitting calibration "
    "following sensing control service",
    "rismask.solvers": "draws options signed_sum general",
    "rismask.service": "runtime store jobs surfaces workers api server",
    "rismask_client.files": "_units _report _formats _tables _roles",
}


def imports_of(*folders):
    """For each module, the modules of these folders that it imports, anywhere in its file."""
    paths = {
        ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for folder in folders
        for path in folder.rglob("*.py")
    }

    def named(node):
        for alias in node.names:
            name = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            yield name if name in paths else name.rpartition(".")[0]

    return {
        module: {
            name
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.Import | ast.ImportFrom)
            for name in named(node)
            if name in paths
        }
        for module, path in paths.items()
    }


@pytest.fixture(scope="module")
def imports():
    return imports_of(*(Path(package.__file__).parent for package in (rismask, rismask_client)))


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def crossings(imports, source, target):
    return [
        (module, name)
        for module, names in imports.items()
        for name in names
        if within(module, source) and within(name, target)
    ]


@pytest.mark.parametrize("package", LAYERS)
def test_each_part_has_a_layer_and_imports_none_above_it(imports, package):
    parts = [f"{package}.{name}" for name in LAYERS[package].split()]
    assert set(parts) == {module for module in imports if module.rpartition(".")[0] == package}
    assert crossings(imports, parts[-1], parts[-2])
    for place, part in enumerate(parts):
        for above in parts[place + 1 :]:
            assert crossings(imports, part, above) == []


def test_fitting_knows_no_solver_and_the_library_no_client(imports):
    for source, target in (("rismask.fitting", "rismask.solvers"), ("rismask", "rismask_client")):
        assert crossings(imports, source, target) == []


def test_no_modules_import_each_other_in_a_cycle(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 200


def test_tests_scripts_and_the_testbed_import_no_benchmark():
    imports = imports_of(*(ROOT / name for name in ("tests", "scripts", "testbed", "benchmarks")))
    assert crossings(imports, "benchmarks", "testbed")
    assert [crossings(imports, name, "benchmarks") for name in ("tests", "scripts", "testbed")] == [[]] * 3


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rismask.errors", "rismask.base.errors"),
        ("rismask.optimizer", "rismask.optimizing.optimizer"),
        ("rismask.server.serving", "rismask.service.server.serving"),
    ],
)
def test_a_moved_module_answers_to_its_old_name(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("rismask.server.missing")


def test_an_answer_that_a_release_pickled_still_loads():
    answer = rismask.optimize([1, -2j, 3])
    saved = pickle.dumps(answer, 0).replace(b"rismask.problem.solution", b"rismask.solution")
    assert b"rismask.solution" in saved
    assert pickle.loads(saved).raw == answer.raw


@pytest.mark.parametrize(
    ("modules", "forbidden"),
    [
        ("rismask", WEB),
        ("rismask_client._cli.main", f"{WEB} rismask numba scipy h5py serial pyvisa sionna drjit"),
    ],
)
def test_layers_import_only_what_they_may(run, modules, forbidden):
    loaded = run("python", "-c", f"import sys, {modules}; print(*sys.modules)").stdout.split()
    assert set(forbidden.split()).isdisjoint(loaded)


def test_warming_up_compiles_every_kernel_in_the_only_form_that_requests_need(run):
    script = """
import gc, numba, numpy as np, rismask
from rismask.service.api.routes.jobs import JOB
from rismask.service.api.routes.optimize import OPTIMIZE
from rismask.service.runtime.warmup import compile_kernels

def forms():
    kernels = [item for item in gc.get_objects() if type(item) is numba.core.registry.CPUDispatcher]
    ours = [k for k in kernels if k.py_func.__module__.startswith("rismask")]
    return [len(k.signatures) for k in ours if not k.targetoptions.get("forceinline")]

compile_kernels()
print(*forms())
for method in ("auto", "refined", "informed"):
    for channel in ([1], [[1, 2j, 3]], [[1, 2, 3, 4], [1j, 1, 2, 0], [1, 1j, 0, 5]], [0, 1, 2j]):
        rismask.optimize(channel, method=method, certificate="tight")
rates = [{"kind": kind, "snr_db": 0} for kind in ("rate", "sum_rate")]
for goal in ({"kind": "sinr", "interference": [0], "noise_db": 0}, *rates):
    for states in ([1, -1], [[1, 0, 1j]] * 3):
        for method in ("auto", "refined"):
            hops = {"tx_ris": [1, 2, 3], "ris_rx": [[1, 2j], [3, 1], [1j, 1]], "coupling": [[0.2] * 3] * 3}
            rismask.optimize(**hops, goal=goal, cells={"states": states}, method=method)
ris = JOB["simulation"]["scene"]["ris"] | {"shape": [2, 3]}
for rx, coupling in ((None, None), ([[1, 1, 1], [2, 1, 1]], [[0.1, 0.1j]])):
    scene = JOB["simulation"]["scene"] | {"rx": rx, "ris": ris | {"coupling": coupling}}
    masks = rismask.calibration_probes(6, "csi", count=24)
    rismask.calibration_fit(masks, csi=[[mask.array.sum()] * len(rx or [0]) for mask in masks], scene=scene)
    step, room = None, scene | {"rx": rx and rx[:1]}
    for level in range(12):
        last = {"state": step.state, "power_db": [-level % 7]} if step else {}
        step = rismask.follow(room, max_changes=rx and 2, **last)
rismask.optimize(np.random.default_rng(0).standard_normal((256, 32)).view(complex))
for count in (40, 9000):
    locked = np.broadcast_to(np.exp(1j * np.arange(2.0 * count) ** 2), 2 * count).reshape(-1, 2)
    for arrays in ({"cascaded": locked}, {"tx_ris": locked, "ris_rx": locked}, {"cascaded": locked.ravel()}):
        rismask.optimize(**arrays, method="refined")
        rismask.optimize(**arrays, cells={"states": locked[:3, 0]}, time_limit_ms=1)
for most in (1, 2):
    rismask.optimize(**hops, start=[0, 1, 0], max_changes=most, method="refined")
    rismask.optimize(hops["ris_rx"], start=[0, 1, 0], max_changes=most)
for method in ("joint", "scan"):
    rismask.locate(**JOB["simulation"], method=method, map=True)
print(*forms())
"""
    warmed, used = (line.split() for line in run("python", "-c", script).stdout.splitlines())
    # A kernel that only others call has no form of its own when they come from the cache.
    assert (sorted(used), max(used)) == (sorted(warmed), "1")

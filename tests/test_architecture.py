import ast
from pathlib import Path

import pytest

import rismask

WEB = "fastapi starlette pydantic dbos sqlalchemy rismask.api rismask.jobs rismask.runtime rismask.server"
# From the bottom up. A folder imports none that comes after it.
FOLDERS = [
    "channel",
    "solvers.signed_sum",
    "solvers.general",
    "problem",
    "fitting",
    "calibration",
    "following",
    "sensing",
    "runtime",
    "jobs",
    "api",
    "server",
]


@pytest.mark.parametrize("folder", FOLDERS[:-1])
def test_no_folder_imports_one_above_it(folder):
    above = [f"rismask.{name}" for name in FOLDERS[FOLDERS.index(folder) + 1 :]]
    above += ["rismask.solvers"] * (folder in ("channel", "fitting"))
    paths = list(Path(rismask.__file__).parent.joinpath(*folder.split(".")).rglob("*.py"))
    imported = {
        f"{node.module}.{name.name}" if isinstance(node, ast.ImportFrom) else name.name
        for path in paths
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in node.names
    }
    assert imported
    assert [name for name in imported if name.startswith(tuple(above))] == []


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
from rismask.api.examples import JOB, OPTIMIZE
from rismask.runtime.warmup import compile_kernels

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

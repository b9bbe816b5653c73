import pytest

WEB = "fastapi starlette pydantic dbos sqlalchemy rismask.api rismask.jobs rismask.server"


@pytest.mark.parametrize(
    ("modules", "forbidden"),
    [
        ("rismask", WEB),
        ("rismask_client._cli.main", f"{WEB} rismask numba scipy h5py serial"),
    ],
)
def test_layers_import_only_what_they_may(run, modules, forbidden):
    loaded = run("python", "-c", f"import sys, {modules}; print(*sys.modules)").stdout.split()
    assert set(forbidden.split()).isdisjoint(loaded)


def test_warming_up_compiles_every_kernel_in_the_only_form_that_requests_need(run):
    script = """
import gc, numba, rismask
from rismask.api.examples import JOB, OPTIMIZE
from rismask.server.warmup import compile_kernels

def forms():
    kernels = [item for item in gc.get_objects() if type(item) is numba.core.registry.CPUDispatcher]
    return sorted(len(k.signatures) for k in kernels if k.py_func.__module__.startswith("rismask"))

compile_kernels()
print(*forms())
for method in ("auto", "refined", "informed"):
    for channel in ([1], [[1, 2j, 3]], [[1, 2, 3, 4], [1j, 1, 2, 0], [1, 1j, 0, 5]], [0, 1, 2j]):
        rismask.optimize(channel, method=method, certificate="tight")
for method in ("joint", "scan"):
    rismask.locate(**JOB["simulation"], method=method, map=True)
print(*forms())
"""
    assert set(run("python", "-c", script).stdout.split()) == {"1"}

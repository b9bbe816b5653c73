import signal
import subprocess
import sys

import httpx
import psutil
import pytest

from rismask.service.runtime.settings import usable_cores
from testbed.processes import Node, environment, wait_until


def fresh(code, cache, *arguments):
    """What a script prints, and its complaints, with an empty kernel cache."""
    variables = environment() | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", f"import json, sys, numpy as np, rismask\n{code}", *arguments]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
    return done.stdout.split(), done.stderr


def test_a_first_mask_of_one_column_compiles_nothing(tmp_path, examples):
    code = """
h = np.exp(0.7j * np.arange(4096) ** 2)
real = {"cells": {"states": [0.8, -0.9j], "fixed": {3: 1}}, "wiring": {"invert": True}, "weights": [2]}
room = json.load(open(sys.argv[1]))
for request in ({"cascaded": h}, {"tx_ris": h, "ris_rx": h, "direct": 3, **real}, room):
    print(rismask.optimize(**request).optimal)
"""
    assert fresh(code, tmp_path, examples / "room.json") == (["True"] * 3, "")
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_another_first_call_says_once_that_it_compiles_and_keeps_its_time_for_the_search(tmp_path):
    code = """
from rismask.solvers.signed_sum.anneal_kernels import run_sweeps
h = np.random.default_rng(0).standard_normal((200, 32)).view(complex)
rismask.optimize(h, time_limit_ms=300, certificate="none")
print(len(run_sweeps.signatures))
"""
    searched, said = fresh(code, tmp_path)
    assert (searched, said.count("compiling"), said.count("\n")) == (["1"], 1, 1)
    assert fresh(code, tmp_path) == (["1"], "")


def test_a_new_service_answers_while_it_compiles_and_is_not_ready_yet(tmp_path):
    node = Node(tmp_path, variables={"NUMBA_CACHE_DIR": str(tmp_path / "kernels")})
    try:
        node.start().wait("/healthz")
        answer = node.http.post("/v1/optimize", json={"channel": {"cascaded": {"re": [1, -2], "im": [0, 0]}}})
        assert answer.json()["mask"]["bits"] == "01"
        with pytest.raises(httpx.ReadTimeout):
            node.http.get("/readyz", timeout=0.3)
        node.process.send_signal(signal.SIGTERM)
        assert node.process.wait(60) == 0
    finally:
        node.close()
    said = [line["message"] for line in node.log() if "compil" in line["message"]]
    assert [text.partition(".")[0] for text in said] == ["rismask is compiling its kernels"]


def is_at_work(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_what_a_helper_has_compiled_needs_no_compiler_again(tmp_path):
    code = """
from rismask.service.runtime import warmup
with warmup._helper([warmup._signed_sums]) as helper:
    print(helper.wait())
print(rismask.optimize(np.exp(1j * np.arange(4096).reshape(256, 16) ** 2), certificate="none").method)
"""
    assert fresh(code, tmp_path) == (["0", "refined"], "")


def test_the_other_tasks_are_imported_on_first_use_under_their_new_and_old_names(tmp_path):
    code = """
print("rismask.calibration" in sys.modules, "tune" in dir(rismask), hasattr(rismask, "_other"))
print(rismask.calibration.tuning.tune is rismask.tune, rismask.threads is rismask.compute.threads)
from rismask import *
print(locate.__name__, hasattr(rismask, "other"))
"""
    assert fresh(code, tmp_path)[0] == ["False", "True", "False", "True", "True", "locate", "False"]


def test_a_worker_that_compiles_ends_cleanly_on_sigterm(tmp_path):
    node = Node(tmp_path, "worker", variables={"NUMBA_CACHE_DIR": str(tmp_path / "kernels")})
    try:
        node.start()
        wait_until(lambda: "is compiling" in node.log_path.read_text())
        helpers = wait_until(psutil.Process(node.process.pid).children) if usable_cores() > 1 else []
        node.process.send_signal(signal.SIGTERM)
        assert node.process.wait(60) == 0
        # Their share would take over ten seconds.
        wait_until(lambda: not any(map(is_at_work, helpers)), 8)
    finally:
        node.close()
    assert "the kernels are compiled" not in node.log_path.read_text()

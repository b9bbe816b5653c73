"""Real service processes, for the benchmarks and the tests."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx

_PORTS_GIVEN = set()


def command(name):
    return str(Path(sys.executable).with_name(name))


def free_port():
    """Never the same one twice, since a node binds its port only a while after it has started."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in _PORTS_GIVEN:
            _PORTS_GIVEN.add(port)
            return port


def environment(**settings):
    """This process's, with only the given RISMASK_* settings."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RISMASK_")}
    return inherited | {f"RISMASK_{name.upper()}": str(value) for name, value in settings.items()}


def wait_until(condition, timeout_s=60):
    """The first true value of `condition`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} did not come true within {timeout_s} s")
        time.sleep(0.02)
    return value


class Node:
    """`rismask serve` or `rismask worker`, with its data and its log in `folder`."""

    def __init__(self, folder, role="serve", *, prefix=(), variables=None, workers=1, **settings):
        Path(folder).mkdir(parents=True, exist_ok=True)
        self.role, self.port, self.workers = role, free_port(), workers
        self.url = f"http://127.0.0.1:{self.port}"
        self.log_path = Path(folder, f"{role}-{self.port}.log")
        self.command = [
            *prefix,
            command("rismask"),
            role,
            "--port" if role == "serve" else "--metrics-port",
            str(self.port),
            *["--workers", str(workers)] * (workers > 1),
        ]
        self.environment = environment(**{"data_dir": Path(folder, "data")} | settings) | (variables or {})
        self.http = httpx.Client(base_url=self.url, timeout=90)
        self.process = None

    def start(self):
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen(self.command, env=self.environment, stdout=log, stderr=log)
        return self

    def wait(self, path="/readyz"):
        def answers():
            if self.process.poll() is not None:
                raise RuntimeError(self.log_path.read_text())
            if self.role == "worker":
                return "store is open" in self.log_path.read_text()
            if self.workers > 1 and "rismask is at" not in self.log_path.read_text():
                return False
            try:
                return self.http.get(path).is_success
            except httpx.TransportError:
                return False

        wait_until(answers, 120)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def log(self):
        return [
            json.loads(line) for line in self.log_path.read_text().split("\n")[:-1] if line.startswith("{")
        ]

    def metric(self, series):
        """The sum of the series whose name and labels start so."""
        lines = self.http.get("/metrics").text.splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(series))

    def close(self):
        if self.process is not None and self.workers > 1:
            self.process.terminate()
            self.process.wait()
        elif self.process is not None:
            self.kill()
        self.http.close()

    def __enter__(self):
        try:
            return self.start().wait()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()

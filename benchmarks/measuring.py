"""Clocks, memory gauges and the report's lines. Memory is read from /proc, so it needs Linux."""

import http.client
import re
import time
import tracemalloc
from pathlib import Path

import numpy as np

missed = []


def report(measure, figure, target="", met=None):
    verdict = "" if met is None else "ok" if met else "MISSED"
    if verdict == "MISSED":
        missed.append(measure)
    print(f"{verdict:<7}{measure}: {figure}" + (f"  [{target}]" if target else ""), flush=True)


def processor():
    """Its name, and its features."""
    lines = re.findall(r"^([^:\n]+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    found = dict(lines)
    name = (
        f"{found.get('model name', 'unknown')} (family {found.get('cpu family')}, model {found.get('model')})"
    )
    return name, found.get("flags", "").split()


def seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def medians(*actions, repeats):
    """The actions take turns, so that a change in the machine's speed meets them all."""
    return np.median([[seconds(action) for action in actions] for _ in range(repeats)], axis=0)


def resident_mb(pid, field="VmRSS"):
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def peak_mb(pid, action):
    """The process's memory before `action`, and its peak during it."""
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    before = resident_mb(pid)
    action()
    return before, resident_mb(pid, "VmHWM")


def allocated_mb(action):
    """The peak during `action`. The resident size would hide what the allocator kept from before."""
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


class Connection(http.client.HTTPConnection):
    """A client that adds little time of its own."""

    def __init__(self, port):
        super().__init__("127.0.0.1", port, timeout=120)

    def post(self, body, path="/v1/optimize"):
        self.request("POST", path, body, {"Content-Type": "application/json"})
        response = self.getresponse()
        return response.status, response.read()

    def solve(self, body):
        status, content = self.post(body)
        if status != 200:
            raise RuntimeError(content)

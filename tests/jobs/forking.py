"""Nodes that are forked from a process which has made their imports and loaded their kernels.

The fault tests start some fifty, and that is most of what each costs. All else is a node's own.
"""

import multiprocessing
import os
import subprocess
import sys

from testbed.processes import Node

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.jobs.preloaded"])


class ForkedNode(Node):
    """It runs `holding.py`."""

    def start(self):
        self.log_path.write_text("")
        self.process = _Process(self.command, self.environment, self.log_path)
        return self


class _Process:
    """What tests use of `subprocess.Popen`."""

    def __init__(self, *arguments):
        self._child = _CONTEXT.Process(target=_run, args=arguments)
        self._child.start()
        self.pid, self.kill, self.terminate = self._child.pid, self._child.kill, self._child.terminate

    def poll(self):
        return self._child.exitcode

    def wait(self, timeout=None):
        self._child.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("rismask", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def _run(command, environment, log_path):
    from tests.jobs.holding import main

    with open(log_path, "a") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[:] = command
    main()

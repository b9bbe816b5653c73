"""A user's shell command, with a time limit."""

import contextlib
import os
import signal
import subprocess

from rismask_client import DeviceError


def output_of(command: str, timeout_s: float, name: str) -> str:
    """`name` says in an error what the command is for."""
    with subprocess.Popen(
        command, shell=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            output = process.communicate(timeout=timeout_s)[0]
        except subprocess.TimeoutExpired:
            raise DeviceError(f"{name} did not end within {timeout_s:g} s") from None
        finally:
            if process.poll() is None:
                _kill(process)
    if process.returncode:
        raise DeviceError(f"{name} failed with exit status {process.returncode}")
    return output.decode(errors="replace")


def _kill(process: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(ProcessLookupError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()

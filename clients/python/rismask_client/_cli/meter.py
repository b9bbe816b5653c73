"""A power meter that is a shell command."""

import contextlib
import math
import os
import re
import signal
import subprocess

from rismask_client import DeviceError

_NUMBER = re.compile(r"(?<![\w.])[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?")


def read_power(command: str, timeout_s: float) -> float:
    """Run the command, and give the one number on the last line that it prints."""
    with subprocess.Popen(
        command, shell=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            output = process.communicate(timeout=timeout_s)[0].decode(errors="replace").replace("\u2212", "-")
        except subprocess.TimeoutExpired:
            raise DeviceError(f"the measuring command gave no reading within {timeout_s:g} s") from None
        finally:
            if process.poll() is None:
                _kill(process)
    if process.returncode:
        raise DeviceError(f"the measuring command failed with exit status {process.returncode}")
    line = (output.strip().splitlines() or [""])[-1]
    numbers = [float(text.replace(",", ".")) for text in _NUMBER.findall(line)]
    # Instruments that speak SCPI print 9.9e37 for an overload.
    if (
        len(numbers) != 1
        or not math.isfinite(numbers[0])
        or abs(numbers[0]) > 1000
        or re.search(r"[\d ][munµ]?W\b", line)
    ):
        raise DeviceError(f"the measuring command printed {line[:80]!r}; expected one power in dB or dBm")
    return numbers[0]


def _kill(process: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(ProcessLookupError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()

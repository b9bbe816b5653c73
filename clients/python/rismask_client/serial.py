"""A driver for OpenSourceRIS, the open 16×16 surface by Heinrichs et al. It needs the `serial` extra."""

import re
import time
from typing import Self

from rismask_client._answers import Mask
from rismask_client._errors import DeviceError, import_extra

__all__ = ["OpenSourceRIS"]

_PATTERN = "([0-9A-Fa-f]{64})"
_LONGEST_REPLY = 256
_REPLY_S = 0.1


class OpenSourceRIS:
    """The board on a USB serial port. Its pattern is `mask.hex`, for a scene whose tangent points up."""

    SHAPE = (16, 16)
    NUM_CELLS = 256

    def __init__(self, port: str, *, timeout_s: float = 2) -> None:
        pyserial = import_extra("serial", "serial")
        self._name, self._timeout_s = port, timeout_s
        try:
            self._port = pyserial.Serial(
                port, 115200, timeout=timeout_s, write_timeout=timeout_s, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise DeviceError(f"cannot open {port}: {error}") from None
        self._line_is_clear = False

    def set(self, pattern: Mask | str, *, verify: bool = True) -> None:
        """Show a pattern, and with `verify` read it back."""
        if isinstance(pattern, Mask) and pattern.bits_per_cell > 1:
            raise DeviceError(
                f"OpenSourceRIS has 1-bit cells, and this mask has {pattern.bits_per_cell} bits for each"
            )
        text = pattern.hex if isinstance(pattern, Mask) else pattern
        match = re.fullmatch(f"(?:0[xX])?{_PATTERN}", text)
        if not match or (isinstance(pattern, Mask) and pattern.size != self.NUM_CELLS):
            given = f"{pattern.size} cells" if isinstance(pattern, Mask) else f"{len(text)} characters"
            raise DeviceError(f"OpenSourceRIS takes 256 cells, as 64 hex digits; this mask has {given}")
        digits = match[1].upper()
        self._ask(f"!0x{digits}", "#OK")
        if verify and (shown := self.read()) != digits:
            raise DeviceError(f"{self._name} shows {shown} after it was set to {digits}")

    def read(self) -> str:
        """The pattern that the board shows."""
        return self._ask("?Pattern", f"#0[xX]{_PATTERN}")[1].upper()

    def close(self) -> None:
        self._port.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, command: str, expected: str) -> re.Match[str]:
        try:
            if not self._line_is_clear:
                self._clear_line()
            self._line_is_clear = False
            # Whatever waits there is a greeting or a late reply, not the reply to this command.
            self._port.read(self._port.in_waiting)
            # The firmware drops a line whose command starts inside an unfinished one. A line feed ends that.
            self._port.write(f"\n{command}\n".encode())
            reply = self._port.read_until(b"\n", _LONGEST_REPLY).decode("ascii", "replace").strip()
        except OSError as error:
            raise DeviceError(f"{self._name} failed: {error}") from None
        if not reply:
            raise DeviceError(
                f"{self._name} did not answer within {self._timeout_s:g} s; check the port and the power"
            )
        match = re.fullmatch(expected, reply)
        if not match:
            raise DeviceError(
                f"{self._name} answered {reply[:80]!r} to {command[:10]!r}; is it an OpenSourceRIS?"
            )
        self._line_is_clear = True
        return match

    def _clear_line(self) -> None:
        """An unfinished command may lack only its line feed, and then has a reply that is not ours."""
        self._port.write(b"\n")
        self._port.flush()
        time.sleep(_REPLY_S)

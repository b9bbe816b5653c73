"""The best mask, which a gateway keeps on disk for the time after a power cut."""

import json
import math
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from urllib.parse import quote

from rismask_client import FileError, Mask
from rismask_client._answers import Json
from rismask_client._cli import common
from rismask_client._cli.notices import Notices
from rismask_client.files._formats.text import read_json

_VERSION = 1
_PAUSE_S = 2  # between two writes, since a walker's best mask changes at every step
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Pattern:
    """A mask in each form that a board may take."""

    mask: Mask
    frame: str
    index: int | None

    @classmethod
    def of(cls, mask: Mask, frame: str | None, index: int | None) -> "Pattern":
        """All of it may go into a shell command, so it must be digits."""
        digits = [mask.hex, mask.bits, frame or mask.hex, str(index or 0)]
        if not all(re.fullmatch("[0-9A-Fa-f]+", each) for each in digits):
            raise ValueError("a mask is not in hex")
        return cls(mask, frame or mask.hex, index)


def default_path(name: str, environment: Mapping[str, str]) -> Path:
    """systemd's StateDirectory, or else the user's folder for state."""
    home = Path(environment.get("XDG_STATE_HOME") or "~/.local/state").expanduser()
    folder = Path(environment.get("STATE_DIRECTORY", "").partition(":")[0] or home / "rismask")
    stem = quote(name, safe="", errors="replace")
    return folder / f"{stem if len(stem) < _LONGEST_NAME else sha256(stem.encode()).hexdigest()}.json"


class Fallback:
    """`settings` say how the board may be switched. With no path, nothing is kept on disk."""

    def __init__(self, path: Path | None, notices: Notices) -> None:
        self.best: Pattern | None = None
        self.settings: Json = {}
        self._path, self._notices, self._written_s = path, notices, -math.inf
        self._written: Json = {}
        if path is not None and path.exists():
            self._read(path)

    def _read(self, path: Path) -> None:
        """One that cannot be read is moved aside and not overwritten, since --state may be a mistake."""
        try:
            saved = read_json(path)
            if saved["version"] == _VERSION and saved["checksum"] == _checksum(saved["kept"]):
                kept = saved["kept"]
                self.best, self.settings = (
                    Pattern.of(Mask(**kept["mask"]), kept["frame"], kept["index"]),
                    kept["settings"],
                )
                return
        except (FileError, KeyError, TypeError, ValueError):
            pass
        aside = path.with_name(f"{path.name}.unread")
        if not path.is_file():
            raise FileError(f"{path}: is not a file")
        try:
            path.replace(aside)
            done = f"It is moved to {aside.name}"
        except OSError as error:
            self._path = None
            done = f"It cannot be moved aside ({error.strerror}), so the best mask is not kept. See --state"
        self._notices.trouble("read", f"{path} is damaged, or not a gateway's state. {done}")

    def save(self, *, at_once: bool = False) -> None:
        if self._path is None or self.best is None:
            return
        mask = {name: getattr(self.best.mask, name) for name in ("size", "bits", "hex", "bits_per_cell")}
        kept = {"mask": mask, "frame": self.best.frame, "index": self.best.index, "settings": self.settings}
        if kept == self._written or not (at_once or time.monotonic() > self._written_s + _PAUSE_S):
            return
        content = json.dumps({"version": _VERSION, "kept": kept, "checksum": _checksum(kept)}) + "\n"
        self._written_s = time.monotonic()
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            common.write_whole(self._path, content.encode(), durable=True)
        except OSError as error:
            self._notices.trouble(
                "save", f"the best mask would not outlast a power cut: {error}. See --state"
            )
        else:
            self._written = kept
            self._notices.over("save", f"the best mask is kept in {self._path} again")


def _checksum(kept: object) -> str:
    return sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()[:16]

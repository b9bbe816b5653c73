"""Kernels' machine code on disk. It only saves time, so no fault of the disk may fail a call."""

import contextlib
import functools
import hashlib
import logging
import pickle
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

_SUM_BYTES = hashlib.sha256().digest_size
_has_complained = threading.Event()


def cache_of(function: Callable[..., object]) -> Any:
    try:
        return _Cache(function)
    # numba raises this where it can write no cache folder, as on a read-only root.
    except RuntimeError:
        return _NoCache()


class _NoCache(NullCache):  # type: ignore[misc]
    def save_overload(self, *_: object) -> None:
        _complain("has no folder that it can write; NUMBA_CACHE_DIR names one")


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, f"{self._impl.filename_base}.{_source_digest()}", None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        # Unpickling can raise anything.
        except Exception as error:
            _complain(f"in {self.cache_path} cannot be read ({error})")
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _complain(f"in {self.cache_path} cannot be written ({error.strerror or error})")


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    """One file for each form of a kernel, named for all that its code depends on.

    That is the processor, numba, and the whole package's source, since a kernel's parts and constants come
    from other files too. numba itself numbers the files in an index, which it writes first and with no lock.
    Two machines could then give one number to the code for two processors.
    """

    def load(self, key: object) -> Any:
        try:
            content = self._path_of(key).read_bytes()
        except FileNotFoundError:
            return None
        # Damaged machine code would end the process, with no exception to catch.
        if hashlib.sha256(content[_SUM_BYTES:]).digest() != content[:_SUM_BYTES]:
            raise ValueError("a file is empty or damaged")
        return pickle.loads(content[_SUM_BYTES:])

    def save(self, key: object, data: object) -> None:
        for path in Path(self._cache_path).glob("*.nb[ic]"):
            if _source_digest() not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()
        content = self._dump(data)
        with self._open_for_write(self._path_of(key)) as file:
            file.write(hashlib.sha256(content).digest() + content)

    def _path_of(self, key: object) -> Path:
        """The key has the argument types and the processor's name and features."""
        number = int.from_bytes(hashlib.sha256(repr((numba.__version__, key)).encode()).digest()[:8])
        return Path(self._data_path(self._data_name(number)))


def _complain(fault: str) -> None:
    if not _has_complained.is_set():
        _has_complained.set()
        logging.getLogger("rismask").warning("The kernel cache %s, so kernels are compiled again.", fault)


@functools.cache
def _source_digest() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parent
    for path in sorted(package.rglob("*.py")):
        # An editor's lock file may be a link to nowhere.
        with contextlib.suppress(OSError):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]

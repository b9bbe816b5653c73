"""Kernels' machine code on disk. It only saves time, so no fault of the disk may fail a call."""

import contextlib
import hashlib
import logging
import pickle
import sys
import threading
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from rismask.base.caching import cached_property
from rismask.compute.fingerprint import fingerprint

_SUM_BYTES = hashlib.sha256().digest_size
_has_complained, _lacks_folder = threading.Event(), threading.Event()


def cache_of(kernel: Any) -> Any:
    try:
        return _Cache(kernel)
    # numba raises this where it can write no cache folder, as on a read-only root.
    except RuntimeError:
        _lacks_folder.set()
        return _NoCache()


def is_shared() -> bool:
    """Whether what one process compiles can reach another."""
    return not _lacks_folder.is_set()


class _NoCache(NullCache):  # type: ignore[misc]
    def save_overload(self, *_: object) -> None:
        _complain("has no folder that it can write; NUMBA_CACHE_DIR names one")


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._cache_file = _Files(self.cache_path, kernel)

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

    That is the processor, Python, numba, the types of its arguments and its `fingerprint`. numba itself
    numbers the files in an index, which it writes first and with no lock. Two machines could then give one
    number to the code for two processors.
    """

    def __init__(self, folder: str, kernel: Any) -> None:
        self._name = f"{kernel.py_func.__module__.rpartition('.')[2]}.{kernel.py_func.__name__}"
        self._kernel = kernel
        super().__init__(folder, self._name, None)

    @cached_property
    def _fingerprint(self) -> str:
        """Not before the first call, when all that the kernel names is defined."""
        return fingerprint(self._kernel)

    def load(self, key: Any) -> Any:
        try:
            content = self._path_of(key).read_bytes()
        except FileNotFoundError:
            return None
        # Damaged machine code would end the process, with no exception to catch.
        if hashlib.sha256(content[_SUM_BYTES:]).digest() != content[:_SUM_BYTES]:
            raise ValueError("a file is empty or damaged")
        return pickle.loads(content[_SUM_BYTES:])

    def save(self, key: object, data: object) -> None:
        for path in Path(self._cache_path).glob(f"{self._name}[.-]*.nb[ic]"):
            if self._fingerprint not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()
        content = self._dump(data)
        with self._open_for_write(self._path_of(key)) as file:
            file.write(hashlib.sha256(content).digest() + content)

    def _path_of(self, key: Any) -> Path:
        """The key has the argument types and the processor's name and features."""
        form = repr((sys.version_info[:2], numba.__version__, key, _fields_of(key[0])))
        digest = hashlib.sha256(form.encode()).hexdigest()[:16]
        return Path(self._cache_path, f"{self._name}.{self._fingerprint}.{digest}.nbc")


def _fields_of(types: Any) -> list[object]:
    """The type of a named tuple prints neither the names of its fields nor where its class is."""
    return [
        (getattr(kind, "instance_class", None), getattr(kind, "fields", None), _fields_of(kind.types))
        for kind in types
        if isinstance(kind, numba.types.BaseTuple)
    ]


def _complain(fault: str) -> None:
    if not _has_complained.is_set():
        _has_complained.set()
        logging.getLogger("rismask").warning("The kernel cache %s, so kernels are compiled again.", fault)

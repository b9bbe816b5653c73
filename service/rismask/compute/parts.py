"""Compiling a part of other kernels no further than they need it.

numba optimises each function and makes its machine code, and does both again for every caller that it is
linked into. Nothing ever runs a part's own code, so that is a third of the compiler's time for nothing.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# This overrides private methods, so any other release of numba compiles parts in its own way.
_IS_KNOWN = numba.version_info.short == (0, 68)


class _Unbuilt(JITCodeLibrary):  # type: ignore[misc]
    """Each function still gets its own first passes. Without them its callers run a tenth slower."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """With no machine code, there is nowhere to store the address of Python's objects."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class PartCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        if _IS_KNOWN:
            self.state.library = _Unbuilt(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)

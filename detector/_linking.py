"""Compiling a function only as part of the entries that need it.

numba optimises each function and turns it into machine code, and then copies it and does both again within every
caller, and every caller's caller. For code that is only ever called from an entry, once is enough: it cuts the wait to
a third. This leans on numba's internals, so it is used only with versions on which it has been tried.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler

_NEWEST_TRIED = (0, 68)


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    """One function's code, neither optimised nor joined to what it calls."""

    def _optimize_functions(self, module: object) -> None:
        pass

    def finalize(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        # The linker leaves out what nothing has called yet, so callers go first.
        self._linking_libraries: list[Any] = list(reversed(_callees_first(self, {})))
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Without numba's first round, which is for counted references."""
        if numba.version_info.short < _NEWEST_TRIED:
            # Older versions run their passes in another way.
            super()._optimize_final_module()
        else:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    for callee in library._linking_libraries:
        if callee not in found:
            if isinstance(callee, _Part):
                _callees_first(callee, found)
            found[callee] = None
    return found


class _Unprinted(tuple[Any, ...]):
    """numba writes out the arguments' types before each of its passes, and a record's type runs to pages."""

    def __str__(self) -> str:
        return "(...)"


class _Kernel(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile, self.state.library = True, _Part(context.codegen(), function.__qualname__)
        self.state.args = _Unprinted(self.state.args)
        result = super().compile_extra(function)
        # numba knows a compiled function by its entry point, which must be a built-in one. This one only raises.
        stand_in = dict[str, str]().update
        context.insert_user_function(stand_in, result.fndesc, [result.library])
        return result._replace(entry_point=stand_in)


class _Entry(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


KERNEL, ENTRY = (_Kernel, _Entry) if numba.version_info.short <= _NEWEST_TRIED else (compiler.Compiler,) * 2

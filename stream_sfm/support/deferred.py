"""A numba pipeline for functions that only other compiled functions call.

numba optimises each function and makes machine code of it, together with all that it calls, and
does so again for each caller. This leaves both to the outermost kernel, which takes a third of the
time. It rests on numba's internals, so pyproject.toml names one release series.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

_F = TypeVar("_F", bound=Callable[..., Any])


class _Unbuilt(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _DeferredCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _Unbuilt(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        # numba finds a callee by its entry point, which must be a built-in function of its own.
        entry = [].clear
        state.targetctx.insert_user_function(entry, result.fndesc, [result.library])
        return result._replace(entry_point=entry)


class _Deferred(CPUDispatcher):  # type: ignore[misc]
    """It has no machine code, so a call from Python, as in a test, goes to an ordinary twin."""

    def __call__(self, *arguments: Any) -> Any:
        return self.twin()(*arguments)


def deferred(function: _F, **options: Any) -> _F:
    compiled = numba.njit(
        function, pipeline_class=_DeferredCompiler, no_cpython_wrapper=True, **options
    )
    if not numba.config.DISABLE_JIT:
        compiled.__class__ = _Deferred
        compiled.twin = functools.cache(lambda: numba.njit(function, **options))
    return cast(_F, compiled)

"""numba's function objects, changed to compile quickly and to use the cache in `cache`.

numba optimises each function and makes machine code of it, together with all that it calls, and
does so again for each caller. A step leaves both to the outermost kernel, which takes a third of
the time.
"""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.sigutils import normalize_signature

from stream_sfm.errors import StreamSFMError
from stream_sfm.support.compiled.cache import KernelCache, cache_folder
from stream_sfm.support.compiled.digest import code_digest


class KernelDispatcher(CPUDispatcher):  # type: ignore[misc]
    """A function that is loaded from the cache on first use, or else compiled and saved there."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=dict(options))
        self._cache = KernelCache(function, options)

    def compile(self, signature: Any) -> Any:
        """The entry point for these types of arguments."""
        if numba.config.DISABLE_JIT:
            raise StreamSFMError(
                "stream-sfm cannot run with NUMBA_DISABLE_JIT set, because its kernels use "
                "machine instructions that Python lacks: unset that variable"
            )
        argument_types = tuple(normalize_signature(signature)[0])
        with global_compiler_lock:
            if argument_types in self.overloads or self._cache.holds(argument_types):
                return super().compile(argument_types)
            _say_why_it_is_slow()
            # A second process waits here for the first, and then finds the kernel in the cache.
            with self._cache.lock(argument_types):
                return super().compile(argument_types)


@functools.cache
def _say_why_it_is_slow() -> None:
    later = "later runs reuse it" if cache_folder() else "set NUMBA_CACHE_DIR to keep it"
    logging.getLogger(__package__).info(
        "Compiling for this processor, which takes up to a minute; %s.", later
    )


class StepDispatcher(CPUDispatcher):  # type: ignore[misc]
    """A function that has no machine code of its own, and becomes part of the kernels that call it.

    A call from Python, as in a test, goes to a kernel made of the same function.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        step_options = options | {"no_cpython_wrapper": True}
        super().__init__(function, targetoptions=step_options, pipeline_class=_StepCompiler)
        self._kernel_options = options

    @functools.cached_property
    def _as_kernel(self) -> KernelDispatcher:
        return KernelDispatcher(self.py_func, self._kernel_options)

    def __call__(self, *arguments: Any) -> Any:
        return self._as_kernel(*arguments)


class _UnbuiltLibrary(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is neither optimised nor turned into machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _StepCompiler(Compiler):  # type: ignore[misc]
    """numba's compiler, stopped once it has a function's LLVM code."""

    def compile_extra(self, function: Any) -> Any:
        if function.__closure__:
            # Closures of one function share a name. In kernels that were cached by different
            # processes, the linker could take one for another.
            function.__qualname__ = f"{function.__name__}_{code_digest(function)[:16]}"
        state = self.state
        state.library = _UnbuiltLibrary(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        # numba finds a callee by its entry point, which must be a built-in function of its own.
        entry_point = [].clear
        state.targetctx.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)

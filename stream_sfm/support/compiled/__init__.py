"""The decorators that turn functions into machine code. No other package imports numba.

`dispatchers` compiles, `cache` keeps the result between runs, and `digest` says when it is out of
date. `intrinsics`, `lanes` and `references` add to what compiled code can do. All rest on numba's
internals, so pyproject.toml names one release series, and tests/support/test_numba_internals.py
says what an upgrade has broken.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

from stream_sfm.support.compiled.dispatchers import KernelDispatcher, StepDispatcher

Array = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",  # a check for zero would stop loops with a division from vectorising
    "fastmath": {"contract"},
    "_nrt": False,  # no reference counts, and any allocation is a compile error
    "no_cfunc_wrapper": True,
}


def kernel(function: _F) -> _F:
    """A compiled function that Python calls. The caller supplies every array, outputs included."""
    return cast(_F, KernelDispatcher(function, _OPTIONS))


def step(function: _F) -> _F:
    """A part of a kernel, which is quick to compile and is cached with it."""
    return cast(_F, StepDispatcher(function, _OPTIONS))


def summing_step(function: _F) -> _F:
    """A step that may reorder its floating-point sums, so that they vectorise."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}}
    return cast(_F, StepDispatcher(function, options))


def inline(function: _F) -> _F:
    """A small step, always compiled into its callers."""
    return cast(_F, StepDispatcher(function, _OPTIONS | {"forceinline": True}))


def pinned(function: _F) -> _F:
    """A kernel whose arguments always have the types that they have at its first call.

    numba takes microseconds to work out the types of references, which a short record feels.
    """
    dispatcher = cast(KernelDispatcher, function)
    entry_point = None

    @functools.wraps(function, updated=())
    def call(*arguments: Any) -> Any:
        nonlocal entry_point
        if entry_point is None:
            signature = tuple(map(numba.typeof, arguments))
            entry_point = dispatcher.compile(signature)
        return entry_point(*arguments)

    return cast(_F, call)

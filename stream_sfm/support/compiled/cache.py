"""Where kernels' machine code is kept: in the installed package, or in the user's cache folder.

A file holds one kernel for one list of argument types, and is named after all that went into it.
There is no index that two processes could garble, and a file never changes its meaning.
"""

import contextlib
import functools
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from stream_sfm.support.atomic import atomic_write
from stream_sfm.support.compiled.digest import digest_of, kernel_digest

SHIPPED = Path(__file__).with_name("shipped")  # filled when the wheel is built
SUFFIX = ".kernel"

# The processor that wheels are compiled for: any x86 with AVX2, which is most since 2013.
_PORTABLE_CPU = "x86-64-v3"
_PORTABLE_FEATURES = (
    "+64bit,+avx,+avx2,+bmi,+bmi2,+cmov,+cx16,+f16c,+fma,+lzcnt,+movbe,+popcnt,+sahf,"
    "+sse,+sse2,+sse3,+sse4.1,+sse4.2,+ssse3,+xsave"
)
_LOCK_SECONDS = 900  # far above any compile: the lock's holder must be frozen


class KernelCache(NullCache):  # type: ignore[misc]
    """The cache of one kernel. It never fails: what cannot be read or written is compiled."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function = function
        self._options = options

    def holds(self, argument_types: tuple[Any, ...]) -> bool:
        """Whether there is a file for these types. It may yet prove damaged."""
        return any(os.path.exists(path) for path in self._paths(argument_types))

    def load_overload(self, argument_types: tuple[Any, ...], context: Any) -> Any:
        """The compiled kernel, or None. numba calls this before it compiles."""
        for path in self._paths(argument_types):
            # A power cut can leave a file empty or garbled, and unpickling that raises anything.
            with contextlib.suppress(Exception):
                return CompileResult._rebuild(context, *pickle.loads(path.read_bytes()))
        return None

    def save_overload(self, argument_types: tuple[Any, ...], compiled: Any) -> None:
        """Keep a compiled kernel. numba calls this after it compiles."""
        path = self._cached_path(argument_types)
        # Dynamic globals are addresses in this process.
        if path is None or compiled.library.has_dynamic_globals:
            return
        with contextlib.suppress(OSError), atomic_write(path) as file:
            file.write(dumps(compiled._reduce()))

    @contextlib.contextmanager
    def lock(self, argument_types: tuple[Any, ...]) -> Iterator[None]:
        """Keep other processes from compiling the same. That only saves work, so it may fail."""
        from filelock import FileLock  # slow to import, and most runs compile nothing

        path = self._cached_path(argument_types)
        with contextlib.ExitStack() as held:
            if path is not None:
                with contextlib.suppress(OSError, NotImplementedError):
                    held.enter_context(FileLock(path.with_suffix(".lock"), _LOCK_SECONDS))
            yield

    def _paths(self, argument_types: tuple[Any, ...]) -> Iterator[Path]:
        """The files that would hold the kernel, best first."""
        for target in _shipped_targets():
            yield SHIPPED / self._file_name(argument_types, target)
        path = self._cached_path(argument_types)
        if path is not None:
            yield path

    def _cached_path(self, argument_types: tuple[Any, ...]) -> Path | None:
        folder = cache_folder()
        if folder is None:
            return None
        return folder / self._file_name(argument_types, _own_target())

    def _file_name(self, argument_types: tuple[Any, ...], target: tuple[str, ...]) -> str:
        code = kernel_digest(self._function, self._options, argument_types)
        versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
        switches = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        digest = digest_of(code, target, versions, getattr(sys, "abiflags", ""), switches)
        module = self._function.__module__.rpartition(".")[2]
        name = self._function.__name__.strip("<>")
        return f"{module}.{name}-{digest[:24]}{SUFFIX}"


def _own_target() -> tuple[str, ...]:
    """What numba compiles for in this process: the system, the processor and its features."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


@functools.cache
def _shipped_targets() -> list[tuple[str, ...]]:
    """The targets whose code may be taken from the package."""
    if not SHIPPED.is_dir():
        return []
    own = _own_target()
    if numba.config.CPU_NAME is None and portable_environment():
        return [(own[0], _PORTABLE_CPU, _PORTABLE_FEATURES), own]
    return [own]


def portable_environment() -> dict[str, str]:
    """The variables that make numba compile for all processors with AVX2, if this is one."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = get_host_cpu_features()
    if not set(_PORTABLE_FEATURES.split(",")) <= set(features.split(",")):
        return {}
    return {"NUMBA_CPU_NAME": _PORTABLE_CPU, "NUMBA_CPU_FEATURES": _PORTABLE_FEATURES}


@functools.cache
def cache_folder() -> Path | None:
    """The first usable folder. It must be the user's own, because what it holds gets run."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    for folder in _possible_folders(user):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.lstat().st_uid == user and os.access(folder, os.W_OK):
                return folder
    return None


def _possible_folders(user: int) -> Iterator[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    yield Path(chosen or os.path.expanduser("~/.cache"), "stream-sfm", "compiled")
    with contextlib.suppress(FileNotFoundError):  # no temporary folder can be written
        yield Path(tempfile.gettempdir(), f"stream-sfm-{user}")

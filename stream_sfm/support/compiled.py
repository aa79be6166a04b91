"""How functions are compiled, and where the machine code is kept between runs."""

import contextlib
import fcntl
import functools
import hashlib
import logging
import os
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache, UserProvidedCacheLocator
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from stream_sfm.support.deferred import deferred

Array = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from stream_sfm\.([\w.]+) import", re.MULTILINE)

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",  # a check for zero would stop loops with a division from vectorising
    "_nrt": False,  # no reference counts, and any allocation is a compile error
    "no_cfunc_wrapper": True,
}


def kernel(function: _F) -> _F:
    """Compile on first use, and cache. The caller supplies every array, outputs included."""
    return _cached(function, fastmath={"contract"})


def step(function: _F) -> _F:
    """A part of a kernel, which is quick to compile and is cached with it."""
    return deferred(function, **_OPTIONS, fastmath={"contract"})


def summing_step(function: _F) -> _F:
    """A step that may reorder its floating-point sums, so that they vectorise."""
    return deferred(function, **_OPTIONS, fastmath={"contract", "reassoc", "nsz"})


def inline(function: _F) -> _F:
    """A small step, always compiled into its callers."""
    return deferred(function, **_OPTIONS, fastmath={"contract"}, forceinline=True)


def pinned(function: _F) -> _F:
    """A kernel whose arguments always have the types that they have at its first call.

    numba takes microseconds to work out the types of references, which a short record feels.
    """
    dispatcher: Any = function
    entry = function if numba.config.DISABLE_JIT else None

    @functools.wraps(function, updated=())
    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(_F, call)


class _ByContent(UserProvidedCacheLocator):  # type: ignore[misc]
    """Finds a kernel's cache by what its source says, wherever that is installed."""

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return Path(py_file).parent.name


class _ByContentImpl(CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_ByContent,)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A power cut can leave a cache's file empty, and a disk can be full. Then just compile."""

    _impl_class = _ByContentImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # The public method first imports all of numba's compiler, and SciPy with it.
            return self._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def _cached(function: _F, fastmath: set[str]) -> _F:
    root = _cache_root()
    dispatcher = numba.njit(function, fastmath=fastmath, **_OPTIONS)
    if root is not None and not numba.config.DISABLE_JIT:
        # numba notices changes to a function's own file only, so the folder is named after
        # everything that the file imports.
        users_choice = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(root / _source_digest(function.__module__))
        try:
            dispatcher._cache = _ForgivingCache(function)
        except RuntimeError:
            pass  # no folder can be written after all: compile on each run
        finally:
            numba.config.CACHE_DIR = users_choice
        if isinstance(dispatcher._cache, _ForgivingCache):
            dispatcher.compile = _one_process_at_a_time(dispatcher, dispatcher.compile)
    return cast(_F, dispatcher)


def _one_process_at_a_time(dispatcher: Any, compile_for: Callable[[Any], Any]) -> Any:
    """A second process waits for the first, and then finds the kernel in the cache."""

    def locked(signature: Any) -> Any:
        name = f"{dispatcher.py_func.__name__}.lock"
        with global_compiler_lock, Path(dispatcher._cache.cache_path, name).open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return compile_for(signature)

    return locked


@functools.cache
def _source_digest(module: str) -> str:
    names, sources = [module.removeprefix("stream_sfm.")], []
    for name in names:
        sources.append(_source(name))
        names.extend(sorted(set(_IMPORT.findall(sources[-1])) - set(names)))
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:16]


@functools.cache
def _source(name: str) -> str:
    path = _PACKAGE / f"{name.replace('.', '/')}.py"
    # A registry imports the modules beside it by name.
    paths = sorted(path.parent.glob("*.py")) if path.stem == "registry" else [path]
    return "".join(one.read_text(encoding="utf-8") for one in paths if one.is_file())


@functools.cache
def _cache_root() -> Path | None:
    """The first usable folder. It must be the user's own, because what it holds gets run."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    cache = Path(chosen or os.path.expanduser("~/.cache")) / "stream-sfm" / "compiled"
    spare = Path(os.environ.get("TMPDIR", "/tmp")) / f"stream-sfm-{user}"
    for folder in (cache, spare):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.lstat().st_uid == user and os.access(folder, os.W_OK):
                return folder
    return None


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("stream_sfm."):
            self.said = True
            later = "later runs reuse it" if _cache_root() else "set NUMBA_CACHE_DIR to keep it"
            logging.getLogger(__name__).info(
                "Compiling for this processor, which takes up to a minute; %s.", later
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())

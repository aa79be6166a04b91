"""Digests of everything that decides a kernel's machine code.

numba's own cache notices changes to a function's file only. These digests follow the names in a
function's bytecode to the steps and constants that it uses, however those were imported. Comments,
docstrings, annotations and code that no kernel reaches do not count.
"""

import dis
import enum
import functools
import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.registry import CPUDispatcher

# These files tell numba how to compile, so any change to them counts.
_COMPILER_FILES = ("dispatchers.py", "intrinsics.py", "lanes.py", "references.py")
_USES_CONSTANT = re.compile(b"[%s]" % re.escape(bytes(op for op in dis.hasconst if op < 256)))
_LITERALS = {type(None), bool, int, float, complex, str, bytes, slice, range}

_in_progress: set[Any] = set()  # guarded by numba's compiler lock


def digest_of(*parts: object) -> str:
    """A hash of values whose `repr` is the same in every process."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def kernel_digest(function: Any, options: dict[str, Any], argument_types: Iterable[Any]) -> str:
    """The digest of a kernel for one list of argument types."""
    arguments = [_describe_type(argument) for argument in argument_types]
    return digest_of(_compiler_digest(), code_digest(function), _describe(options), arguments)


@functools.cache
def _compiler_digest() -> str:
    folder = Path(__file__).parent
    return digest_of([(folder / name).read_bytes() for name in _COMPILER_FILES])


@functools.cache
def code_digest(function: Any) -> str:
    """The digest of a function's bytecode, and of all that it calls and reads."""
    code = function.__code__
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    package = function.__module__.partition(".")[0]
    used = dict(_used_globals(function.__globals__, _names_in(code), {package, "stream_sfm"}))
    values = [code, function.__defaults__, closure, *map(used.get, sorted(used))]
    _in_progress.add(function)
    try:
        inputs = [_describe(value) for value in values]
    finally:
        _in_progress.discard(function)
    return digest_of(function.__module__, code.co_qualname, sorted(used), inputs)


def _names_in(code: CodeType) -> set[str]:
    """The names of the globals and the attributes that `code` uses."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant)
    return names


def _used_globals(
    namespace: dict[str, Any], names: set[str], packages: set[str]
) -> Iterator[tuple[str, Any]]:
    """Each of `names` in `namespace`, and in the modules of `packages` that they lead to."""
    namespaces = [namespace]
    visited = {namespace["__name__"]}
    while namespaces:
        current = namespaces.pop()
        for name in names & current.keys():
            value = current[name]
            yield f"{current['__name__']}.{name}", value
            if not isinstance(value, ModuleType) or value.__name__ in visited:
                continue
            if value.__name__.partition(".")[0] in packages:
                visited.add(value.__name__)
                namespaces.append(vars(value))


def _describe(value: Any) -> object:
    """What compiled code can see of a value, with no address or other accident of this process."""
    if type(value) in _LITERALS:
        return value
    if isinstance(value, CPUDispatcher):
        return _describe_callee(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, enum.Enum):
        return _describe(type(value)), value.name
    if isinstance(value, int | float | str | np.dtype):
        return repr(value)
    if isinstance(value, tuple | list):
        return _describe(type(value)), [_describe(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(ascii(_describe(item)) for item in value)
    if isinstance(value, dict):
        return sorted(ascii(_describe(item)) for item in value.items())
    if isinstance(value, CodeType):
        return _describe_code(value)
    if isinstance(value, enum.EnumType):
        members: Any = value.__members__
        return [(name, _describe(member.value)) for name, member in members.items()]
    if isinstance(value, type) and hasattr(value, "_fields"):
        defaults = _describe(getattr(value, "_field_defaults", None))
        return value.__module__, value.__qualname__, value._fields, defaults
    # What is left is a library's module, class or function, or an intrinsic.
    return getattr(value, "__name__", type(value).__name__)


def _describe_callee(dispatcher: Any) -> object:
    function = dispatcher.py_func
    if function in _in_progress:
        return function.__name__  # it calls itself
    return code_digest(function), _describe_options(dispatcher.targetoptions)


def _describe_options(options: dict[str, Any]) -> object:
    return sorted((options | {"fastmath": sorted(options["fastmath"])}).items())


def _describe_code(code: CodeType) -> object:
    """The instructions, with constants in place of their numbers, which a docstring shifts."""
    operations = code.co_code[::2]
    operands = bytearray(code.co_code[1::2])
    constants = []
    for found in _USES_CONSTANT.finditer(operations):
        place = found.start()
        number = operands[place]
        if operations[place - 1] == dis.EXTENDED_ARG:
            number += 256 * operands[place - 1]
        constants.append(_describe(code.co_consts[number]))
        operands[place] = 0
    instructions = hashlib.sha256(operations + operands + code.co_exceptiontable).hexdigest()
    return instructions, constants, code.co_names, code.co_argcount


def _describe_type(kind: Any) -> object:
    """A numba type's name leaves out the names of a tuple's fields, which this adds."""
    if hasattr(kind, "target"):
        return "reference", _describe_type(kind.target)
    if isinstance(kind, types.BaseTuple):
        members = [_describe_type(member) for member in kind.types]
        return _describe(getattr(kind, "instance_class", tuple)), members
    return str(kind)

"""Named tuples of arrays that compiled code takes by reference.

numba passes a tuple by value, eight words for each array in it, and converts them all on each call
from Python. With dozens of arrays that makes calls slow, and compiling slower. A `Reference` is
converted once. Compiled code reads its fields by name, as it would the tuple's.
"""

from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

from stream_sfm.support.compiled import Array, kernel

T = TypeVar("T")
_BYTES = 4096
_known: dict[type, tuple[Any, Any]] = {}


class Reference:
    def __init__(self, value: Any) -> None:
        if type(value) not in _known:
            found = numba.typeof(value)
            entry = _write.compile((found, types.uint64[::1]))  # type: ignore[attr-defined]
            _known[type(value)] = _ReferenceType(found), entry
        self._numba_type_, write = _known[type(value)]
        self._memory = np.empty(_BYTES // 8, np.uint64)
        self._address = write(value, self._memory)
        vars(self).update(value._asdict())  # which also keeps the arrays alive


def by_reference(value: T) -> T:
    """Its arrays may change, but not which they are. All of one class must have the same types."""
    return value if numba.config.DISABLE_JIT else cast(T, Reference(value))


class _ReferenceType(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"ref_{self.target.instance_class.__name__}", ()

    def member(self, name: str) -> Any:
        found = self.target.types[self.target.fields.index(name)]
        return _ReferenceType(found) if isinstance(found, types.BaseNamedTuple) else found


extending.register_model(_ReferenceType)(extending.models.OpaqueModel)


@extending.infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _ReferenceType

    def generic_resolve(self, reference: _ReferenceType, name: str) -> Any:
        return reference.member(name) if name in reference.target.fields else None


@extending.lower_getattr_generic(_ReferenceType)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, reference: _ReferenceType, pointer: Any, name: str) -> Any:
    whole = builder.bitcast(pointer, context.get_value_type(reference.target).as_pointer())
    member = cgutils.gep_inbounds(builder, whole, 0, reference.target.fields.index(name))
    if isinstance(reference.member(name), _ReferenceType):
        return builder.bitcast(member, cgutils.voidptr_t)
    return _load_constant(builder, member, context.get_value_type(reference.member(name)))


def _load_constant(builder: Any, pointer: Any, kind: Any) -> Any:
    """Word by word, each marked as never changing, or a loop that reads it could not vectorise."""
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(pointer)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = kind(ir.Undefined)
    for i, part in enumerate(kind.elements):
        element = _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, i), part)
        value = builder.insert_value(value, element, i)
    return value


@extending.unbox(_ReferenceType)  # type: ignore[untyped-decorator]
def _unbox(_: _ReferenceType, reference: Any, unboxing: Any) -> Any:
    address = unboxing.pyapi.object_getattr_string(reference, "_address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return extending.NativeValue(pointer)


@extending.intrinsic  # type: ignore[untyped-decorator]
def _store(_: Any, value: Any, memory: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        assert context.get_abi_sizeof(arguments[0].type) <= _BYTES
        data = context.make_array(memory)(context, builder, arguments[1]).data
        builder.store(arguments[0], builder.bitcast(data, arguments[0].type.as_pointer()))
        return builder.ptrtoint(data, ir.IntType(64))

    return types.uint64(value, memory), generate


@kernel
def _write(value: Any, memory: Array) -> int:
    return _store(value, memory)  # type: ignore[no-any-return]

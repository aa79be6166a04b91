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
_MOST_BYTES = 4096  # of a converted tuple
# For each class of tuple: the type of a reference to it, and the kernel that converts it.
_converters: dict[type, tuple[Any, Any]] = {}


class Reference(int):
    """The address of a named tuple's copy, in the form that compiled code reads.

    It is a number, since that is the quickest to pass. Its attributes are the tuple's fields.
    """

    _numba_type_: Any
    _memory: Array

    def __new__(cls, value: Any) -> "Reference":
        if type(value) not in _converters:
            _converters[type(value)] = _new_converter(value)
        reference_type, convert = _converters[type(value)]
        memory = np.empty(_MOST_BYTES // 8, np.uint64)
        reference = super().__new__(cls, convert(value, memory))
        reference._numba_type_ = reference_type
        reference._memory = memory
        # Python reads the fields here, and this keeps their arrays alive.
        vars(reference).update(zip(value._fields, value, strict=True))
        return reference


extending.typeof_impl.register(Reference)(lambda reference, _: reference._numba_type_)


def _new_converter(value: Any) -> tuple[Any, Any]:
    tuple_type = numba.typeof(value)
    convert = _convert.compile((tuple_type, types.uint64[::1]))  # type: ignore[attr-defined]
    return _ReferenceType(tuple_type), convert


def by_reference(value: T) -> T:
    """A stand-in for a named tuple that is quick to pass to a kernel.

    Its arrays may change, but not which they are. All of one class must have the same types.
    """
    return cast(T, Reference(value))


class _ReferenceType(types.Type):  # type: ignore[misc]
    """numba's type for a pointer to a named tuple of the type `target`."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"ref_{self.target.instance_class.__name__}", ()

    def member(self, name: str) -> Any:
        """The type of a field. A named tuple within is a reference too."""
        found = self.target.types[self.target.fields.index(name)]
        return _ReferenceType(found) if isinstance(found, types.BaseNamedTuple) else found


extending.register_model(_ReferenceType)(extending.models.OpaqueModel)


@extending.infer_getattr
class _MemberTyping(AttributeTemplate):  # type: ignore[misc]
    """The types of a reference's attributes."""

    key = _ReferenceType

    def generic_resolve(self, reference: _ReferenceType, name: str) -> Any:
        return reference.member(name) if name in reference.target.fields else None


@extending.lower_getattr_generic(_ReferenceType)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, reference: _ReferenceType, pointer: Any, name: str) -> Any:
    """Generate the code for `reference.name`."""
    whole = builder.bitcast(pointer, context.get_value_type(reference.target).as_pointer())
    member = cgutils.gep_inbounds(builder, whole, 0, reference.target.fields.index(name))
    if isinstance(reference.member(name), _ReferenceType):
        return builder.bitcast(member, cgutils.voidptr_t)
    return _load_constant(builder, member, context.get_value_type(reference.member(name)))


def _load_constant(builder: Any, pointer: Any, kind: Any) -> Any:
    """Load a value word by word, each marked as never changing, so that loops can vectorise."""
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
    """Generate the code that takes a `Reference` from Python."""
    return extending.NativeValue(unboxing.pyapi.long_as_voidptr(reference))


@extending.intrinsic  # type: ignore[untyped-decorator]
def _store(_: Any, value: Any, memory: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        assert context.get_abi_sizeof(arguments[0].type) <= _MOST_BYTES
        data = context.make_array(memory)(context, builder, arguments[1]).data
        builder.store(arguments[0], builder.bitcast(data, arguments[0].type.as_pointer()))
        return builder.ptrtoint(data, ir.IntType(64))

    return types.uint64(value, memory), generate


@kernel
def _convert(value: Any, memory: Array) -> int:
    """Write a tuple into `memory` as compiled code holds it, and return the address."""
    return _store(value, memory)  # type: ignore[no-any-return]

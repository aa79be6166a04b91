"""Values side by side in the processor's vector registers, for compiled code.

numba vectorises only long loops, and a record's are short. Lanes take +, -, *, &, | and ^, with
lanes of their own type or with a number on the right. Lanes of bytes also take == and <, which give
255 for true and 0 for false.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AbstractTemplate, infer_global

from stream_sfm.support.compiled import Array

LANES = 32
Lanes = Any

_PLACES = ir.VectorType(ir.IntType(32), LANES)
_ARITHMETIC = {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}
_LOGIC = {operator.and_: "and_", operator.or_: "or_", operator.xor: "xor"}
_COMPARISONS = {operator.eq: "==", operator.lt: "<"}


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"lanes({element})")


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: _LanesType) -> None:
        element = models.lookup(kind.element).get_value_type()
        super().__init__(models, kind, ir.VectorType(element, LANES))


def _pointer(context: Any, builder: Any, array: Any, arguments: Any) -> Any:
    data = context.make_array(array)(context, builder, arguments[0]).data
    first = builder.gep(data, [arguments[1]])
    return builder.bitcast(first, context.get_value_type(_LanesType(array.dtype)).as_pointer())


def _load(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, arguments), align=1)

    return _LanesType(array.dtype)(array, types.int64), generate


def _store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, array, arguments), align=1)
        return context.get_dummy_value()

    return types.void(array, types.int64, _LanesType(array.dtype)), generate


def _neighbours(_: Any, lanes: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sources = [i + offset.literal_value for i in range(LANES)]
        picks = _PLACES([i if 0 <= i < LANES else LANES for i in sources])
        return builder.shuffle_vector(arguments[0], arguments[0].type(None), picks)

    return (lanes(lanes, offset), generate) if isinstance(offset, types.IntegerLiteral) else None


def _define(operation: Any) -> None:
    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, operands: Any, _: Any) -> Any:
            if not isinstance(left := operands[0], _LanesType):
                return None
            return left(left, left.element if isinstance(operands[1], types.Number) else left)

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        left, right = operands
        if right.type != left.type:
            first = builder.insert_element(left.type(None), right, ir.IntType(32)(0))
            right = builder.shuffle_vector(first, first, _PLACES(None))
        if operation in _COMPARISONS:
            truths = builder.icmp_unsigned(_COMPARISONS[operation], left, right)
            return builder.sext(truths, left.type)
        if isinstance(signature.return_type.element, types.Float):
            return getattr(builder, f"f{_ARITHMETIC[operation]}")(left, right, flags=["contract"])
        return getattr(builder, (_ARITHMETIC | _LOGIC)[operation])(left, right)

    infer_global(operation)(Typing)
    for right in (_LanesType, types.Number):
        extending.lower_builtin(operation, _LanesType, right)(generate)


for _operation in (*_ARITHMETIC, *_LOGIC, *_COMPARISONS):
    _define(_operation)

# LANES elements of an array from an index on. Nothing checks that the array is long enough.
lanes_at: Callable[[Array, Any], Lanes] = extending.intrinsic(_load)
put_lanes: Callable[[Array, Any, Lanes], None] = extending.intrinsic(_store)
# Lane i gets lane i + offset, or 0 if there is none. The offset must be a constant.
neighbours: Callable[[Lanes, int], Lanes] = extending.intrinsic(prefer_literal=True)(_neighbours)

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
from stream_sfm.support.compiled.intrinsics import element_address

LANES = 32
Lanes = Any

_LANE_NUMBERS = ir.VectorType(ir.IntType(32), LANES)
_ARITHMETIC = {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}
_LOGIC = {operator.and_: "and_", operator.or_: "or_", operator.xor: "xor"}
_COMPARISONS = {operator.eq: "==", operator.lt: "<"}


class _LanesType(types.Type):  # type: ignore[misc]
    """numba's type for LANES values of the type `element`."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"lanes({element})")


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    """The form of lanes in LLVM: a vector."""

    def __init__(self, models: Any, kind: _LanesType) -> None:
        element = models.lookup(kind.element).get_value_type()
        super().__init__(models, kind, ir.VectorType(element, LANES))


def _lanes_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = element_address(context, builder, signature, arguments)
    vector = context.get_value_type(_LanesType(signature.args[0].dtype))
    return builder.bitcast(first, vector.as_pointer())


def _lanes_at(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_lanes_address(context, builder, signature, arguments), align=1)

    return _LanesType(array.dtype)(array, types.int64), generate


def _put_lanes(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _lanes_address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=1)
        return context.get_dummy_value()

    return types.void(array, types.int64, _LanesType(array.dtype)), generate


def _neighbours(_: Any, lanes: Any, offset: Any) -> Any:
    if not isinstance(offset, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = arguments[0].type(None)
        sources = [i + offset.literal_value for i in range(LANES)]
        # Lane number LANES is the first of `zeros`.
        picks = _LANE_NUMBERS([i if 0 <= i < LANES else LANES for i in sources])
        return builder.shuffle_vector(arguments[0], zeros, picks)

    return lanes(lanes, offset), generate


def _broadcast(builder: Any, number: Any, vector_type: Any) -> Any:
    """A vector with `number` in every lane."""
    first = builder.insert_element(vector_type(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _LANE_NUMBERS(None))


def _define_operator(operation: Any) -> None:
    """Teach numba one operator on lanes."""

    class OperatorTyping(AbstractTemplate):  # type: ignore[misc]
        """The operator's signature: the result has the type of the left side."""

        def generic(self, operands: Any, _: Any) -> Any:
            left = operands[0]
            if not isinstance(left, _LanesType):
                return None
            right = left.element if isinstance(operands[1], types.Number) else left
            return left(left, right)

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        left, right = operands
        if right.type != left.type:
            right = _broadcast(builder, right, left.type)
        if operation in _COMPARISONS:
            truths = builder.icmp_unsigned(_COMPARISONS[operation], left, right)
            return builder.sext(truths, left.type)
        name = (_ARITHMETIC | _LOGIC)[operation]
        if isinstance(signature.return_type.element, types.Float):
            return getattr(builder, f"f{name}")(left, right, flags=["contract"])
        return getattr(builder, name)(left, right)

    infer_global(operation)(OperatorTyping)
    for right_type in (_LanesType, types.Number):
        extending.lower_builtin(operation, _LanesType, right_type)(generate)


for _operation in (*_ARITHMETIC, *_LOGIC, *_COMPARISONS):
    _define_operator(_operation)

# LANES elements of an array from an index on. Nothing checks that the array is long enough.
lanes_at: Callable[[Array, Any], Lanes] = extending.intrinsic(_lanes_at)
put_lanes: Callable[[Array, Any, Lanes], None] = extending.intrinsic(_put_lanes)
# Lane i gets lane i + offset, or 0 if there is none. The offset must be a constant.
neighbours: Callable[[Lanes, int], Lanes] = extending.intrinsic(prefer_literal=True)(_neighbours)

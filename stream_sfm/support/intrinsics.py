"""Machine code that numba cannot be talked into from Python."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stream_sfm.support.compiled import Array


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        int32 = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, int32(0), int32(3), int32(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


def _trailing_zeros(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), generate


def _polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, *others = cgutils.unpack_tuple(builder, arguments[0])
        for coefficient in others:
            product = builder.fmul(value, arguments[1], flags=["contract"])
            value = builder.fadd(product, coefficient, flags=["contract"])
        return value

    return types.float32(types.UniTuple(types.float32, len(coefficients)), types.float32), generate


# Horner's rule in float32, unrolled: as a loop it would keep the loop around it from vectorising.
polynomial: Callable[[tuple[Any, ...], Any], Any] = intrinsic(_polynomial)
# Start loading the element at a flat index. Any index is safe: a prefetch never faults.
prefetch: Callable[[Array, Any], None] = intrinsic(_prefetch)
# 64 for a word of zeros.
trailing_zeros: Callable[[Any], Any] = intrinsic(_trailing_zeros)

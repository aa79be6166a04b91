"""Machine code that numba cannot be talked into from Python."""

import os
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stream_sfm.support.compiled import Array


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = _address(context, builder, signature, arguments)
        address = builder.bitcast(element, cgutils.voidptr_t)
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


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), generate


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", 8)
        return context.get_dummy_value()

    return types.void(array, types.int64, types.int64), generate


def _replace(_: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(address, *arguments[2:], "seq_cst"), 1)

    return types.boolean(array, types.int64, types.int64, types.int64), generate


def _nap(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, length = ("Sleep", 1) if os.name == "nt" else ("usleep", 200)
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(32)])
        sleep = cgutils.get_or_insert_function(builder.module, kind, name)
        builder.call(sleep, [ir.IntType(32)(length)])
        return context.get_dummy_value()

    return types.void(), generate


# For an int64 array that threads share. What was written before a store is seen after its load.
load_shared: Callable[[Array, Any], int] = intrinsic(_load)
store_shared: Callable[[Array, Any, Any], None] = intrinsic(_store)
# Put the new value in place of the old, and say whether the old was still there.
replace_shared: Callable[[Array, Any, Any, Any], bool] = intrinsic(_replace)
# Sleep for a moment, without going back to Python.
nap: Callable[[], None] = intrinsic(_nap)
# Horner's rule in float32, unrolled: as a loop it would keep the loop around it from vectorising.
polynomial: Callable[[tuple[Any, ...], Any], Any] = intrinsic(_polynomial)
# Start loading the element at a flat index. Any index is safe: a prefetch never faults.
prefetch: Callable[[Array, Any], None] = intrinsic(_prefetch)
# 64 for a word of zeros.
trailing_zeros: Callable[[Any], Any] = intrinsic(_trailing_zeros)

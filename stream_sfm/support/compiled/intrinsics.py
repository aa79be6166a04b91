"""Machine instructions that numba offers no function for.

Each is written as numba wants it: a function of the arguments' types, which returns the signature
and a function that generates the LLVM code.
"""

import os
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stream_sfm.support.compiled import Array

_INT32 = ir.IntType(32)
_INT64_ALIGNMENT = 8


def element_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of an element, for an intrinsic that begins with an array and a flat index."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = element_address(context, builder, signature, arguments)
        address = builder.bitcast(element, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading = _INT32(0)
        into_all_caches = _INT32(3)
        as_data = _INT32(1)
        builder.call(function, [address, for_reading, into_all_caches, as_data])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


def _trailing_zeros(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.uint64(types.uint64), generate


def _polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, *others = cgutils.unpack_tuple(builder, arguments[0])
        for coefficient in others:
            product = builder.fmul(value, arguments[1], flags=["contract"])
            value = builder.fadd(product, coefficient, flags=["contract"])
        return value

    return types.float32(types.UniTuple(types.float32, len(coefficients)), types.float32), generate


def _load_shared(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = element_address(context, builder, signature, arguments)
        return builder.load_atomic(address, "acquire", _INT64_ALIGNMENT)

    return types.int64(array, types.int64), generate


def _store_shared(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = element_address(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", _INT64_ALIGNMENT)
        return context.get_dummy_value()

    return types.void(array, types.int64, types.int64), generate


def _replace_shared(_: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = element_address(context, builder, signature, arguments)
        value_and_success = builder.cmpxchg(address, arguments[2], arguments[3], "seq_cst")
        return builder.extract_value(value_and_success, 1)

    return types.boolean(array, types.int64, types.int64, types.int64), generate


def _nap(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if os.name == "nt":
            name = "Sleep"
            length = 1  # millisecond
        else:
            name = "usleep"
            length = 200  # microseconds
        kind = ir.FunctionType(ir.VoidType(), [_INT32])
        sleep = cgutils.get_or_insert_function(builder.module, kind, name)
        builder.call(sleep, [_INT32(length)])
        return context.get_dummy_value()

    return types.void(), generate


# For an int64 array that threads share. What was written before a store is seen after its load.
load_shared: Callable[[Array, Any], int] = intrinsic(_load_shared)
store_shared: Callable[[Array, Any, Any], None] = intrinsic(_store_shared)
# Put the new value in place of the old, and say whether the old was still there.
replace_shared: Callable[[Array, Any, Any, Any], bool] = intrinsic(_replace_shared)
# Sleep for a moment, without going back to Python.
nap: Callable[[], None] = intrinsic(_nap)
# Horner's rule in float32, unrolled: as a loop it would keep the loop around it from vectorising.
polynomial: Callable[[tuple[Any, ...], Any], Any] = intrinsic(_polynomial)
# Start loading the element at a flat index. Any index is safe: a prefetch never faults.
prefetch: Callable[[Array, Any], None] = intrinsic(_prefetch)
# 64 for a word of zeros.
trailing_zeros: Callable[[Any], Any] = intrinsic(_trailing_zeros)

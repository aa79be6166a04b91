"""The pool rounded to the top 16 bits of each float, which halves what a projection must load."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stream_sfm.embed.hashing import Word, random_word
from stream_sfm.maps.pool import POOL_SIZE, make_pool
from stream_sfm.support.compiled import Array, kernel

STRETCH = 64  # phases that are summed together; they fill eight registers of 256 bits
_WORDS, _FLOATS = (ir.VectorType(kind, STRETCH // 2) for kind in (ir.IntType(32), ir.FloatType()))


@functools.lru_cache(maxsize=4)
def make_short_pool(seed: int, dim: int) -> Array:
    bits = make_pool(seed, dim + 2 * STRETCH).view(np.uint32)
    return ((bits + 0x8000) >> 16).astype(np.uint16)


@kernel
def short_pool_phases(
    pool: Array, seed: Word, fingerprints: Array, values: Array, phases: Array
) -> None:
    """As `pool_phases`, but it overwrites its input. `phases` needs room up to a whole STRETCH."""
    for j in range(len(fingerprints)):
        word = random_word(seed, fingerprints[j], 0)
        fingerprints[j] = word & np.uint64(POOL_SIZE - 1)
        values[j] = -values[j] if word >> np.uint64(63) else values[j]
    for start in range(0, len(phases), STRETCH):
        _sum_windows(pool[start:], fingerprints, values, phases[start:])


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """numba would load and store the sums for every window. Here they stay in registers."""
    pool, starts, values, out = (
        context.make_array(kind)(context, builder, argument)
        for kind, argument in zip(signature.args, arguments, strict=True)
    )
    sums = [cgutils.alloca_once_value(builder, _FLOATS(None)) for _ in range(2)]
    with cgutils.for_range(builder, starts.nitems) as loop:
        start, value = (builder.load(builder.gep(a.data, [loop.index])) for a in (starts, values))
        window = builder.bitcast(builder.gep(pool.data, [start]), _WORDS.as_pointer())
        pairs = builder.load(window, align=2)
        first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, _WORDS(None))
        halves = builder.shl(pairs, _WORDS(16)), builder.and_(pairs, _WORDS(-1 << 16))
        for total, half in zip(sums, halves, strict=True):
            product = builder.fmul(builder.bitcast(half, _FLOATS), factors, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    order = [i // 2 + i % 2 * STRETCH // 2 for i in range(STRETCH)]
    turns = ir.VectorType(ir.IntType(32), STRETCH)(order)
    merged = builder.shuffle_vector(*map(builder.load, sums), turns)
    builder.store(merged, builder.bitcast(out.data, merged.type.as_pointer()), align=4)
    return context.get_dummy_value()


def _typed(_: Any, pool: Any, starts: Any, values: Any, out: Any) -> Any:
    return types.void(pool, starts, values, out), _generate


# out[:STRETCH] = the sum over j of values[j] x pool[starts[j] :][:STRETCH]
_sum_windows: Callable[[Array, Array, Array, Array], None] = intrinsic(_typed)

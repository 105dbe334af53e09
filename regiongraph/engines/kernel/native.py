"""The few things that the kernel needs and numba's language lacks."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import intrinsic


@intrinsic
def call(context: Any, address: Any, count: Any, jobs: Any, constants: Any, out: Any) -> Any:
    """Call a `Program` at `address`, with its arrays given by their addresses."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64), pointer, pointer, pointer])
        arrays = [builder.inttoptr(arg, pointer) for arg in args[2:]]
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], *arrays])

    return types.void(*[types.int64] * 5), generate


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    """Start loading an address. Most of a merge's time is spent waiting for memory."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(args[0], pointer), word(0), word(3), word(1)])

    return types.void(types.int64), generate


@intrinsic
def first_equal(context: Any, address: Any, value: Any) -> Any:
    """The first of the eight int32 at an aligned `address` that equals `value`, or 8."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, long = ir.IntType(32), ir.IntType(64)
        vector = ir.VectorType(word, 8)
        one = builder.insert_element(vector(None), builder.trunc(args[1], word), word(0))
        wanted = builder.shuffle_vector(one, one, vector(None))
        found = builder.load(builder.inttoptr(args[0], vector.as_pointer()), align=32)
        bits = builder.bitcast(builder.icmp_signed("==", found, wanted), ir.IntType(8))
        return builder.cttz(builder.or_(builder.zext(bits, long), long(256)), ir.IntType(1)(0))

    return types.int64(types.int64, types.int64), generate


def record_at(dtype: np.dtype) -> Any:
    """A compiled function from an address to the record of `dtype` that lies there."""
    record = from_dtype(dtype)

    @intrinsic
    def at(context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(record))

        return record(types.int64), generate

    return at

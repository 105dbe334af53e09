"""The few things that kernels need and numba's language lacks."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
)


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
    """The first of the eight int32 at `address` that equals `value`, or 8."""
    return types.int64(types.int64, types.int64), _search


@intrinsic
def replace_first(context: Any, address: Any, value: Any, new: Any) -> Any:
    """`first_equal`, which also replaces it. It writes all eight, or a search would stall."""
    return types.int64(types.int64, types.int64, types.int64), _search


def _search(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    word, long = ir.IntType(32), ir.IntType(64)
    vector = ir.VectorType(word, 8)

    def repeated(value: Any) -> Any:
        one = builder.insert_element(vector(None), builder.trunc(value, word), word(0))
        return builder.shuffle_vector(one, one, vector(None))

    found = builder.load(pointer := builder.inttoptr(args[0], vector.as_pointer()), align=4)
    bits = builder.bitcast(builder.icmp_signed("==", found, repeated(args[1])), ir.IntType(8))
    lane = builder.cttz(builder.or_(builder.zext(bits, long), long(256)), ir.IntType(1)(0))
    if len(args) == 3:
        chosen = builder.icmp_signed("==", repeated(lane), vector(list(range(8))))
        builder.store(builder.select(chosen, repeated(args[2]), found), pointer, align=4)
    return lane


@intrinsic
def unequal(context: Any, flat: Any, first: Any, second: Any) -> Any:
    """Bit i of 64 is set if `flat[first + i] != flat[second + i]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = context.get_data_type(flat.dtype)
        pointer, align = ir.VectorType(item, 64).as_pointer(), item.width // 8
        places = (_row(context, builder, flat, args[0], start) for start in args[1:])
        a, b = (builder.load(builder.inttoptr(at, pointer), align=align) for at in places)
        return builder.bitcast(builder.icmp_unsigned("!=", a, b), ir.IntType(64))

    return types.uint64(flat, types.int64, types.int64), generate


@intrinsic
def add_eight(context: Any, total: Any, more: Any) -> Any:
    """Add the eight float32 at the address `more` to those at `total`, as one vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (builder.inttoptr(at, ir.VectorType(ir.FloatType(), 8).as_pointer()) for at in args)
        builder.store(builder.fadd(builder.load(a, align=4), builder.load(b, align=4)), a, align=4)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), generate


@intrinsic
def lowest_bit(context: Any, bits: Any) -> Any:
    """The position of the lowest one that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.uint64), generate


@intrinsic
def address(context: Any, table: Any, row: Any) -> Any:
    """Of a row of an array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _row(context, builder, table, *args)

    return types.int64(table, types.int64), generate


def _row(context: Any, builder: Any, kind: Any, value: Any, row: Any) -> Any:
    table = context.make_array(kind)(context, builder, value)
    offset = builder.mul(row, builder.extract_value(table.strides, 0))
    return builder.add(builder.ptrtoint(table.data, ir.IntType(64)), offset)


def record_in(name: str, dtype: np.dtype) -> Any:
    """From arrays `by_reference` and a row, to the record that starts that row of the one named.

    As a step, each of its hundreds of calls would add to the time to compile.
    """

    @intrinsic
    def at(context: Any, arrays: Any, row: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind, table = arrays.field(name), _field(context, builder, arrays, args[0], name)
            record = context.get_value_type(signature.return_type)
            return builder.inttoptr(_row(context, builder, kind, table, args[1]), record)

        return from_dtype(dtype)(arrays, types.int64), generate

    return at


class _Reference(types.Type):
    """A pointer to a named tuple, with the same attributes."""

    def __init__(self, target: Any):
        self.target = target
        super().__init__(f"reference to {target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target

    def field(self, name: str) -> Any:
        return self.target[self.target.fields.index(name)]


register_model(_Reference)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.field(name)


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    pointer = builder.bitcast(value, context.get_value_type(reference.target).as_pointer())
    path = [ir.IntType(32)(i) for i in (0, reference.target.fields.index(name))]
    return builder.load(builder.gep(pointer, path, inbounds=True))


@intrinsic
def by_reference(context: Any, arrays: Any) -> Any:
    """A named tuple of arrays as one pointer, valid until the calling kernel returns.

    numba would pass every field of every array to each step, which doubles the time to compile.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            pointer = builder.alloca(args[0].type)
        builder.store(args[0], pointer)
        return builder.bitcast(pointer, context.get_value_type(signature.return_type))

    return _Reference(arrays)(arrays), generate

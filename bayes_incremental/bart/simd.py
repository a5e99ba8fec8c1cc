"""Short vectors for numba, so that a pass over the rows is vectorised by construction.

LLVM's own vectoriser turns a look-up in a small table into a gather, and counts bytes in 64-bit
lanes. These functions emit its portable vector instructions directly, and leave to `processors`
what has no good portable form. They work only in compiled code. A vector holds 32 bytes or 8
floats. A *wide* one has 32 floats, in as many registers as that takes. The operators are
elementwise, and take a number on the right.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.cpu import CPUContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import models, register_model
from numpy.typing import ArrayLike, DTypeLike

from .processors import BYTES, FLOATS, instructions

_CACHE_LINE = 64
_INDEX = ir.IntType(32)

# What an intrinsic gives: its signature and the function that emits it, or None for other types.
type Typed = tuple[Signature, Callable[..., ir.Value | None]] | None

# Callers leave out the first parameter of an intrinsic, which a type checker cannot know.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(
    context: CPUContext,
    builder: ir.IRBuilder,
    array_type: types.Array,
    args: Sequence[ir.Value],
    vector: Vector,
) -> ir.Value:
    data = context.make_array(array_type)(context, builder, args[0]).data
    pointer = context.get_value_type(vector).as_pointer()
    return builder.bitcast(builder.gep(data, [args[1]]), pointer)


def _as_vector(
    context: CPUContext, builder: ir.IRBuilder, value: ir.Value, source: types.Type, vector: Vector
) -> ir.Value:
    if isinstance(source, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    number = context.cast(builder, value, source, vector.dtype)
    first = builder.insert_element(empty, number, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, vector.lanes)(None))


@intrinsic
def load(_: Context, array: "types.Array[Any]", start: types.Type) -> Typed:
    """The vector at `array[start:]`. The array must be contiguous and long enough."""
    return _load(array, 8 * BYTES // array.dtype.bitwidth)


@intrinsic
def load_wide(_: Context, array: "types.Array[Any]", start: types.Type) -> Typed:
    return _load(array, BYTES)


def _load(array: "types.Array[Any]", lanes: int) -> Typed:
    vector = Vector(array.dtype, lanes)

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.load(_address(context, builder, array, args, vector), align=1)

    return vector(array, types.intp), emit


@intrinsic
def joined(_: Context, parts: types.UniTuple) -> Typed:
    """Four vectors end to end, as a wide one."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        def join(low: ir.Value, high: ir.Value) -> ir.Value:
            lanes = 2 * low.type.count
            return builder.shuffle_vector(low, high, ir.VectorType(_INDEX, lanes)([*range(lanes)]))

        a, b, c, d = cgutils.unpack_tuple(builder, args[0])
        return join(join(a, b), join(c, d))

    return Vector(parts.dtype.dtype, BYTES)(parts), emit


def aligned(shape: int | tuple[int, ...], dtype: DTypeLike, fill: ArrayLike = 0) -> np.ndarray:
    """A new array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    array = memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)
    array[...] = fill
    return array


def interleave(array: np.ndarray) -> np.ndarray:
    """Reorder each 32 rows of a byte array so that `quarters` gives them back in order."""
    return array.reshape(-1, 4, FLOATS).swapaxes(1, 2).reshape(array.shape)


@intrinsic
def quarters(_: Context, vector: Vector) -> Typed:
    """32 interleaved bytes as four vectors of integers, each of which lines up with eight floats.

    The k-th is byte k of every 32-bit word. Widening eight adjacent bytes instead would take a
    slow shuffle across the two halves of the register.
    """
    words = Vector(types.uint32, FLOATS)

    def emit(
        context: CPUContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        parts = instructions(context, builder).spread(args[0], 0, context.get_value_type(words))
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(words, 4)(vector), emit


@intrinsic
def twos(_: Context, mask: Vector) -> Typed:
    """A mask over 32 interleaved rows as four vectors of floats: 2 where it is true, else 0.

    As a float, 2 has a single bit set. So each vector takes one shuffle of bytes, and a masked sum
    one `multiply_add`.
    """
    vector = Vector(types.float32, FLOATS)

    def emit(
        context: CPUContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        kind = ir.VectorType(ir.IntType(8), BYTES)
        high_bytes = builder.select(args[0], kind([0x40] * BYTES), kind(None))
        parts = instructions(context, builder).spread(high_bytes, 3, context.get_value_type(vector))
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(vector, 4)(mask), emit


@intrinsic
def multiply_add(_: Context, left: types.Type, right: types.Type, addend: types.Type) -> Typed:
    """`left * right + addend` for floats, in one instruction where there is one."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        signature = ir.FunctionType(args[0].type, [args[0].type] * 3)
        name = f"llvm.fmuladd.v{args[0].type.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)

    return addend(left, right, addend), emit


@intrinsic
def store(_: Context, array: types.Array, start: types.Type, vector: Vector) -> Typed:
    """Write a vector to `array[start:]`."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> None:
        builder.store(args[2], _address(context, builder, array, args, vector), align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def floats(_: Context, number: types.Type) -> Typed:
    """Eight copies of a number."""
    return _copies(number, FLOATS)


@intrinsic
def wide(_: Context, number: types.Type) -> Typed:
    """32 copies of a number."""
    return _copies(number, BYTES)


def _copies(number: types.Type, lanes: int) -> Typed:
    vector = Vector(types.float32, lanes)

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return _as_vector(context, builder, args[0], number, vector)

    return vector(number), emit


@intrinsic
def to_floats(_: Context, integers: Vector) -> Typed:
    """Small integers as floats."""
    vector = Vector(types.float32, integers.lanes)

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.sitofp(args[0], context.get_value_type(vector))

    return vector(integers), emit


@intrinsic
def where(_: Context, mask: Vector, yes: types.Type, no: types.Type) -> Typed:
    """`numpy.where`. A number becomes a vector like the other choice, or else bytes."""
    vector = next((one for one in (yes, no) if isinstance(one, Vector)), Vector(types.uint8, BYTES))

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.select(
            args[0],
            _as_vector(context, builder, args[1], yes, vector),
            _as_vector(context, builder, args[2], no, vector),
        )

    return vector(mask, yes, no), emit


@intrinsic
def take(_: Context, table: Vector, index: Vector) -> Typed:
    """`table[index]`, within registers. An index beyond a table of floats wraps round."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        forms = instructions(context, builder)
        return forms.take_floats(*args) if table.lanes == FLOATS else forms.take_bytes(*args)

    return table(table, index), emit


@intrinsic
def take_quarters(_: Context, table: Vector, index: Vector) -> Typed:
    """`take` from a table of floats by each of `quarters(index)`, in fewer steps without AVX2."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        parts = instructions(context, builder).take_quarters(*args)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(table, 4)(table, index), emit


@intrinsic
def signed_above(_: Context, left: Vector, right: types.Type) -> Typed:
    """`left > right`, with both read as signed integers."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.icmp_signed(">", args[0], _as_vector(context, builder, args[1], right, left))

    return Vector(types.boolean, left.lanes)(left, right), emit


@intrinsic
def count(_: Context, mask: Vector) -> Typed:
    """The number of true lanes among 32."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return instructions(context, builder).count(args[0])

    return types.int32(mask), emit


@intrinsic
def total(_: Context, vector: Vector) -> Typed:
    """The sum of some floats."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        single = ir.FloatType()
        signature = ir.FunctionType(single, [single, args[0].type])
        add = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.vector.reduce.fadd.v{vector.lanes}f32"
        )
        return builder.call(add, [single(0), args[0]], fastmath=("reassoc",))

    return types.float32(vector), emit


def _define(python: Callable[..., object], on_integers: str, on_floats: str = "") -> None:
    compares = not on_integers.rstrip("_").isalpha()

    # An `overload` would be compiled as a function, for each pair of types.
    @extending.type_callable(python)
    def typing(_: Context) -> Callable[..., Vector | None]:
        def result(left: types.Type, right: types.Type) -> Vector | None:
            if not isinstance(left, Vector):
                return None
            return Vector(types.boolean, left.lanes) if compares else left

        return result

    @extending.lower_builtin(python, Vector, types.Any)
    def emit(
        context: CPUContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        left, right = signature.args
        operands = args[0], _as_vector(context, builder, args[1], right, left)
        is_float = left.dtype == types.float32
        if compares:
            compare = builder.fcmp_ordered if is_float else builder.icmp_unsigned
            return compare(on_integers, *operands)
        return getattr(builder, on_floats if is_float else on_integers)(*operands)


_define(operator.add, "add", "fadd")
_define(operator.iadd, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.rshift, "lshr")
_define(operator.eq, "==")
_define(operator.gt, ">")

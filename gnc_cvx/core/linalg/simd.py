"""Explicit SIMD vectors of eight numbers for use inside kernels, and a count of the bits in a word.

The compiler vectorises only long loops well, and is slow to do so. The sweeps' loops are short, so
they are vectorised by hand. LLVM maps a vector onto whatever registers the processor has.

Each operation is a numba intrinsic: its body runs at compile time, on the types of the arguments,
and returns a signature and a function `emit` that generates the LLVM instructions. A kernel calls
it without the first parameter, as in `load(array, i)`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8  # the numbers in a SIMD vector

_INT32 = ir.IntType(32)
_CACHE_LINE = 64  # bytes


def allocate(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """A 1-D or 2-D array of zeros that starts on a cache line, with rows padded to whole vectors.

    So the last axis may be longer than `shape` asks.
    """
    *rows, length = shape
    length = -(-length // WIDTH) * WIDTH
    if length % 256 == 0:  # At such a stride, a column's entries would compete for few cache sets.
        length += 2 * WIDTH
    size = length * (rows[0] if rows else 1)
    itemsize = np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE // itemsize, dtype)
    skip = -raw.ctypes.data % _CACHE_LINE // itemsize
    return raw[skip : skip + size].reshape(*rows, length)


class Vector(types.Type):
    """The numba type of WIDTH floats. Its +, − and × take a vector or a float on the right."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells numba to represent a `Vector` as an LLVM vector of WIDTH floats."""

    def __init__(self, manager: Any, vector_type: Vector) -> None:
        element_type = manager.lookup(vector_type.dtype).get_value_type()
        super().__init__(manager, vector_type, ir.VectorType(element_type, WIDTH))


def _intrinsic_or(in_numpy: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """A decorator that makes a numba intrinsic, or gives `in_numpy` if compilation is disabled."""
    return lambda definition: in_numpy if cast(Any, config).DISABLE_JIT else intrinsic(definition)


def _view(array: np.ndarray, index: Any) -> np.ndarray:
    """A NumPy view of the WIDTH entries from `index` on; for a matrix that is (row, column)."""
    row, start = (array[index[0]], index[1]) if array.ndim > 1 else (array, index)
    return row[int(start) : int(start) + WIDTH]


def _pointer(context: Any, builder: Any, numba_types: Any, array: Any, index: Any) -> Any:
    """Emit the address of array[index], as a pointer to a vector. Bounds are not checked.

    `numba_types` begins with the types of `array` and of `index`, which is a pair for a matrix.
    """
    array_type, index_type = numba_types[:2]
    if array_type.ndim > 1:
        indices, index_types = cgutils.unpack_tuple(builder, index), list(index_type)
    else:
        indices, index_types = [index], [index_type]
    indices = [
        context.cast(builder, value, value_type, types.intp)
        for value, value_type in zip(indices, index_types, strict=True)
    ]
    view = context.make_array(array_type)(context, builder, array)
    item = cgutils.get_item_pointer(context, builder, array_type, view, indices)
    return builder.bitcast(item, context.get_value_type(Vector(array_type.dtype)).as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    """Emit the vector whose entry k is entry picks[k] of the concatenation of a and b."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, WIDTH), picks))


def _broadcast(context: Any, builder: Any, x: Any, x_type: Any, vector_type: Vector) -> Any:
    """Emit a vector with the number x in every entry. An x that is a vector is returned as is."""
    if x_type == vector_type:
        return x
    empty = ir.Constant(context.get_value_type(vector_type), ir.Undefined)
    number = context.cast(builder, x, x_type, vector_type.dtype)
    first = builder.insert_element(empty, number, _INT32(0))
    return _shuffle(builder, first, empty, [0] * WIDTH)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    """Emit `a if a > b else b` for each entry, which gives b where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_intrinsic_or(lambda array, index: _view(array, index).copy())
def load(typing: Any, array: Any, index: Any) -> Any:
    """The WIDTH entries from array[index] on, as a vector. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args, *arguments), align=4)

    return Vector(array.dtype)(array, index), emit


@_intrinsic_or(lambda array, index, value: np.copyto(_view(array, index), value))
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or WIDTH copies of a number, from array[index] on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _broadcast(context, builder, arguments[2], value, Vector(array.dtype))
        builder.store(vector, _pointer(context, builder, signature.args, *arguments[:2]), align=4)

    return types.none(array, index, value), emit


@_intrinsic_or(lambda array: np.zeros(WIDTH, array.dtype))
def zeros_for(typing: Any, array: Any) -> Any:
    """A vector of zeros with the floating-point type of `array`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Vector(array.dtype)(array), emit


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """Define an intrinsic that folds a vector into one float64, with the operation `combine`.

    It is a butterfly reduction: each entry is combined with the one 4, then 2, then 1 away.
    """

    def reduce(typing: Any, vector_type: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            x = arguments[0]
            for gap in (4, 2, 1):
                x = combine(builder, x, _shuffle(builder, x, x, [k ^ gap for k in range(WIDTH)]))
            first = builder.extract_element(x, _INT32(0))
            return context.cast(builder, first, vector_type.dtype, types.float64)

        return types.float64(vector_type), emit

    return reduce


reduce_sum = _intrinsic_or(np.sum)(_reduction(lambda builder, a, b: builder.fadd(a, b)))
reduce_max = _intrinsic_or(np.max)(_reduction(_larger))


@_intrinsic_or(lambda W, i, j: np.copyto(W[j:, i:][:WIDTH, :WIDTH], W[i:, j:][:WIDTH, :WIDTH].T))
def mirror_block(typing: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Set matrix[j:j+8, i:i+8] to the transpose of matrix[i:i+8, j:j+8], using only registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        W, top, left = arguments
        numba_types = matrix, types.UniTuple(types.intp, 2)

        def address(first: Any, k: int, column: Any) -> Any:
            """Emit a pointer to the vector at W[first + k, column]."""
            index = cgutils.pack_array(builder, [builder.add(first, first.type(k)), column])
            return _pointer(context, builder, numba_types, W, index)

        rows = [builder.load(address(top, k, left), align=4) for k in range(WIDTH)]
        # Swapping the off-diagonal quarters of all blocks of size 2, 4 and 8 gives the transpose.
        for gap in (1, 2, 4):
            for k in (k for k in range(WIDTH) if not k & gap):
                a, b = rows[k], rows[k + gap]
                picks = [WIDTH + n - gap if n & gap else n for n in range(WIDTH)]
                rows[k] = _shuffle(builder, a, b, picks)
                rows[k + gap] = _shuffle(builder, a, b, [n + gap for n in picks])
        for k in range(WIDTH):
            builder.store(rows[k], address(left, k, top), align=4)

    return types.none(matrix, types.intp, types.intp), emit


def _overload(function: Any, combine: Callable[[Any, Any, Any], Any]) -> None:
    """Overload the operator `function` for a vector with a vector or a float on its right.

    `combine` emits the instruction for two vectors, and a float is first broadcast to one.
    """

    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda a, b: (
            a if isinstance(a, Vector) and (a == b or b in types.real_domain) else None
        )

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Float)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector_type, other = signature.args
        second = _broadcast(context, builder, arguments[1], other, vector_type)
        return combine(builder, arguments[0], second)


_FUSED = ("contract",)  # LLVM may fuse a multiply with an add, but may not reorder sums.
_overload(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_overload(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_overload(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))


@_intrinsic_or(np.fmax)
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """The entrywise maximum of two vectors of one type. A NaN in `a` is ignored."""
    return a(a, b), lambda context, builder, signature, both: _larger(builder, *both)


@_intrinsic_or(np.abs)
def absolute(typing: Any, a: Any) -> Any:
    """The absolute value of each entry of a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(arguments[0].type, [arguments[0].type])
        name = f"llvm.fabs.v{WIDTH}f{a.dtype.bitwidth}"
        fabs = cgutils.get_or_insert_function(builder.module, function_type, name)
        return builder.call(fabs, arguments)

    return a(a), emit


@_intrinsic_or(lambda word: int(word).bit_count())
def popcount(typing: Any, word: Any) -> Any:
    """The number of bits that are set in a 64-bit word."""
    return types.int64(types.uint64), lambda context, builder, signature, x: builder.ctpop(x[0])

"""SIMD inside kernels: eight numbers, or 64 bits, at a time.

The compiler vectorises only long loops well, and spends most of its time doing so. The sweeps'
loops are short, so they say what they mean. LLVM maps a vector onto whatever the processor has.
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

_WORD = ir.IntType(32)


def allocate(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """An array of zeros whose rows are whole vectors, and start on a cache line or half of one."""
    *rows, length = shape
    length = -(-length // WIDTH) * WIDTH
    length += 2 * WIDTH * (length % 256 == 0)  # or a column would fall in few sets of the cache
    size, item = length * (rows[0] if rows else 1), np.dtype(dtype).itemsize
    raw = np.zeros(size + 64 // item, dtype)
    skip = -raw.ctypes.data % 64 // item
    return raw[skip : skip + size].reshape(*rows, length)


class Vector(types.Type):
    """A SIMD vector. It has +, − and × with its kind or with a number on the right."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, WIDTH))


def _meaning(in_numpy: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """Declares an intrinsic with what it does, which runs in its place if numba is off."""
    return lambda emitter: in_numpy if cast(Any, config).DISABLE_JIT else intrinsic(emitter)


def _view(array: np.ndarray, place: Any) -> np.ndarray:
    row, start = (array[place[0]], place[1]) if array.ndim > 1 else (array, place)
    return row[int(start) : int(start) + WIDTH]


def _pointer(context: Any, builder: Any, kinds: Any, array: Any, place: Any) -> Any:
    """To the vector at an index, or a pair of them, which is not checked."""
    places, kind = [place], kinds[0]
    place_kinds = [kinds[1]]
    if kind.ndim > 1:
        places, place_kinds = cgutils.unpack_tuple(builder, place), list(kinds[1])
    places = [
        context.cast(builder, *each, types.intp) for each in zip(places, place_kinds, strict=True)
    ]
    view = context.make_array(kind)(context, builder, array)
    item = cgutils.get_item_pointer(context, builder, kind, view, places)
    return builder.bitcast(item, context.get_value_type(Vector(kind.dtype)).as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_WORD, WIDTH), picks))


def _broadcast(context: Any, builder: Any, x: Any, kind: Any, vector_type: Vector) -> Any:
    if kind == vector_type:
        return x
    empty = ir.Constant(context.get_value_type(vector_type), ir.Undefined)
    number = context.cast(builder, x, kind, vector_type.dtype)
    first = builder.insert_element(empty, number, _WORD(0))
    return _shuffle(builder, first, empty, [0] * WIDTH)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_meaning(lambda array, place: _view(array, place).copy())
def load(typing: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args, *arguments), align=4)

    return Vector(array.dtype)(array, place), emit


@_meaning(lambda array, place, value: np.copyto(_view(array, place), value))
def store(typing: Any, array: Any, place: Any, value: Any) -> Any:
    """Store a vector, or one number eight times."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _broadcast(context, builder, arguments[2], value, Vector(array.dtype))
        builder.store(vector, _pointer(context, builder, signature.args, *arguments[:2]), align=4)

    return types.none(array, place, value), emit


@_meaning(lambda array: np.zeros(WIDTH, array.dtype))
def zeros_for(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Vector(array.dtype)(array), emit


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def reduce(typing: Any, vector_type: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            x = arguments[0]
            for gap in (4, 2, 1):
                x = combine(builder, x, _shuffle(builder, x, x, [k ^ gap for k in range(WIDTH)]))
            first = builder.extract_element(x, _WORD(0))
            return context.cast(builder, first, vector_type.dtype, types.float64)

        return types.float64(vector_type), emit

    return reduce


total = _meaning(np.sum)(_reduction(lambda builder, a, b: builder.fadd(a, b)))
largest = _meaning(np.max)(_reduction(_larger))


@_meaning(lambda W, i, j: np.copyto(W[j:, i:][:WIDTH, :WIDTH], W[i:, j:][:WIDTH, :WIDTH].T))
def mirror(typing: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Write the transpose of the 8 × 8 block at (i, j) to (j, i)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        W, top, left = arguments
        kinds = matrix, types.UniTuple(types.intp, 2)

        def row(first: Any, k: int, column: Any) -> Any:
            place = cgutils.pack_array(builder, [builder.add(first, first.type(k)), column])
            return _pointer(context, builder, kinds, W, place)

        rows = [builder.load(row(top, k, left), align=4) for k in range(WIDTH)]
        for gap in (1, 2, 4):  # swap the corners of every block of twice this size
            for k in (k for k in range(WIDTH) if not k & gap):
                a, b = rows[k], rows[k + gap]
                picks = [WIDTH + n - gap if n & gap else n for n in range(WIDTH)]
                rows[k] = _shuffle(builder, a, b, picks)
                rows[k + gap] = _shuffle(builder, a, b, [n + gap for n in picks])
        for k in range(WIDTH):
            builder.store(rows[k], row(left, k, top), align=4)

    return types.none(matrix, types.intp, types.intp), emit


def _define(function: Any, combine: Callable[[Any, Any, Any], Any]) -> None:
    @type_callable(function)
    def typed(context: Any) -> Any:
        return lambda a, b: (
            a if isinstance(a, Vector) and (a == b or b in types.real_domain) else None
        )

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Float)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector_type, other = signature.args
        second = _broadcast(context, builder, arguments[1], other, vector_type)
        return combine(builder, arguments[0], second)


_FUSED = ("contract",)
_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))


@_meaning(np.fmax)
def higher(typing: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda context, builder, signature, both: _larger(builder, *both)


@_meaning(np.abs)
def magnitude(typing: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
        name = f"llvm.fabs.v{WIDTH}f{a.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return a(a), emit


@_meaning(lambda word: int(word).bit_count())
def popcount(typing: Any, word: Any) -> Any:
    """The number of bits that are set."""
    return types.int64(types.uint64), lambda context, builder, signature, x: builder.ctpop(x[0])

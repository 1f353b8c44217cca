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
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

_WORD = ir.IntType(32)


def padded(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """An array whose rows are whole vectors, and start on a cache line or half of one."""
    *rows, length = shape
    length = -(-length // LANES) * LANES
    length += 2 * LANES * (length % 256 == 0)  # or a column would fall in few sets of the cache
    size, item = length * (rows[0] if rows else 1), np.dtype(dtype).itemsize
    raw = np.zeros(size + 64 // item, dtype)
    skip = -raw.ctypes.data % 64 // item
    return raw[skip : skip + size].reshape(*rows, length)


class Lanes(types.Type):
    """It has +, − and × with its kind or with a number on the right."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, LANES))


def _builtin(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Any, intrinsic(function))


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
    return builder.bitcast(item, context.get_value_type(Lanes(kind.dtype)).as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_WORD, LANES), picks))


def _spread(context: Any, builder: Any, x: Any, kind: Any, lanes: Lanes) -> Any:
    if kind == lanes:
        return x
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, x, kind, lanes.dtype), _WORD(0))
    return _shuffle(builder, first, empty, [0] * LANES)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_builtin
def load(typing: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args, *arguments), align=4)

    return Lanes(array.dtype)(array, place), emit


@_builtin
def store(typing: Any, array: Any, place: Any, value: Any) -> Any:
    """Store a vector, or one number eight times."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _spread(context, builder, arguments[2], value, Lanes(array.dtype))
        builder.store(vector, _pointer(context, builder, signature.args, *arguments[:2]), align=4)

    return types.none(array, place, value), emit


@_builtin
def zeros_for(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Lanes(array.dtype)(array), emit


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def reduce(typing: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            x = arguments[0]
            for gap in (4, 2, 1):
                x = combine(builder, x, _shuffle(builder, x, x, [k ^ gap for k in range(LANES)]))
            first = builder.extract_element(x, _WORD(0))
            return context.cast(builder, first, lanes.dtype, types.float64)

        return types.float64(lanes), emit

    return _builtin(reduce)


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(_larger)


@_builtin
def mirror(typing: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Write the transpose of the 8 × 8 block at (i, j) to (j, i)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        W, top, left = arguments
        kinds = matrix, types.UniTuple(types.intp, 2)

        def row(first: Any, k: int, column: Any) -> Any:
            place = cgutils.pack_array(builder, [builder.add(first, first.type(k)), column])
            return _pointer(context, builder, kinds, W, place)

        rows = [builder.load(row(top, k, left), align=4) for k in range(LANES)]
        for gap in (1, 2, 4):  # swap the corners of every block of twice this size
            for k in (k for k in range(LANES) if not k & gap):
                a, b = rows[k], rows[k + gap]
                picks = [LANES + n - gap if n & gap else n for n in range(LANES)]
                rows[k] = _shuffle(builder, a, b, picks)
                rows[k + gap] = _shuffle(builder, a, b, [n + gap for n in picks])
        for k in range(LANES):
            builder.store(rows[k], row(left, k, top), align=4)

    return types.none(matrix, types.intp, types.intp), emit


def _define(function: Any, combine: Callable[[Any, Any, Any], Any]) -> None:
    @type_callable(function)
    def typed(context: Any) -> Any:
        return lambda a, b: (
            a if isinstance(a, Lanes) and (a == b or b in types.real_domain) else None
        )

    @lower_builtin(function, Lanes, Lanes)
    @lower_builtin(function, Lanes, types.Float)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, other = signature.args
        return combine(builder, arguments[0], _spread(context, builder, arguments[1], other, lanes))


_FUSED = ("contract",)
_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))


@_builtin
def higher(typing: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda context, builder, signature, both: _larger(builder, *both)


@_builtin
def magnitude(typing: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
        name = f"llvm.fabs.v{LANES}f{a.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return a(a), emit


@_builtin
def popcount(typing: Any, word: Any) -> Any:
    """The number of bits that are set."""
    return types.int64(types.uint64), lambda context, builder, signature, x: builder.ctpop(x[0])

"""Vectors of 32 int32 lanes, and raw pointers, for Numba.

Only generic LLVM operations are used, so LLVM picks the instructions: two AVX-512 registers a
vector, four of AVX2, or eight of SSE or NEON. The results are the same on all of them.
Where masks of bits are dear, as they are without AVX-512, `has_bit_masks` picks another way.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gpu_scan.backends.packed import WORD

Pointer: TypeAlias = Any
Vector: TypeAlias = Any

PAIRED = [place // 2 + place % 2 * (WORD // 2) for place in range(WORD)]
BIAS = 2**15
"""Two-byte cells are laid out in that order within a word, and with this added."""
_TILE_BYTES = 16

I16, I32, I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
LANES = ir.VectorType(I32, WORD)
_FLAGS = ir.VectorType(ir.IntType(1), WORD)
_EXTREMES = cgutils.make_bytearray(
    np.where(np.arange(256)[:, None] >> np.arange(8) & 1, -(2**31), 2**31 - 1)
    .astype("i4")
    .tobytes()
)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="gpu_scan.Vector")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, LANES)


_VECTOR = VectorType()


def _emitting(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: emit(builder, *arguments)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


def broadcast(builder: Any, value: Any, kind: Any = LANES) -> Any:
    single = builder.insert_element(kind(None), builder.trunc(value, kind.element), I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(I32, kind.count)(None))


def _address(builder: Any, base: Any, kind: Any, index: Any) -> Any:
    index = I64(index) if isinstance(index, int) else index
    return builder.gep(builder.bitcast(base, kind.as_pointer()), [index])


def read(builder: Any, base: Any, kind: Any, index: Any = 0) -> Any:
    """The vector of this type that lies so many of them past `base`."""
    return builder.load(_address(builder, base, kind, index), align=1)


def write(builder: Any, base: Any, vector: Any, index: Any = 0) -> None:
    builder.store(vector, _address(builder, base, vector.type, index), align=1)


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """The first element of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def advance(_: Any, base: Any, count: Any) -> Any:
    return _emitting(base(base, types.int64), lambda builder, at, by: builder.gep(at, [by]))


@intrinsic
def in_memory(_: Any, first: Any, second: Any) -> Any:
    """A pointer to the two. To choose between them is then to change an index, not to copy."""

    def emit(builder: Any, *values: Any) -> Any:
        room = cgutils.alloca_once(builder, values[0].type, size=2)
        for place, value in enumerate(values):
            builder.store(value, builder.gep(room, [I64(place)]))
        return room

    return _emitting(types.CPointer(first)(first, second), emit)


@intrinsic
def as_pairs(_: Any, base: Any) -> Any:
    """The same memory, read 64 bits at a time."""
    return _emitting(
        types.CPointer(types.int64)(base),
        lambda builder, at: builder.bitcast(at, I64.as_pointer()),
    )


@intrinsic
def load(_: Any, base: Any, word: Any) -> Any:
    return _emitting(
        _VECTOR(base, types.int64), lambda builder, at, index: read(builder, at, LANES, index)
    )


@intrinsic
def store(_: Any, base: Any, word: Any, vector: Any) -> Any:
    return _emitting(
        types.void(base, types.int64, _VECTOR),
        lambda builder, at, index, lanes: write(builder, at, lanes, index),
    )


@intrinsic
def copy(_: Any, source: Any, target: Any, count: Any) -> Any:
    def emit(builder: Any, origin: Any, goal: Any, length: Any) -> None:
        cgutils.raw_memcpy(builder, goal, origin, length, source.dtype.bitwidth // 8)

    return _emitting(types.void(source, target, types.int64), emit)


@intrinsic
def lay_word(_: Any, source: Any, sign: Any, target: Any) -> Any:
    """Copy a word of cells, times the sign, in the form that `updates` reads."""
    kind = ir.VectorType(ir.IntType(source.dtype.bitwidth), WORD)

    def emit(builder: Any, origin: Any, signed: Any, goal: Any) -> None:
        minus = broadcast(builder, builder.ashr(signed, I64(1)), kind)
        cells = builder.sub(builder.xor(read(builder, origin, kind), minus), minus)
        if kind.element == I16:
            cells = builder.xor(builder.shuffle_vector(cells, cells, LANES(PAIRED)), kind(-BIAS))
        write(builder, goal, cells)

    return _emitting(types.void(source, types.int64, target), emit)


def _tile(cells: Any) -> int:
    return _TILE_BYTES * 8 // int(cells.dtype.bitwidth)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    tile = len(rows)
    halves = [
        ir.VectorType(I32, tile)([first + i // 2 + i % 2 * tile for i in range(tile)])
        for first in (0, tile // 2)
    ]
    # Each perfect shuffle of the rows turns the bits of a cell's index by one place.
    for _ in range(tile.bit_length() - 1):
        pairs = zip(rows[: tile // 2], rows[tile // 2 :], strict=True)
        rows = [builder.shuffle_vector(a, b, half) for a, b in pairs for half in halves]
    return rows


def _transposer(laid: bool) -> Any:
    def typed(_: Any, source: Any, source_stride: Any, target: Any, target_stride: Any) -> Any:
        tile = _tile(source)
        kind = ir.VectorType(ir.IntType(source.dtype.bitwidth), tile)
        paired = laid and kind.element == I16
        lines, spacing = (PAIRED[:tile], tile // 2) if paired else (range(tile), tile)

        def emit(builder: Any, origin: Any, step: Any, goal: Any, goal_step: Any) -> None:
            def places(base: Any, stride: Any, down: Any, along: Any) -> list[Any]:
                first, offset = builder.mul(down, I64(spacing)), builder.mul(along, I64(tile))
                starts = (builder.mul(builder.add(first, I64(line)), stride) for line in lines)
                return [builder.gep(base, [builder.add(start, offset)]) for start in starts]

            tiles = I64(WORD // tile if laid else 1)
            with cgutils.loop_nest(builder, (tiles, tiles), I64) as (j, i):
                emit_keep_rolled(builder)
                rows = [read(builder, at, kind) for at in places(origin, step, i, j)]
                turned = _transposed(builder, rows)
                for at, cells in zip(places(goal, goal_step, j, i), turned, strict=True):
                    write(builder, at, cells)

        return _emitting(types.void(source, types.int64, target, types.int64), emit)

    return intrinsic(typed)


transpose = _transposer(False)
"""Copy a square of `tile_of` cells, with its rows as columns."""
transpose_laid = _transposer(True)
"""The same for a square of a word each way, whose lines are as `lay_word` has them."""


@intrinsic
def tile_of(_: Any, cells: Any) -> Any:
    return _emitting(types.int64(cells), lambda *_: I64(_tile(cells)))


@intrinsic
def prefetch(_: Any, base: Any) -> Any:
    def emit(builder: Any, at: Any) -> None:
        address = builder.bitcast(at, cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(2), I32(1))

    return _emitting(types.void(base), emit)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _emitting(_VECTOR(types.int64), broadcast)


def _lanewise(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _emitting(_VECTOR(_VECTOR, _VECTOR), emit))


add = _lanewise(lambda builder, a, b: builder.add(a, b))
subtract = _lanewise(lambda builder, a, b: builder.sub(a, b))
smaller = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
larger = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))


def _reduction(operation: str) -> Any:
    def emit(builder: Any, lanes: Any) -> Any:
        name = f"llvm.vector.reduce.{operation}.v{WORD}i32"
        return builder.sext(_call(builder, name, I32, lanes), I64)

    return intrinsic(lambda _, vector: _emitting(types.int64(_VECTOR), emit))


smallest, largest, total = _reduction("smin"), _reduction("smax"), _reduction("add")


@intrinsic
def bits_above(_: Any, vector: Any, threshold: Any) -> Any:
    """Bit i is set if lane i is above the threshold."""

    def emit(builder: Any, lanes: Any, level: Any) -> Any:
        return builder.zext(builder.bitcast(_above(builder, lanes, level), I32), I64)

    return _emitting(types.int64(_VECTOR, types.int64), emit)


@intrinsic
def count_above(_: Any, counts: Any, vector: Any, threshold: Any) -> Any:
    """Add 1 to the count of each lane that is above the threshold."""

    def emit(builder: Any, so_far: Any, lanes: Any, level: Any) -> Any:
        return builder.sub(so_far, builder.sext(_above(builder, lanes, level), LANES))

    return _emitting(_VECTOR(_VECTOR, _VECTOR, types.int64), emit)


def _above(builder: Any, lanes: Any, level: Any) -> Any:
    return builder.icmp_signed(">", lanes, broadcast(builder, level))


def is_avx512(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2]


@intrinsic
def has_bit_masks(_: Any) -> Any:
    """Whether a comparison gives bits at no further cost. It is a constant."""
    return types.boolean(), lambda context, *_: ir.IntType(1)(is_avx512(context))


@intrinsic
def choose(_: Any, bits: Any, if_set: Any, if_clear: Any) -> Any:
    """One instruction with `has_bit_masks`, and dozens without."""

    def emit(builder: Any, mask: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.bitcast(builder.trunc(mask, I32), _FLAGS), a, b)

    return _emitting(_VECTOR(types.int64, _VECTOR, _VECTOR), emit)


@intrinsic
def extremes(_: Any, bits: Any) -> Any:
    """The least int32 in each lane whose bit is set, and the greatest in the others, by a table."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        (mask,) = arguments
        table = context.insert_unique_const(builder.module, "gpu_scan.extremes", _EXTREMES)
        table.align = 32
        parts = [
            read(
                builder,
                table,
                ir.VectorType(I32, 8),
                builder.and_(builder.lshr(mask, I64(first)), I64(255)),
            )
            for first in range(0, WORD, 8)
        ]
        while len(parts) > 1:
            order = ir.VectorType(I32, 2 * parts[0].type.count)
            joined = order(list(range(order.count)))
            parts = [
                builder.shuffle_vector(*parts[i : i + 2], joined) for i in range(0, len(parts), 2)
            ]
        return parts[0]

    return _VECTOR(types.int64), emit


where_negative = _lanewise(lambda builder, a, b: builder.and_(builder.ashr(a, LANES(31)), b))
"""The second vector's lanes where the first's are below 0, and 0 in the others."""


@intrinsic
def wide_total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in 64 bits."""

    def emit(builder: Any, lanes: Any) -> Any:
        wide = builder.sext(lanes, ir.VectorType(I64, WORD))
        return _call(builder, f"llvm.vector.reduce.add.v{WORD}i64", I64, wide)

    return _emitting(types.int64(_VECTOR), emit)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return _emitting(types.int64(types.int64), lambda builder, value: builder.ctpop(value))


@intrinsic
def keep_rolled(_: Any) -> Any:
    return _emitting(types.void(), emit_keep_rolled)


def emit_keep_rolled(builder: Any) -> None:
    """Stop LLVM from unrolling the enclosing loop. It emits no instruction.

    Most loops here run a handful of times, so unrolling adds only branches and compile time.
    """
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

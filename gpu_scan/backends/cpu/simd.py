"""Vectors of 32 int32 lanes, and raw pointers, for Numba.

Only generic LLVM operations are used, so LLVM picks the instructions: two AVX-512 registers a
vector, four of AVX2, or eight of SSE or NEON. The results are the same on all of them.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gpu_scan.backends.packed import WORD

Pointer: TypeAlias = Any
Vector: TypeAlias = Any
Run: TypeAlias = Any

TILE = 8

_I16, _I32, _I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_LANES = ir.VectorType(_I32, WORD)
_FLAGS = ir.VectorType(ir.IntType(1), WORD)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="gpu_scan.Vector")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LANES)


_VECTOR = VectorType()


def _emitting(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: emit(builder, *arguments)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


def _broadcast(builder: Any, value: Any) -> Any:
    single = builder.insert_element(_LANES(None), builder.trunc(value, _I32), _I32(0))
    return builder.shuffle_vector(single, single, _LANES(None))


def _word_at(builder: Any, base: Any, word: Any, lane_type: Any) -> Any:
    address = builder.gep(base, [builder.mul(word, _I64(WORD))])
    return builder.bitcast(address, ir.VectorType(lane_type, WORD).as_pointer())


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
def as_pairs(_: Any, base: Any) -> Any:
    """The same memory, read 64 bits at a time."""
    return _emitting(
        types.CPointer(types.int64)(base),
        lambda builder, at: builder.bitcast(at, _I64.as_pointer()),
    )


def _load(builder: Any, base: Any, at: Any, word: Any) -> Any:
    loaded = builder.load(_word_at(builder, at, word, ir.IntType(base.dtype.bitwidth)), align=2)
    return builder.sext(loaded, _LANES)


def _store(builder: Any, at: Any, word: Any, lanes: Any) -> None:
    builder.store(lanes, _word_at(builder, at, word, _I32), align=4)


@intrinsic
def load(_: Any, base: Any, word: Any) -> Any:
    """The 32 values of a word, from int16 or int32 memory."""
    return _emitting(_VECTOR(base, types.int64), lambda builder, *at: _load(builder, base, *at))


@intrinsic
def store(_: Any, base: Any, word: Any, vector: Any) -> Any:
    return _emitting(types.void(base, types.int64, _VECTOR), _store)


@intrinsic(prefer_literal=True)
def load_run(_: Any, base: Any, words: Any) -> Any:
    """A *run* is a constant number of consecutive vectors, which can stay in registers."""
    count = words.literal_value

    def emit(builder: Any, at: Any, _: Any) -> Any:
        return cgutils.pack_array(
            builder, [_load(builder, base, at, _I64(w)) for w in range(count)]
        )

    return _emitting(types.UniTuple(_VECTOR, count)(base, words), emit)


@intrinsic
def store_run(_: Any, base: Any, run: Any) -> Any:
    def emit(builder: Any, at: Any, vectors: Any) -> None:
        for word, lanes in enumerate(cgutils.unpack_tuple(builder, vectors)):
            _store(builder, at, _I64(word), lanes)

    return _emitting(types.void(base, run), emit)


def _run_with_memory(operation: str) -> Any:
    def typed(_: Any, run: Any, base: Any) -> Any:
        def emit(builder: Any, vectors: Any, at: Any) -> Any:
            combine, held = getattr(builder, operation), cgutils.unpack_tuple(builder, vectors)
            new = [combine(v, _load(builder, base, at, _I64(w))) for w, v in enumerate(held)]
            return cgutils.pack_array(builder, new)

        return _emitting(run(run, base), emit)

    return intrinsic(typed)


run_plus, run_minus = _run_with_memory("add"), _run_with_memory("sub")


@intrinsic
def transpose(_: Any, source: Any, source_stride: Any, target: Any, target_stride: Any) -> Any:
    """Copy a TILE × TILE square of int16, with its rows as columns."""
    line = ir.VectorType(_I16, TILE)
    halves = [
        ir.VectorType(_I32, TILE)([first + i // 2 + i % 2 * TILE for i in range(TILE)])
        for first in (0, TILE // 2)
    ]

    def emit(builder: Any, origin: Any, step: Any, goal: Any, goal_step: Any) -> None:
        def at(base: Any, stride: Any, row: int) -> Any:
            address = builder.gep(base, [builder.mul(stride, _I64(row))])
            return builder.bitcast(address, line.as_pointer())

        rows = [builder.load(at(origin, step, row), align=2) for row in range(TILE)]
        # Each perfect shuffle of the rows turns the bits of a cell's index by one place.
        for _ in range(TILE.bit_length() - 1):
            pairs = zip(rows[: TILE // 2], rows[TILE // 2 :], strict=True)
            rows = [builder.shuffle_vector(a, b, half) for a, b in pairs for half in halves]
        for row, cells in enumerate(rows):
            builder.store(cells, at(goal, goal_step, row), align=2)

    return _emitting(types.void(source, types.int64, target, types.int64), emit)


@intrinsic
def prefetch(_: Any, base: Any) -> Any:
    def emit(builder: Any, at: Any) -> None:
        address = builder.bitcast(at, cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))

    return _emitting(types.void(base), emit)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _emitting(_VECTOR(types.int64), _broadcast)


def _lanewise(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _emitting(_VECTOR(_VECTOR, _VECTOR), emit))


add = _lanewise(lambda builder, a, b: builder.add(a, b))
subtract = _lanewise(lambda builder, a, b: builder.sub(a, b))
smaller = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
larger = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))


def _reduction(operation: str) -> Any:
    def emit(builder: Any, lanes: Any) -> Any:
        name = f"llvm.vector.reduce.{operation}.v{WORD}i32"
        return builder.sext(_call(builder, name, _I32, lanes), _I64)

    return intrinsic(lambda _, vector: _emitting(types.int64(_VECTOR), emit))


smallest, largest, total = _reduction("smin"), _reduction("smax"), _reduction("add")


@intrinsic
def bits_at_least(_: Any, vector: Any, threshold: Any) -> Any:
    """Bit i is set if lane i is at least the threshold."""

    def emit(builder: Any, lanes: Any, level: Any) -> Any:
        flags = builder.icmp_signed(">=", lanes, _broadcast(builder, level))
        return builder.zext(builder.bitcast(flags, _I32), _I64)

    return _emitting(types.int64(_VECTOR, types.int64), emit)


@intrinsic
def choose(_: Any, bits: Any, if_set: Any, if_clear: Any) -> Any:
    def emit(builder: Any, mask: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.bitcast(builder.trunc(mask, _I32), _FLAGS), a, b)

    return _emitting(_VECTOR(types.int64, _VECTOR, _VECTOR), emit)


@intrinsic
def wide_total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in 64 bits."""

    def emit(builder: Any, lanes: Any) -> Any:
        wide = builder.sext(lanes, ir.VectorType(_I64, WORD))
        return _call(builder, f"llvm.vector.reduce.add.v{WORD}i64", _I64, wide)

    return _emitting(types.int64(_VECTOR), emit)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return _emitting(types.int64(types.int64), lambda builder, value: builder.ctpop(value))


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The index of the lowest set bit, of which there must be one."""
    return _emitting(
        types.int64(types.int64), lambda builder, value: builder.cttz(value, cgutils.true_bit)
    )


@intrinsic
def keep_rolled(_: Any) -> Any:
    """Stop LLVM from unrolling the enclosing loop. It emits no instruction.

    Most loops here run a handful of times, so unrolling adds only branches and compile time.
    """

    def emit(builder: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return _emitting(types.void(), emit)

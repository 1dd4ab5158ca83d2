"""Add lines to sums and take lines from them: the search's innermost loop.

It is written in LLVM's own terms, since it needs a copy for each length of line that fits in
registers, and Numba would take half a second over each.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.simd import BIAS, I16, I32, I64
from gpu_scan.backends.packed import WORD

_STREAMS = 8
"""Long lines are read this many at a time, which the processor's prefetcher can follow."""
_SHORT_LINE, _SHORT_LINES = 32, 16
"""Lines of at most so many words are read so many at a time."""
_SHORTS = ir.VectorType(I16, WORD)
_HALF = ir.VectorType(I32, WORD // 2)


class _Pairs:
    """Sums of a word of two-byte cells, which are read in pairs so that none need be widened.

    One total takes in whole pairs, and overflows. The other takes the upper cells, and so tells
    what of the first belongs to the lower ones.
    """

    def __init__(self, builder: Any, base: Any) -> None:
        self._builder = builder
        lower, upper = (simd.read(builder, base, _HALF, half) for half in (0, 1))
        both = builder.add(lower, builder.shl(upper, _HALF(16)))
        self._both, self._upper = (cgutils.alloca_once_value(builder, v) for v in (both, upper))

    def take(self, cells: Any, combine: Callable[[Any, Any], Any]) -> None:
        builder, pairs = self._builder, simd.read(self._builder, cells, _HALF)
        for total, part in (self._both, pairs), (self._upper, builder.lshr(pairs, _HALF(16))):
            builder.store(combine(builder.load(total), part), total)

    def finish(self, out: Any, gained: Any) -> None:
        builder, upper = self._builder, self._builder.load(self._upper)
        lower = builder.sub(builder.load(self._both), builder.shl(upper, _HALF(16)))
        bias = simd.broadcast(builder, builder.mul(gained, I64(BIAS)), _HALF)
        for half, sums in enumerate((lower, upper)):
            simd.write(builder, out, builder.sub(sums, bias), half)


class _Bytes:
    """Sums of a word of one-byte cells. Up to 256 of them add up within two bytes."""

    def __init__(self, builder: Any, base: Any) -> None:
        self._builder, self._base = builder, base
        self._change = cgutils.alloca_once_value(builder, _SHORTS(None))

    def take(self, cells: Any, combine: Callable[[Any, Any], Any]) -> None:
        builder = self._builder
        read = simd.read(builder, cells, ir.VectorType(ir.IntType(8), WORD))
        builder.store(
            combine(builder.load(self._change), builder.sext(read, _SHORTS)), self._change
        )

    def finish(self, out: Any, gained: Any) -> None:
        builder, change = self._builder, self._builder.load(self._change)
        base = simd.read(builder, self._base, simd.LANES)
        simd.write(builder, out, builder.add(base, builder.sext(change, simd.LANES)))


class _Arguments(NamedTuple):
    lines: Any
    words: Any
    base: Any
    out: Any
    pairs: Any
    old: Any
    new: Any
    line_list: Any


class _Emitter:
    def __init__(self, builder: Any, kind: type[_Pairs | _Bytes], given: _Arguments) -> None:
        self._builder, self.kind, self._given = builder, kind, given

    def _variable(self, value: Any) -> Any:
        return cgutils.alloca_once_value(self._builder, value)

    def _increase(self, variable: Any, amount: Any) -> None:
        self._builder.store(self._builder.add(self._builder.load(variable), amount), variable)

    def _least(self, a: Any, b: Any) -> Any:
        return self._builder.select(self._builder.icmp_signed("<", a, b), a, b)

    def _at(self, base: Any, word: Any) -> Any:
        word = I64(word) if isinstance(word, int) else word
        return self._builder.gep(base, [self._builder.mul(word, I64(WORD))])

    @contextmanager
    def _while(self, condition: Callable[[], Any]) -> Iterator[None]:
        builder = self._builder
        test, body, end = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(condition(), body, end)
        builder.position_at_end(body)
        simd.emit_keep_rolled(builder)
        yield
        builder.branch(test)
        builder.position_at_end(end)

    def _while_below(self, variable: Any, stop: Any) -> AbstractContextManager[None]:
        builder = self._builder
        return self._while(lambda: builder.icmp_signed("<", builder.load(variable), stop))

    @contextmanager
    def _range(self, start: Any, stop: Any) -> Iterator[Any]:
        builder, counter = self._builder, self._variable(start)
        with self._while_below(counter, stop):
            yield builder.load(counter)
            self._increase(counter, I64(1))

    @contextmanager
    def _each_bit(self, bits: Any, pair: Any) -> Iterator[tuple[Any, Any]]:
        """Each set bit's place in its pair of words, and the line that it stands for."""
        builder, left = self._builder, self._variable(bits)
        first = builder.mul(pair, I64(2 * WORD))
        with self._while(lambda: builder.icmp_signed("!=", builder.load(left), I64(0))):
            now = builder.load(left)
            bit = builder.cttz(now, cgutils.true_bit)
            builder.store(builder.and_(now, builder.sub(now, I64(1))), left)
            yield bit, builder.add(first, bit)

    def _masks(self, pair: Any) -> list[Any]:
        builder = self._builder
        return [builder.load(builder.gep(m, [pair])) for m in (self._given.old, self._given.new)]

    def _start(self, base: Any, words: int) -> list[Any]:
        return [self.kind(self._builder, self._at(base, word)) for word in range(words)]

    def _take(self, run: list[Any], cells: Any, combine: Callable[[Any, Any], Any]) -> None:
        for word, sums in enumerate(run):
            sums.take(self._at(cells, word), combine)

    def _finish(self, run: list[Any], out: Any, gained: Any) -> None:
        for word, sums in enumerate(run):
            sums.finish(self._at(out, word), gained)

    def in_registers(self, words: int) -> None:
        builder, given = self._builder, self._given
        run, gained = self._start(given.base, words), self._variable(I64(0))
        with self._range(I64(0), given.pairs) as pair:
            old, new = self._masks(pair)
            self._increase(gained, builder.sub(builder.ctpop(new), builder.ctpop(old)))
            for bits, but, combine in (new, old, builder.add), (old, new, builder.sub):
                with self._each_bit(builder.and_(bits, builder.not_(but)), pair) as (_, line):
                    self._take(run, self._at(given.lines, builder.mul(line, I64(words))), combine)
        self._finish(run, given.out, builder.load(gained))

    def _list_changes(self) -> tuple[Any, Any]:
        """Lines that enter go upwards from `line_list`, and those that leave go downwards."""
        builder, given = self._builder, self._given
        top, bottom = self._variable(I64(0)), self._variable(I64(-1))
        with self._range(I64(0), given.pairs) as pair:
            old, new = self._masks(pair)
            with self._each_bit(builder.xor(old, new), pair) as (bit, line):
                # Writing to both lists spares a branch that would often be mispredicted.
                word = builder.trunc(builder.mul(line, given.words), I32)
                for end in top, bottom:
                    builder.store(word, builder.gep(given.line_list, [builder.load(end)]))
                enters = builder.and_(builder.lshr(new, bit), I64(1))
                self._increase(top, enters)
                self._increase(bottom, builder.sub(enters, I64(1)))
        return builder.add(builder.load(bottom), I64(1)), builder.load(top)

    def _listed(self, place: Any) -> Any:
        builder = self._builder
        word = builder.load(builder.gep(self._given.line_list, [place]))
        return self._at(self._given.lines, builder.zext(word, I64))

    def in_passes(self, runs: list[int]) -> None:
        """Each pass takes a few of the lines, in runs of these many words."""
        builder, given = self._builder, self._given
        first, last = self._list_changes()
        short = builder.icmp_signed("<=", given.words, I64(_SHORT_LINE))
        step = builder.select(short, I64(_SHORT_LINES), I64(_STREAMS))
        done, base = self._variable(first), self._variable(given.base)
        with self._while_below(done, last):
            start = builder.load(done)
            stop = self._least(builder.add(start, step), last)
            middle = self._least(
                stop, builder.select(builder.icmp_signed("<", start, I64(0)), I64(0), start)
            )
            gained = builder.sub(builder.sub(stop, middle), builder.sub(middle, start))
            parts = (start, middle, builder.sub), (middle, stop, builder.add)
            self._pass(runs, builder.load(base), parts, gained)
            builder.store(stop, done)
            builder.store(given.out, base)

    def _pass(self, runs: list[int], base: Any, parts: Any, gained: Any) -> None:
        builder, given, done = self._builder, self._given, self._variable(I64(0))
        for words in runs:
            with self._while_below(done, builder.sub(given.words, I64(words - 1))):
                word = builder.load(done)
                run = self._start(self._at(base, word), words)
                for start, stop, combine in parts:
                    with self._range(start, stop) as place:
                        self._take(run, self._at(self._listed(place), word), combine)
                self._finish(run, self._at(given.out, word), gained)
                self._increase(done, I64(words))


def _emit_for_any_length(context: Any, builder: Any, emitter: _Emitter, words: Any) -> None:
    # AVX-512's registers hold four times the lanes of AVX2's or NEON's.
    roomy = simd.is_avx512(context)
    if emitter.kind is _Bytes:
        emitter.in_passes([8, 4, 2, 1] if roomy else [4, 2, 1])
        return
    otherwise, end = builder.append_basic_block(), builder.append_basic_block()
    choice = builder.switch(words, otherwise)
    for length in range(1, 9 if roomy else 5):
        builder.position_at_end(builder.append_basic_block())
        choice.add_case(I64(length), builder.block)
        emitter.in_registers(length)
        builder.branch(end)
    builder.position_at_end(otherwise)
    emitter.in_passes([4, 1] if roomy else [3, 1])
    builder.branch(end)
    builder.position_at_end(end)


def _changer(tuned: bool) -> Any:
    def typed(
        _: Any,
        lines: Any,
        words: Any,
        base: Any,
        out: Any,
        pairs: Any,
        old: Any,
        new: Any,
        line_list: Any,
    ) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            given = _Arguments(*arguments)
            emitter = _Emitter(builder, _Bytes if lines.dtype.bitwidth == 8 else _Pairs, given)
            if tuned:
                _emit_for_any_length(context, builder, emitter, given.words)
            else:
                emitter.in_passes([1])

        return types.void(lines, types.int64, base, out, types.int64, old, new, line_list), emit

    return intrinsic(typed)


change_lines = _changer(True)
"""`out` becomes `base`, with the lines of the mask `new` in place of those of `old`.

The masks must differ. They are `pairs` 64-bit words long, and each line is `words` long.
"""
change_many_lines = _changer(False)
"""The same in far less code, for where it is seldom run."""

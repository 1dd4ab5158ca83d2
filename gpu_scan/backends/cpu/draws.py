"""Random words and null matrices, compiled."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpu_scan._common import Array
from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.jit import helper, inlined, kernel, spliced
from gpu_scan.backends.cpu.simd import I32, I64, Pointer
from gpu_scan.search.philox import CELLS, KEY_STEPS, LOW_WORD, MULTIPLIERS, ROUNDS, Key

CHUNK = 512
"""Draws made at a time; their words stay in the first-level cache."""

COUNTERS = 8
"""Drawn at a time, side by side in vectors."""
_CARDS_IN_CACHE = 2**18


@intrinsic
def _write_philox(_: Any, out: Any, counter: Any, key: Any) -> Any:
    """The words of `COUNTERS` counters, from this one on."""
    wide, narrow = ir.VectorType(I64, COUNTERS), ir.VectorType(I32, 2 * COUNTERS)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        counts, keys = (cgutils.unpack_tuple(builder, each) for each in arguments[1:])
        c0, c1, c2, c3 = (simd.broadcast(builder, count, wide) for count in counts)
        c0, low, shift = builder.add(c0, wide(list(range(COUNTERS)))), wide(LOW_WORD), wide(32)
        for step in range(ROUNDS):
            k0, k1 = (
                simd.broadcast(builder, builder.add(k, I64(step * by)), wide)
                for k, by in zip(keys, KEY_STEPS, strict=True)
            )
            p0, p1 = (
                builder.mul(builder.and_(c, low), wide(multiplier))
                for c, multiplier in zip((c0, c2), MULTIPLIERS, strict=True)
            )
            c0, c2 = (
                builder.xor(builder.lshr(p, shift), builder.xor(c, k))
                for p, c, k in ((p1, c1, k0), (p0, c3, k1))
            )
            c1, c3 = p1, p0
        halves = (
            builder.or_(builder.and_(a, low), builder.shl(b, shift))
            for a, b in ((c0, c1), (c2, c3))
        )
        in_turn = narrow([i // 2 + i % 2 * COUNTERS for i in range(2 * COUNTERS)])
        simd.write(builder, arguments[0], builder.shuffle_vector(*halves, in_turn))

    return types.void(out, types.UniTuple(types.int64, 4), types.UniTuple(types.int64, 2)), emit


@helper
def _fill_words(out: Pointer, count: int, counter: tuple[int, int, int, int], key: Key) -> None:
    first, climb, number, purpose = counter
    for i in range(0, count, COUNTERS):
        _write_philox(simd.advance(out, 4 * i), (first + i, climb, number, purpose), key)


@spliced
def fill_words(
    out: Pointer, first: int, count: int, climb: int, number: int, purpose: int, key: Key
) -> None:
    """Write the four words of each of `count` counters, from position `first`.

    `out` needs room for a whole number of times `COUNTERS`.
    """
    # Numba would compile again for each constant.
    counter = np.int64(first), np.int64(climb), np.int64(number), np.int64(purpose)
    _fill_words(out, np.int64(count), counter, key)


@inlined
def partner_of(slot: int, start: int, high: Any, low: Any) -> Any:
    """Uniform on the slots from `start` to this one, given the two words of a 64-bit draw."""
    choices, shift = np.uint64(np.uint32(slot - start + 1)), np.uint64(32)
    scaled = np.uint64(high) * choices + (np.uint64(low) * choices >> shift)
    return start + np.int32(scaled >> shift)


@kernel
def shuffle(
    stack: Array,
    numbers: Array,
    key: Key,
    values: Array,
    cell_of_slot: Array,
    group_start: Array,
    deck: Array,
    words: Array,
) -> None:
    """Fisher and Yates's shuffle, inside out, within each group.

    With no `deck`, each slot is the cell of the same number, and the matrix is dealt in place.
    """
    drawn, partners = simd.pointer(words), simd.pointer(words[2 * CHUNK :])
    for b in range(len(numbers)):
        cells = simd.pointer(stack[b])
        cards = simd.pointer(deck) if len(deck) else cells
        for first in range(0, len(values), CHUNK):
            count = min(CHUNK, len(values) - first)
            fill_words(drawn, first // 2, (count + 1) // 2, 0, numbers[b], CELLS, key)
            starts = simd.advance(simd.pointer(group_start), first)
            for i in range(count):
                # One 64-bit load, because LLVM vectorises that and not two of 32 bits.
                both = simd.as_pairs(drawn)[i]
                high, low = np.uint32(both), np.uint32(both >> 32)
                partners[i] = partner_of(first + i, starts[i], high, low)
            if first - starts[0] > _CARDS_IN_CACHE:
                for i in range(count):
                    simd.prefetch(simd.advance(cards, partners[i]))
            for i in range(count):
                simd.keep_rolled()
                other = partners[i]
                cards[first + i] = cards[other]
                cards[other] = simd.pointer(values)[first + i]
        for slot in range(len(deck)):
            cells[simd.pointer(cell_of_slot)[slot]] = cards[slot]


@kernel
def sample(
    stack: Array, numbers: Array, key: Key, levels: Array, cutoffs: Array, words: Array
) -> None:
    drawn, size = simd.pointer(words), stack.shape[1] * stack.shape[2]
    for b in range(len(numbers)):
        cells = simd.pointer(stack[b])
        for first in range(0, size, CHUNK):
            count = min(CHUNK, size - first)
            fill_words(drawn, first // 2, (count + 1) // 2, 0, numbers[b], CELLS, key)
            for i in range(count):
                draw = np.uint64(drawn[2 * i]) << np.uint64(32) | np.uint64(drawn[2 * i + 1])
                level, span = 0, len(levels)
                while span > 1:
                    half = span >> 1
                    level += half * (simd.pointer(cutoffs)[level + half - 1] <= draw)
                    span -= half
                cells[first + i] = simd.pointer(levels)[level]


@kernel
def flip(
    stack: Array,
    numbers: Array,
    key: Key,
    lines: Array,
    present: Array,
    stratum_of: Array,
    totals: Array,
    words: Array,
) -> None:
    """`Flips.draw`, a row a sample. `totals` is room for each stratum's sums and counts."""
    (samples, width), drawn = lines.shape, simd.pointer(words)
    for b in range(len(numbers)):
        fill_words(drawn, np.int64(0), (samples + 3) // 4, 0, numbers[b], CELLS, key)
        for cell in range(totals.size):
            simd.pointer(totals)[cell] = 0
        for i in range(samples):
            sign, total = np.int16(1 - 2 * (drawn[i] >> 31)), totals[stratum_of[i]]
            for j in range(width):
                stack[b, i, j] = flipped = np.int16(sign * lines[i, j])
                total[0, j] += flipped
            for j in range(width):
                total[1, j] += present[i, j]
        for total in totals:
            for j in range(width):
                total[0, j] = (total[0, j] + total[1, j] // 2) // max(total[1, j], 1)
        for i in range(samples):
            mean = totals[stratum_of[i], 0]
            for j in range(width):
                stack[b, i, j] -= mean[j] * present[i, j]

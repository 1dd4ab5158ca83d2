"""Random words, null matrices and the batch layout, compiled."""

from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.jit import helper, inlined, kernel
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.backends.packed import WORD
from gpu_scan.search.philox import CELLS, KEY_STEPS, LOW_WORD, MULTIPLIERS, ROUNDS, Key

CHUNK = 512
"""Draws made at a time; their words stay in the first-level cache."""

_CARDS_IN_CACHE = 2**18


@inlined
def _philox(position: int, climb: int, number: int, purpose: int, key: Key) -> tuple[Any, ...]:
    low, shift = np.uint64(LOW_WORD), np.uint64(32)
    c0, c1, c2, c3 = np.uint64(position), np.uint64(climb), np.uint64(number), np.uint64(purpose)
    for step in range(ROUNDS):
        k0 = np.uint64(key[0] + step * KEY_STEPS[0])
        k1 = np.uint64(key[1] + step * KEY_STEPS[1])
        p0, p1 = (c0 & low) * np.uint64(MULTIPLIERS[0]), (c2 & low) * np.uint64(MULTIPLIERS[1])
        c0, c1, c2, c3 = (p1 >> shift) ^ c1 ^ k0, p1, (p0 >> shift) ^ c3 ^ k1, p0
    return c0, c1, c2, c3


@helper
def fill_words(
    out: Pointer, first: int, count: int, climb: int, number: int, purpose: int, key: Key
) -> None:
    """Write the four words of each of `count` counters, from position `first`."""
    for i in range(count):
        words = _philox(first + i, climb, number, purpose, key)
        out[4 * i], out[4 * i + 1], out[4 * i + 2], out[4 * i + 3] = words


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


@helper
def lay_out(matrix: Array, sign: int, by_column: Array, by_row: Array) -> None:
    """The padding is left as it is."""
    rows, columns = matrix.shape
    tall, wide = by_column.shape[1], by_row.shape[1]
    cells, across, down = simd.pointer(matrix), simd.pointer(by_row), simd.pointer(by_column)
    for top in range(0, rows, WORD):
        for i in range(top, min(top + WORD, rows)):
            for j in range(columns):
                across[i * wide + j] = cells[i * columns + j] * sign
        for left in range(0, columns, simd.TILE):
            for i in range(top, min(top + WORD, rows), simd.TILE):
                source = simd.advance(across, i * wide + left)
                simd.transpose(source, wide, simd.advance(down, left * tall + i), tall)

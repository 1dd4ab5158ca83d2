"""Random words, null matrices and the batch layout, compiled."""

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.jit import helper, inlined, kernel
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.search.philox import CELLS, KEY_STEPS, LOW_WORD, MULTIPLIERS, ROUNDS, Key

CHUNK = 512
"""Draws made at a time; their words stay in the first-level cache."""

_TILE = 32


@helper
def fill_words(
    out: Pointer, first: int, count: int, climb: int, number: int, purpose: int, key: Key
) -> None:
    """Write the four words of each of `count` counters, from position `first`."""
    low, shift = np.uint64(LOW_WORD), np.uint64(32)
    for i in range(count):
        c0, c1 = np.uint64(first + i), np.uint64(climb)
        c2, c3 = np.uint64(number), np.uint64(purpose)
        for step in range(ROUNDS):
            k0 = np.uint64(key[0] + step * KEY_STEPS[0])
            k1 = np.uint64(key[1] + step * KEY_STEPS[1])
            p0, p1 = (c0 & low) * np.uint64(MULTIPLIERS[0]), (c2 & low) * np.uint64(MULTIPLIERS[1])
            c0, c1, c2, c3 = (p1 >> shift) ^ c1 ^ k0, p1, (p0 >> shift) ^ c3 ^ k1, p0
        out[4 * i], out[4 * i + 1], out[4 * i + 2], out[4 * i + 3] = c0, c1, c2, c3


@inlined
def partner_of(slot: int, start: int, high: int, low: int) -> int:
    """Uniform on the slots from `start` to this one, given the two words of a 64-bit draw."""
    choices = slot - start + 1
    return start + ((high * choices + (low * choices >> 32)) >> 32)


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
    """Fisher and Yates's shuffle, inside out, within each group."""
    cards, drawn = simd.pointer(deck), simd.pointer(words)
    for b in range(len(numbers)):
        for first in range(0, len(values), CHUNK):
            count = min(CHUNK, len(values) - first)
            fill_words(drawn, first // 2, (count + 1) // 2, 0, numbers[b], CELLS, key)
            for i in range(count):
                slot = first + i
                start = simd.pointer(group_start)[slot]
                other = partner_of(slot, start, drawn[2 * i], drawn[2 * i + 1])
                cards[slot] = cards[other]
                cards[other] = simd.pointer(values)[slot]
        cells = simd.pointer(stack[b])
        for slot in range(len(values)):
            cells[cell_of_slot[slot]] = cards[slot]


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
def lay_out(stack: Array, by_column: Array, by_row: Array) -> None:
    count, rows, columns = stack.shape
    tall, wide = by_column.shape[2], by_row.shape[2]
    for b in range(count):
        cells = simd.pointer(stack[b])
        across, down = simd.pointer(by_row[b]), simd.pointer(by_column[b])
        for i in range(rows):
            for j in range(columns):
                across[i * wide + j] = cells[i * columns + j]
            for j in range(columns, wide):
                across[i * wide + j] = 0
        for top in range(0, tall, _TILE):
            for j in range(columns):
                for i in range(top, top + _TILE):
                    down[j * tall + i] = cells[i * columns + j] if i < rows else 0

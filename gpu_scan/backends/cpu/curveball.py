"""`Margins.walk`, compiled, on rows of bits."""

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.draws import COUNTERS, fill_words, partner_of
from gpu_scan.backends.cpu.jit import inlined, kernel
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.search.philox import CELLS, Key

BITS = 64


@inlined
def _between(left: int, right: int, word: int) -> int:
    """The bits of this word that stand for columns left..right-1."""
    past_right = right - word * BITS
    return (-1 << max(left - word * BITS, 0)) & (-1 if past_right >= BITS else ~(-1 << past_right))


@inlined
def _deal(
    a: Pointer, b: Pointer, differs: Pointer, words: range, count: int, drawn: Pointer
) -> None:
    ones_left = t = 0
    for word in words:
        simd.keep_rolled()
        ones_left += simd.count_bits(a[word] & differs[word])
    for word in words:
        waiting, dealt = differs[word], 0
        while waiting:
            simd.keep_rolled()
            place = waiting & -waiting
            # All ones if this place gets a 1. A branch here would be mispredicted half the time.
            gets_one = ((drawn[t] * (count - t) >> 32) - ones_left) >> (BITS - 1)
            dealt |= place & gets_one
            waiting, ones_left, t = waiting ^ place, ones_left + gets_one, t + 1
        change = (a[word] ^ dealt) & differs[word]
        a[word] ^= change
        b[word] ^= change


@kernel
def walk(
    states: Array,
    present: Array,
    numbers: Array,
    key: Key,
    rounds: int,
    pairing: tuple[Array, Array, Array],
    column_bounds: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    """`states` and `present` are packed. Each state has only the ones."""
    row_of_slot, group_start, pair_slots = pairing
    order, differs, drawn = scratch[0], simd.pointer(scratch[1]), simd.pointer(scratch[2])
    (_, rows, stride), width, free = states.shape, column_bounds[-1], simd.pointer(present)
    for b in range(len(numbers)):
        state = simd.pointer(states[b])
        for turn in range(rounds):
            fill_words(drawn, np.int64(0), (rows + 1) // 2, 2 * turn + 1, numbers[b], CELLS, key)
            for slot in range(rows):
                other = partner_of(slot, group_start[slot], drawn[2 * slot], drawn[2 * slot + 1])
                order[slot] = order[other]
                order[other] = row_of_slot[slot]
            for pair in range(len(pair_slots)):
                i, j = order[pair_slots[pair]] * stride, order[pair_slots[pair] + 1] * stride
                for stratum in range(len(column_bounds) - 1):
                    left, right = column_bounds[stratum], column_bounds[stratum + 1]
                    words, count = range(left // BITS, (right - 1) // BITS + 1), 0
                    for w in words:
                        simd.keep_rolled()
                        tradable = free[i + w] & free[j + w] & _between(left, right, w)
                        differs[w] = (state[i + w] ^ state[j + w]) & tradable
                        count += simd.count_bits(differs[w])
                    first, counters = pair * width + left, -(-count // (4 * COUNTERS)) * COUNTERS
                    fill_words(drawn, first, counters, 2 * turn + 2, numbers[b], CELLS, key)
                    _deal(
                        simd.advance(state, i), simd.advance(state, j), differs, words, count, drawn
                    )

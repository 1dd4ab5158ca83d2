"""`Margins.walk`, compiled."""

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.draws import fill_words, partner_of
from gpu_scan.backends.cpu.jit import helper, kernel
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.search.philox import CELLS, Key


@helper
def _list_differences(a: Pointer, b: Pointer, left: int, right: int, places: Pointer) -> int:
    count = 0
    for column in range(left, right):
        places[count] = column
        count += a[column] + b[column] == 1
    return count


@helper
def _deal(a: Pointer, b: Pointer, places: Pointer, count: int, drawn: Pointer) -> None:
    ones_left = np.int64(0)
    for t in range(count):
        ones_left += a[places[t]]
    for t in range(count):
        one = np.int64((drawn[t] * (count - t) >> 32) < ones_left)
        a[places[t]], b[places[t]] = one, 1 - one
        ones_left -= one


@kernel
def walk(
    states: Array,
    numbers: Array,
    key: Key,
    rounds: int,
    pairing: tuple[Array, Array, Array],
    column_bounds: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    row_of_slot, group_start, pair_slots = pairing
    order, places, drawn = scratch[0], simd.pointer(scratch[1]), simd.pointer(scratch[2])
    _, rows, width = states.shape
    for b in range(len(numbers)):
        state = simd.pointer(states[b])
        for turn in range(rounds):
            fill_words(drawn, np.int64(0), (rows + 1) // 2, 2 * turn + 1, numbers[b], CELLS, key)
            for slot in range(rows):
                other = partner_of(slot, group_start[slot], drawn[2 * slot], drawn[2 * slot + 1])
                order[slot] = order[other]
                order[other] = row_of_slot[slot]
            for pair in range(len(pair_slots)):
                upper = simd.advance(state, order[pair_slots[pair]] * width)
                lower = simd.advance(state, order[pair_slots[pair] + 1] * width)
                for stratum in range(len(column_bounds) - 1):
                    left, right = column_bounds[stratum], column_bounds[stratum + 1]
                    count = _list_differences(upper, lower, left, right, places)
                    first = pair * width + left
                    fill_words(drawn, first, (count + 3) // 4, 2 * turn + 2, numbers[b], CELLS, key)
                    _deal(upper, lower, places, count, drawn)

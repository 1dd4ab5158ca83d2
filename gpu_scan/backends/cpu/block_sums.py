"""The sums of a batch's best blocks in the data's own units, as `batched_sums` gives them."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpu_scan._common import Array
from gpu_scan.backends.block_sums import WORD
from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.jit import helper, kernel
from gpu_scan.inputs.values.grid import MOST_LAYERS

_ALL_BUT_THE_SIGN = 2**63 - 1
_NARROW = 8


@helper
def _list_members(words: Array, listed: Array, stride: int) -> int:
    count = 0
    for place in range(len(words)):
        word = words[place]
        while word:
            listed[count] = (place * WORD + np.int64(trailing_zeros(word))) * stride
            word &= word - np.uint32(1)
            count += 1
    return count


@helper
def _cut_off_a_layer(left: Array, shift: int, layer: Array) -> float:
    """Move the whole part of `left`, times 2**shift, into the layer. Give the largest rest."""
    # Two factors, since one power of two could overflow.
    up, further = math.ldexp(1.0, shift // 2), math.ldexp(1.0, shift - shift // 2)
    down, back = 1 / up, 1 / further
    for cell in range(len(left)):
        layer[cell] = whole = np.trunc(left[cell] * up * further)
        left[cell] -= whole * down * back
    return _largest(left)


@helper
def _largest(values: Array) -> float:
    # Without its sign, a float's bits are in the same order, and LLVM vectorises those.
    bits, largest = values.view(np.int64), 0
    for cell in range(len(bits)):
        largest = max(largest, bits[cell] & _ALL_BUT_THE_SIGN)
    return np.int64(largest).view(np.float64)


@helper
def _total(layer: Array, rows: Array, columns: Array, by_column: Array) -> float:
    """Sum a layer over a block. Whole rows add in vectors, which pays unless it is narrow."""
    total = 0.0
    if _NARROW * len(columns) < len(by_column):
        for row in rows:
            for column in columns:
                total += layer[row + column]
        return total
    by_column[:] = 0
    sums = simd.pointer(by_column)
    for row in rows:
        cells = simd.advance(simd.pointer(layer), row)
        for column in range(len(by_column)):
            sums[column] += cells[column]
    for column in columns:
        total += sums[column]
    return total


@kernel
def block_sums(
    values: Array, members: tuple[Array, Array], bits: int, room: tuple[Array, ...], sums: Array
) -> None:
    left, layer, by_column, rows, columns = room
    for b in range(len(values)):
        for cell in range(len(left)):
            left[cell] = values[b, cell]
        largest = _largest(left)
        for _ in range(MOST_LAYERS):
            if not largest:
                break
            shift = bits - math.frexp(largest)[1]
            largest = _cut_off_a_layer(left, shift, layer)
            for size in range(sums.shape[1]):
                height = _list_members(members[0][b, size], rows, len(columns))
                listed = columns[: _list_members(members[1][b, size], columns, 1)]
                sums[b, size] += math.ldexp(_total(layer, rows[:height], listed, by_column), -shift)

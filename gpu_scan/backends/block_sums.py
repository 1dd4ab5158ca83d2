"""Sets of lines as bits, and their blocks' sums in the data's own units, for a whole batch."""

from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.inputs.values.grid import MOST_LAYERS, bits_of_a_layer

WORD = 32
SIZES_AT_ONCE = 256


def packed(xp: Any, masks: Array) -> Array:
    """Pack the last axis into uint32 words, with the first line in the lowest bit."""
    *lead, length = masks.shape
    padded = xp.zeros((*lead, length + -length % WORD), np.uint32)
    padded[..., :length] = masks
    bits = padded.reshape(*lead, -1, WORD) << xp.arange(WORD, dtype=np.uint32)
    return bits.sum(axis=-1, dtype=np.uint32)


def unpacked(xp: Any, words: Array, length: int) -> Array:
    in_bytes = xp.ascontiguousarray(words).view(np.uint8)
    if xp is np:
        return np.unpackbits(in_bytes, axis=-1, count=length, bitorder="little").view(bool)
    bits = in_bytes[..., None] >> xp.arange(8, dtype=np.uint8) & 1
    return bits.reshape(*words.shape[:-1], -1)[..., :length].astype(bool)


def batched_sums(xp: Any, values: Array, rows: Array, columns: Array) -> Array:
    """Sum each matrix's blocks, bit for bit as `stats.block.block_sums` does for one.

    The values are cut into layers of whole numbers, each small enough to add exactly.
    """
    count, height, width = values.shape
    sums, left = xp.zeros(rows.shape[:2]), values
    for _ in range(MOST_LAYERS):
        largest = xp.abs(left).reshape(count, -1).max(axis=1)
        shifts = (bits_of_a_layer(height * width) - xp.frexp(largest)[1])[:, None]
        layer = xp.trunc(xp.ldexp(left, shifts[:, None]))
        for first in range(0, sums.shape[1], SIZES_AT_ONCE):
            part = slice(first, first + SIZES_AT_ONCE)
            by_column = xp.matmul(unpacked(xp, rows[:, part], height).astype(np.float64), layer)
            by_column *= unpacked(xp, columns[:, part], width)
            sums[:, part] += xp.ldexp(by_column.sum(axis=2), -shifts)
        left = left - xp.ldexp(layer, -shifts[:, None])
    return sums

"""Null matrices and random starts in array code, for NumPy and CuPy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.search.philox import CELLS, LOW_WORD, Key, words


def _cell_draws(
    xp: Any, numbers: Array, length: int, key: Key
) -> Iterator[tuple[slice, Array, Array]]:
    """The high and low words of one 64-bit draw a cell, in pieces that fit the cache."""
    piece = 2**15 if xp is np else 2**24
    step = 2 * max(1, piece // len(numbers))
    for first in range(0, length, step):
        count = min(step, length - first)
        drawn = words(xp, 2 * count, 0, numbers, CELLS, key, first=first // 2)
        yield slice(first, first + count), drawn[:, 0::2], drawn[:, 1::2]


def sampled_levels(xp: Any, numbers: Array, length: int, cutoffs: Array, key: Key) -> Array:
    levels = xp.empty((len(numbers), length), np.int32)
    for cells, high, low in _cell_draws(xp, numbers, length, key):
        levels[:, cells] = xp.searchsorted(cutoffs, high << 32 | low, side="right")
    return levels


def shuffled_slots(xp: Any, numbers: Array, group_start: Array, key: Key) -> Array:
    """For each matrix and slot, the slot whose value lands there.

    This is the inside-out Fisher-Yates shuffle with its loop solved. At time i, slot i draws a
    partner, takes what the partner holds, and leaves its own value there. So a slot ends with
    the value of the last slot to draw it. A slot that nobody drew keeps what its partner held:
    the value of the partner's previous drawer, or else what the partner itself took.
    """
    count, length = len(numbers), len(group_start)
    offsets = xp.arange(count, dtype=np.int64)[:, None] * length
    partner = xp.empty((count, length), np.int64)
    for slots, high, low in _cell_draws(xp, numbers, length, key):
        start = group_start[slots]
        choices = (xp.arange(slots.start + 1, slots.stop + 1) - start).astype(np.uint64)
        partner[:, slots] = start + ((high * choices + (low * choices >> 32)) >> 32).astype(
            np.int64
        )
    by_partner = xp.sort(partner << 32 | xp.arange(length, dtype=np.int64), axis=1)
    drawer = ((by_partner & LOW_WORD) + offsets).ravel()
    drawn = ((by_partner >> 32) + offsets).ravel()
    del by_partner
    partner = (partner + offsets).ravel()

    same = drawn[1:] == drawn[:-1]
    previous = xp.full(count * length, -1, np.int64)
    previous[drawer[1:]] = xp.where(same, drawer[:-1], -1)
    last = xp.flatnonzero(xp.concatenate([~same, xp.ones(1, bool)]))
    source = previous.copy()
    source[drawn[last]] = drawer[last]

    waiting = following = xp.flatnonzero(source < 0)
    while len(waiting):
        following = partner[following]
        source[waiting] = found = previous[following]
        waiting, following = waiting[found < 0], following[found < 0]
    return source.reshape(count, length) - offsets

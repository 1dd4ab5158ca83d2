"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and how its counters are shared out.

The key is the seed. The counter is (position, climb, matrix number, purpose), so any draw
can be made anywhere, in any order. Null matrices have no climbs, so a null that needs several
streams numbers them there.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_scan._common import Array, Shape

MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
ROUNDS = 10
LOW_WORD = 0xFFFFFFFF

# Purposes. A random start adds the index of its size to STARTS.
CELLS, TIE_BREAKS, STARTS = range(3)

START_KEY_SHIFT = 8
"""Random starts rank lines by a word's top 24 bits, which a float32 holds exactly."""

Key = tuple[int, int]


def key_from(seed: int) -> Key:
    if seed >> 64:
        seed = int.from_bytes(hashlib.sha256(hex(seed).encode()).digest()[:8], "little")
    return seed & LOW_WORD, seed >> 32


def philox(c0: Any, c1: Any, c2: Any, c3: Any, key: Key) -> tuple[Any, Any, Any, Any]:
    """Four 32-bit words. The counter words are Python ints or uint64 arrays that broadcast."""
    k0, k1 = key
    for _ in range(ROUNDS):
        p0, p1 = c0 * MULTIPLIERS[0], c2 * MULTIPLIERS[1]
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1 & LOW_WORD, (p0 >> 32) ^ c3 ^ k1, p0 & LOW_WORD
        k0, k1 = (k0 + KEY_STEPS[0]) & LOW_WORD, (k1 + KEY_STEPS[1]) & LOW_WORD
    return c0, c1, c2, c3


def words(
    xp: Any, length: int, climb: Any, number: Any, purpose: Any, key: Key, first: Any = 0
) -> Array:
    """`length` words of each stream from position `first` on, along a new last axis."""
    c0, c1, c2, c3 = (
        xp.asarray(part).astype(np.uint64)[..., None] for part in (first, climb, number, purpose)
    )
    position = c0 + xp.arange((length + 3) // 4, dtype=np.uint64)
    drawn = xp.stack(philox(position, c1, c2, c3, key), axis=-1)
    return drawn.reshape((*drawn.shape[:-2], -1))[..., :length]


def cell_draws(
    xp: Any, numbers: Array, length: int, key: Key, purpose: int = CELLS, stream: int = 0
) -> Iterator[tuple[slice, Array, Array]]:
    """The high and low words of one 64-bit draw a cell, in pieces that fit the cache."""
    piece = 2**15 if xp is np else 2**24
    step = 2 * max(1, piece // len(numbers))
    for first in range(0, length, step):
        count = min(step, length - first)
        drawn = words(xp, 2 * count, stream, numbers, purpose, key, first=first // 2)
        yield slice(first, first + count), drawn[:, 0::2], drawn[:, 1::2]


def random_order(length: int, key: Key) -> NDArray[np.int64]:
    """Order the numbers below `length`, in a stream that nothing else uses."""
    return np.argsort(words(np, length, 1, 0, TIE_BREAKS, key), kind="stable")


def tie_breaks(shape: Shape, key: Key) -> NDArray[np.uint64]:
    """A 64-bit key for each cell."""
    keys = np.empty(shape[0] * shape[1], np.uint64)
    for part, high, low in cell_draws(np, np.zeros(1, np.int64), len(keys), key, TIE_BREAKS):
        keys[part] = high[0] << 32 | low[0]
    return keys.reshape(shape)

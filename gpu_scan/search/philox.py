"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), and how its counters are shared out.

The key is the seed. The counter is (position, climb, matrix number, purpose), so any draw
can be made anywhere, in any order.
"""

import hashlib
from typing import Any

import numpy as np

from gpu_scan._common import Array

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
    xp: Any, length: int, climb: Any, number: Any, purpose: Any, key: Key, first: int = 0
) -> Array:
    """`length` words of each stream from position `first` on, along a new last axis."""
    position = xp.arange(first, first + (length + 3) // 4, dtype=np.uint64)
    stream = [xp.asarray(part).astype(np.uint64)[..., None] for part in (climb, number, purpose)]
    drawn = xp.stack(philox(position, stream[0], stream[1], stream[2], key), axis=-1)
    return drawn.reshape((*drawn.shape[:-2], -1))[..., :length]

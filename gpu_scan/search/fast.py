"""The fast search: a net like the lean one, with less effort where effort buys little power.

A seed's answer depends on every constant here, so a released one never changes.
"""

import numpy as np

from gpu_scan._common import Integers, Mask, Shape
from gpu_scan.search import lean

NAME = "fast"
PILOT = 64
FEWEST_CELLS_FOR_BYTES = 2**17
"""A smaller matrix lies in the cache as it is."""

_SHORT_AXIS, _VERY_SHORT_AXIS = 256, 128
_TINY, _SMALL = 8, 16
_TINY_RESTARTS, _LARGE_STEPS = 2, 2
_VAST_TENTHS = 5


def axis(length: int) -> Integers:
    """Lean's rungs, then quadrupling, to a quarter of the length; then the sizes near its end."""
    sizes = lean.ladder(length, 4, halfway=length <= _VERY_SHORT_AXIS)
    return np.append(sizes[:-1][sizes[:-1] <= max(length // 4, _VERY_SHORT_AXIS)], sizes[-1])


def rounds(shape: Shape) -> int:
    return lean.rounds(shape)


def restarts(sizes: Integers, shape: Shape) -> Integers:
    return np.where(sizes.max(axis=1) <= _TINY, _TINY_RESTARTS, 1)


def rounds_of_size(sizes: Integers, shape: Shape, rounds: int) -> Integers:
    """Along a long axis a block is handed down from size to size, which takes rounds."""
    one_will_do = lean.tenths(sizes, shape) >= _VAST_TENTHS
    if max(shape) <= _SHORT_AXIS:
        one_will_do |= sizes.max(axis=1) > _SMALL
    return np.where(one_will_do, min(rounds, 1), rounds)


def most_steps(sizes: Integers, shape: Shape, no_limit: int) -> Integers:
    return np.where(sizes.max(axis=1) <= _SMALL, no_limit, _LARGE_STEPS)


def useful_directions(sizes: Integers) -> Mask:
    return lean.useful_directions(sizes)

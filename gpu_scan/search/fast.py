"""The fast search: a net like the lean one, with less effort where effort buys little power.

A seed's answer depends on every constant here, so a released one never changes.
"""

import numpy as np

from gpu_scan._common import Integers, Shape
from gpu_scan.search import lean

NAME = "fast"
PILOT = 64
FEWEST_CELLS_FOR_BYTES = 2**17
"""A smaller matrix lies in the cache as it is."""

_RUNGS = (2, 3, 5, 8, 16, 32, 64, 128, 384, 1536)
_VERY_SHORT_AXIS, _SHORT_AXIS, _LONG_AXIS = 128, 256, 1000
_SMALL, _MIDDLING, _LARGE = 16, 32, 128
_VAST_TENTHS = 5

rounds, restarts, useful_directions = lean.rounds, lean.restarts, lean.useful_directions


def axes(shape: Shape) -> list[Integers]:
    """A length that is a large share of the shorter axis costs the most, and says the least."""
    lengths = []
    for length in shape:
        rungs = list(_RUNGS)
        while 32 * rungs[-1] <= length:
            rungs.append(4 * rungs[-1])
        halfway = length <= (_LONG_AXIS if length == max(shape) else _VERY_SHORT_AXIS)
        lengths.append(lean.ladder(length, rungs, halfway=halfway))
    return lengths


def rounds_of_size(sizes: Integers, shape: Shape, rounds: int) -> Integers:
    """Along a long axis a block is handed down from size to size, which takes rounds."""
    one_will_do = lean.tenths(sizes, shape) >= _VAST_TENTHS
    if max(shape) <= _SHORT_AXIS:
        one_will_do |= sizes.max(axis=1) > _SMALL
    return np.where(one_will_do, min(rounds, 1), rounds)


def most_steps(sizes: Integers, shape: Shape, no_limit: int) -> Integers:
    longer = sizes.max(axis=1)
    if max(shape) <= _SHORT_AXIS:
        return np.where(longer <= _SMALL, no_limit, 2)
    return np.select([longer <= _MIDDLING, longer <= _LARGE], [no_limit, 3], 2)

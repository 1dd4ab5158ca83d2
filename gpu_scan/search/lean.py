"""The lean net, and the effort that each of its sizes gets.

A seed's answer depends on every constant here, so a released one never changes.
"""

from typing import NamedTuple

import numpy as np

from gpu_scan._common import Integers, Mask, Shape

NAME = "lean"

_RUNGS = (2, 3, 5, 8, 16, 32, 64, 128)
_LONG_AXIS = 1000
_TINY, _SMALL = 8, 32


class Effort(NamedTuple):
    rounds: int
    tiny_restarts: int
    """A tiny block leaves no trace in larger sizes, so only a lucky start finds it."""
    large_steps: int
    vast_tenths: int
    """Where a size's shares of the two axes add to this, most starts reach the same optimum."""


def effort(shape: Shape) -> Effort:
    """A block is harder to find along a long axis."""
    return Effort(4, 3, 4, 7) if max(shape) > _LONG_AXIS else Effort(3, 2, 3, 5)


def rounds(shape: Shape) -> int:
    return effort(shape).rounds


def axes(shape: Shape) -> list[Integers]:
    return list(map(axis, shape))


def axis(length: int) -> Integers:
    rungs = list(_RUNGS)
    while rungs[-1] < length:
        rungs.append(3 * rungs[-1])
    return ladder(length, rungs, halfway=length <= _LONG_AXIS)


def ladder(length: int, rungs: list[int], *, halfway: bool) -> Integers:
    """The rungs to under half the length; then one or two sizes near its end."""
    sizes = {rung for rung in rungs if 20 * rung <= 9 * length or rung <= min(3, length)}
    if halfway:
        sizes.add(-(-9 * length // 16))
    return np.array(sorted(sizes | {length - length // 8}), dtype=np.int64)


def restarts(sizes: Integers, shape: Shape) -> Integers:
    return np.where(sizes.max(axis=1) <= _TINY, effort(shape).tiny_restarts, 1)


def tenths(sizes: Integers, shape: Shape) -> Integers:
    """Each size's shares of the two axes, added."""
    rows, columns = shape
    return 10 * (sizes[:, 0] * columns + sizes[:, 1] * rows) // (rows * columns)


def rounds_of_size(sizes: Integers, shape: Shape, rounds: int) -> Integers:
    return np.where(tenths(sizes, shape) >= effort(shape).vast_tenths, min(rounds, 1), rounds)


def most_steps(sizes: Integers, shape: Shape, no_limit: int) -> Integers:
    return np.where(sizes.max(axis=1) <= _SMALL, no_limit, effort(shape).large_steps)


def useful_directions(sizes: Integers) -> Mask:
    """S × 4. A large length gains from a longer neighbour's block, and little from a shorter's."""
    useful = np.ones((len(sizes), 4), bool)
    useful[:, ::2] = sizes <= _SMALL
    return useful

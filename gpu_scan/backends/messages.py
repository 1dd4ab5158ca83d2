"""Message passing (Hajek, Wu and Xu, 2018) at several sizes at once, in array code.

Each line has a soft weight, the chance that it is in the block, and no line hears its own echo.
Cells and weights are whole numbers of at most 11 bits, and no sum of products reaches 2**24. So
float32 products are exact in any order, also on tensor cores. All else is a lookup in a table, or
one rounded float operation, so every backend gives the same blocks.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from gpu_scan._common import Array, Integers
from gpu_scan.backends.array_step import top_k
from gpu_scan.search.deep import Passing
from gpu_scan.search.philox import CELLS, words

_STEPS_PER_SD, _LARGEST_CELL, _LARGEST_WEIGHT = 12, 63, 2047
_TOTAL_WEIGHT = (2**24 - 1) // _LARGEST_CELL
_STEPS_PER_LOG, _REACH = 16, 12 * 16
"""Log odds are counted in these steps, up to this far each way."""
_CELLS_FOR_THE_SPREAD, _CELLS_AT_ONCE = 2**15, 2**16
_CORRECTIONS, _HARD_STEPS = 2, 4


@cache
def _tables() -> tuple[Array, Array]:
    """Give the sigmoid and the exponential at each step, in too few bits for machines to differ."""
    odds = np.exp(np.arange(-_REACH, _REACH + 1) / _STEPS_PER_LOG)
    return np.rint(2**16 * odds / (1 + odds)).astype(np.float32), np.rint(2**20 * odds) / 2**20


def _standard(xp: Any, stack: Array, sign: int) -> Array:
    """Standardise each matrix, by a sample of its cells, and round it."""
    flat = stack.reshape(len(stack), -1)
    sample = flat[:, :: flat.shape[1] // _CELLS_FOR_THE_SPREAD | 1].astype(np.int64)
    mean, square = (power.sum(axis=1) / sample.shape[1] for power in (sample, sample * sample))
    scale = sign * _STEPS_PER_SD / xp.sqrt((square - mean * mean).clip(1e-3, None))
    mean, scale = (own.astype(np.float32)[:, None] for own in (mean, scale))
    cells, step = xp.empty(flat.shape, np.float32), _CELLS_AT_ONCE if xp is np else 2**22
    for part in (np.s_[:, first : first + step] for first in range(0, flat.shape[1], step)):
        cells[part] = xp.rint((flat[part] - mean) * scale).clip(-_LARGEST_CELL, _LARGEST_CELL)
    return cells.reshape(stack.shape)


def _sums(xp: Any, cells: Array, weights: Array, axis: int) -> Array:
    """Sum each line of this axis, with weights for the other: matrices × sizes × lines."""
    return xp.matmul(weights, cells if axis else cells.swapaxes(1, 2))


class _Axis:
    """The weights of one axis' lines: matrices × sizes × lines."""

    def __init__(self, xp: Any, count: int, lengths: Integers, lines: int) -> None:
        self.xp, self.wanted = xp, xp.asarray(lengths[:, None] * 1.0)
        self.unit = xp.floor(_TOTAL_WEIGHT / 3 / self.wanted).clip(1, _LARGEST_WEIGHT)
        """The weight of a line that is sure to be in the block."""
        odds = [[round(_STEPS_PER_LOG * math.log(k / (lines - k)))] for k in lengths.tolist()]
        self.prior, self.weights = xp.asarray(odds), xp.zeros((count, len(odds), lines), np.float32)
        self.sigmoid, self.exponential = map(xp.asarray, _tables())

    def start_even(self) -> None:
        even = self.unit * self.wanted / self.weights.shape[2]
        self.weights += self.xp.rint(even).clip(1, None).astype(np.float32)

    def hear(self, sums: Array, other: "_Axis", shift: Array) -> None:
        """Set the weights from each line's sum over the other axis, less its own echo."""
        total = other.weights.sum(axis=2, dtype=np.float64)[:, :, None] / other.unit
        squares = (other.weights * other.weights).sum(axis=2, dtype=np.float64)[:, :, None]
        squares, steps = squares / (other.unit * other.unit), shift * _STEPS_PER_LOG
        gain = (steps / (other.unit * _STEPS_PER_SD)).astype(np.float32)
        echo = (steps * shift * (total - squares) / self.unit).astype(np.float32)
        prior = (self.prior + _REACH - steps * shift * squares / 2).astype(np.float32)
        self._normalise(self.xp.rint(gain * sums - echo * self.weights + prior).astype(np.int32))

    def _normalise(self, logs: Array) -> None:
        """Shift the log odds until the chances add up to about the block's length."""
        xp = self.xp
        for left in range(_CORRECTIONS, -1, -1):
            chances = self.sigmoid.take(logs.clip(0, 2 * _REACH))
            totals = chances.sum(axis=2, dtype=np.float64).clip(1, None)[:, :, None]
            if left:
                wanting = xp.searchsorted(self.exponential, self.wanted * 2**16 / totals)
                logs += (wanting - _REACH).astype(np.int32)
        # Rounding at most doubles a weight, so their total stays in bounds.
        factors, most = self.unit / 2**16, _TOTAL_WEIGHT / 2.01 / totals
        self.weights = xp.rint(chances * xp.where(factors < most, factors, most).astype(np.float32))


def passed(
    xp: Any, stack: Array, sign: int, sizes: Integers, passing: Passing
) -> tuple[Array, list[Array]]:
    """Give, at each climbing size, the sum of sign × cells in a block, and its lines as masks."""
    shape, cells = stack.shape[1:], _standard(xp, stack, sign)
    axes = [_Axis(xp, len(stack), *own) for own in zip(passing.sizes.T, shape, strict=True)]
    axis, shift = int(shape[1] > shape[0]), xp.asarray(np.array(passing.shifts)[:, None])
    axes[1 - axis].start_even()
    for _ in range(2 * passing.rounds):
        other = axes[1 - axis]
        axes[axis].hear(_sums(xp, cells, other.weights, axis), other, shift)
        axis = 1 - axis
    masks = [own.weights.take(xp.asarray(passing.starts), axis=1) for own in axes]
    for _ in range(_HARD_STEPS):
        sums = _sums(xp, cells, masks[1 - axis].astype(np.float32), axis)
        counts = xp.asarray(np.tile(sizes[passing.places, axis], len(stack)))
        masks[axis] = top_k(xp, sums.reshape(-1, shape[axis]), counts).reshape(sums.shape)
        axis = 1 - axis
    return sign * _block_sums(xp, stack, masks), masks


def _block_sums(xp: Any, stack: Array, masks: list[Array]) -> Array:
    sums, matrices = [], xp.arange(len(stack))[:, None, None]
    for size in range(masks[0].shape[1]):
        rows, columns = (xp.nonzero(own[:, size])[1].reshape(len(stack), -1) for own in masks)
        inside = stack[matrices, rows[:, :, None], columns[:, None]]
        sums.append(inside.reshape(len(stack), -1).sum(axis=1, dtype=np.int64))
    return xp.stack(sums, axis=1)


def sample(xp: Any) -> list[Array]:
    """Run it on a small stack, for a GPU's self-check."""
    bits = words(np, 2 * 72 * 80, 0, 0, CELLS, (1, 2)).reshape(2, 72, 80)
    stack, sizes = (bits % 2001).astype(np.int16), np.array([[8, 8], [16, 12]])
    stack[:, :10, :10] += 700
    passing = Passing(sizes, [1.2, 0.9], 4, np.arange(2), np.arange(2))
    sums, masks = passed(xp, xp.asarray(stack), 1, sizes, passing)
    return [sums, *masks]

"""A quick substitute for a shuffle: each line is shifted cyclically by its own random offset.

Unlike shuffles, these draws need not form a group. So one draw is undone on the data, and every
null matrix is drawn from that common start, the *hub*. With no block, the data is then one more
such draw, and the test is exact (the parallel method of Besag and Clifford, 1989).
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpu_scan._common import CELLS_IN_A_PIECE, Array, Arrays, Cells, Integers, Shape
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.grid import LARGEST_BYTE
from gpu_scan.search.philox import CELLS, Key, words

SHORTEST_LINE = 32
"""Shorter lines, or strata, have so few rotations that a block would often come together again."""
_CELLS_AT_ONCE_ON_A_GPU = 2**23
_ORDER_STREAM = 2
"""The offsets of rows and of columns have streams 0 and 1."""


@dataclass(frozen=True)
class Rotations:
    axes: tuple[int, ...]
    """The axes whose lines are rotated, in turn. The rows are 0."""

    kernel: ClassVar[str] = "rotations"

    @classmethod
    def within(cls, partition: Partition) -> "Rotations":
        return cls({"all": (1, 0), "rows": (0,), "columns": (1,)}[partition.within])

    def suit(self, partition: Partition, shape: Shape) -> bool:
        strata = [len(bounds) - 1 for bounds in _bounds(partition, shape)]
        rotated = (shape[1 - axis] // strata[1 - axis] for axis in self.axes)
        return min(*shape, *rotated) >= SHORTEST_LINE

    def tables(self, partition: Partition, cells: Cells, key: Key) -> Arrays:
        """Make the hub, with the lines rotated first as its rows. `cells` follow `line_orders`."""
        rows, columns = _bounds(partition, cells.shape)
        tables: Arrays = {"bounds 0": columns, "bounds 1": rows}
        kind = np.int8 if -LARGEST_BYTE <= cells.min() <= cells.max() <= LARGEST_BYTE else np.int16
        hub = cells.astype(kind)
        for axis in reversed(self.axes):
            hub = _rotated_back(hub.T if axis else hub, axis, tables[f"bounds {axis}"], key)
            hub = hub.T if axis else hub
        return tables | {"hub": np.ascontiguousarray(hub.T if self.axes[0] else hub)}

    def bytes_to_draw(self, cells: Array) -> int:
        return 40 * cells.size

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        stack = tables["hub"][None].swapaxes(1, 1 + self.axes[0])
        for axis in self.axes:
            stack = _rotated(xp, stack, axis, tables, numbers, key)
        return stack


def line_orders(partition: Partition, shape: Shape, key: Key) -> tuple[Integers, Integers]:
    """Order the lines by stratum, then at random, since a rotation keeps neighbours together."""
    rows, columns = (
        np.lexsort((words(np, length, _ORDER_STREAM + axis, 0, CELLS, key), codes))
        for axis, (length, codes) in enumerate(zip(shape, _strata(partition, shape), strict=True))
    )
    return rows, columns


def _strata(partition: Partition, shape: Shape) -> list[Integers]:
    given = partition.row_strata, partition.column_strata
    return [np.zeros(n, np.int64) if c is None else c for n, c in zip(shape, given, strict=True)]


def _bounds(partition: Partition, shape: Shape) -> list[Integers]:
    return [np.cumsum([0, *np.unique(c, return_counts=True)[1]]) for c in _strata(partition, shape)]


def _offsets(xp: Any, count: int, axis: int, spans: Array, numbers: Array, key: Key) -> Array:
    drawn = words(xp, count * len(spans), axis, numbers, CELLS, key).reshape(-1, count, len(spans))
    return (drawn * spans.astype(np.uint64) >> 32).astype(np.int64)


def _rotated_back(lines: Array, axis: int, bounds: Integers, key: Key) -> Array:
    """Undo the draw of matrix 0. A rotated line is a window on two copies of it, end to end."""
    spans, rotated = np.diff(bounds), np.empty(lines.shape, lines.dtype)
    (offsets,) = _offsets(np, len(lines), axis, spans, np.zeros(1, np.int64), key)
    for first, span, own in zip(bounds, spans, offsets.T, strict=False):
        twice = np.tile(np.ascontiguousarray(lines[:, first : first + span]), 2)
        windows = np.lib.stride_tricks.sliding_window_view(twice, span, axis=1)
        rotated[:, first : first + span] = windows[np.arange(len(lines)), span - own]
    return rotated


def _rotated(xp: Any, stack: Array, axis: int, tables: Arrays, numbers: Array, key: Key) -> Array:
    """Rotate each line's part in each stratum towards its start, by a random offset."""
    lines, bounds = stack.swapaxes(1, 2) if axis else stack, tables[f"bounds {axis}"]
    _, count, length = lines.shape
    spans, places = bounds[1:] - bounds[:-1], xp.arange(length)
    offsets = _offsets(xp, count, axis, spans, numbers, key)
    part = xp.searchsorted(bounds, places, side="right") - 1
    end, span = bounds[part + 1], spans[part]
    matrix, line = xp.arange(len(lines))[:, None, None], xp.arange(count)[:, None]
    turned = xp.empty((len(numbers), count, length), np.int16)
    piece = CELLS_IN_A_PIECE if xp is np else _CELLS_AT_ONCE_ON_A_GPU
    step = max(1, piece // (len(numbers) * length))
    for first in range(0, count, step):
        some = slice(first, first + step)
        sources = places + offsets[:, some][:, :, part]
        sources -= span * (sources >= end)
        turned[:, some] = lines[matrix, line[some], sources]
    return turned.swapaxes(1, 2) if axis else turned

"""Shift each series round by its own offset, in whole periods if there is a period.

This is exact if the series are independent, and each is as likely in any of its rotations. One with
memory is not quite so, since a rotation joins its end to its start.
"""

from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Integers, Mask
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.labels.times import time_order
from gpu_scan.inputs.partition import Axis, other_axis
from gpu_scan.inputs.values.grid import to_grid
from gpu_scan.inputs.values.series import scanned_series, usual
from gpu_scan.nulls.base import Null, ScannedValues, Tracing
from gpu_scan.search.philox import CELLS, Key, words


class Shifts(Null):
    exact = False
    confidences_hold = False

    @property
    def within(self) -> Axis:
        return "rows" if self.options.permute == "shift-rows" else "columns"

    @property
    def time(self) -> Axis:
        return other_axis(self.within)

    @property
    def period(self) -> int:
        return self.options.period or 1

    @property
    def description(self) -> str:
        return "shifts of each series" + f" by whole periods of {self.period}" * (self.period > 1)

    def by_time(self, cells: Array) -> Array:
        """Put time down the rows, or back where it was."""
        return cells if self.time == "rows" else cells.swapaxes(-1, -2)

    def order(self, matrix: Matrix) -> Integers:
        return time_order(matrix.labels_on(self.time))

    def circle(self, matrix: Matrix) -> Integers:
        """List the times in order. An unfinished last period is filled from the one before."""
        order = self.order(matrix)
        if 2 * self.period > len(order):
            raise ValueError(
                f"period={self.period} needs two whole periods, and X has {len(order):,} times. "
                "A shorter record cannot tell a season from an episode. Give a longer one."
            )
        return np.concatenate([order, order[-self.period :][: -len(order) % self.period]])

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        options, order = self.options, self.order(matrix)
        table = scanned_series(self.by_time(matrix.values)[order], options)
        values = np.ascontiguousarray(self.by_time(table[np.argsort(order)]))
        return ScannedValues(values, to_grid(values))

    def usual_level(self, matrix: Matrix, cells: Any, earlier: Mask | None) -> float | None:
        others, order = matrix.values.copy(), self.order(matrix)
        others[cells] = others[False if earlier is None else earlier] = np.nan
        level = usual(self.by_time(others)[order], self.options.period, self.options.detrend)
        expected = self.by_time(level[np.argsort(order)])[cells] + 0 * matrix.values[cells]
        return float(np.nanmean(expected)) if np.isfinite(expected).any() else np.nan

    def offsets(self, xp: Any, numbers: Array, series: int, around: int, key: Key) -> Array:
        """Give each numbered copy's offset for each series, on a circle of this length."""
        drawn = words(xp, series, 0, numbers, CELLS, key)
        return (drawn * np.uint64(around // self.period) >> 32).astype(np.int64) * self.period

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        return self.tracing(matrix, key).tables

    def tracing(self, matrix: Matrix, key: Key) -> Tracing:
        places = self.by_time(np.arange(matrix.values.size, dtype=np.int32).reshape(matrix.shape))
        circle, times = self.circle(matrix), len(places)
        return Tracing({"circle": places[circle], "ranks": circle[:times].argsort()})

    def sources(
        self, xp: Any, drawn: list[Array], tables: Arrays, numbers: Array, key: Key
    ) -> Array:
        around, series = tables["circle"].shape
        times = tables["ranks"][:, None] + self.offsets(xp, numbers, series, around, key)[:, None]
        return self.by_time(tables["circle"][times % around, xp.arange(series)])

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        return cells.ravel()[self.sources(xp, [], tables, numbers, key)]

"""The scan for episodes: windows of consecutive times, by any set of series.

A series adds to a window only what its sum has above a threshold, so the best set needs no sort.
The sums are made once, round each series' circle, and a shifted copy only looks them up.
"""

import operator
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Integers
from gpu_scan.backends.base import Backend
from gpu_scan.backends.schedule import BestBySize, Statistic
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.shifts import Shifts

STEPS_PER_SD, MOST_STEPS = 16, 127
"""A window's sum is rounded to these, so no one series counts for more than eight SDs."""


def _sample(xp: Any) -> list[Array]:
    scan = Windows(Shifts(Options(permute="shift-columns")), np.arange(40), 40, 9, 10)
    own = scan.arrays(np.arange(360).reshape(40, 9) ** 2 % 101)
    offsets = scan.null.offsets(xp, xp.arange(3), 9, 40, (1, 2))
    return [scan.best_sums(xp, {name: xp.asarray(own[name]) for name in own}, offsets)]


@dataclass(frozen=True, eq=False)
class Windows(Statistic):
    null: Shifts
    circle: Integers
    times: int
    series: int
    longest: int
    array_code = (_sample,)

    @cached_property
    def lengths(self) -> list[int]:
        rising = np.rint(1.5 ** np.arange(np.log(self.longest) / np.log(1.5)))
        return sorted({*rising.astype(int).tolist(), self.longest})

    @cached_property
    def thresholds(self) -> dict[int, int]:
        """For some numbers of series, the sum that so many would pass by chance."""
        from scipy.special import ndtri

        counts = [self.series]
        while counts[-1] > 3:
            counts.append(max(2, counts[-1] // 4))
        steps = (STEPS_PER_SD * ndtri(1 - count / self.series) for count in counts)
        return {n: round(max(step, -MOST_STEPS)) for n, step in zip(counts, steps, strict=True)}

    @property
    def sizes(self) -> Integers:
        pairs = np.array([(length, n) for length in self.lengths for n in self.thresholds])
        return pairs if self.null.time == "rows" else pairs[:, ::-1]

    @property
    def identity(self) -> dict[str, Any]:
        return {"order of the times": zlib.crc32(self.circle.astype("<i8").tobytes())}

    def keywords(self, of_a_scan: dict[str, Any]) -> dict[str, Any]:
        names = "alternative", "transform", "nan_policy", "n_resamples", "alpha"
        own = {"period": self.null.options.period, "detrend": self.null.options.detrend}
        shared = {name: of_a_scan[name] for name in names}
        return {"time": self.null.time} | own | {"longest": self.longest} | shared

    def arrays(self, cells: Array) -> Arrays:
        """For each length, give each series' sums, with a row for each start within a stride."""
        table, own = self.null.by_time(cells)[self.circle].T.astype(np.int64), {}
        table -= int(np.rint(table.mean()))
        around = len(self.circle)
        totals = np.hstack([0 * table[:, :1], table, table]).cumsum(axis=1)
        for length in self.lengths:
            sums, stride = totals[:, length : length + around] - totals[:, :around], _stride(length)
            step = np.ceil(np.sqrt(np.square(sums, dtype=np.float64).mean()) / STEPS_PER_SD) or 1
            rounded = np.rint(sums / step).clip(-MOST_STEPS, MOST_STEPS).astype(np.int8)
            starts = np.arange(stride)[:, None] + np.arange(0, around + self.times, stride)
            own[str(length)] = rounded.take(starts % around, axis=1)
        return own

    def _firsts(self, xp: Any, sums: Array, length: int, offsets: Array) -> Array:
        """Give the place of each copy's first window in the flattened sums: series × copies."""
        stride, offsets, lines = _stride(length), offsets.swapaxes(0, 1), xp.arange(self.series)
        return (lines[:, None] * stride + offsets % stride) * sums.shape[2] + offsets // stride

    def _windows(self, xp: Any, sums: Array, length: int) -> Callable[[Array], Array]:
        """Give a function that looks up the windows which follow some first ones."""
        count, flat = (self.times - length) // _stride(length) + 1, sums.ravel()
        if xp is np:
            return np.lib.stride_tricks.sliding_window_view(flat, count).__getitem__
        return lambda firsts: flat[firsts[:, :, None] + xp.arange(count)]

    def _totals(self, xp: Any, sums: Array) -> Array:
        """Add some series' windows: copies × signs and thresholds × windows."""
        dtype, totals = np.int16 if self.series * MOST_STEPS < 2**15 else np.int32, []
        for sign in self.null.options.signs:
            signed = sums if sign > 0 else -sums
            for count, least in self.thresholds.items():
                # A whole row of the threshold is quicker for NumPy than one number.
                floor = xp.full(sums.shape[1:], least, np.int8)
                kept = signed if count == self.series else xp.maximum(signed, floor)
                totals.append(kept.sum(axis=0, dtype=dtype))
        return xp.stack(totals, axis=1)

    def best_sums(self, xp: Any, own: Arrays, offsets: Array) -> Array:
        signs, widths = len(self.null.options.signs), len(self.thresholds)
        best = xp.empty((len(offsets), len(self.lengths), signs * widths), np.int64)
        for place, length in enumerate(self.lengths):
            sums = own[str(length)]
            firsts = self._firsts(xp, sums, length, offsets)
            look_up = self._windows(xp, sums, length)
            # So many lines of windows at once stay in a CPU's cache.
            lines = max(1, (2**20 if xp is np else 2**24) * _stride(length) // self.times)
            step = max(1, lines // self.series)
            for part in (slice(first, first + step) for first in range(0, len(offsets), step)):
                groups = (firsts[n : n + lines, part] for n in range(0, self.series, lines))
                totals = (self._totals(xp, look_up(group)) for group in groups)
                best[part, place] = reduce(operator.iadd, totals).max(axis=2)
        return best.reshape(len(best), -1, signs, widths).swapaxes(1, 2).reshape(len(best), -1)

    def table(self, backend: Backend, stacks: Iterator[Array], numbers: Array) -> Array:
        xp, key = backend.xp, backend.problem.key
        offsets = self.null.offsets(xp, numbers, self.series, len(self.circle), key)
        return self.best_sums(xp, backend.for_the_statistic, offsets)

    def observed(self, backend: Backend) -> BestBySize:
        own, unmoved = backend.problem.for_the_statistic, np.zeros((1, self.series), np.int64)
        shape = len(self.null.options.signs), len(self.lengths), len(self.thresholds)
        times, series = (np.zeros((*shape, count), bool) for count in (self.times, self.series))
        best = np.empty(shape, np.int64)
        for place, length in enumerate(self.lengths):
            held = own[str(length)]
            sums = self._windows(np, held, length)(self._firsts(np, held, length, unmoved))
            totals = self._totals(np, sums).reshape(*shape[::2], -1)
            best[:, place] = totals.max(axis=2)
            for (side, width), top in np.ndenumerate(totals.argmax(axis=2)):
                first, sign = top * _stride(length), self.null.options.signs[side]
                falling = np.argsort(-sign * sums[:, 0, top], kind="stable")
                times[side, place, width, self.circle[first : first + length]] = True
                series[side, place, width, falling[: list(self.thresholds)[width]]] = True
        masks = [times.reshape(-1, self.times), series.reshape(-1, self.series)]
        masks = masks if self.null.time == "rows" else masks[::-1]
        return BestBySize(best.ravel(), *masks)


def _stride(length: int) -> int:
    return max(1, length // 4)

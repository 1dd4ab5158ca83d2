"""Series in time: the signs of one, its faults, and what its test cannot find.

Time runs down the rows of each table.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Floats
from gpu_scan._console import listed, quoted
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.labels.times import spelt, times_in
from gpu_scan.inputs.partition import AXES, Partition
from gpu_scan.inputs.values.transforms import standardized
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.shifts import Shifts

HARM = "can make the p-value far too small"
FEWEST_TIMES = 12
_NUMBER = re.compile(r"^-?\d+(?:\.\d+)?$|\d+")
ALONE = "stands out alone"


def in_time_order(matrix: Matrix, null: Null) -> list[str]:
    """Give a caveat if a null that needs independent lines meets lines in time order."""
    for axis, table in zip(AXES, (matrix.values, matrix.values.T), strict=True):
        if len(table) < FEWEST_TIMES or null.options.samples not in (None, axis):
            continue
        times = times_in(matrix.labels_on(axis))
        is_dated = times is not None and 2 * times.nunique() > len(table)
        if is_dated or _neighbours_are_alike(table[:1000, :: -(-table.shape[1] // 50)]):
            sign = f"The {axis} are times" if is_dated else f"Neighbouring {axis} are alike"
            return [
                f"{sign}. This test takes them for independent, which for series in time {HARM}. "
                f"For a stretch of time in which series rise together, use episodes, with "
                f"time={axis!r}."
            ]
    return []


def _neighbours_are_alike(table: Floats) -> bool:
    """Say whether most lines are nearer to the next than to the fourth, as in a series.

    Sorted groups are not. Nor are runs of replicates, since each new run is a full step away.
    """
    table = np.nan_to_num(standardized(table, Partition("columns")))
    near, far = (np.square(table[k:][: len(table) - 4] - table[:-4]).sum(axis=1) for k in (1, 4))
    if np.sign(far - near).sum() <= 3.5 * math.sqrt(len(near)):
        return False
    low, high = np.quantile(far, [0.25, 0.9]) / np.quantile(near, [0.25, 0.9]).clip(1e-9)
    return bool(low > 1.2 and high > low**0.75)


def series_faults(scanned: Floats, labels: Sequence[Any], null: Shifts) -> list[str]:
    """Give a caveat for each fault in the record itself, whose times have these labels."""
    caveats, present = _skipped(times_in(labels), labels, null), np.isfinite(scanned).sum(axis=1)
    if np.quantile(present, 0.9) > 1.15 * present.mean():
        caveats.append(
            f"Many series are missing at the same times, which {HARM}. Keep a stretch in which "
            "most series were recorded, or the series that were recorded throughout."
        )
    return caveats


def _skipped(times: Any, labels: Sequence[Any], null: Shifts) -> list[str]:
    if times is None:
        return _out_of_order(list(map(str, labels)))
    steps, days = np.diff(times.values), times.tz_localize(None).values.astype("datetime64[D]")
    if np.median(steps) == np.timedelta64(1, "D") and np.is_busday(days).all():
        steps = np.busday_count(days[:-1], days[1:])
    if times.inferred_freq or not len(gaps := np.flatnonzero(steps > 1.5 * np.median(steps))):
        return []
    harm = f" That puts the periods out of step, which {HARM}." * (null.period > 1)
    return [
        f"Times are missing after {listed(np.array(spelt(labels))[gaps].tolist())}, and those on "
        f"either side were taken for neighbours.{harm} Add lines for them, as X.asfreq does: of "
        "zeros if nothing was counted, or else empty, with nan_policy='omit'."
    ]


def _out_of_order(names: list[str]) -> list[str]:
    """Give a caveat if the times are numbered, as in "week 7", and the numbers do not rise."""
    numbers = [list(map(float, _NUMBER.findall(name))) for name in names]
    if len({_NUMBER.sub("", name) for name in names}) > 1 or numbers == sorted(numbers):
        return []
    return [
        f"The times are numbered out of order ({listed(names)}), and were taken as they stand. If "
        "that is not their order in time, sort X by them, or sort the file before you pivot it."
    ]


def of_totals(table: Floats, names: Sequence[Any]) -> list[str]:
    """Name a series that is the sum or the mean of the others."""
    table = np.nan_to_num(table)
    every, count = table.sum(axis=1, keepdims=True), table.shape[1]
    errors = np.minimum(*(np.abs(k * table - every).max(axis=0) for k in (2, count)))
    return [
        f"The series {quoted(str(names[place]))} sums up the others, which {HARM}. Drop it."
        for place in np.flatnonzero(errors < 1e-3 * np.ptp(every))[: count > 2]
    ]


def few_shifts(times: int, series: int, null: Shifts) -> list[str]:
    """Say how wide an episode must be, if chance would often bring a narrower one back in step."""
    ways = -(-times // null.period)
    fewest = 1 + math.ceil(math.log(4 * series / null.options.alpha, ways))
    return [
        f"Each series has only {ways} shifts, so even a huge episode in under about {fewest} "
        "series can be missed. That needs a longer record."
    ] * (fewest > 3 and null.period > 1)


def lone_rise(
    scores: Floats, plain: Floats, names: Sequence[Any], labels: Sequence[Any]
) -> list[str]:
    """Name a series that stands out alone, in one time or in a stretch."""
    table, found = np.nan_to_num(scores), []
    spikes = np.nan_to_num(plain) / np.nan_to_num(plain).std(axis=0).clip(1e-300)
    totals = np.vstack([0 * table[:1], table]).cumsum(axis=0)
    for length in 2 ** np.arange(math.log2(len(table)) - 1, dtype=int):
        sums = spikes if length == 1 else totals[length:] - totals[:-length]
        first, series = np.unravel_index(sums.argmax(), sums.shape)
        second, top = np.sort(sums[first])[-2:] / (sums.std() or 1)
        # Single values are not ranked, and skewed noise has large ones.
        found.append(
            (top / (1.5 if length == 1 else 1), second / (top or 1), first + length // 2, series)
        )
    height, rival, time, series = max(found)
    return [
        f"The series {quoted(str(names[series]))} {ALONE}, around {spelt(labels)[time]}. A rise or "
        "fall in one series is no evidence here: this test asks whether several go together."
    ] * bool(rival < 0.7 and height > 0.6 + math.sqrt(2 * math.log(table.size)))

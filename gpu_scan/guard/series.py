"""What, besides an episode, could make series rise together. Time runs down the rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Floats
from gpu_scan._console import listed, quoted
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.labels.times import spelt, times_in
from gpu_scan.inputs.partition import AXES, Partition
from gpu_scan.inputs.values.series import residuals, usual
from gpu_scan.inputs.values.transforms import ranked, standardized
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.shifts import Shifts

ALONE = "stands out alone"
_HARM = "can make the p-value far too small"
_FEWEST_TIMES, _SLOW, _LESS_SLOW = 12, slice(1, 4), slice(4, 14)
_COMMON_PERIODS = 4, 7, 12, 24, 48, 52, 96, 144, 168, 288, 365, 1440


def in_time_order(matrix: Matrix, null: Null) -> list[str]:
    """Give a caveat if a null that needs independent lines meets lines in time order."""
    for axis, table in zip(AXES, (matrix.values, matrix.values.T), strict=True):
        if len(table) < _FEWEST_TIMES or null.options.samples not in (None, axis):
            continue
        times = times_in(matrix.labels_on(axis))
        is_dated = times is not None and 2 * times.nunique() > len(table)
        part, series = table[:1000, :: -(-table.shape[1] // 50)], Partition("columns")
        # Ranks tame heavy tails, but hide brief outbreaks.
        if is_dated or any(_neighbours_are_alike(f(part, series)) for f in (ranked, standardized)):
            sign = f"The {axis} are times" if is_dated else f"Neighbouring {axis} are alike"
            return [
                f"{sign}. This test takes them for independent, which for series in time {_HARM}. "
                f"For a stretch of time in which series rise together, use episodes, with "
                f"time={axis!r}."
            ]
    return []


def _neighbours_are_alike(table: Floats) -> bool:
    """Say whether most lines are nearer to the next than to the fourth.

    Sorted groups are not. Nor are runs of replicates, since each new run is a full step away.
    """
    table = np.nan_to_num(table)
    near, far = (np.square(table[k:][: len(table) - 4] - table[:-4]).sum(axis=1) for k in (1, 4))
    low, high = np.quantile(far, [0.25, 0.9]) / np.quantile(near, [0.25, 0.9]).clip(1e-9)
    is_clear = np.sign(far - near).sum() > 3.5 * math.sqrt(len(near))
    return bool(is_clear and high > max(1.15, low**0.75))


def series_faults(scanned: Floats, labels: Sequence[Any], null: Shifts) -> list[str]:
    """Give a caveat for each fault in the record itself, whose times have these labels."""
    caveats, present = _skipped(times_in(labels), labels, null), np.isfinite(scanned).sum(axis=1)
    if np.quantile(present, 0.9) > 1.15 * present.mean():
        caveats.append(
            f"Many series are missing at the same times, which {_HARM}. Keep a stretch in which "
            "most series were recorded, or the series that were recorded throughout."
        )
    return caveats


def of_totals(table: Floats, names: Sequence[Any]) -> list[str]:
    """Name a series that is the sum or the mean of the others."""
    table = np.nan_to_num(table)
    every, count = table.sum(axis=1, keepdims=True), table.shape[1]
    errors = np.minimum(*(np.abs(k * table - every).max(axis=0) for k in (2, count)))
    return [
        f"The series {quoted(str(names[place]))} sums up the others, which {_HARM}. Drop it."
        for place in np.flatnonzero(errors < 1e-3 * np.ptp(every))[: count > 2]
    ]


def few_shifts(times: int, series: int, null: Shifts) -> list[str]:
    """Say how wide an episode must be, if chance would often bring a narrower one back in step."""
    ways = -(-times // null.period)
    fewest = 1 + math.ceil(math.log(4 * series / null.options.alpha, ways))
    return [
        f"Each series has only {ways} shifts, so even a huge episode in under about {fewest} "
        "series can be missed. Give a longer record; or subtract the season yourself."
    ] * (fewest > 3 and null.period > 1)


def steep_trend(table: Floats, null: Shifts) -> list[str]:
    """Warn if the series share a trend so curved that `detrend` must leave some of it."""
    from scipy.signal import detrend

    level = usual(table, null.options.period, True)
    noise = np.ma.masked_invalid(table - level).std(axis=0).filled(1).clip(1e-300)
    curves = detrend(np.nan_to_num(level - usual(level, null.options.period, False)), axis=0)
    log = (
        "For growth, give transform='log'; or else test"
        if null.options.transform != "log"
        else "Test"
    )
    return [
        f"The series share a strong, curved trend, and what detrend leaves of it {_HARM}. {log} "
        "their changes, as X.diff() gives them."
    ] * bool((curves / noise).mean(axis=1).std() > 0.7)


def slow_changes(scanned: Floats, null: Shifts, *, rejected: bool) -> list[str]:
    """Name a season or a trend. A faint one is named only if the test `rejected`."""
    table, caution = np.nan_to_num(scanned), 1 if rejected else 2
    if len(table) < _FEWEST_TIMES or not table.any():
        return []
    caveats, has_season = [], True
    if not null.options.detrend and _drifts(table, caution):
        has_season = bool(_season(residuals(table, None, True), caution))
        caveats.append(
            f"The series have a trend, or too long a memory, which {_HARM}. Give detrend=True; or, "
            "for running totals or prices, test their changes."
        )
    if has_season and (period := _season(table, caution)):
        given = null.period
        whole = given * round(period / given)
        cure = (
            "No period allows for it, since it drifts or changes in height. Subtract it yourself."
        )
        if whole > given and 2 * whole <= len(table) and abs(whole - period) < 0.02 * period:
            cure = f"Give period={whole}."
        elif given not in _COMMON_PERIODS and period in _COMMON_PERIODS:
            cure = f"Give period={period}."
        caveats.append(
            f"The series share a season of about {period:,} times, which {_HARM}. {cure}"
        )
    return caveats


def _skipped(times: Any, labels: Sequence[Any], null: Shifts) -> list[str]:
    if times is None:
        numbers = all(isinstance(label, int | float) for label in labels)
        unsorted = "The times are numbers out of order, and were taken as they stand. If they are "
        return [f"{unsorted}times, sort X by them."] * (numbers and sorted(labels) != list(labels))
    steps, days = np.diff(times.values), times.tz_localize(None).values.astype("datetime64[D]")
    if np.median(steps) == np.timedelta64(1, "D") and np.is_busday(days).all():
        steps = np.busday_count(days[:-1], days[1:])
    if times.inferred_freq or not len(gaps := np.flatnonzero(steps > 1.5 * np.median(steps))):
        return []
    harm = f" That puts the periods out of step, which {_HARM}." * (null.period > 1)
    return [
        f"Times are missing after {listed(np.array(spelt(labels))[gaps].tolist())}, and those on "
        f"either side were taken for neighbours.{harm} Add lines for them, as X.asfreq does: of "
        "zeros if nothing was counted, or else empty, with nan_policy='omit'."
    ]


def _drifts(table: Floats, caution: int) -> bool:
    """Say whether the slowest waves are far stronger than the next, in each series or in all."""
    from scipy.fft import dct

    waves = dct(table, axis=0)
    own, shared = np.square(waves).sum(axis=1), np.square(waves.sum(axis=1))
    noise = max(own[_LESS_SLOW].mean(), shared[_LESS_SLOW].mean())
    is_shared = (shared[_SLOW] > np.multiply([5, 7, 7], caution * noise)).any()
    return bool(is_shared or own[1] > (6 + 20 / table.shape[1]) * own[_LESS_SLOW].mean())


def _season(table: Floats, caution: int) -> int | None:
    """Give the likely period, if the series' sum has a sharp peak in its spectrum."""
    from scipy.ndimage import median_filter, uniform_filter
    from scipy.signal import detrend

    count, total = len(table), detrend(table.sum(axis=1))
    shared = np.abs(np.fft.rfft(total, 8 * count)) ** 2
    own = np.square(np.abs(np.fft.rfft(table, axis=0))).sum(axis=1)
    # An episode is strong at many frequencies, and a season at a few.
    noise = np.maximum(uniform_filter(own, 11), 1.2 * median_filter(shared[::8], 11))
    cycles = np.arange(len(shared)) / 8
    needed = caution * (3.8 + 2 * np.log(cycles.clip(1))) * np.interp(cycles, cycles[::8], noise)
    if not (strong := np.where((shared > needed) & (cycles > 1.9), shared, 0)).any():
        return None
    # The peak may be a harmonic, so take the period near a multiple that best pays for its means.
    near = count / cycles[strong.argmax()] * np.outer([1, 2, 3, 4], np.linspace(0.94, 1.06, 25))
    common = [p for p in _COMMON_PERIODS if (np.abs(near - p) < 0.01 * p).any()]
    periods = np.union1d(np.rint(near).clip(2), common).astype(int)
    periods = periods[: max(1, np.count_nonzero(2 * periods <= count))]
    phases = (np.arange(count) % period for period in periods)
    explained = np.array([(np.bincount(p, total) ** 2 / np.bincount(p)).sum() for p in phases])
    costs = 2 * periods - 4 * np.sqrt(periods) * np.isin(periods, common)
    gains = explained - costs * np.median(noise) / count
    # A multiple of a period always fits a little better, so it must fit much better.
    gains -= 0.15 * explained.max() * np.rint(periods / near[0, 12])
    return int(periods[gains.argmax()])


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

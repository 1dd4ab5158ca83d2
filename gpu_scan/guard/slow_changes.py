"""Seasons and trends, which make series rise together. Time runs down the rows."""

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.guard.series import FEWEST_TIMES, HARM
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.series import residuals, usual
from gpu_scan.inputs.values.transforms import centred
from gpu_scan.nulls.shifts import Shifts

_SLOW, _LESS_SLOW = slice(1, 4), slice(4, 14)
_COMMON_PERIODS = 4, 7, 12, 24, 48, 52, 96, 144, 168, 288, 365, 1440


def slow_changes(scanned: Floats, null: Shifts, *, rejected: bool) -> list[str]:
    """Name a season or a trend. A faint one is named only if the test `rejected`."""
    table, caution = np.nan_to_num(scanned), 1 if rejected else 2
    if len(table) < FEWEST_TIMES or not table.any():
        return []
    caveats, has_season = [], True
    if not null.options.detrend and _drifts(table, caution):
        has_season = bool(_season(residuals(table, None, True), caution))
        caveats.append(
            f"The series have a trend, or too long a memory, which {HARM}. Give detrend=True; or, "
            "for running totals or prices, test their changes."
        )
    period = _season(table, caution) if has_season else None
    if rejected and not (caveats or period or null.options.period):
        # A season that was subtracted by hand is still there in the spread.
        period = _season(np.nan_to_num(centred(np.abs(scanned), Partition("columns"))), 2)
    if period:
        given = null.period
        whole = given * round(period / given)
        cure = "No period allows for it, since it drifts or changes in height. Treat p as a guide."
        if whole > given and 2 * whole <= len(table) and abs(whole - period) < 0.02 * period:
            cure = f"Give period={whole}."
        elif given not in _COMMON_PERIODS and period in _COMMON_PERIODS:
            cure = f"Give period={period}."
        caveats.append(f"The series share a season of about {period:,} times, which {HARM}. {cure}")
    return caveats


def steep_trend(table: Floats, null: Shifts) -> list[str]:
    """Warn if the series share a trend so curved that `detrend` must leave some of it."""
    from scipy.signal import detrend

    level = usual(table, null.options.period, True)
    noise = np.ma.masked_invalid(table - level).std(axis=0).filled(1).clip(1e-300)
    curves = detrend(np.nan_to_num(level - usual(level, null.options.period, False)), axis=0)
    if (curves / noise).mean(axis=1).std() <= 0.7:
        return []
    is_logged = null.options.transform == "log"
    cure = "Test" if is_logged else "For growth, give transform='log'; or else test"
    return [
        f"The series share a strong, curved trend, and what detrend leaves of it {HARM}. {cure} "
        "their changes, as X.diff() gives them."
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

"""What is usual for each series at each time. Tables here have time down their rows, in order."""

import numpy as np

from gpu_scan._common import Floats, Integers
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.transforms import centred, standardized, transformed

_SERIES, _SPIKE = Partition("columns"), 4.5
"""Ranks keep half of a value's excess over this many SDs, lest brief spikes be lost."""
_OUTLYING = 2.5
"""In mean absolute residuals. Larger ones weigh less, so that an episode hardly bends the trend."""


def usual(table: Floats, period: int | None, detrend: bool, by: str = "mean") -> Floats:
    """Give each series' trend, if asked, plus its mean or median at each place in the period."""
    import pandas as pd

    phases = np.arange(len(table)) % (period or 1)
    level = _trend(table, phases) if detrend else np.zeros(table.shape)
    by_phase = pd.DataFrame(table - level).groupby(phases)
    return level + by_phase.transform(by).to_numpy()


def residuals(table: Floats, period: int | None, detrend: bool) -> Floats:
    """Take away what is usual. With `detrend`, a spread that drifts is levelled too."""
    left = table - usual(table, period, detrend, "median" if period else "mean")
    # Ranks would make a pattern out of the rounding errors of a series that is fitted exactly.
    left[np.abs(left) <= 1e-9 * np.abs(np.nan_to_num(table)).max(axis=0)] = 0
    if not detrend:
        return left
    sizes, present = np.nan_to_num(np.abs(left)), np.isfinite(left) * 1.0
    spread = np.maximum(_smoothed(sizes, present, len(left) // 2), sizes.mean(axis=0) / 3)
    return left / np.where(spread > 0, spread, 1)


def scanned_series(table: Floats, options: Options) -> Floats:
    """Transform each series, take away what is usual, and standardise it."""
    slow, spikes = (options.period, options.detrend), np.zeros(1)
    if options.transform in ("rank", "normal"):
        # A fit would put the ties of sparse counts in order, and ranks would magnify that.
        is_sparse = (table == np.fmin.reduce(table, axis=0)).mean(axis=0) > 1 / 4
        table = np.where(is_sparse, table, residuals(table, *slow))
        plain = standardized(table, _SERIES)
        spikes = (plain - plain.clip(-_SPIKE, _SPIKE)) / 2
    scores = standardized(transformed(Matrix(table), options, _SERIES), _SERIES) + spikes
    return standardized(residuals(scores, *slow), _SERIES)


def _smoothed(table: Floats, weights: Floats, width: int) -> Floats:
    """Give the weighted mean around each time, under a triangle of twice this width."""
    from scipy.ndimage import uniform_filter1d

    both = np.stack([table * weights, weights])
    for _ in range(2):
        both = uniform_filter1d(both, width | 1, axis=1, mode="mirror")
    return both[0] / both[1].clip(1e-9)


def _trend(table: Floats, phases: Integers) -> Floats:
    """Fit each series a parabola, beside a mean for each phase, and add a running mean of the rest.

    A polynomial alone would leave the same standing wave in every series that has a long memory.
    """
    import pandas as pd

    parts = Partition("columns", phases)
    basis = np.linspace(-1.0, 1, len(table))[:, None] ** np.array([1, 2])
    terms, left = centred(basis, parts), np.nan_to_num(centred(table, parts))
    present, gaps = np.isfinite(table), pd.DataFrame(np.where(np.isnan(table), np.nan, left))
    # A running median tells the first outliers, since a strong episode would drag a mean along.
    fit = gaps.rolling(len(table) // 2 | 1, 1, center=True).median().fillna(0).to_numpy()
    weights, noise = present * 1.0, gaps.diff().std().fillna(0).to_numpy()
    for _ in range(4):
        errors = np.abs(left - fit)
        most = _OUTLYING * np.maximum(noise, (errors * weights).sum(0) / weights.sum(0).clip(1))
        weights = present * np.divide(most, errors, np.ones(table.shape), where=errors > most) ** 4
        squares = np.tensordot(weights, terms[:, :, None] * terms[:, None], (0, 0))
        slopes = (np.linalg.pinv(squares) @ ((weights * left).T @ terms)[:, :, None])[:, :, 0].T
        running = _smoothed(left - terms @ slopes, weights, len(table) // 5)
        fit = terms @ slopes + running
    return basis @ slopes + running

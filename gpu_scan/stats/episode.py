"""Give an episode its exact first and last time, and its series. Time runs down the rows."""

import numpy as np

from gpu_scan._common import Floats, Integers
from gpu_scan.stats.block import log_ways_to_choose

_MOST_SDS = 5.0
"""No cell counts for more, or one series would decide the outline."""


def outlined(
    scores: Floats, plain: Floats, first: int, length: int, longest: int
) -> tuple[Integers, Integers, float]:
    """Give the times, the series from the strongest, and the score, starting from a window.

    Ranks cap a strong rise, and so let in neighbours that are only a little high by chance. So the
    outline on the `scores` is then trimmed on the `plain` residuals.
    """
    window = np.arange(first, first + length)
    times, series, score = _climbed(np.nan_to_num(scores), window, longest)
    others = np.ma.masked_invalid(np.delete(plain[:, series], times, axis=0))
    rises = plain[np.ix_(times, series)] - others.mean(axis=0).filled(0)
    rises /= np.maximum(others.std(axis=0).filled(0), np.abs(rises) / _MOST_SDS).clip(1e-300)
    kept = _climbed(np.nan_to_num(rises), np.arange(len(times)), longest)
    return times[kept[0]], series[kept[1]], score


def _climbed(table: Floats, times: Integers, longest: int) -> tuple[Integers, Integers, float]:
    """Take the best series for the times, and the best times for those, until neither changes."""
    counts, charges = np.arange(2, table.shape[1] + 1), log_ways_to_choose(table.shape[1])[2:]
    # Choosing nearly all the series is cheap, but is no reason to take in those that did not rise.
    charges, score = np.maximum.accumulate(charges), -np.inf
    while True:
        sums = table[times].sum(axis=0)
        falling = np.argsort(-sums, kind="stable")
        tops = sums[falling].cumsum()[1:]
        scores = tops * np.abs(tops) / (2 * len(times) * counts) - charges
        series = falling[: counts[scores.argmax()]]
        if scores.max() <= score + 1e-9:
            return times, series, float(score)
        score, totals = scores.max(), np.append(0, table[:, series].sum(axis=1).cumsum())
        # Each end moves in turn, so that the stretch always keeps a part of the last one.
        ends = np.arange(times[0] + 1, min(times[0] + longest, len(table)) + 1)
        end = ends[((totals[ends] - totals[times[0]]) / np.sqrt(ends - times[0])).argmax()]
        starts = np.arange(max(0, end - longest), end)
        start = starts[((totals[end] - totals[starts]) / np.sqrt(end - starts)).argmax()]
        times = np.arange(start, end)

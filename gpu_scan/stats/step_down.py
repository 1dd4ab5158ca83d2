"""Count the exceedances of many statistics at once, for their p-values and for max-T.

Westfall and Young's (1993) step-down needs only counts, so ranges of permutations add up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Array, Floats, Integers, ToHost
from gpu_scan.stats.stopping import pvalues_from
from gpu_scan.stats.tally import Tally

_ROWS = HIGH, LOW, EXTREME, STEP_DOWN, POOLED = range(5)
"""Counts of the copies that were as high, as low, or as extreme; of those in which this or a weaker
statistic was as extreme; and of the scores of any statistic that were."""
_FEW_EXCEEDANCES = 10


@dataclass(frozen=True, eq=False)
class CountEach:
    score: Callable[[Floats], Floats]
    """Turns rows of statistics into rows of scores on one scale."""
    observed: Floats
    tolerance: Floats | float
    signs: tuple[int, ...]
    pools: bool = False

    def _extremes(self, scores: Floats) -> Floats:
        return np.abs(scores) if len(self.signs) > 1 else self.signs[0] * scores

    @cached_property
    def _least(self) -> Floats:
        return self._extremes(self.observed) - self.tolerance

    @cached_property
    def _rising(self) -> Integers:
        return np.argsort(self._least, kind="stable")

    def __call__(self, table: Array, xp: Any, to_host: ToHost) -> Tally:
        scores, least = self.score(to_host(table)), self._least
        extremes, rising = self._extremes(scores), self._rising
        counts = np.zeros((len(_ROWS), len(least)), np.int64)
        counts[HIGH] = (scores >= self.observed - self.tolerance).sum(axis=0)
        counts[LOW] = (scores <= self.observed + self.tolerance).sum(axis=0)
        counts[EXTREME] = (extremes >= least).sum(axis=0)
        maxima = np.maximum.accumulate(extremes.take(rising, axis=1), axis=1)
        counts[STEP_DOWN, rising] = (maxima >= least[rising]).sum(axis=0)
        if self.pools:
            counts[POOLED, rising] = _reaching(extremes, least[rising])
        return Tally((maxima[:, -1].copy(),), counts)

    def pvalues(self, tally: Tally) -> Floats:
        """Give each statistic's own p-value. With two sides the lesser is doubled, as in SciPy."""
        counts = tally.counts[[HIGH if sign > 0 else LOW for sign in self.signs]].min(axis=0)
        return pvalues_from(counts, len(tally), len(self.signs))

    def adjusted_pvalues(self, tally: Tally) -> Floats:
        falling, adjusted = self._rising[::-1], pvalues_from(tally.counts[STEP_DOWN], len(tally))
        adjusted[falling] = np.maximum.accumulate(adjusted[falling])
        return adjusted

    def pooled_pvalues(self, tally: Tally, sure: int | None) -> Floats:
        """Give each statistic's own p-value or, if it has few exceedances, one from all of them.

        The pool holds the observed scores too, so its p-values are valid on average. A full list
        has no sampling error, so there "few" is only the `sure` ones, which tie by symmetry.
        """
        from scipy.special import gammaincinv

        own, rows = tally.counts[EXTREME], len(tally) + 1
        in_the_pool = tally.counts[POOLED] + _reaching(self._extremes(self.observed), self._least)
        few = _FEW_EXCEEDANCES if sure is None else sure + 1
        # Its own exceedances put a lower 95% limit on a statistic whose tail is unlike the others'.
        least = np.where(own > (sure or 0), gammaincinv(own.clip(1), 0.05), 0)
        pooled = np.clip(in_the_pool / len(own), least, few)
        return np.where(own < few, pooled, own + 1) / rows


def _reaching(scores: Floats, thresholds: Floats) -> Integers:
    return scores.size - np.searchsorted(np.sort(scores, axis=None), thresholds)
